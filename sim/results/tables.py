"""The CSV files and `Result.table` of a plan, a run and a backtest."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from scheduling import reserve
from scheduling.planning.infeasibility import SHORTFALL_UNITS
from sim.results import dated
from sim.results.backtest import scored_costs
from sim.results.backtest_data import track_record
from sim.results.column_order import released_first
from sim.results.generators import commitment_table
from sim.results.header import reserve_level
from sim.results.households import bill_units, household_table
from sim.results.policies import by_policy
from sim.results.policy_days import PolicyDays
from sim.results.schema.backtest import MEASURED_KEYS, BacktestSummary, PolicyScores
from sim.results.schema.fields import as_json
from sim.results.schema.run import PolicySummary, RunSummary


def order_tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The files with timestamps, which are what may be sent."""
    makers = dated.makers(data)
    if not dated.has_guided_homes(data):
        makers.pop("guide", None)
    return {f"{name}.csv": make(data) for name, make in makers.items()}


def plan_tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The files of a plan, and of a run if `data` holds one."""
    tables = order_tables(data)
    if "utc_offset_minutes" not in data:  # Format 1 keeps the files that it had.
        kept = ("generation.csv", "requests.csv")
        tables = {name: tables[name].drop(columns="timestamp") for name in kept}
    tables["homes.csv"] = homes_table(data)
    if "policy" in data.dims:
        tables["imbalance.csv"] = _long_table(data[["imbalance_kw"]], "policy", "day")
        tables["reserve_by_time.csv"] = _reserve_by_time(data)
        tables["bills.csv"] = _bills(data)
    if "served" in data.dims:
        tables["commitment.csv"] = commitment_table(data)
    if (track := track_record(data)) and "home_departure_kwh" in track:
        table = track["home_departure_kwh"].to_series().dropna().round(6).reset_index()
        table.columns = pd.Index(["policy", "date", "home", "departure_kwh"])
        tables["departures.csv"] = table.assign(date=table["date"].dt.strftime("%Y-%m-%d"))
    return tables | _household_bills(data, track)


def backtest_tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    """A row for each policy and day, and one for each policy and scored step."""
    at_level = data.sel(level=reserve_level(data), drop=True)
    names = ["scored", "reserve_up_kw", "reserve_down_kw", "sampled_up_kw", "sampled_down_kw"]
    names += ["initial_kwh", "margin_scale", "relaxed_homes", "passive_homes", "reason"]
    days = at_level[names].assign(
        highest_imbalance_kw=data["imbalance_kw"].max("step"),
        lowest_imbalance_kw=data["imbalance_kw"].min("step"),
        steps=data["clock_hours"].count("step"),
    )
    table = days.to_dataframe(["policy", "date"]).round(3).reset_index()
    tables = {"backtest.csv": table.assign(date=table["date"].dt.strftime("%Y-%m-%d"))}
    if "draw_kw" in data:
        tables["steps.csv"] = dated.scored_steps(data)
    return tables | _household_bills(None, data)


def _household_bills(
    run: xr.Dataset | None, measured: xr.Dataset | None
) -> dict[str, pd.DataFrame]:
    """The file that only a result with prices has."""
    paid = []
    if run and "home_paid" in run:
        costs = {name: PolicyDays(policy).costs() for name, policy in by_policy(run).items()}
        paid.append(household_table(run, costs, "simulated"))
    if measured and "home_paid" in measured:
        paid.append(household_table(measured, scored_costs(measured), "measured"))
    if not paid:
        return {}
    return {"household_bills.csv": released_first(pd.concat(paid), "household_bills")}


def _long_table(data: xr.Dataset, *leading: str) -> pd.DataFrame:
    """One row for each entry along the `leading` dimensions and each step."""
    table = data.round(3).to_dataframe([*leading, "step"]).reset_index()
    return table[[*leading, "start", *data.data_vars]]


def meanings(variable: xr.DataArray) -> np.ndarray:
    """The words that a variable's codes stand for."""
    return np.array(json.loads(variable.attrs["meanings"]), object)[variable.to_numpy()]


