"""From a table in any layout to batches of readings."""

from dataclasses import replace
from functools import partial

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.errors import InputError
from sim.meters.journal import Journal
from sim.meters.layouts import pivots, roles
from sim.meters.layouts.by_column import Column
from sim.meters.layouts.by_row import Moments
from sim.meters.layouts.file_names import Origin
from sim.meters.layouts.headers import dated_columns
from sim.meters.layouts.roles import Context
from sim.meters.layouts.series import Frame, find_series, has_standard_names
from sim.meters.layouts.stacks import unstacked
from sim.meters.layouts.statistics import with_hourly_rows_in_place
from sim.meters.layouts.vendors import vendor_of
from sim.meters.layouts.vocabulary import kinds, label_in, meaning
from sim.meters.readings import DAY_S, HOUR_S, Channel, Readings, Series, Stamps
from sim.meters.tables.numbers import is_numeric, read_numbers
from sim.meters.tables.stamps import read_stamps
from sim.meters.tables.table import Table, normalised, without_repeats
from sim.text import limits
from sim.text.spreadsheet import unguarded
from sim.text.wording import listed, quoted


def read_table(table: Table, origin: Origin, journal: Journal) -> list[Readings]:
    """The readings of `table`. They belong to the home of `origin` unless it names its own."""
    if origin.meaning.other:
        journal.about(table.place, "passed over, since by its name it holds no electricity.")
        return []
    if dated := dated_columns(table.header):
        table = pivots.unpivoted(
            without_repeats(table), {at: table.header[at] for at in dated}, "date"
        )
    if not len(table.lines):
        raise InputError(f"{table.place} has a header but no readings. Export a period with data.")
    first_time = roles.time_columns(Context(table, vendor_of(table), journal))[0]
    batches = []
    for part in unstacked(table, first_time, journal):
        context = Context(part, vendor_of(part), journal)
        times = roles.time_columns(context)
        if len(times) == 1 and roles.time_kind(part, times[0]) == "date":
            context = replace(context, table=pivots.by_time_of_day(part))
        if unpivoted := context.table is not part:
            times = [sum(name in context.table.header[:-2] for name in part.header[: times[0]]), -2]
            times[1] += len(context.table.header)
        batches += _read(context, times, origin, unpivoted or bool(dated))
    return batches


def _read(context: Context, times: list[int], origin: Origin, unpivoted: bool) -> list[Readings]:
    table, vendor, journal = context.table, context.vendor, context.journal
    time_header = " ".join(table.header[at] for at in times)
    stamps = read_stamps(table, times, journal, label_in(time_header), vendor.date_order)
    if stamps.offset_s is None and "utc" in kinds(time_header, "times"):
        stamps = replace(stamps, offset_s=np.zeros_like(stamps.clock_s))
    free = [at for at in range(len(table.header)) if at not in times]
    home, meter = (None, None) if vendor.sensors else roles.home_columns(context, free)
    homes, codes = (
        ([origin.home], np.zeros(len(table.lines), np.int32)) if home is None else table.names(home)
    )
    frame = Frame(
        free=[at for at in free if at != home],
        has_homes=home is not None,
        meter=meter,
        moments=Moments(codes, stamps.codes),
        night=(stamps.clock_s + HOUR_S) % DAY_S < 4 * HOUR_S,
        of_file=origin.meaning,
        unpivoted=unpivoted,
    )
    columns, estimated = find_series(context, frame)
    if not columns:
        return []
    by_rule = normalised(time_header) == "timestamp" and has_standard_names(columns)
    if not stamps.labelled_by and (by_rule or vendor.starts):
        stamps = replace(stamps, label="start", labelled_by="custom")
    standard = by_rule and home is not None
    whole = Readings(
        *(table.place, table.row_word, table.lines, homes, codes, stamps, ()),
        estimated=estimated,
        standard=standard,
        firm_gaps=standard or vendor.sensors,
        folded=vendor.folded,
        changes_only=vendor.sensors,
    )
    _report(context, columns, standard, home is not None, unpivoted)
    batches = _batches(context, whole, columns)
    return with_hourly_rows_in_place(batches, journal) if vendor.sensors else batches


