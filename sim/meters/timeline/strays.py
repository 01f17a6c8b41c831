"""Remove readings that are dated long after all the others, so that they do not move the day."""

from dataclasses import replace

import numpy as np
import pandas as pd

from scheduling.arrays import Ints
from sim.meters.findings import InputNotes
from sim.meters.meter_data import MeterData
from sim.meters.readings import DAY_S, SHORT_GAP_S, ReadingBatch
from sim.meters.timeline.zones import clock_seconds
from sim.text.diagnostics import Diagnostic, Severity
from sim.text.wording import counted, listed, listed_homes, natural_key

_MAX_STRAY_TIMES = 2
_MINORITY = 1 / 3
_LONGEST_STRAY_S = 2 * DAY_S
"""A few homes that go on reporting for longer are what is left of the fleet."""


def without_stray_readings(meters: MeterData) -> MeterData:
    """Remove a stray tail from data that have NaN for gaps, and add the note "stray-readings".

    The days after the last reading that is left are dropped. Data with no such tail are returned
    as they are.
    """
    read = np.any([np.isfinite(rows) for rows in meters.power_kw.values()], axis=0)
    time_s = meters.starts.as_unit("s").asi8
    if (last_s := _last_sound_s(time_s, read.sum(axis=0))) is None:
        return meters
    stray = time_s > last_s
    homes, steps = np.nonzero(read & stray)
    clock_s = clock_seconds(time_s[steps], meters.starts.tz)
    note = _note([meters.homes[home] for home in homes], clock_s.tolist())
    sound = meters.map_values(lambda values: np.where(stray, np.nan, values))
    sound = sound.at_steps(meters.step_dates <= meters.step_dates[~stray][-1])
    return replace(sound, notes=(*meters.notes, note))


def drop_stray_rows(batches: list[ReadingBatch], notes: InputNotes) -> list[ReadingBatch]:
    """Do the same to rows as they were read, before anything is spread or filled towards them."""
    filled = [np.any([np.isfinite(s.values) for s in batch.series], axis=0) for batch in batches]
    counts = [
        np.bincount(batch.stamps.codes[rows], minlength=len(batch.stamps.clock_s))
        for batch, rows in zip(batches, filled, strict=True)
    ]
    times_s = np.concatenate([batch.stamps.written_s for batch in batches])
    total = pd.Series(np.concatenate(counts)).groupby(times_s).sum()
    # A logger of changes is silent for hours whenever nothing changes.
    silence_s = DAY_S if any(batch.changes_only for batch in batches) else SHORT_GAP_S
    if (last_s := _last_sound_s(total.index.to_numpy(), total.to_numpy(), silence_s)) is None:
        return batches
    kept, homes, clock_s = [], [], []
    for batch, rows in zip(batches, filled, strict=True):
        stamps = batch.stamps
        sound = stamps.written_s <= last_s
        stray = rows & ~sound[stamps.codes]
        homes += [batch.homes[code] for code in batch.home_codes[stray]]
        clock_s += stamps.clock_s[stamps.codes[stray]].tolist()
        if len((part := batch.only(sound[stamps.codes])).lines):
            offset_s = None if stamps.offset_s is None else stamps.offset_s[sound]
            codes = (np.cumsum(sound) - 1)[part.stamps.codes]
            stamps = replace(stamps, clock_s=stamps.clock_s[sound], codes=codes, offset_s=offset_s)
            kept.append(replace(part, stamps=stamps))
    notes.append(_note(homes, clock_s))
    return kept


def _last_sound_s(time_s: Ints, counts: Ints, silence_s: int = SHORT_GAP_S) -> int | None:
    """The last time before a stray tail, if there is one. `counts` are the readings at each time.

    The tail follows a silence of all homes. Each burst of readings in it has only one or two
    times, or comes from a minority of the homes that reported in the day before the silence.
    """
    time_s, counts = time_s[counts > 0], counts[counts > 0]
    if len(time_s) < 3:
        return None
    spacing_s = np.diff(time_s)
    firsts = np.flatnonzero(spacing_s > silence_s + np.quantile(spacing_s, 0.5, method="lower")) + 1
    if not len(firsts):
        return None
    ends = np.append(firsts[1:], len(time_s))
    homes = np.maximum.reduceat(counts, firsts) * (ends - firsts > _MAX_STRAY_TIMES)
    homes = np.where(time_s[ends - 1] - time_s[firsts] < _LONGEST_STRAY_S, homes, np.inf)
    for first, most in zip(firsts, np.maximum.accumulate(homes[::-1])[::-1], strict=True):
        fleet = counts[np.searchsorted(time_s, time_s[first - 1] - DAY_S) : first].max()
        if most <= _MINORITY * fleet and counts[first:].sum() < counts[:first].sum():
            return int(time_s[first - 1])
    return None


def _note(homes: list[str], clock_s: list[int]) -> Diagnostic:
    names, count = sorted(set(homes), key=natural_key), len({*zip(homes, clock_s, strict=True)})
    times = [f"{pd.Timestamp(at, unit='s'):%Y-%m-%d %H:%M}" for at in sorted(set(clock_s))]
    message = (
        f"Left out {counted(count, 'stray reading')} of {listed_homes(names)}, dated "
        f"{listed(times, most=3)}, after hours or days in which no home reports. Check the "
        "meter's clock. If the dates are right, export again once more readings have come in."
    )
    values = {"homes": names, "count": count, "first": times[0], "last": times[-1]}
    return Diagnostic("stray-readings", Severity.CRITICAL, message, **values)
