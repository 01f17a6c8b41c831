"""What every kind of result says of itself, and the scenario that it stores."""

import tomllib
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from scheduling.arrays import Floats
from scheduling.planning.planners import PLANNERS
from sim.results.schema.header import Seconds, Summary
from sim.scenario.scenario import Scenario


def settings(data: xr.Dataset) -> dict[str, Any]:
    """The stored scenario as plain tables. Keys newer than the result have their defaults."""
    return _settings(data.attrs["scenario"])


@lru_cache(maxsize=8)
def _settings(text: str) -> dict[str, Any]:
    stored, defaults = tomllib.loads(text), Scenario().model_dump()
    return defaults | {
        name: (defaults.get(name) or {}) | value if isinstance(value, dict) else value
        for name, value in stored.items()
    }


def reserve_level(data: xr.Dataset) -> float:
    return settings(data)["simulation"]["reserve_level"]


def has_hard_margins(data: xr.Dataset) -> bool:
    """Whether the planner keeps its margins as limits, and scales them down until they fit."""
    return PLANNERS[settings(data)["dispatch"]["planner"]].hard_margins


def header(data: xr.Dataset) -> Summary:
    """The figures that every kind of summary starts with."""
    attrs = data.attrs
    return Summary(
        format_version=int(attrs["format_version"]),
        kind=attrs["kind"],
        data=attrs["data_label"],
        synthetic=bool(attrs["data_synthetic"]),
        homes=int(attrs["homes"]),
        households=int(attrs["households"]),
        step_minutes=int(attrs["step_minutes"]),
        day=attrs["date"],
        reserve_level=reserve_level(data),
        currency=attrs.get("currency"),
        seconds=Seconds(
            plan=float(attrs.get("plan_seconds", 0.0)),
            simulate=float(attrs.get("simulate_seconds", 0.0)),
        ),
    )


def percentiles(by_home: Floats) -> dict[str, float]:
    """The 5th, 50th and 95th, among the homes that have a figure. Empty if none has."""
    known = by_home[np.isfinite(by_home)]
    return {str(p): float(np.percentile(known, p)) for p in (5, 50, 95) if len(known)}


def float_or_none(value: Any) -> float | None:
    """A number as a summary holds it, which is None in place of NaN."""
    return None if np.isnan(value) else float(value)
