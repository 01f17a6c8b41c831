"""All the series of a table, with questions about those that it leaves open."""

import re
from dataclasses import replace

import numpy as np

from scheduling.arrays import Flags
from sim.meters.layouts import by_row
from sim.meters.layouts.battery_columns import battery_columns, usable_battery_series
from sim.meters.layouts.by_column import Column, ColumnMapping, named_columns, quantity_mappings
from sim.meters.layouts.stacks import TITLE
from sim.meters.layouts.timed_table import TimedTable
from sim.meters.layouts.vocabulary import ParsedName, meaning
from sim.meters.readings import BATTERY_QUANTITIES, BATTERY_ROLES, DAY_S, HOUR_S, QUANTITIES
from sim.meters.tables.numbers import read_numbers
from sim.meters.tables.table import normalised
from sim.text.wording import listed, quoted

_STANDARD_NAME = re.compile(rf"(.*_)?({'|'.join(QUANTITIES)})_k?wh?")
_DARK_SHARE = 0.02


def has_standard_names(columns: list[Column]) -> bool:
    """Whether all headers are like load_kw or 12_pv_wh, apart from those of a battery."""
    names = [column.name for column in columns if column.quantity not in BATTERY_QUANTITIES]
    return all(_STANDARD_NAME.fullmatch(normalised(name)) for name in names)


def find_series(timed: TimedTable, of_file: ParsedName) -> tuple[list[Column], Flags | None]:
    """Find the series and the rows marked as estimated. `of_file` is from the file's name."""
    home, meter = timed.home_and_meter
    free = [at for at in timed.untimed if at != home]
    # Beside readings by time of day, any other number is one for the whole day.
    candidates = free[-1:] if timed.unpivoted else free
    starred = any("*" in str(mapping.name) for mapping in quantity_mappings(timed))
    battery = [] if starred or timed.unpivoted else battery_columns(timed, candidates, set())
    columns, in_cells = _by_header(timed, candidates := _without(candidates, battery))
    spare = _without([at for at in free if at != meter], columns + battery)
    if homes := {column.home for column in columns if column.home}:
        _refuse(timed, in_cells)
        battery = battery_columns(timed, spare, homes)
        columns += usable_battery_series(timed, battery, columns, has_standard_names(columns))
        _note_unused(timed, _without([at for at in free if at != meter], columns))
        return columns, None

    in_cells += [m for m in quantity_mappings(timed, BATTERY_ROLES) if not timed.matches(m.name)]
    units = [at for at in spare if by_row.is_unit_column(timed, at)]
    marks = {at: by_row.estimated_rows(timed, at) for at in spare if at not in units}
    estimates = {at: rows for at, rows in marks.items() if rows is not None}
    numeric = [at for at in spare if at in candidates and timed.holds_numbers(at)]
    unknown = [Column.at(timed, at) for at in numeric if at not in estimates]
    unknown = [column for column in unknown if not (column.other or column.names_quantity)]
    plain = [column for column in unknown if column.name and not column.rest]
    values = columns or (plain if len(plain) == 1 else unknown)
    spare = [at for at in spare if at not in (*units, *estimates)]
    channels = timed.mapped_columns("channel")
    if not channels and values and (others := _without(spare, values)):
        standard = bool(columns) and has_standard_names(columns)
        channels = by_row.find_channels(timed, others, values[0], standard)
    if len(values) == 1 and of_file.quantity and values[0].quantity in (None, "load"):
        columns = values = [replace(values[0], quantity=of_file.quantity)]
    if channels and (columns or len(values) == 1):
        columns = by_row.split_by_channel(timed, values, channels, in_cells)
        spare = [at for at in _without(spare, values) if at not in channels]
    else:
        _refuse(timed, in_cells)
        if (values or not battery) and not (columns and all(c.quantity for c in columns)):
            electric = not (units and values) or [*by_row.split_by_unit(timed, values, units)]
            columns = _guess_columns(timed, values) if electric else []
        elif unknown and not quantity_mappings(timed) and not timed.vendor.name:
            _ask_for_pv(timed, columns, unknown)
        spare = _without(spare, columns)
    if units:
        columns = [*by_row.split_by_unit(timed, columns, units)]
    found = battery + [column for column in columns if column.quantity in BATTERY_QUANTITIES]
    columns = [column for column in columns if column.quantity not in BATTERY_QUANTITIES]
    columns += (used := usable_battery_series(timed, found, columns, has_standard_names(columns)))
    spare += _without([column.position for column in battery], used)
    if names := [
        c.name for c in found if c.rows is not None and c.name not in {u.name for u in used}
    ]:
        timed.note("unused-channels", f"did not use {listed([*map(quoted, names)])}.", names=names)
    if meter is not None:
        columns = [*by_row.split_by_meter(timed, columns, meter)]
    _note_unused(timed, sorted(spare + [at for at, rows in estimates.items() if not rows.any()]))
    columns = [replace(column, parts=column.parts or of_file.parts) for column in columns]
    return columns, np.logical_or.reduce([*estimates.values()]) if estimates else None


