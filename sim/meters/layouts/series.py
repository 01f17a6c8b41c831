"""All the series of a table, whether its columns or its rows tell them apart."""

import numpy as np

from scheduling.arrays import Flags
from sim.meters.layouts import by_row, guesses, roles
from sim.meters.layouts.by_column import Column, Wish, named_columns, quantity_wishes
from sim.meters.layouts.frames import Frame
from sim.meters.layouts.stacks import TITLE
from sim.meters.layouts.vocabulary import Meaning
from sim.meters.readings import QUANTITIES
from sim.meters.tables.table import normalised
from sim.text.wording import listed

_STANDARD_ENDINGS = tuple(
    f"_{quantity}_{unit}" for quantity in QUANTITIES for unit in ("w", "kw", "wh", "kwh")
)


def has_standard_names(columns: list[Column]) -> bool:
    """Whether all headers are like load_kw or 12_pv_wh."""
    return all(f"_{normalised(one.name)}".endswith(_STANDARD_ENDINGS) for one in columns)


def find_series(frame: Frame, of_file: Meaning) -> tuple[list[Column], Flags | None]:
    """Find the series and the rows marked as estimated. `of_file` is from the file's name."""
    home, meter = frame.home_and_meter
    free = [at for at in frame.untimed if at != home]
    # Beside readings by time of day, any other number is one for the whole day.
    candidates = free[-1:] if frame.unpivoted else free
    columns, in_cells = _by_header(frame, candidates)
    spare = _without([at for at in free if at != meter], columns)
    if any(column.home for column in columns):
        _refuse(frame, in_cells)
        _note_unused(frame, spare)
        return columns, None

    units = [at for at in spare if roles.is_unit_column(frame, at)]
    marks = {at: roles.estimated_rows(frame, at) for at in spare if at not in units}
    estimates = {at: rows for at, rows in marks.items() if rows is not None}
    unknown = _unknown(frame, [at for at in spare if at in candidates and at not in estimates])
    plain = [one for one in unknown if one.name and not one.meaning.rest]
    values = columns or (plain if len(plain) == 1 else unknown)
    spare = [at for at in spare if at not in (*units, *estimates)]
    standard = bool(columns) and has_standard_names(columns)
    channels = by_row.channel_columns(frame, _without(spare, values), values, standard)
    if len(values) == 1 and of_file.quantity and values[0].meaning.quantity in (None, "load"):
        columns = values = [values[0].meant(quantity=of_file.quantity)]
    if channels and (columns or len(values) == 1):
        columns = by_row.split_by_channel(frame, values, channels, in_cells)
        spare = [at for at in _without(spare, values) if at not in channels]
    else:
        _refuse(frame, in_cells)
        if not all(one.meaning.quantity for one in columns) or not columns:
            electric = not (units and values) or by_row.split_by_unit(frame, values, units)
            columns = guesses.guessed(frame, values) if electric else []
        elif not quantity_wishes(frame) and not frame.vendor.name:
            guesses.ask_for_pv(frame, columns, unknown)
        spare = _without(spare, columns)
    if units:
        columns = by_row.split_by_unit(frame, columns, units)
    if meter is not None:
        columns = by_row.split_by_meter(frame, columns, meter)
    _note_unused(frame, sorted(spare + [at for at, rows in estimates.items() if not rows.any()]))
    columns = [one.meant(parts=one.meaning.parts or of_file.parts) for one in columns]
    return columns, np.logical_or.reduce([*estimates.values()]) if estimates else None


def _by_header(frame: Frame, candidates: list[int]) -> tuple[list[Column], list[Wish]]:
    """Return the columns that a mapping or a header explains, and the mappings left over."""
    wishes = quantity_wishes(frame)
    by_cell = bool(frame.wishes("channel") or frame.wishes("value"))
    in_cells = [
        wish
        for wish in wishes
        if not frame.matches(wish[0]) and (by_cell or "*" not in str(wish[0]))
    ]
    in_header = [wish for wish in wishes if wish not in in_cells]
    columns = [Column.at(frame, at) for at in frame.wished_columns("value")]
    if not columns:
        named = [at for at in candidates if frame.table.header[at] not in ("", TITLE)]
        columns = named_columns(frame, named, in_header, wide=not frame.has_homes)
    if not in_header and not has_standard_names(columns):
        # Exports have a column for PV whether or not the home has any.
        columns = [
            one
            for one in columns
            if one.meaning.quantity != "pv" or one.home or not frame.is_blank(one.position)
        ]
    return columns, in_cells


def _unknown(frame: Frame, positions: list[int]) -> list[Column]:
    """The columns of numbers whose headers do not say what they are."""
    own = [Column.at(frame, at) for at in positions if frame.holds_numbers(at)]
    own = [one for one in own if not one.meaning.other]
    return [one for one in own if not (one.meaning.quantity and one.meaning.tells)]


def _without(positions: list[int], columns: list[Column]) -> list[int]:
    used = {column.position for column in columns}
    return [at for at in positions if at not in used]


def _refuse(frame: Frame, unmet: list[Wish]) -> None:
    if unmet:
        raise frame.no_column(*unmet[0])


def _note_unused(frame: Frame, spare: list[int]) -> None:
    table = frame.table
    named = [at for at in spare if table.header[at] or any(table.distinct(at)[0])]
    unused = [frame.described(at) for at in named[:99] if table.header[at] != TITLE] + named[99:]
    if unused and not frame.vendor.name:
        frame.journal.about(
            table.place, "unused-columns", f"did not use {listed(unused)}.", columns=unused
        )
