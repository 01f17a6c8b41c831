"""All the series of a table, each with its quantity, or a question about those in doubt."""

from dataclasses import dataclass

import numpy as np

from scheduling.arrays import Flags
from sim.meters.layouts import by_row, roles
from sim.meters.layouts.by_column import Column, named_columns, quantity_wishes
from sim.meters.layouts.by_row import Moments
from sim.meters.layouts.roles import Context
from sim.meters.layouts.stacks import TITLE
from sim.meters.layouts.vocabulary import Meaning, is_time, meaning
from sim.meters.tables.numbers import read_numbers
from sim.meters.tables.table import normalised
from sim.text.wording import listed, quoted

_STANDARD_ENDINGS = tuple(
    f"_{quantity}_{unit}"
    for quantity in ("load", "pv", "net", "import", "export")
    for unit in ("w", "kw", "wh", "kwh")
)
_DARK_SHARE = 0.02


@dataclass(frozen=True)
class Frame:
    """What is known of a table before its series are."""

    free: list[int]
    """The columns that hold neither the times nor the homes."""
    has_homes: bool
    meter: int | None
    moments: Moments
    night: Flags
    """For each different timestamp."""
    of_file: Meaning
    """What the file's name tells, where files differ by channel."""
    unpivoted: bool


def has_standard_names(columns: list[Column]) -> bool:
    """Whether all headers are like load_kw or 12_pv_wh."""
    return all(f"_{normalised(one.name)}".endswith(_STANDARD_ENDINGS) for one in columns)


def find_series(context: Context, frame: Frame) -> tuple[list[Column], Flags | None]:
    """The series, and the rows that are marked as estimated."""
    header = context.table.header
    free = [at for at in frame.free if not is_time(header[at])]
    # Beside readings by time of day, any other number is one for the whole day.
    candidates = free[-1:] if frame.unpivoted else free
    wishes = quantity_wishes(context)
    by_cell = bool(context.wishes("channel") or context.wishes("value"))
    # A wish that fits no header may name the cells of a column of channels.
    in_cells = [
        wish
        for wish in wishes
        if not context.matches(wish[0]) and (by_cell or "*" not in str(wish[0]))
    ]
    in_header = [wish for wish in wishes if wish not in in_cells]
    columns = [
        Column(at, header[at], meaning(header[at])) for at in context.wished_columns("value")
    ]
    if not columns:
        named = [at for at in candidates if header[at] and header[at] != TITLE]
        columns = named_columns(context, named, in_header, wide=not frame.has_homes)
    if not in_header and not has_standard_names(columns):
        # Exports have a column for PV whether or not the home has any.
        blank = [
            one.position
            for one in columns
            if one.meaning.quantity == "pv"
            and not one.home
            and not context.filled_sample(one.position)
            if context.empty_cells(one.position) == len(context.table.lines)
        ]
        columns = [one for one in columns if one.position not in blank]
    used = {column.position for column in columns}
    spare = [at for at in free if at not in used and at != frame.meter]
    if any(column.home for column in columns):
        for wish in in_cells:
            context.column(*wish)
        _note_unused(context, spare)
        return columns, None

    units = [at for at in spare if roles.is_unit_column(context, at)]
    numbers = [
        at
        for at in spare
        if at in candidates and context.holds_numbers(at) and not meaning(header[at]).other
    ]
    marks = {at: roles.estimated_rows(context, at) for at in spare if at not in units}
    estimates = {at: rows for at, rows in marks.items() if rows is not None}
    unknown = [Column(at, header[at], meaning(header[at])) for at in numbers if at not in estimates]
    unknown = [one for one in unknown if not (one.meaning.quantity and one.meaning.tells)]
    plain = [one for one in unknown if one.name and not one.meaning.rest]
    values = columns or (plain if len(plain) == 1 else unknown)
    spare = [at for at in spare if at not in (*units, *estimates)]
    unmarked = [at for at, rows in estimates.items() if not rows.any()]
    others = [at for at in spare if at not in {one.position for one in values}]
    standard = bool(columns) and has_standard_names(columns)
    channels = by_row.channel_columns(context, others, values, frame.moments, standard)
    if len(values) == 1 and frame.of_file.quantity and values[0].meaning.quantity in (None, "load"):
        columns = values = [values[0].meant(quantity=frame.of_file.quantity)]
    if channels and (columns or len(values) == 1):
        columns = by_row.split_by_channel(context, values, channels, in_cells, frame.moments)
        spare = [at for at in others if at not in channels]
    else:
        for wish in in_cells:
            context.column(*wish)
        if not all(one.meaning.quantity for one in columns) or not columns:
            columns = _guessed(context, frame, values, units)
        elif not wishes and not context.vendor.name:
            _ask_for_pv(context, frame, columns, unknown)
        spare = [at for at in spare if at not in {one.position for one in columns}]
    if units:
        columns = by_row.split_by_unit(context, columns, units)
    if frame.meter is not None:
        columns = by_row.split_by_meter(context, columns, frame.meter, frame.moments)
    _note_unused(context, sorted(spare + unmarked))
    columns = [one.meant(parts=one.meaning.parts or frame.of_file.parts) for one in columns]
    return columns, np.logical_or.reduce([*estimates.values()]) if estimates else None


