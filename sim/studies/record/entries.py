"""Issued and scored days as entries of a record, and back.

An array's name begins with the place of its policy among `policies`, as in "0/draw_kw".
"""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from agents.sent import SentOrders
from agents.state import FleetState
from scheduling.arrays import Floats
from scheduling.batteries import BATTERY
from scheduling.correction import SampledReserve
from scheduling.scaling import SampleEffect
from sim.results.data_file import read_data
from sim.simulation.issued import Issued
from sim.simulation.outcomes import DayOutcome, MeasuredDay
from sim.simulation.serialization import Entry
from sim.simulation.sized_policy import SizedPolicy
from sim.studies.record.store import RecordStore

_ISSUED = (
    *("expected_kwh", "day_ahead_kw", "sampled_kw", "reserve_kw"),
    *("request_kw", "shape_kw", "guide_share"),
)


class IssuedDay(NamedTuple):
    homes: tuple[str, ...]
    policies: dict[str, Issued]
    sent: str
    """The policy that the files were for."""


def issued_entry(policies: Sequence[SizedPolicy], **about: Any) -> Entry:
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
    homes = policies[0].inputs.fleet.names.tolist()
    return Entry({"homes": homes, "policies": names} | about, arrays)


def sent_policy(run: xr.Dataset) -> str:
    """The policy that a run's files are for."""
    return str(run.attrs.get("schedule_policy", run.attrs["plan_policy"]))


def issued_day(record: RecordStore, date: datetime.date) -> IssuedDay:
    """All that was sent for `date`, a day ahead and during the day."""
    (about, arrays), updates = record.get("issued", date), updates_of(record, date).arrays
    homes, names, sent = tuple(about["homes"]), about["policies"], about.get("sent")
    if sent is None and len(names) > 1:  # Format 1 has it only in the latest result.
        path = record.result_file(date)
        sent = sent_policy(read_data(path)[0]) if path.exists() else None
    sent, policies = sent or names[0], {}
    for place, name in enumerate(names):
        tables: list[Any] = [arrays[f"{place}/{key}"] for key in _ISSUED]
        issued = Issued(homes, *tables)
        in_force = SentOrders(issued.day_ahead_kw, np.zeros(0), issued.request_kw, issued.shape_kw)
        by_step = {}
        for step in sorted({int(n.split("/")[1]) for n in updates if n.startswith(f"{place}/")}):
            later = (updates[f"{place}/{step}/{key}"] for key in SentOrders._fields)
            by_step[step] = in_force = SentOrders._make(map(_continued, in_force, later))
        policies[name] = replace(issued, updates=by_step, in_files=name == sent)
    return IssuedDay(homes, policies, sent)


def _continued(table: Floats, later: Floats) -> Floats:
    """`table` with its last steps replaced by `later`. An empty table takes all of it."""
    return np.concatenate([table[..., : -later.shape[-1]], later], -1) if table.size else later


def updates_of(record: RecordStore, date: datetime.date) -> Entry:
    known = date in record.days("updates")
    return record.get("updates", date) if known else Entry({"steps": []}, {})


def with_update(
    entry: Entry, step: int, orders: Mapping[int, SentOrders], notes: dict[str, str]
) -> Entry:
    """A day's updates with one more. `orders` are by the policy's place, and count from `step`."""
    arrays = dict(entry.arrays)
    for place, sent in orders.items():
        for key, table in sent._asdict().items():
            # The day-ahead entry lacks the target, so that is kept whole.
            arrays[f"{place}/{step}/{key}"] = table if key == "target_kw" else table[..., step:]
    return Entry({"steps": [*entry.about["steps"], step], "notes": notes}, arrays)


def scored_entry(day: MeasuredDay, levels: Sequence[float]) -> Entry:
    arrays: dict[str, Any] = {f"forecast/{name}": values for name, values in day.series.items()}
    for place, outcome in enumerate(day.outcomes.values()):
        end = outcome.end
        assert end
        arrays |= {f"{place}/figures/{name}": value for name, value in outcome.figures.items()}
        arrays |= {f"{place}/series/{name}": value for name, value in outcome.series.items()}
        if outcome.sample:
            arrays |= {f"{place}/sample/{n}": v for n, v in outcome.sample._asdict().items()}
        arrays |= {f"{place}/devices/{n}": s for n, s in end.device_states.items() if n != BATTERY}
        arrays |= {
            f"{place}/sampled_kw": None if outcome.reason else outcome.reserve.reserve_kw,
            f"{place}/paid": outcome.paid,
            f"{place}/departure_kwh": outcome.departure_kwh,
            f"{place}/stored_kwh": end.device_states[BATTERY][:, 0],
            f"{place}/expected_kwh": end.expected_kwh,
            f"{place}/error_kwh": end.midnight_error_kwh.get(day.date),
        }
    reasons = [outcome.reason for outcome in day.outcomes.values()]
    about = {"homes": day.homes, "policies": [*day.outcomes], "reasons": reasons, "levels": levels}
    return Entry(about, {name: array for name, array in arrays.items() if array is not None})


def joined(entry: Entry | None, more: Entry) -> Entry:
    """A scored day with `more` policies, which may have been tested at other levels."""
    if entry is None:
        return more
    arrays, first = dict(entry.arrays), len(entry.about["policies"])
    for name, array in more.arrays.items():
        place, _, rest = name.partition("/")
        arrays.setdefault(f"{first + int(place)}/{rest}" if place.isdigit() else name, array)
    for number in range(len(more.about["policies"])):
        arrays[f"{first + number}/levels"] = np.array(more.about["levels"])
    lists = {key: entry.about[key] + more.about[key] for key in ("policies", "reasons")}
    return Entry(entry.about | lists, arrays)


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
        stored = under(f"{place}/")
        tested = [*stored.get("levels", about["levels"])]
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
        by_home = stored.get("paid"), stored.get("departure_kwh")
        effect: dict[str, Any] = under(f"{place}/sample/")
        sample = SampleEffect(**effect) if effect else None
        return DayOutcome(reason, figures, series, reserve, end, *by_home, sample=sample)

    outcomes = {name: outcome(place) for place, name in enumerate(about["policies"])}
    return MeasuredDay(date, tuple(about["homes"]), under("forecast/"), outcomes)
