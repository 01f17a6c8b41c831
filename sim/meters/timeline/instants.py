"""From readings at any instants, of counters or of power, to the energy of regular steps."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.errors import InputError
from sim.meters.import_log import ImportLog
from sim.meters.readings import HOUR_S, ReadingBatch
from sim.meters.timeline.counter_faults import runs_backwards
from sim.meters.timeline.counters import REPAIRS, Events, counter_energy_kwh, spread_kwh
from sim.meters.timeline.units import in_kilo
from sim.meters.timeline.zones import Zone, clock_seconds, days_of
from sim.text import limits

_HELD = "a power sensor's state is held until its next one, so swings between them are unseen."
_BACKWARDS = "a counter runs backwards for hours, so its falls are read as export."


def to_regular_steps(
    batch: ReadingBatch, instant_s: Ints, zone: Zone | None, log: ImportLog
) -> tuple[ReadingBatch, Ints]:
    """Convert `batch`, ordered by home and time, to energy per regular step, and their starts."""
    spacing_s = np.diff(instant_s)[batch.same_home]
    step_s = _step_s(spacing_s, log)
    if batch.stamps.label == "start" and len(spacing_s):
        instant_s = instant_s + (int(np.median(spacing_s)) + 30) // 60 * 60
    bounds = np.flatnonzero(np.concatenate([[True], ~batch.same_home, [True]]))
    ends_s = instant_s[bounds[1:] - 1]
    if batch.changes_only:
        written_s = batch.stamps.written_s
        ends_s = ends_s + written_s.max() - written_s[batch.stamps.codes[bounds[1:] - 1]]
    limits.check_home_steps(
        batch.place, len(ends_s), int((ends_s - instant_s[bounds[:-1]]).max()) // step_s
    )
    ahead_s = int(clock_seconds(instant_s[:1], zone)[0] - instant_s[0])
    events: Events = defaultdict(list)
    rows, starts_s = [], []
    energies_kwh: list[list[Floats]] = [[] for _ in batch.series]
    states = [in_kilo(series) for series in batch.series]
    for first, end, end_s in zip(bounds[:-1], bounds[1:], ends_s, strict=True):
        # The last state is repeated where it holds on to the end of the export.
        home_rows = np.arange(first, end + (end_s > instant_s[end - 1])).clip(max=end - 1)
        times_s = np.append(instant_s[home_rows[:-1]], end_s)
        edges_s = np.arange(times_s[0] + -(times_s[0] + ahead_s) % step_s, end_s + 1, step_s)
        if len(edges_s) < 2:
            raise InputError(
                f"{batch.at(first)}: this counter's readings do not span one step of "
                f"{step_s // 60} minutes. Export a longer period."
            )
        starts_s.append(edges_s[:-1])
        rows.append(home_rows[np.searchsorted(times_s, edges_s[1:])])
        for series, state, parts in zip(batch.series, states, energies_kwh, strict=True):
            if series.unit in ("W", "kW"):
                log.note(batch.place, "power-held", _HELD)
                held_kwh = state[home_rows[:-1]] * np.diff(times_s) / HOUR_S
                parts.append(spread_kwh(edges_s, times_s, held_kwh))
                continue
            may_fall = series.channel.quantity == "net"
            if not may_fall and (may_fall := runs_backwards(state[home_rows])):
                log.note(batch.place, "counter-backwards", _BACKWARDS)
            rules = may_fall, batch.changes_only
            parts.append(counter_energy_kwh(times_s, state[home_rows], edges_s, *rules, events))
    for code, times in events.items():
        log.note_days(batch.place, code, REPAIRS[code], days_of(np.concatenate(times) - 1, zone))
    start_s = np.concatenate(starts_s)
    steps = batch.take(np.concatenate(rows))
    return replace(
        steps,
        stamps=replace(steps.stamps, label="start"),
        duration_s=np.full(len(start_s), step_s, np.int32),
        series=tuple(
            replace(series, unit="kWh", values=np.concatenate(parts))
            for series, parts in zip(batch.series, energies_kwh, strict=True)
        ),
    ), start_s


def _step_s(spacing_s: Ints, log: ImportLog) -> int:
    """Choose the readings' spacing if it is regular, else the user's step, else an hour."""
    common_s = int(np.gcd.reduce(spacing_s))
    if (
        common_s
        and common_s % 60 == 0
        and HOUR_S % common_s == 0
        and np.median(spacing_s) == common_s
    ):
        return common_s
    return 60 * int(np.gcd(log.settings.step_minutes or 60, 60))
