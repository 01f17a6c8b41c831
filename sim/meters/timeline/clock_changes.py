"""From what the clock showed to instants, through the hours that repeat or are skipped."""

from dataclasses import replace

import numpy as np
import pandas as pd

from scheduling.arrays import Flags, Ints
from sim.meters.import_log import ImportLog
from sim.meters.readings import DAY_S, ReadingBatch
from sim.meters.timeline.zones import Zone, local_times, ways_to_place

_ORDERLY_SHARE = 0.9


def resolve_instants(
    batch: ReadingBatch, zone: Zone | None, log: ImportLog, metered: bool = True
) -> tuple[ReadingBatch, Ints]:
    """Return the rows that can be placed in time, and the instant of each one's timestamp.

    With `metered`, a zero in an hour that the clocks skipped is padding. A price of 0 is not.
    """
    stamps = batch.stamps
    if stamps.offset_s is not None or zone is None:
        return batch, stamps.written_s[stamps.codes]
    # The file's way of writing a change is the one that explains how often each time occurs.
    rows_per_home = np.bincount(stamps.codes, minlength=len(stamps.clock_s)) / len(batch.homes)
    first_s, last_s = min(
        ways_to_place(stamps.clock_s, zone),
        key=lambda pair: np.abs(1 + np.sign(pair[1] - pair[0]) - rows_per_home).sum(),
    )
    if (skipped := first_s > last_s).any():
        batch = _without_skipped_hour(batch, skipped[stamps.codes], zone, log, metered)
    codes = batch.stamps.codes
    instant_s = first_s[codes]
    rows: Ints = np.flatnonzero((first_s < last_s)[codes])
    if not len(rows):
        return batch, instant_s
    rows = _in_order_of_time(batch, rows, log)
    passes = pd.Series(rows).groupby([batch.home_codes[rows], instant_s[rows]])
    second = rows[passes.cumcount() % 2 == 1]
    instant_s[second] = last_s[codes[second]]
    single = rows[passes.transform("size") == 1]
    if not batch.folded or not len(single):
        return batch, instant_s
    message = "the hour that the clocks repeat holds the energy of both; it is shared evenly."
    log.note(batch.place, "repeated-hour-shared", message)
    batch = batch.take(np.append(np.arange(len(codes)), single))
    for series in batch.series:
        series.values[single] /= 2
        series.values[len(codes) :] /= 2
    return batch, np.append(instant_s, last_s[codes[single]])


def _without_skipped_hour(
    batch: ReadingBatch, skipped: Flags, zone: Zone, log: ImportLog, metered: bool
) -> ReadingBatch:
    """Drop the zeros that some exports write for an hour that the clocks skipped."""
    values = np.array([series.values[skipped] for series in batch.series])
    filled = np.nan_to_num(values) != 0 if metered else ~np.isnan(values)
    real = np.flatnonzero(skipped)[filled.any(axis=0)]
    if len(real) or skipped.all():
        row = real[0] if len(real) else 0
        before_s = batch.stamps.clock_s[batch.stamps.codes[[row]]] - DAY_S
        standard = local_times(before_s, zone)[0].isoformat()[-6:]
        message = (
            f"the clocks of {zone} skipped {batch.clock(row)}, yet it has a "
            f"reading. If the file keeps standard time all year, set data.{'file_' * metered}"
            f'timezone = "{standard}", or "UTC" if it keeps that.'
        )
        raise batch.error(row, "reading-in-skipped-hour", message, standard_offset=standard)
    message = "dropped {count} of nothing in the hour that the clocks skipped."
    log.note(batch.place, "skipped-hour-dropped", message, int(skipped.sum()), "reading")
    return replace(batch.take(~skipped), folded=batch.folded or bool((values == 0).any()))


def _in_order_of_time(batch: ReadingBatch, rows: Ints, log: ImportLog) -> Ints:
    """Order the `rows` of a repeated hour so that the earlier of each pair comes first."""
    home_rows = np.flatnonzero(batch.home_codes == batch.home_codes[rows[0]])
    home_rows = home_rows[np.argsort(batch.lines[home_rows], kind="stable")]
    moves = np.diff(batch.stamps.clock_s[batch.stamps.codes[home_rows]])
    forward, backward = np.count_nonzero(moves > 0), np.count_nonzero(moves < 0)
    if max(forward, backward) >= _ORDERLY_SHARE * (forward + backward):
        in_file = rows[np.argsort(batch.lines[rows], kind="stable")]
        return in_file if forward >= backward else in_file[::-1]
    message = (
        "the rows are in no order, so nothing tells which reading of the repeated hour came "
        "first. The smaller is put first; offsets from UTC in the file would settle it."
    )
    log.note(batch.place, "repeated-hour-unordered", message)
    return rows[np.lexsort([series.values[rows] for series in reversed(batch.series)])]
