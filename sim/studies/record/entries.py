"""Issued and scored days as entries of a record, and back.

An array's name begins with the place of its policy among `policies`, as in "0/draw_kw".
"""

import datetime
from dataclasses import dataclass

import numpy as np
import xarray as xr

from scheduling.arrays import Floats
from sim.results.policy_days import PolicyDays
from sim.simulation.backtest import PolicyDay, Walk
from sim.simulation.forecast_day import ForecastDay
from sim.simulation.issued import Issued
from sim.simulation.measured import Charge
from sim.studies.record.store import Entry

_ISSUED = (
    *("expected_kwh", "day_ahead_kw", "sampled_kw", "reserve_kw"),
    *("request_kw", "shape_kw", "guide_share"),
)


@dataclass(frozen=True)
class Scored:
    """One measured day of a walk."""

    homes: tuple[str, ...]
    forecast: ForecastDay
    policies: dict[str, PolicyDay]


def issued_entry(run: xr.Dataset, walked: Walk) -> Entry:
    """What `run` tells its user to do, and the plans behind it."""
    arrays: dict[str, Floats] = {}
    for place, (name, (inputs, lived)) in enumerate(zip(walked.days, walked.last, strict=True)):
        own, plan = PolicyDays(run.sel(policy=name)), lived.plan
        sent = (
            [plan.homes.request_kw, plan.shape_kw, plan.guide_share] if plan else [np.zeros(0)] * 3
        )
        reserve = [own.sampled_kw, own.held_kw]
        values = [inputs.fleet.batteries.initial_kwh, own.issued_kw, *reserve, *sent]
        arrays |= {f"{place}/{key}": value for key, value in zip(_ISSUED, values, strict=True)}
    return Entry({"homes": run["home"].to_numpy().tolist(), "policies": [*walked.days]}, arrays)


def issued_of(entry: Entry) -> dict[str, Issued]:
    homes = tuple(entry.about["homes"])
    return {
        name: Issued(homes, *(entry.arrays[f"{place}/{key}"] for key in _ISSUED))
        for place, name in enumerate(entry.about["policies"])
    }


def scored_entry(day: Scored, levels: list[float]) -> Entry:
    arrays: dict[str, Floats | float | None] = {
        f"forecast/{name}": own for name, own in day.forecast.series.items()
    }
    for place, own in enumerate(day.policies.values()):
        assert own.left
        arrays |= {f"{place}/figures/{name}": value for name, value in own.figures.items()}
        arrays |= {f"{place}/series/{name}": value for name, value in own.series.items()}
        arrays |= {
            f"{place}/sampled_kw": own.sampled_kw,
            f"{place}/paid": own.paid,
            f"{place}/stored_kwh": own.left.stored_kwh,
            f"{place}/expected_kwh": own.left.expected_kwh,
            f"{place}/error_kwh": own.left.error_kwh.get(day.forecast.date),
        }
    reasons = [own.reason for own in day.policies.values()]
    about = {"homes": day.homes, "policies": [*day.policies], "reasons": reasons, "levels": levels}
    return Entry(about, {name: np.asarray(own) for name, own in arrays.items() if own is not None})


def scored_of(date: datetime.date, entry: Entry, levels: list[float]) -> Scored:
    """A level that was not tested at the time has no reserve."""
    about, arrays = entry

    def under(prefix: str) -> dict[str, Floats]:
        return {n.removeprefix(prefix): own for n, own in arrays.items() if n.startswith(prefix)}

    def policy_day(place: int) -> PolicyDay:
        own, tested = under(f"{place}/"), about["levels"]
        if (sampled_kw := own.get("sampled_kw")) is not None:
            padded_kw = np.pad(sampled_kw, ((0, 0), (0, 0), (0, 1)), constant_values=np.nan)
            sampled_kw = padded_kw[..., [tested.index(x) if x in tested else -1 for x in levels]]
        error_kwh = {date: own["error_kwh"]} if "error_kwh" in own else {}
        return PolicyDay(
            about["reasons"][place],
            {name: float(value) for name, value in under(f"{place}/figures/").items()},
            under(f"{place}/series/"),
            sampled_kw,
            Charge(own["stored_kwh"], own["expected_kwh"], date, error_kwh),
            own.get("paid"),
        )

    policies = {name: policy_day(place) for place, name in enumerate(about["policies"])}
    return Scored(tuple(about["homes"]), ForecastDay(date, under("forecast/")), policies)
