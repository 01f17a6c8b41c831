"""From a file's rows to mean power over intervals: order, duplicates, lengths and units."""

from dataclasses import replace

import numpy as np

from scheduling.arrays import Flags, Floats, Ints
from scheduling.errors import InputError
from sim.meters.import_log import ImportLog
from sim.meters.readings import HOUR_S, LONGEST_READING_S, PowerIntervals, ReadingBatch, Series
from sim.meters.timeline.clock_changes import resolve_instants
from sim.meters.timeline.counters import to_regular_steps
from sim.meters.timeline.labels import resolve_label
from sim.meters.timeline.units import in_kilo, split_counters
from sim.meters.timeline.zones import Zone, days_of
from sim.text.diagnostics import Severity

_SHORTEST_ROUNDED_STEP_S = 240
_STEADY_SPAN_S = 6 * HOUR_S
_STEADY_READINGS = 4
_LONGEST_STEADY_STEP_S = 3 * HOUR_S


def to_intervals(batch: ReadingBatch, zone: Zone | None, log: ImportLog) -> list[PowerIntervals]:
    """Convert to one reading in kW for each home and interval. Counters get separate results."""
    batch, instant_s = resolve_instants(batch, zone, log)
    # Small whole numbers are sorted by their digits, which is much faster.
    order = np.lexsort([instant_s, batch.home_codes.astype(np.min_scalar_type(len(batch.homes)))])
    batch, instant_s = batch.take(order), instant_s[order]
    del order
    if batch.estimated is not None:
        days = days_of(instant_s[batch.estimated] - (batch.stamps.label == "end"), zone)
        said = "used {count} marked as estimated or substituted, on {days}."
        log.note_days(batch.place, "estimated", said, days, severity=Severity.MAJOR)
    return [_intervals(*part, zone, log) for part in split_counters(batch, instant_s, log)]


def _intervals(
    batch: ReadingBatch, instant_s: Ints, zone: Zone | None, log: ImportLog
) -> PowerIntervals:
    counting = batch.changes_only or any("cumulative" in str(s.unit) for s in batch.series)
    batch = resolve_label(batch, counting, log)
    if not counting and batch.duration_s is None:
        instant_s = _without_jitter(batch, instant_s, log)
    batch, instant_s = _without_duplicates(batch, instant_s, log)
    if counting:
        batch, instant_s = to_regular_steps(batch, instant_s, zone, log)
    if batch.standard and log.settings.step_minutes and not batch.same_home.any():
        batch = replace(batch, duration_s=np.full(len(instant_s), 60 * log.settings.step_minutes))
    duration_s = _find_durations_s(batch, instant_s)
    if batch.stamps.label == "end":
        instant_s = instant_s - duration_s
    _check_lengths(batch, instant_s, duration_s)
    power_kw = {series.channel: _power_kw(series, duration_s) for series in batch.series}
    whose = batch.place, batch.row_word, batch.lines, batch.homes, batch.home_codes
    return PowerIntervals(*whose, instant_s, duration_s, power_kw, batch.firm_gaps, batch.standard)


def differ(first: Floats, second: Floats) -> Flags:
    """Where two readings of one thing conflict. A missing one conflicts with nothing."""
    return np.abs(first - second) > 1e-9 * np.abs(first)


def _without_jitter(batch: ReadingBatch, instant_s: Ints, log: ImportLog) -> Ints:
    if not (batch.stamps.clock_s % 60).any():
        return instant_s
    spacing_s = np.diff(instant_s)[batch.same_home]
    spacing_s = spacing_s[spacing_s > 0]
    if not len(spacing_s) or np.median(spacing_s) < _SHORTEST_ROUNDED_STEP_S:
        return instant_s
    count = int(np.count_nonzero(instant_s % 60))
    log.note(batch.place, "times-rounded", "rounded {count} to the nearest minute.", count, "time")
    return (instant_s + 30) // 60 * 60


def _without_duplicates(
    batch: ReadingBatch, instant_s: Ints, log: ImportLog
) -> tuple[ReadingBatch, Ints]:
    repeats = batch.same_home & (instant_s[1:] == instant_s[:-1])
    if batch.duration_s is not None:
        repeats &= batch.duration_s[1:] == batch.duration_s[:-1]
    if not repeats.any():
        return batch, instant_s
    firsts = np.flatnonzero(np.append(True, ~repeats))
    merged = []
    for series in batch.series:
        low, high = (pick.reduceat(series.values, firsts) for pick in (np.fmin, np.fmax))
        if (clashes := np.flatnonzero(differ(low, high))).size:
            rows = np.arange(*np.append(firsts, len(instant_s))[clashes[0] :][:2])
            raise _conflict(batch, series, rows, bool(log.settings.timezone))
        merged.append(replace(series, values=low))
    message = "dropped {count} that only repeated another."
    log.note(batch.place, "duplicates", message, int(repeats.sum()), "reading")
    return replace(batch.take(firsts), series=tuple(merged)), instant_s[firsts]


