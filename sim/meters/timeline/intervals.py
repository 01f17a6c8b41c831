"""From a file's rows to mean power over intervals: order, duplicates, lengths and units."""

from collections import Counter
from dataclasses import replace

import numpy as np

from scheduling.arrays import Flags, Floats, Ints
from scheduling.errors import InputError
from sim.meters.journal import Journal
from sim.meters.readings import HOUR_S, LONGEST_READING_S, Intervals, Quantity, Readings, Series
from sim.meters.timeline.clock_changes import with_instants
from sim.meters.timeline.counters import step_energy_kwh
from sim.meters.timeline.durations import find_durations_s
from sim.meters.timeline.zones import Zone, clock_seconds
from sim.text import limits
from sim.text.wording import shown

_SHORTEST_ROUNDED_STEP_S = 240


def to_intervals(batch: Readings, zone: Zone | None, journal: Journal) -> Intervals:
    """One reading for each home and interval, in kW."""
    batch, instant_s = with_instants(batch, zone, journal)
    order = np.lexsort([instant_s, batch.home_codes])
    batch, instant_s = batch.take(order), instant_s[order]
    del order
    counting = batch.series[0].unit.startswith("cumulative")
    if not counting and batch.duration_s is None:
        instant_s = _without_jitter(batch, instant_s, journal)
    batch, instant_s = _without_duplicates(batch, instant_s, journal)
    if counting:
        batch, instant_s = _counted_steps(batch, instant_s, zone, journal)
    duration_s = batch.duration_s
    if duration_s is None:
        duration_s = find_durations_s(batch, instant_s)
    if batch.label == "end":
        instant_s -= duration_s
    _check_lengths(batch, instant_s, duration_s)
    power_kw: dict[Quantity, Floats] = {}
    for series in batch.series:
        own_kw = _power_kw(series, duration_s)
        earlier_kw = power_kw.get(series.quantity)
        power_kw[series.quantity] = own_kw if earlier_kw is None else earlier_kw + own_kw
    return Intervals(
        place=batch.place,
        row_word=batch.row_word,
        lines=batch.lines,
        homes=batch.homes,
        home_codes=batch.home_codes,
        start_s=instant_s,
        duration_s=duration_s,
        power_kw=power_kw,
        register=batch.register,
    )


def differ(first: Floats, second: Floats) -> Flags:
    """Where two readings of one thing conflict. A missing one conflicts with nothing."""
    return np.abs(first - second) > 1e-9 * np.abs(first)


def _same_home(batch: Readings) -> Flags:
    return batch.home_codes[1:] == batch.home_codes[:-1]


def _without_jitter(batch: Readings, instant_s: Ints, journal: Journal) -> Ints:
    if not (batch.stamps.clock_s % 60).any():
        return instant_s
    spacing_s = np.diff(instant_s)[_same_home(batch)]
    spacing_s = spacing_s[spacing_s > 0]
    if not len(spacing_s) or np.median(spacing_s) < _SHORTEST_ROUNDED_STEP_S:
        return instant_s
    count = int(np.count_nonzero(instant_s % 60))
    journal.about(batch.place, "rounded {count} to the nearest minute.", count, "time")
    return (instant_s + 30) // 60 * 60


def _without_duplicates(
    batch: Readings, instant_s: Ints, journal: Journal
) -> tuple[Readings, Ints]:
    repeats = _same_home(batch) & (instant_s[1:] == instant_s[:-1])
    if batch.duration_s is not None:
        repeats &= batch.duration_s[1:] == batch.duration_s[:-1]
    if not repeats.any():
        return batch, instant_s
    firsts = np.flatnonzero(np.append(True, ~repeats))
    merged = []
    for series in batch.series:
        low, high = (pick.reduceat(series.values, firsts) for pick in (np.fmin, np.fmax))
        if (clashes := np.flatnonzero(differ(low, high))).size:
            group = clashes[0]
            rows = np.arange(*np.append(firsts, len(instant_s))[group : group + 2])
            pair = [rows[series.values[rows] == value[group]][0] for value in (low, high)]
            raise _conflict(batch, series, *sorted(pair, key=lambda row: batch.lines[row]))
        merged.append(replace(series, values=low))
    journal.about(
        batch.place, "dropped {count} that only repeated another.", int(repeats.sum()), "reading"
    )
    return replace(batch.take(firsts), series=tuple(merged)), instant_s[firsts]