def _is_dark(context: Context, frame: Frame, column: Column) -> bool:
    """Whether a column is next to nothing at night, as PV is."""
    (values,) = read_numbers(context.table, [column.position], _decimal_mark(context), "")
    sizes = np.abs(np.nan_to_num(values))
    return bool(sizes[frame.night[frame.moments.times]].sum() < _DARK_SHARE * sizes.sum())


def _decimal_mark(context: Context) -> str:
    """Any that reads the cells will do for a guess."""
    table = context.table
    cells = (cell for at in range(min(len(table.header), 50)) for cell in table.sample(at))
    commas = any(
        "," in cell and "." not in cell.rpartition(",")[2] for cell in cells if cell[:1].isdigit()
    )
    return context.journal.settings.decimal_mark or ("," if commas else ".")


def _guessed(
    context: Context, frame: Frame, values: list[Column], units: list[int]
) -> list[Column]:
    """For columns that no name explains: a question, and a guess to go on with."""
    table, journal = context.table, context.journal
    if not values and any(meaning(name).other for name in table.header if name):
        journal.about(table.place, "passed over, since it holds no electric energy.")
        return []
    if units and not by_row.split_by_unit(context, values, units):
        return []
    dark = [one for one in values if len(values) <= 2 and _is_dark(context, frame, one)]
    lit = [one for one in values if all(one is not other for other in dark)]
    if frame.unpivoted and len(values) == len(lit) == 1:
        journal.about(
            table.place,
            "took the readings as what the grid supplies. If they are something else, say so as "
            f"in data.columns.pv = {quoted(lit[0].name)}.",
        )
        return [lit[0].meant(quantity="net")]
    names = listed([context.described(one.position) for one in values], most=8)
    question = (
        f"{table.place}: none of {names or 'its columns'} is known as load, PV or net demand. Name "
        "them, by header or by number, in data.columns.load, .pv, .net, .import or .export; a list "
        "adds up."
    )
    if values and all(one.meaning.parts for one in values):
        journal.ask("columns.import", question, [context.handle(one.position) for one in values])
        return [one.meant(quantity="import") for one in values]
    channels = any(one.meaning.quantity or one.meaning.parts for one in values)
    if len(values) > 1 and not frame.has_homes and not channels:
        question += ' Only if each column is another household, set data.columns = {net = "*"}.'
    guesses = [one.meant(quantity="pv") for one in dark[:1]]
    if len(lit) == 1:
        guesses.append(lit[0].meant(quantity="load" if dark else "net"))
    if len(guesses) < max(len(values), 1):
        journal.ask("columns.net", question, None)
        return [one.meant(quantity="net") for one in values[:1]]
    for one in guesses:
        journal.ask(f"columns.{one.meaning.quantity}", question, context.handle(one.position))
    return guesses


def _ask_for_pv(
    context: Context, frame: Frame, columns: list[Column], unknown: list[Column]
) -> None:
    """A load with no PV is taken as net demand, which is wrong if another column is the PV."""
    if {one.meaning.quantity for one in columns} != {"load"} or not unknown:
        return
    load = context.described(columns[0].position)
    question = (
        f"{context.table.place} has {load}, but none of "
        f"{listed([context.described(one.position) for one in unknown], most=8)} is known as PV. "
        f"Name it in data.columns.pv; or, if {load} is what the grid supplies, name that in "
        "data.columns.import or data.columns.net."
    )
    dark = [one for one in unknown[:8] if _is_dark(context, frame, one)]
    handles = [context.handle(one.position) for one in dark[:1] or columns]
    key = "columns.pv" if dark else "columns.import"
    context.journal.ask(key, question, handles if len(handles) > 1 else handles[0])


def _note_unused(context: Context, spare: list[int]) -> None:
    table = context.table
    named = [at for at in spare if table.header[at] or any(table.distinct(at)[0])]
    unused = [context.described(at) for at in named[:99] if table.header[at] != TITLE] + named[99:]
    if unused and not context.vendor.name:
        context.journal.about(table.place, f"did not use {listed(unused)}.")
