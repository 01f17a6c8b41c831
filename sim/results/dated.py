"""The tables with full timestamps: what a plan or a run tells others, and a backtest's steps."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from scheduling.billing.policy import traits_of
from sim.meters.timeline.zones import named_zone
from sim.results.backtest_data import scored_days
from sim.results.clock import block_starts, blocks, clock_minutes, timestamps
from sim.results.column_order import released_first
from sim.results.header import settings
from sim.results.policies import by_policy, fixed_policies, traits
from sim.results.policy_days import PolicyDays
from sim.results.schema.fields import as_json


def makers(data: xr.Dataset) -> dict[str, Callable[[xr.Dataset], pd.DataFrame]]:
    """By name, the functions for the tables that `data` has."""
    if "request_kw" not in data and "start" in data.coords:
        return {"generation": generation}
    if "request_kw" not in data:
        return {"steps": scored_steps} if "draw_kw" in data else {}
    found = {"generation": generation, "requests": requests}
    if "shape_kw" in data:
        found["guide"] = guide
    return found | ({"reserve": reserve} if "policy" in data.dims else {})


def has_guided_homes(data: xr.Dataset) -> bool:
    """Whether any bill that this plan is for may use a guide. A user's own may."""
    if "shape_kw" not in data:
        return False
    names = settings(data)["simulation"]["policies"]
    if "plan_policy" in data.attrs:
        names = [data.attrs["plan_policy"]]
    fixed = map(traits_of, fixed_policies(data).values())
    return any(kind.uses_guide for kind in (*fixed, *(traits(data, name) for name in names)))


def homes_with_request_bills(data: xr.Dataset) -> list[str]:
    """The homes that keep a request bill of their own under a baseline that is best."""
    if not traits(data, data.attrs["schedule_policy"]).uses_battery:
        return []
    bills = [name for name, policy in fixed_policies(data).items() if policy.uses_requests]
    return data["home"].to_numpy()[np.isin(data["own_policy"], bills)].tolist()


def generation(data: xr.Dataset) -> pd.DataFrame:
    """The plan's schedule, or the expected draw of a baseline that is best."""
    schedule_kw = data["generation_kw"].to_numpy()
    if (policy := data.attrs.get("schedule_policy")) and "policy" in data.dims:
        schedule_kw = PolicyDays(data.sel(policy=policy)).issued_kw
    # Plans and runs keep the three decimals that they were released with.
    decimals = 6 if "updated" in data else 3
    columns = {"start": data["start"], "generation_kw": schedule_kw.round(decimals)}
    return pd.DataFrame(columns | {"timestamp": timestamps(data)})


def requests(data: xr.Dataset) -> pd.DataFrame:
    home, period, first_step, steps = _request_periods(data)
    return pd.DataFrame(
        {
            "home": _repeated(data["home"], home),
            "start": _repeated(data["start"], first_step),
            "minutes": steps * data.attrs["step_minutes"],
            "request_kw": data["request_kw"].to_numpy()[home, period].round(6),
            "timestamp": _repeated(timestamps(data), first_step),
        },
        copy=False,
    )


def guide(data: xr.Dataset) -> pd.DataFrame:
    """Each home's request, plus its share of the curve that is broadcast to its group and area."""
    home, period, _, steps = _request_periods(data)
    guide_kw = data["shape_kw"].to_numpy()[data["home_group"], data["home_area"]]
    guide_kw *= data["guide_share"].to_numpy()[:, None]
    guide_kw = guide_kw.ravel()
    guide_kw += np.repeat(data["request_kw"].to_numpy()[home, period], steps)
    homes, times = (np.arange(data.sizes[axis], dtype=np.int32) for axis in ("home", "step"))
    return pd.DataFrame(
        {
            "home": _repeated(data["home"], np.repeat(homes, len(times))),
            "timestamp": _repeated(timestamps(data), np.tile(times, len(homes))),
            "minutes": int(data.attrs["step_minutes"]),
            "guide_kw": guide_kw.round(6, out=guide_kw),
        },
        copy=False,
    )


def _repeated(labels: ArrayLike, places: np.ndarray) -> pd.Categorical:
    """`labels[places]`, with each text held once. A million homes' guides have 48 million rows."""
    codes, distinct = pd.factorize(np.asarray(labels))
    return pd.Categorical.from_codes(codes.astype(np.int32)[places], distinct, validate=False)


def reserve(data: xr.Dataset) -> pd.DataFrame:
    times = timestamps(data)[block_starts(data)]
    rows = [
        {"policy": name, "timestamp": time} | as_json(block)
        for name, policy in by_policy(data).items()
        for time, block in zip(times, blocks(data, *PolicyDays(policy).held_kw), strict=True)
    ]
    return released_first(pd.DataFrame(rows).drop(columns="start").round(6), "reserve")


def scored_steps(data: xr.Dataset) -> pd.DataFrame:
    """A row for each policy and scored step of a backtest. Added devices come last."""
    scored = scored_days(data)
    columns = {
        "day_ahead_kw": scored["day_ahead_kw"],
        "schedule_kw": scored["generation_kw"],
        "draw_kw": scored["draw_kw"],
        "reserve_up_kw": scored["held_up_kw"],
        "reserve_down_kw": scored["held_down_kw"],
        **{key: scored[key] for key in ("charge_kw", "discharge_kw", "curtailed_kw", "stored_kwh")},
    }
    for device in scored["device"].to_numpy() if "device_kw" in scored else ():
        columns[f"{device}_kw"] = scored["device_kw"].sel(device=device)
    times, policies = timestamps(scored), scored["policy"].to_numpy()
    table = {"policy": np.repeat(policies, len(times)), "timestamp": np.tile(times, len(policies))}
    in_day = np.isfinite(clock_minutes(scored))
    table |= {name: series.to_numpy()[:, in_day].ravel() for name, series in columns.items()}
    return pd.DataFrame(table).round(6)


def with_plain_text(table: pd.DataFrame) -> pd.DataFrame:
    """`table` with text in place of the categories that save memory."""
    return table.astype(dict.fromkeys(table.select_dtypes("category"), "str"))


def indexed(table: pd.DataFrame, data: xr.Dataset) -> pd.DataFrame:
    """`table` by its timestamps, which are in the homes' zone if that is known."""
    zone, table = data.attrs.get("timezone"), with_plain_text(table)
    times = pd.DatetimeIndex(pd.to_datetime(table["timestamp"], format="ISO8601", utc=bool(zone)))
    table = table.drop(columns=["timestamp", "start"], errors="ignore")
    return table.set_index(times.tz_convert(named_zone(zone)) if zone else times)


def _request_periods(data: xr.Dataset) -> tuple[np.ndarray, ...]:
    """For each request its home, its period, its first step and its number of steps."""
    steps = data["period_steps"].to_numpy()[data["home_group"].to_numpy()]
    home, period = np.nonzero(steps)
    return home, period, (steps.cumsum(axis=1) - steps)[home, period], steps[home, period]