def _conflict(batch: Readings, series: Series, first: int, second: int) -> InputError:
    remedy = "Delete the wrong one."
    if batch.stamps.offset_s is None:
        remedy += " If the clocks went back then, set data.timezone."
    if len(batch.homes) == 1:
        remedy += " If the rows are of different homes, name their column in data.columns.home."
    return InputError(
        f"{batch.place}, {batch.row_word}s {batch.lines[first]} and {batch.lines[second]}: home "
        f"{shown(batch.homes[batch.home_codes[first]])} has two different {series.quantity} "
        f"readings for {batch.clock(first)}, {series.values[first]:.10g} and "
        f"{series.values[second]:.10g}. {remedy}"
    )


def _check_lengths(batch: Readings, start_s: Ints, duration_s: Ints) -> None:
    if (long := np.flatnonzero(duration_s > LONGEST_READING_S)).size:
        raise InputError(
            f"{batch.at(long[0])}: a reading lasts {duration_s[long[0]] / HOUR_S:g} hours, which "
            "shows nothing of a day's course. Export hourly or finer readings; if dates and "
            "times are in two columns, list both in data.columns.timestamp."
        )
    if batch.duration_s is None:
        return
    overlaps = np.flatnonzero(_same_home(batch) & (np.diff(start_s) < duration_s[:-1]))
    if len(overlaps):
        row = overlaps[0]
        raise InputError(
            f"{batch.place}, {batch.row_word}s {batch.lines[row]} and {batch.lines[row + 1]}: two "
            f"readings of home {shown(batch.homes[batch.home_codes[row]])} overlap at "
            f"{batch.clock(row + 1)}. Delete one, or export one interval length only."
        )


def _power_kw(series: Series, duration_s: Ints) -> Floats:
    kilo = _in_kilo(series)
    return kilo * (HOUR_S / duration_s) if series.unit.endswith("h") else kilo


def _in_kilo(series: Series) -> Floats:
    return series.values if "k" in series.unit else series.values / 1000


def _counted_steps(
    batch: Readings, instant_s: Ints, zone: Zone | None, journal: Journal
) -> tuple[Readings, Ints]:
    """Counter readings as the energy of regular steps, with the start of each."""
    step_s = _counter_step_s(batch, instant_s, journal)
    bounds = np.flatnonzero(np.concatenate([[True], ~_same_home(batch), [True]]))
    span_s = instant_s[bounds[1:] - 1] - instant_s[bounds[:-1]]
    limits.check_home_steps(batch.place, len(span_s), int(span_s.max()) // step_s)
    ahead_s = int(clock_seconds(instant_s[:1], zone)[0] - instant_s[0])
    events: Counter[str] = Counter()
    rows, starts_s = [], []
    energies_kwh: list[list[Floats]] = [[] for _ in batch.series]
    counters_kwh = [_in_kilo(series) for series in batch.series]
    for own in map(slice, bounds[:-1], bounds[1:]):
        times_s = instant_s[own]
        edges_s = np.arange(times_s[0] + -(times_s[0] + ahead_s) % step_s, times_s[-1] + 1, step_s)
        if len(edges_s) < 2:
            raise InputError(
                f"{batch.at(own.start)}: this counter's readings do not span one step of "
                f"{step_s // 60} minutes. Export a longer period."
            )
        starts_s.append(edges_s[:-1])
        rows.append(own.start + np.searchsorted(times_s, edges_s[1:]))
        for series, counter_kwh, parts in zip(
            batch.series, counters_kwh, energies_kwh, strict=True
        ):
            may_fall = series.quantity == "net"
            parts.append(step_energy_kwh(times_s, counter_kwh[own], edges_s, may_fall, events))
    for sentence, count in events.items():
        journal.about(batch.place, sentence, count, "reading")
    start_s = np.concatenate(starts_s)
    return replace(
        batch.take(np.concatenate(rows)),
        label="start",
        duration_s=np.full(len(start_s), step_s, np.int32),
        series=tuple(
            Series(series.quantity, "kWh", np.concatenate(parts))
            for series, parts in zip(batch.series, energies_kwh, strict=True)
        ),
    ), start_s


def _counter_step_s(batch: Readings, instant_s: Ints, journal: Journal) -> int:
    """The counter's own step if it is read regularly, else the user's, else an hour."""
    spacing_s = np.diff(instant_s)[_same_home(batch)]
    own_s = int(np.gcd.reduce(spacing_s))
    if own_s and own_s % 60 == 0 and HOUR_S % own_s == 0 and np.median(spacing_s) == own_s:
        return own_s
    return 60 * int(np.gcd(journal.settings.step_minutes or 60, 60))
