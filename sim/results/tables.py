"""The CSV files of a plan and of a run."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from scheduling import reserve
from scheduling.planning.diagnosis import SHORTFALL_UNITS
from sim.results.clock import block_starts, blocks, clock_minutes, timestamps
from sim.results.header import settings
from sim.results.policy_days import PolicyDays
from sim.results.schema.backtest import MEASURED_KEYS, BacktestSummary, PolicyScores
from sim.results.schema.described import as_json
from sim.results.schema.run import PolicySummary, RunSummary


def plan_tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The files of a plan, and of a run if `data` holds one."""
    generation = {"start": data["start"], "generation_kw": data["generation_kw"].round(3)}
    tables = {
        "generation.csv": pd.DataFrame(generation),
        "requests.csv": _requests(data),
        "homes.csv": homes_table(data),
    }
    if "policy" in data.dims:
        tables["imbalance.csv"] = long_table(data[["imbalance_kw"]].round(3), ["policy", "day"])
        tables["reserve_by_time.csv"] = _reserve_by_time(data)
        tables["bills.csv"] = _bills(data)
    if "utc_offset_minutes" in data:
        offsets = data["utc_offset_minutes"].to_numpy()
        times = timestamps(data.attrs["date"], clock_minutes(data), offsets)
        tables["generation.csv"]["timestamp"] = times
        tables["requests.csv"]["timestamp"] = times[_request_periods(data)[2]]
        if "policy" in data.dims:
            tables["reserve.csv"] = _reserve(data, times)
    return tables


def _reserve(data: xr.Dataset, times: np.ndarray) -> pd.DataFrame:
    rows = [
        {"policy": policy, "timestamp": time} | as_json(block)
        for policy in data["policy"].to_numpy()
        for time, block in zip(
            times[block_starts(data)],
            blocks(data, *PolicyDays(data.sel(policy=policy)).held_kw),
            strict=True,
        )
    ]
    return pd.DataFrame(rows).drop(columns="start").round(6)


def long_table(data: xr.Dataset, leading: list[str]) -> pd.DataFrame:
    """One row for each entry along the `leading` dimensions and each step."""
    table = data.to_dataframe([*leading, "step"]).reset_index()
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
    )


def _request_periods(data: xr.Dataset) -> tuple[np.ndarray, ...]:
    """For each request its home, its period, its first step and its number of steps."""
    steps = data["period_steps"].to_numpy()[data["home_group"].to_numpy()]
    home, period = np.nonzero(steps)
    return home, period, (steps.cumsum(axis=1) - steps)[home, period], steps[home, period]


def _requests(data: xr.Dataset) -> pd.DataFrame:
    home, period, first_step, steps = _request_periods(data)
    return pd.DataFrame(
        {
            "home": data["home"].to_numpy()[home],
            "start": data["start"].to_numpy()[first_step],
            "minutes": steps * data.attrs["step_minutes"],
            "request_kw": data["request_kw"].to_numpy()[home, period].round(6),
        }
    )


def _reserve_by_time(data: xr.Dataset) -> pd.DataFrame:
    imbalance, level = data["imbalance_kw"], settings(data)["simulation"]["reserve_level"]
    up, down = reserve.reserve_kw(imbalance.to_numpy(), level, axis=1)
    mean = imbalance.mean("day")
    columns = {"reserve_up_kw": mean.copy(data=up), "reserve_down_kw": mean.copy(data=down)}
    return long_table(xr.Dataset(columns | {"mean_imbalance_kw": mean}).round(3), ["policy"])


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
    return xr.Dataset(columns).round(6).to_dataframe(["policy", "home"]).reset_index()


def measured_figures(track: PolicyScores) -> dict[str, float | None]:
    """The main figures of a track record, under the keys that tables give them."""
    return {f"measured_{key}": getattr(track, key) for key in MEASURED_KEYS}


def frame(data: xr.Dataset, summary: RunSummary | BacktestSummary) -> pd.DataFrame:
    """The figures that each policy is ranked by, or the table of homes where there is no policy."""
    if not summary.policies:
        return homes_table(data).set_index("home")
    rows: dict[str, dict[str, float | None]] = {}
    for name, own in summary.policies.items():
        figures = as_json(own.fair if isinstance(own, PolicySummary) else own)
        rows[name] = {key: v for key, v in figures.items() if isinstance(v, int | float)}
        if isinstance(own, PolicySummary) and own.track_record:
            rows[name] |= measured_figures(own.track_record)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")
