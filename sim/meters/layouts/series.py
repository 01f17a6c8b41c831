"""All the series of a table, whether its columns or its rows tell them apart."""

import numpy as np

from scheduling.arrays import Flags
from sim.meters.layouts import by_row, guesses, roles
from sim.meters.layouts.by_column import Column, ColumnRole, named_columns, quantity_mappings
from sim.meters.layouts.stacks import TITLE
from sim.meters.layouts.timed_table import TimedTable
from sim.meters.layouts.vocabulary import ParsedName
from sim.meters.readings import QUANTITIES
from sim.meters.tables.table import normalised
from sim.text.wording import listed

_STANDARD_ENDINGS = tuple(
    f"_{quantity}_{unit}" for quantity in QUANTITIES for unit in ("w", "kw", "wh", "kwh")
)


def has_standard_names(columns: list[Column]) -> bool:
    """Whether all headers are like load_kw or 12_pv_wh."""
    return all(f"_{normalised(one.name)}".endswith(_STANDARD_ENDINGS) for one in columns)


def find_series(timed: TimedTable, of_file: ParsedName) -> tuple[list[Column], Flags | None]:
    """Find the series and the rows marked as estimated. `of_file` is from the file's name."""
    home, meter = timed.home_and_meter
    free = [at for at in timed.untimed if at != home]
    # Beside readings by time of day, any other number is one for the whole day.
    candidates = free[-1:] if timed.unpivoted else free
    columns, in_cells = _by_header(timed, candidates)
    spare = _without([at for at in free if at != meter], columns)
    if any(column.home for column in columns):
        _refuse(timed, in_cells)
        _note_unused(timed, spare)
        return columns, None

    units = [at for at in spare if roles.is_unit_column(timed, at)]
    marks = {at: roles.estimated_rows(timed, at) for at in spare if at not in units}
    estimates = {at: rows for at, rows in marks.items() if rows is not None}
    unknown = _unknown(timed, [at for at in spare if at in candidates and at not in estimates])
    plain = [one for one in unknown if one.name and not one.meaning.rest]
    values = columns or (plain if len(plain) == 1 else unknown)
    spare = [at for at in spare if at not in (*units, *estimates)]
    standard = bool(columns) and has_standard_names(columns)
    channels = by_row.channel_columns(timed, _without(spare, values), values, standard)
    if len(values) == 1 and of_file.quantity and values[0].meaning.quantity in (None, "load"):
        columns = values = [values[0].with_meaning(quantity=of_file.quantity)]
    if channels and (columns or len(values) == 1):
        columns = by_row.split_by_channel(timed, values, channels, in_cells)
        spare = [at for at in _without(spare, values) if at not in channels]
    else:
        _refuse(timed, in_cells)
        if not all(one.meaning.quantity for one in columns) or not columns:
            electric = not (units and values) or by_row.split_by_unit(timed, values, units)
            columns = guesses.guess_columns(timed, values) if electric else []
        elif not quantity_mappings(timed) and not timed.vendor.name:
            guesses.ask_for_pv(timed, columns, unknown)
        spare = _without(spare, columns)
    if units:
        columns = by_row.split_by_unit(timed, columns, units)
    if meter is not None:
        columns = by_row.split_by_meter(timed, columns, meter)
    _note_unused(timed, sorted(spare + [at for at, rows in estimates.items() if not rows.any()]))
    columns = [one.with_meaning(parts=one.meaning.parts or of_file.parts) for one in columns]
    return columns, np.logical_or.reduce([*estimates.values()]) if estimates else None


def _by_header(timed: TimedTable, candidates: list[int]) -> tuple[list[Column], list[ColumnRole]]:
    """Return the columns that a mapping or a header explains, and the mappings left over."""
    mappings = quantity_mappings(timed)
    by_cell = bool(timed.mappings("channel") or timed.mappings("value"))
    in_cells = [
        mapping
        for mapping in mappings
        if not timed.matches(mapping[0]) and (by_cell or "*" not in str(mapping[0]))
    ]
    in_header = [mapping for mapping in mappings if mapping not in in_cells]
    columns = [Column.at(timed, at) for at in timed.mapped_columns("value")]
    if not columns:
        named = [at for at in candidates if timed.table.header[at] not in ("", TITLE)]
        columns = named_columns(timed, named, in_header, wide=not timed.has_homes)
    if not in_header and not has_standard_names(columns):
        # Exports have a column for PV whether or not the home has any.
        columns = [
            one
            for one in columns
            if one.meaning.quantity != "pv" or one.home or not timed.is_blank(one.position)
        ]
    return columns, in_cells


def _unknown(timed: TimedTable, positions: list[int]) -> list[Column]:
    """The columns of numbers whose headers do not say what they are."""
    columns = [Column.at(timed, at) for at in positions if timed.holds_numbers(at)]
    columns = [one for one in columns if not one.meaning.other]
    return [one for one in columns if not (one.meaning.quantity and one.meaning.is_known)]


def _without(positions: list[int], columns: list[Column]) -> list[int]:
    used = {column.position for column in columns}
    return [at for at in positions if at not in used]


def _refuse(timed: TimedTable, unmet: list[ColumnRole]) -> None:
    if unmet:
        raise timed.no_column(*unmet[0])


def _note_unused(timed: TimedTable, spare: list[int]) -> None:
    table = timed.table
    named = [at for at in spare if table.header[at] or any(table.distinct(at)[0])]
    unused = [timed.described(at) for at in named[:99] if table.header[at] != TITLE] + named[99:]
    if unused and not timed.vendor.name:
        timed.log.note(
            table.place, "unused-columns", f"did not use {listed(unused)}.", columns=unused
        )