def _batches(context: Context, whole: Readings, columns: list[Column]) -> list[Readings]:
    """One for each set of rows; with a column for each home, one for each channel and unit."""
    table = context.table
    numbers = _numbers(context, columns)
    of_file = meaning(table.name)
    usual = context.vendor.unit or (of_file.unit if of_file.quantity else None)
    groups: dict[tuple[int, str | None], tuple[Ints | None, list[Series]]] = {}
    wide: dict[tuple[Channel, str | None], dict[str, Series]] = {}
    for column in columns:
        own, values, rows = column.meaning, numbers[column.position], column.rows
        series = Series(column.channel, own.unit or usual, values, column.name, own.power)
        if column.home and rows is None:
            name = unguarded(column.home) if table.delimiter else column.home
            if name in wide.setdefault((series.channel, series.unit), {}):
                raise InputError(f"{table.place} has two columns {quoted(column.name)}. Keep one.")
            wide[series.channel, series.unit][name] = series
            continue
        if rows is None and not whole.standard:
            rows = _rows_of_a_longer_step(whole.stamps, values)
        groups.setdefault((id(rows), column.home), (rows, []))[1].append(series)
    batches = [_side_by_side(whole, group) for group in wide.values()]
    for (_, home), (rows, group) in groups.items():
        batch = replace(whole, series=tuple(group))
        batch = batch if rows is None else batch.only(rows)
        batches.append(replace(batch, homes=[home]) if home and len(batch.homes) == 1 else batch)
    return batches


def _numbers(context: Context, columns: list[Column]) -> dict[int, Floats]:
    """The cells of each column. Rows of no series may hold anything, and count as empty."""
    table, journal = context.table, context.journal
    used = np.zeros(len(table.lines), bool)
    for column in columns:
        used[slice(None) if column.rows is None else column.rows] = True
    positions = [*dict.fromkeys(column.position for column in columns)]
    typed = all(is_numeric(table.columns[position]) for position in positions)
    numbers = read_numbers(
        table.where(used),
        positions,
        None if typed else journal.setting("decimal_mark"),
        'Set data.decimal_mark to "." or ",".',
        partial(journal.ask, "decimal_mark"),
    )
    if not used.all():
        numbers = [np.where(used, values[np.cumsum(used) - 1], np.nan) for values in numbers]
    return dict(zip(positions, numbers, strict=True))


def _rows_of_a_longer_step(stamps: Stamps, values: Floats) -> Ints | None:
    """The filled rows of a column that has, say, an hour's reading in every fourth row."""
    filled = ~np.isnan(values)
    if not 0 < filled.mean() <= 0.51:
        return None
    own_s, all_s = (
        np.diff(np.unique(stamps.clock_s[codes])) for codes in (stamps.codes[filled], slice(None))
    )
    steady = len(own_s) and np.median(all_s) < own_s.min() <= HOUR_S
    return np.flatnonzero(filled) if steady and np.mean(own_s == own_s.min()) > 0.9 else None


def _side_by_side(whole: Readings, group: dict[str, Series]) -> Readings:
    """The homes' columns one after another."""
    rows = len(whole.lines)
    limits.check_home_steps(whole.place, len(group), rows)
    values = np.concatenate([series.values for series in group.values()])
    return replace(
        whole,
        lines=np.tile(whole.lines, len(group)),
        homes=list(group),
        home_codes=np.repeat(np.arange(len(group), dtype=np.int32), rows),
        stamps=replace(whole.stamps, codes=np.tile(whole.stamps.codes, len(group))),
        series=(replace(next(iter(group.values())), values=values),),
    )


def _report(
    context: Context, columns: list[Column], standard: bool, has_homes: bool, unpivoted: bool
) -> None:
    journal, vendor = context.journal, context.vendor
    shapes = {
        vendor.name: vendor.name,
        "standard table": standard,
        "times in the header": unpivoted,
        "one column for each home": columns[0].home,
        "one row for each home and time": has_homes,
        "one file for each home": True,
    }
    journal.understood("Layout", next(shape for shape, holds in shapes.items() if holds))
    for quantity in dict.fromkeys(column.meaning.quantity for column in columns):
        names = dict.fromkeys(
            quoted(one.name) for one in columns if one.meaning.quantity == quantity
        )
        journal.understood("Columns", f"{quantity} from {listed([*names], most=3)}")
    if vendor.zone_note and not journal.settings.timezone:
        journal.about(context.table.place, vendor.zone_note)