def homes_table(data: xr.Dataset) -> pd.DataFrame:
    labels, failed = np.append(data["start"].to_numpy(), "24:00"), data["cause"].to_numpy() > 0
    areas = data["area"].to_numpy() if "area" in data.dims else np.array([""], object)
    return pd.DataFrame(
        {
            "home": data["home"],
            "margin_scale": data["margin_scale"],
            "status": meanings(data["status"]),
            "power_risk": data["power_risk"].round(6),
            "energy_risk": data["energy_risk"].round(6),
            "cause": meanings(data["cause"]),
            "from": np.where(failed, labels[data["cause_step"]], ""),
            "to": np.where(failed, labels[data["cause_end_step"]], ""),
            "shortfall": data["shortfall"].where(failed).round(4),
            "shortfall_unit": np.array(SHORTFALL_UNITS)[data["cause"]],
            "capacity_kwh": data["capacity_kwh"],
            "inverter_kw": data["inverter_kw"],
            "group": data["home_group"],
            "area": areas[data["home_area"]],
            "own_policy": data["own_policy"],
        }
        | (
            {"ignored_share": ignored.round(2)}
            if (ignored := data.get("ignored_share")) is not None and ignored.any()
            else {}
        )
    )


def _reserve_by_time(data: xr.Dataset) -> pd.DataFrame:
    """Each step's reserve against the dispatcher's schedule, and against the `fair` one."""
    imbalance = data["imbalance_kw"]
    up, down = reserve.reserve_kw(imbalance.to_numpy(), reserve_level(data), axis=1)
    fair = np.array([PolicyDays(policy).by_time_kw for policy in by_policy(data).values()])
    mean = imbalance.mean("day")
    columns = {
        "reserve_up_kw": mean.copy(data=up),
        "reserve_down_kw": mean.copy(data=down),
        "mean_imbalance_kw": mean,
        "fair_reserve_up_kw": mean.copy(data=fair[:, 0]),
        "fair_reserve_down_kw": mean.copy(data=fair[:, 1]),
    }
    return _long_table(xr.Dataset(columns), "policy")


def _bills(data: xr.Dataset) -> pd.DataFrame:
    capacity_kwh = data["capacity_kwh"].where(data["capacity_kwh"] > 0)
    columns = {
        "bill": data["home_bill"],
        "rms_deviation_kw": data["home_squared_deviation"] ** 0.5,
        "battery_cycles": data["home_discharged_kwh"] / capacity_kwh,
        "hours_at_limit": data["home_hours_at_limit"],
        "curtailed_kwh": data["home_curtailed_kwh"],
        "lost_kwh": data["home_lost_kwh"],
    }
    table = xr.Dataset(columns).round(6).to_dataframe(["policy", "home"]).reset_index()
    units = [bill_units(policy) for policy in by_policy(data).values()]
    return table.assign(bill_unit=np.where(table["bill"].isna(), "", np.concatenate(units)))


def measured_figures(track: PolicyScores | None) -> dict[str, float | None]:
    """The main figures of a track record, under the keys that tables give them."""
    return {f"measured_{key}": getattr(track, key) for key in MEASURED_KEYS if track}


def frame(data: xr.Dataset, summary: RunSummary | BacktestSummary) -> pd.DataFrame:
    """The figures that each policy is ranked by, or the table of homes where there is no policy."""
    if not summary.policies:
        return homes_table(data).set_index("home")
    rows: dict[str, dict[str, float | None]] = {}
    for name, policy in summary.policies.items():
        figures = as_json(policy.fair if isinstance(policy, PolicySummary) else policy)
        rows[name] = {key: v for key, v in figures.items() if isinstance(v, int | float)}
        if isinstance(policy, PolicySummary):
            rows[name] |= measured_figures(policy.track_record)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")
    return released_first(table, summary.kind)