def _conflict(batch: ReadingBatch, series: Series, rows: Ints, zoned: bool) -> InputError:
    """The error for `rows` of one home and time. It names the two that differ most."""
    extremes = (rows[pick(series.values[rows])] for pick in (np.nanargmin, np.nanargmax))
    first, second = sorted(extremes, key=lambda row: batch.lines[row])
    remedy = "Delete the wrong one."
    if batch.stamps.offset_s is None and not zoned:
        remedy += " If the clocks went back then, set data.timezone."
    remedy += " If a column says what each row measures, name it in data.columns.channel."
    return InputError(
        f"{batch.at(first, second)}: home {batch.home(first)} has two different "
        f"{series.channel.quantity} readings for {batch.clock(first)}, "
        f"{series.values[first]:.10g} and {series.values[second]:.10g}. {remedy}",
        code="conflicting-readings",
        home=batch.home(first),
        lines=[*batch.lines[[first, second]]],
    )


def _find_durations_s(batch: ReadingBatch, instant_s: Ints) -> Ints:
    """Find the length of each reading, for rows ordered by home and time.

    A spacing that holds for six hours is a step. Any other wider spacing is a gap.
    """
    if batch.duration_s is not None:
        return batch.duration_s
    # End labels are start labels with time running backwards.
    way = 1 if batch.stamps.label == "start" else -1
    homes = batch.home_codes[::way]
    spacing_s = np.diff(instant_s[::way], append=instant_s[::way][-1])
    np.abs(spacing_s, out=spacing_s)
    spacing_s[:-1][homes[1:] != homes[:-1]] = 0
    if not spacing_s.any():
        raise InputError(
            f"{batch.place} has only one time for each home, so the step is unknown. Export a "
            "longer period. If dates and times are in two columns, list both in "
            "data.columns.timestamp."
        )
    # A home's last row has a spacing of 0, so that no run reaches into the next home.
    firsts = np.flatnonzero(np.append(True, spacing_s[1:] != spacing_s[:-1]))
    counts = np.diff(firsts, append=len(spacing_s))
    run_s = spacing_s[firsts]
    step_s = _steps_in_force(run_s, counts, homes[firsts])
    duration_s = np.where(run_s > 0, np.minimum(run_s, step_s), step_s)
    if (stray := np.flatnonzero(step_s % duration_s)).size:
        run = stray[0]
        row = firsts[run] if way == 1 else len(homes) - 1 - firsts[run]
        message = (
            f"home {batch.home(row)} has readings "
            f"{run_s[run] / 60:g} minutes apart at {batch.clock(row)}, among steps of "
            f"{step_s[run] / 60:g} minutes. Correct the time, or export at a regular step."
        )
        raise batch.error(row, "irregular-time", message)
    return np.repeat(duration_s.clip(max=2**31 - 1).astype(np.int32), counts)[::way]


def _steps_in_force(run_s: Ints, counts: Ints, homes: Ints) -> Ints:
    """Give each run of equal spacings its home's last steady step, else the next or smallest."""
    spaced = run_s > 0
    smallest_s = np.full(homes.max() + 1, np.iinfo(np.int64).max)
    np.minimum.at(smallest_s, homes[spaced], run_s[spaced])
    smallest_s[smallest_s == np.iinfo(np.int64).max] = smallest_s.min()
    steady = np.flatnonzero(
        (counts >= _STEADY_READINGS)
        & (counts * run_s >= _STEADY_SPAN_S)
        & (run_s <= _LONGEST_STEADY_STEP_S)
    )
    step_s = smallest_s[homes]
    if len(steady):
        following = np.searchsorted(steady, np.arange(len(run_s)), side="right")
        for index in (following.clip(max=len(steady) - 1), (following - 1).clip(min=0)):
            step_s = np.where(homes[steady[index]] == homes, run_s[steady[index]], step_s)
    return step_s


def _check_lengths(batch: ReadingBatch, start_s: Ints, duration_s: Ints) -> None:
    if (long := np.flatnonzero(duration_s > LONGEST_READING_S)).size:
        message = (
            f"a reading lasts {duration_s[long[0]] / HOUR_S:g} hours, which "
            "shows nothing of a day's course. Export hourly or finer readings; if dates and "
            "times are in two columns, list both in data.columns.timestamp."
        )
        raise batch.error(long[0], "reading-too-long", message, hours=duration_s[long[0]] / HOUR_S)
    if batch.duration_s is None:
        return
    overlaps = np.flatnonzero(batch.same_home & (np.diff(start_s) < duration_s[:-1]))
    if len(overlaps):
        row = overlaps[0]
        raise InputError(
            f"{batch.at(row, row + 1)}: two readings of home {batch.home(row)} overlap at "
            f"{batch.clock(row + 1)}. Delete one, or export one interval length only.",
            code="overlapping-readings",
        )


def _power_kw(series: Series, duration_s: Ints) -> Floats:
    kilo = in_kilo(series)
    return kilo * (HOUR_S / duration_s) if str(series.unit).endswith("h") else kilo
