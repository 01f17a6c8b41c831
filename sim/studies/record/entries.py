"""Issued and scored days as entries of a record, and back.

An array's name begins with the place of its policy among `policies`, as in "0/draw_kw".
"""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np

from agents.state import FleetState
from scheduling.arrays import Floats
from scheduling.batteries import BATTERY
from scheduling.correction import SampledReserve
from sim.simulation.issued import Issued
from sim.simulation.outcomes import DayOutcome, MeasuredDay
from sim.simulation.serialization import Entry
from sim.simulation.sized_policy import SizedPolicy

_ISSUED = (
    *("expected_kwh", "day_ahead_kw", "sampled_kw", "reserve_kw"),
    *("request_kw", "shape_kw", "guide_share"),
)


def issued_entry(policies: Sequence[SizedPolicy]) -> Entry:
    """What a run tells its user to do under each policy, and the charge that it expected."""
    arrays: dict[str, Any] = {}
    for place, policy in enumerate(policies):
        sent: list[Floats] = [np.zeros(0)] * 3
        if plan := policy.plan.dispatch:
            sent = [plan.homes.request_kw, plan.shape_kw, plan.guide_share]
        expected_kwh = policy.inputs.fleet.batteries.initial_kwh
        reserve_kw = policy.reserve.uncorrected_kw, policy.reserve.held_kw
        values = [expected_kwh, policy.plan.day_ahead_kw, *reserve_kw, *sent]
        arrays |= {f"{place}/{key}": value for key, value in zip(_ISSUED, values, strict=True)}
    names = [policy.inputs.policy.name for policy in policies]
    return Entry({"homes": policies[0].inputs.fleet.names.tolist(), "policies": names}, arrays)


def issued_of(entry: Entry) -> dict[str, Issued]:
    homes = tuple(entry.about["homes"])
    return {
        name: Issued(homes, *(entry.arrays[f"{place}/{key}"] for key in _ISSUED))
        for place, name in enumerate(entry.about["policies"])
    }


def scored_entry(day: MeasuredDay, levels: Sequence[float]) -> Entry:
    arrays: dict[str, Any] = {f"forecast/{name}": values for name, values in day.series.items()}
    for place, outcome in enumerate(day.outcomes.values()):
        end = outcome.end
        assert end
        arrays |= {f"{place}/figures/{name}": value for name, value in outcome.figures.items()}
        arrays |= {f"{place}/series/{name}": value for name, value in outcome.series.items()}
        arrays |= {f"{place}/devices/{n}": s for n, s in end.device_states.items() if n != BATTERY}
        arrays |= {
            f"{place}/sampled_kw": None if outcome.reason else outcome.reserve.reserve_kw,
            f"{place}/paid": outcome.paid,
            f"{place}/stored_kwh": end.device_states[BATTERY][:, 0],
            f"{place}/expected_kwh": end.expected_kwh,
            f"{place}/error_kwh": end.midnight_error_kwh.get(day.date),
        }
    reasons = [outcome.reason for outcome in day.outcomes.values()]
    about = {"homes": day.homes, "policies": [*day.outcomes], "reasons": reasons, "levels": levels}
    return Entry(about, {name: array for name, array in arrays.items() if array is not None})


def scored_of(
    date: datetime.date, entry: Entry, levels: Sequence[float], block_minutes: int
) -> MeasuredDay:
    """A level that was not tested at the time has no reserve."""
    about, arrays = entry
    block = np.rint(60 * arrays["forecast/clock_hours"]).astype(int) // block_minutes

    def under(prefix: str) -> dict[str, Floats]:
        return {
            n.removeprefix(prefix): array for n, array in arrays.items() if n.startswith(prefix)
        }

    def outcome(place: int) -> DayOutcome:
        stored, tested = under(f"{place}/"), about["levels"]
        reserve = SampledReserve(date, block, np.full((2, len(block), len(levels)), np.nan))
        for level in set(levels).intersection(tested) if "sampled_kw" in stored else ():
            sampled_kw = stored["sampled_kw"][..., tested.index(level)]
            reserve.reserve_kw[..., levels.index(level)] = sampled_kw
        end = FleetState(
            date + datetime.timedelta(1),
            under(f"{place}/devices/") | {BATTERY: stored["stored_kwh"][:, None]},
            expected_kwh=stored["expected_kwh"],
            midnight_error_kwh={date: stored["error_kwh"]} if "error_kwh" in stored else {},
        )
        figures = {name: float(value) for name, value in under(f"{place}/figures/").items()}
        series, reason = under(f"{place}/series/"), about["reasons"][place]
        return DayOutcome(reason, figures, series, reserve, end, stored.get("paid"))

    outcomes = {name: outcome(place) for place, name in enumerate(about["policies"])}
    return MeasuredDay(date, tuple(about["homes"]), under("forecast/"), outcomes)