def _by_header(timed: TimedTable, free: list[int]) -> tuple[list[Column], list[ColumnMapping]]:
    """Return the columns that a mapping or a header explains, and the mappings left for cells."""
    by_cell = timed.mappings("channel") or timed.mappings("value")
    mappings = quantity_mappings(timed)
    unmatched = [mapping for mapping in mappings if not timed.matches(mapping.name)]
    in_cells = [mapping for mapping in unmatched if by_cell or "*" not in str(mapping.name)]
    in_header = [mapping for mapping in mappings if mapping not in in_cells]
    columns = [Column.at(timed, at) for at in timed.mapped_columns("value")]
    if not columns:
        named = [at for at in free if timed.table.header[at] not in ("", TITLE)]
        columns = named_columns(timed, named, in_header, wide=not timed.has_homes)
    if not in_header and not has_standard_names(columns):
        # Exports have a column for PV whether or not the home has any.
        pv = [column for column in columns if column.quantity == "pv" and not column.home]
        blank = [column for column in pv if timed.table.is_blank(column.position)]
        columns = [column for column in columns if column not in blank]
    return columns, in_cells


def _without(positions: list[int], columns: list[Column]) -> list[int]:
    used = {column.position for column in columns}
    return [at for at in positions if at not in used]


def _refuse(timed: TimedTable, unmet: list[ColumnMapping]) -> None:
    if unmet:
        raise timed.no_column(unmet[0].name, unmet[0].quantity)


def _note_unused(timed: TimedTable, spare: list[int]) -> None:
    table = timed.table
    named = [at for at in spare if table.header[at] or any(table.distinct(at)[0])]
    unused = [timed.described(at) for at in named[:99] if table.header[at] != TITLE] + named[99:]
    if unused and not timed.vendor.name:
        timed.note("unused-columns", f"did not use {listed(unused)}.", columns=unused)


def _guess_columns(timed: TimedTable, values: list[Column]) -> list[Column]:
    """Ask what the columns measure, and return a guess to go on reading with."""
    if not values and any(meaning(name).other for name in timed.table.header):
        timed.note("not-electric-file", "passed over, since it holds no electric energy.")
        return []
    dark = [column for column in values if len(values) <= 2 and _is_dark(timed, column)]
    lit = [column for column in values if column not in dark]
    as_net = [replace(column, quantity="net") for column in values[:1]]
    if timed.unpivoted and len(values) == len(lit) == 1:
        message = (
            "took the readings as what the grid supplies. If they are something else, say so as "
            f"in data.columns.pv = {quoted(lit[0].name)}."
        )
        timed.note("taken-as-net", message)
        return as_net
    names = timed.all_described(column.position for column in values) or "its columns"
    question = (
        f"none of {names} is known as load, PV or net demand. Name them, by header or by number, "
        "in data.columns.load, .pv, .net, .import or .export; a list adds up."
    )
    if values and all(column.parts for column in values):
        timed.ask("import", question, [timed.handle(column.position) for column in values])
        return [replace(column, quantity="import") for column in values]
    channels = any(column.quantity or column.parts for column in values)
    if len(values) > 1 and not timed.has_homes and not channels:
        question += ' Only if each column is another household, set data.columns = {net = "*"}.'
    if len(lit) > 1 or len(dark) > 1 or not values:
        timed.ask("net", question, None)
        return as_net
    guesses = [replace(column, quantity="pv") for column in dark]
    guesses += [replace(column, quantity="load" if dark else "net") for column in lit]
    for column in guesses:
        timed.ask(column.channel.quantity, question, timed.handle(column.position))
    return guesses


def _ask_for_pv(timed: TimedTable, columns: list[Column], unknown: list[Column]) -> None:
    """Ask whether an unknown column is the PV, since a load without PV counts as net demand."""
    if {column.quantity for column in columns} != {"load"}:
        return
    load = timed.described(columns[0].position)
    names = timed.all_described(column.position for column in unknown)
    question = (
        f"it has {load}, but none of {names} is known as PV. Name it in data.columns.pv; or, if "
        f"{load} is what the grid supplies, name that in data.columns.import or data.columns.net."
    )
    dark = [column for column in unknown[:8] if _is_dark(timed, column)]
    handles = [timed.handle(column.position) for column in dark[:1] or columns]
    timed.ask("pv" if dark else "import", question, handles if len(handles) > 1 else handles[0])


def _is_dark(timed: TimedTable, column: Column) -> bool:
    """Whether a column is next to nothing at night, as PV is."""
    (values,) = read_numbers(timed.table, [column.position], timed.log.settings.decimal_mark)
    sizes = np.abs(np.nan_to_num(values))
    night = (timed.stamps.clock_s + HOUR_S) % DAY_S < 4 * HOUR_S
    return bool(sizes[night[timed.stamps.codes]].sum() < _DARK_SHARE * sizes.sum())
