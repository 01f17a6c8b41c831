"""From a table in any layout to batches of readings."""

from dataclasses import replace

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.errors import InputError
from sim.meters.import_log import ImportLog
from sim.meters.layouts.battery_columns import without_percent_signs
from sim.meters.layouts.by_column import Column
from sim.meters.layouts.file_names import FileOrigin
from sim.meters.layouts.sensors import shift_hourly_rows
from sim.meters.layouts.series import find_series, has_standard_names
from sim.meters.layouts.timed_table import TimedTable, timed_tables
from sim.meters.layouts.vocabulary import ParsedName, meaning
from sim.meters.readings import HOUR_S, QUANTITIES, ReadingBatch, Series, Timestamps
from sim.meters.tables.table import CellTable, normalised
from sim.text import limits
from sim.text.spreadsheet import unguarded
from sim.text.wording import listed, quoted


def read_table(table: CellTable, origin: FileOrigin, log: ImportLog) -> list[ReadingBatch]:
    """Read `table`. Its rows belong to the home of `origin`, unless it names homes itself."""
    if origin.meaning.other:
        message = "passed over, since by its name it holds no electricity."
        log.note(table.place, "not-electric-file", message)
        return []
    parts = timed_tables(table, origin.home, log)
    return [batch for timed in parts for batch in _read(timed, origin.meaning)]


def _read(timed: TimedTable, of_file: ParsedName) -> list[ReadingBatch]:
    timed = without_percent_signs(timed)
    whole, vendor = timed.rows, timed.vendor
    columns, estimated = find_series(timed, of_file)
    if not columns:
        return []
    time_headers = [normalised(timed.table.header[at]) for at in timed.times]
    by_rule = time_headers == ["timestamp"] and has_standard_names(columns)
    if by_rule or vendor.starts:
        whole = whole.assume_starts()
    standard = by_rule and timed.has_homes and columns[0].quantity in QUANTITIES
    whole = replace(
        whole,
        estimated=estimated,
        standard=standard,
        firm_gaps=standard or vendor.sensors,
        folded=vendor.folded,
        changes_only=vendor.sensors,
    )
    _log_layout(timed, columns, standard)
    batches = _batches(timed, whole, columns)
    return shift_hourly_rows(batches, timed.log) if vendor.sensors else batches


def _batches(timed: TimedTable, whole: ReadingBatch, columns: list[Column]) -> list[ReadingBatch]:
    """Group the series into batches by their rows, and in a wide table by channel and unit."""
    numbers, of_file = _numbers(timed, columns), meaning(timed.table.name)
    usual = timed.vendor.unit or (of_file.unit if of_file.quantity else None)
    groups: dict[object, tuple[Ints | None, list[str], list[Series]]] = {}
    for column in columns:
        values, rows, unit = numbers[column.position], column.rows, column.unit or usual
        home = column.home if len(whole.homes) == 1 else None
        # In a wide table, blanks in a column of power are taken as gaps and not as a longer step.
        may_be_longer = not home or (timed.log.settings.unit or unit) in ("Wh", "kWh")
        if rows is None and not whole.standard and may_be_longer and column.quantity != "soc":
            rows = _rows_of_a_longer_step(whole.stamps, values)
        key = (id(rows), home and (column.channel, unit))
        _, homes, series = groups.setdefault(key, (rows, [], []))
        series.append(Series(column.channel, unit, values, column.name, column.power))
        if home:
            homes.append(unguarded(home) if timed.table.delimiter else home)
    batches = []
    for rows, homes, series in groups.values():
        batch = replace(whole, series=tuple(series))
        batch = batch if rows is None else batch.only(rows)
        batches.append(_stack_homes(batch, homes) if homes else batch)
    return batches


def _numbers(timed: TimedTable, columns: list[Column]) -> dict[int, Floats]:
    """Parse the numbers of each column. Rows that belong to no series count as empty."""
    used = np.zeros(len(timed.table.lines), bool)
    for column in columns:
        used[slice(None) if column.rows is None else column.rows] = True
    positions = [*dict.fromkeys(column.position for column in columns)]
    numbers = replace(timed, table=timed.table.where(used)).numbers(positions)
    if not used.all():
        numbers = [np.where(used, values[np.cumsum(used) - 1], np.nan) for values in numbers]
    return dict(zip(positions, numbers, strict=True))


def _rows_of_a_longer_step(stamps: Timestamps, values: Floats) -> Ints | None:
    """Find the filled rows of a column that has, say, an hourly reading in every fourth row."""
    filled = ~np.isnan(values)
    if not 0 < filled.mean() <= 0.51:
        return None
    filled_s = np.diff(np.unique(stamps.clock_s[stamps.codes[filled]]))
    all_s = np.diff(np.unique(stamps.clock_s))
    steady = len(filled_s) and np.median(all_s) < filled_s.min() <= HOUR_S
    return np.flatnonzero(filled) if steady and np.mean(filled_s == filled_s.min()) > 0.9 else None


def _stack_homes(batch: ReadingBatch, homes: list[str]) -> ReadingBatch:
    """Stack the series of `batch`, one for each of `homes`, into one long series."""
    count, last = len(batch.lines), dict(zip(homes, batch.series, strict=True))
    for home, series in zip(homes, batch.series, strict=True):
        if last[home] is not series:
            raise InputError(f"{batch.place} has two columns {quoted(series.name)}. Keep one.")
    limits.check_home_steps(batch.place, len(homes), count)
    values = np.concatenate([series.values for series in batch.series])
    return replace(
        replace(batch, series=()).take(np.tile(np.arange(count, dtype=np.int32), len(homes))),
        homes=homes,
        home_codes=np.repeat(np.arange(len(homes), dtype=np.int32), count),
        series=(replace(batch.series[0], values=values),),
    )


def _log_layout(timed: TimedTable, columns: list[Column], standard: bool) -> None:
    log, vendor = timed.log, timed.vendor
    shapes = {
        vendor.name: vendor.name,
        "standard table": standard,
        "times in the header": timed.unpivoted,
        "one column for each home": columns[0].home,
        "one row for each home and time": timed.has_homes,
        "one file for each home": True,
    }
    log.add_fact("Layout", next(shape for shape, holds in shapes.items() if holds))
    for quantity in dict.fromkeys(column.quantity for column in columns):
        names = {quoted(column.name): None for column in columns if column.quantity == quantity}
        log.add_fact("Columns", f"{quantity} from {listed([*names], most=3)}")
    if vendor.zone_note and not log.settings.timezone:
        timed.note("vendor-zone", vendor.zone_note)
