"""From the readings of counters and power sensors, at any instants, to each step's energy."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from scheduling.arrays import Flags, Floats, Ints
from scheduling.errors import InputError
from sim.meters.import_log import ImportLog
from sim.meters.readings import DAY_S, HOUR_S, SHORT_GAP_S, ReadingBatch
from sim.meters.timeline.counter_faults import classify_falls, dropouts, runs_backwards
from sim.meters.timeline.units import in_kilo
from sim.meters.timeline.zones import Zone, clock_seconds, days_of
from sim.text import limits

_IMPOSSIBLE_KW, _UNLIKELY_KW, _UNLIKELY_FACTOR = 1000.0, 50.0, 20
_NEXT_TO_NOTHING_KWH = 0.05
_ON_TIME_S = 30

_REPAIRS = {
    "counter-outlier": "dropped {count} of a counter for lying out of line with the others",
    "counter-restart": "counted on from zero after {count} at which a counter restarted",
    "counter-carried": (
        "kept the power of the step before for {count} at which a restart hid a step's energy"
    ),
    "counter-jump": "left a gap before {count} at which a counter fell or leapt",
    "counter-silent": (
        "took a counter as at rest before {count} that ended more than 2 hours of silence, and put "
        "its rise at the end of that time"
    ),
    "counter-paced": (
        "kept a counter's pace until gate closure or midnight after {count}, since the next was "
        "not known by then"
    ),
    "counter-silent-days": "a counter was silent for over a day and is taken as at rest",
    "counter-small-fall": "took no energy until a fall of less than 1 kWh was made up, at {count}",
}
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
    most_steps = int((ends_s - instant_s[bounds[:-1]]).max()) // step_s
    limits.check_home_steps(batch.place, len(ends_s), most_steps)
    ahead_s = int(clock_seconds(instant_s[:1], zone)[0] - instant_s[0])
    events: dict[str, list[Ints]] = defaultdict(list)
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
            if series.channel.quantity == "soc":
                last = np.searchsorted(times_s, edges_s[1:], "right") - 1
                fresh = batch.changes_only | (times_s[last] > edges_s[:-1])
                parts.append(np.where(fresh, state[home_rows[last]], np.nan))
                continue
            if series.unit in ("W", "kW"):
                log.note(batch.place, "power-held", _HELD)
                held_kwh = state[home_rows[:-1]] * np.diff(times_s) / HOUR_S
                parts.append(_spread_kwh(edges_s, times_s, held_kwh))
                continue
            may_fall = series.channel.quantity in ("net", "battery")
            if not may_fall and (may_fall := runs_backwards(state[home_rows])):
                log.note(batch.place, "counter-backwards", _BACKWARDS)
            rules = may_fall, batch.changes_only, log.deadlines_s
            parts.append(_counter_energy_kwh(times_s, state[home_rows], edges_s, *rules, events))
    for code, times in events.items():
        days = days_of(np.concatenate(times) - 1, zone)
        log.note_days(batch.place, code, _REPAIRS[code] + ", on {days}.", days)
    start_s = np.concatenate(starts_s)
    steps = batch.take(np.concatenate(rows))
    energies = tuple(
        replace(
            series,
            unit="kW" if series.channel.quantity == "soc" else "kWh",
            values=np.concatenate(parts),
        )
        for series, parts in zip(batch.series, energies_kwh, strict=True)
    )
    stamps = replace(steps.stamps, label="start")
    duration_s = np.full(len(start_s), step_s, np.int32)
    return replace(steps, stamps=stamps, duration_s=duration_s, series=energies), start_s


def _step_s(spacing_s: Ints, log: ImportLog) -> int:
    """Choose the readings' spacing if it is regular, else the user's step, else an hour."""
    common_s = int(np.gcd.reduce(spacing_s))
    if common_s and HOUR_S % common_s == common_s % 60 == 0 and np.median(spacing_s) == common_s:
        return common_s
    return 60 * int(np.gcd(log.settings.step_minutes or 60, 60))


def _counter_energy_kwh(
    instant_s: Ints,
    counter_kwh: Floats,
    edges_s: Ints,
    may_fall: bool,
    changes_only: bool,
    deadlines_s: Ints,
    events: dict[str, list[Ints]],
) -> Floats:
    """Energy between successive `edges_s`, or NaN. `events` gets the instants of each repair."""
    present = np.flatnonzero(~np.isnan(counter_kwh))
    # In a logger of changes, an empty reading says that the sensor was out of reach.
    failed = np.isnan(counter_kwh) & changes_only
    instant_s, counter_kwh = instant_s[present], counter_kwh[present]
    restart = np.zeros(len(present), bool)
    if may_fall:
        odd = dropouts(counter_kwh)
    else:
        counter_kwh, odd, held, restart = classify_falls(instant_s, counter_kwh)
        events["counter-small-fall"].append(instant_s[held])
    events["counter-outlier"].append(instant_s[odd])
    failed[present[odd]] = True
    outage = np.diff(np.cumsum(failed)[present[~odd]]) > 0
    instant_s, counter_kwh, restart = instant_s[~odd], counter_kwh[~odd], restart[~odd][1:]
    if len(instant_s) < 2:
        return np.full(len(edges_s) - 1, np.nan)

    ends_s, span_s = instant_s[1:], np.diff(instant_s)
    rise_kwh = np.where(restart, counter_kwh[1:].clip(min=0), np.diff(counter_kwh))
    events["counter-restart"].append(ends_s[restart])
    hidden = restart & (rise_kwh == 0) & (span_s == np.append(0, span_s[:-1])) & (span_s <= HOUR_S)
    hidden &= np.roll(rise_kwh, 1) > 0
    rise_kwh[hidden] = np.roll(rise_kwh, 1)[hidden]
    events["counter-carried"].append(ends_s[hidden])
    unknown = _leaps(rise_kwh, span_s) | ((rise_kwh < 0) & (not may_fall))
    events["counter-jump"].append(ends_s[unknown])
    rise_kwh[unknown] = 0

    silent, size_kwh = (span_s > SHORT_GAP_S) & ~unknown, np.abs(rise_kwh)
    total_kwh = np.append(0, np.cumsum(np.where(silent, 0, size_kwh)))
    hourly_kwh = np.interp(instant_s + HOUR_S, instant_s, total_kwh) - total_kwh
    unknown |= silent & (size_kwh > np.where(outage, _NEXT_TO_NOTHING_KWH, hourly_kwh.max()))
    quiet = silent & ~unknown
    for silence in np.flatnonzero(quiet & (span_s > DAY_S)):
        daily_s = np.arange(instant_s[silence] + 1, ends_s[silence], DAY_S)
        events["counter-silent-days"].append(np.append(daily_s, ends_s[silence]))
    quiet &= rise_kwh != 0
    events["counter-silent"].append(ends_s[quiet])
    rise_kwh[unknown] = np.nan

    # The rise that ends a silence took as long as the next one, or as it needs at the busiest
    # hour's power. Where rows may be missing instead, it goes at the power of the next hour.
    usual_s = np.median(span_s)
    active_s = np.where(np.append(silent[1:], True), usual_s, np.append(span_s[1:], 0))
    pace_kw = hourly_kwh.max() if changes_only else hourly_kwh[1:]
    active_s = np.maximum(active_s, HOUR_S * size_kwh / np.maximum(pace_kw, 1e-9))
    rest_s = np.where(quiet & (active_s < span_s), span_s - active_s.astype(np.int64), 0)

    # No part of a rise may be put before a deadline that its reading missed. Until then the
    # counter keeps its pace, or stands still where only changes are logged or the wait is long.
    first = np.searchsorted(deadlines_s, instant_s[:-1], "right")
    last = np.searchsorted(deadlines_s, ends_s - _ON_TIME_S) - 1
    late, held_s = first <= last, np.zeros_like(span_s)
    held_s[late] = deadlines_s[first[late]] - instant_s[:-1][late]
    rest_s[late] = np.maximum(rest_s[late], deadlines_s[last[late]] - instant_s[:-1][late])
    paced = late & (held_s <= SHORT_GAP_S) & (not changes_only)
    held_kwh = np.where(paced, np.append(np.nan, (rise_kwh / span_s)[:-1]) * held_s, 0 * rise_kwh)
    events["counter-paced"].append(instant_s[:-1][paced] + 1)
    left_kwh = (rise_kwh - np.nan_to_num(held_kwh)).clip(min=-np.inf if may_fall else 0)
    knots_s = np.column_stack([held_s, rest_s, span_s]) + instant_s[:-1, None]
    parts_kwh = np.column_stack([held_kwh, 0 * rise_kwh, left_kwh]).ravel()
    return _spread_kwh(edges_s, np.append(instant_s[0], knots_s), parts_kwh)


def _spread_kwh(edges_s: Ints, instant_s: Ints, energy_kwh: Floats) -> Floats:
    """Spread each energy evenly between its `instant_s`, and sum it between `edges_s`."""
    steps_kwh, blind_s = (
        np.diff(np.interp(edges_s, instant_s, np.append(0, np.cumsum(amount)), np.nan, np.nan))
        for amount in (np.nan_to_num(energy_kwh), np.diff(instant_s) * np.isnan(energy_kwh))
    )
    return np.where(blind_s > 0.5, np.nan, steps_kwh)


def _leaps(rise_kwh: Floats, span_s: Ints) -> Flags:
    # Counters tick in lumps, so a rate means little over less than an hour.
    power_kw = np.abs(rise_kwh) / np.maximum(span_s / HOUR_S, 1)
    moving = (np.abs(rise_kwh) * HOUR_S / span_s.clip(min=1))[power_kw > 0]
    usual_kw = np.quantile(moving, 0.5, method="lower") if len(moving) else 0
    return power_kw > np.clip(_UNLIKELY_FACTOR * usual_kw, _UNLIKELY_KW, _IMPOSSIBLE_KW)
