"""Questions, and the likeliest answers, for series whose names do not say what they measure."""

import numpy as np

from sim.meters.layouts.by_column import Column
from sim.meters.layouts.frames import Frame
from sim.meters.layouts.roles import quoted_list
from sim.meters.layouts.vocabulary import kinds, meaning
from sim.meters.readings import DAY_S, HOUR_S
from sim.meters.tables.numbers import read_numbers
from sim.text.wording import quoted

_DARK_SHARE = 0.02
_MOST_DOUBTED = 6


def guessed(frame: Frame, values: list[Column]) -> list[Column]:
    """Ask what the columns measure, and return a guess to go on reading with."""
    table, journal = frame.table, frame.journal
    if not values and any(meaning(name).other for name in table.header if name):
        journal.about(
            table.place, "not-electric-file", "passed over, since it holds no electric energy."
        )
        return []
    dark = [one for one in values if len(values) <= 2 and _is_dark(frame, one)]
    lit = [one for one in values if all(one is not other for other in dark)]
    if frame.unpivoted and len(values) == len(lit) == 1:
        journal.about(
            table.place,
            "taken-as-net",
            "took the readings as what the grid supplies. If they are something else, say so as "
            f"in data.columns.pv = {quoted(lit[0].name)}.",
        )
        return [lit[0].meant(quantity="net")]
    names = frame.all_described(one.position for one in values)
    question = (
        f"{table.place}: none of {names or 'its columns'} is known as load, PV or net demand. Name "
        "them, by header or by number, in data.columns.load, .pv, .net, .import or .export; a list "
        "adds up."
    )
    if values and all(one.meaning.parts for one in values):
        journal.ask("columns.import", question, [frame.handle(one.position) for one in values])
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
        journal.ask(f"columns.{one.meaning.quantity}", question, frame.handle(one.position))
    return guesses


def ask_for_pv(frame: Frame, columns: list[Column], unknown: list[Column]) -> None:
    """Ask whether an unknown column is the PV, since a load without PV counts as net demand."""
    if {one.meaning.quantity for one in columns} != {"load"} or not unknown:
        return
    load = frame.described(columns[0].position)
    question = (
        f"{frame.table.place} has {load}, but none of "
        f"{frame.all_described(one.position for one in unknown)} is known as PV. "
        f"Name it in data.columns.pv; or, if {load} is what the grid supplies, name that in "
        "data.columns.import or data.columns.net."
    )
    dark = [one for one in unknown[:8] if _is_dark(frame, one)]
    handles = [frame.handle(one.position) for one in dark[:1] or columns]
    key = "columns.pv" if dark else "columns.import"
    frame.journal.ask(key, question, handles if len(handles) > 1 else handles[0])


def ask_about_cells(frame: Frame, channel: int, found: list[Column], unknown: list[Column]) -> None:
    """Ask what the unrecognised cells of the column `channel` stand for."""
    has_homes = len(frame.rows.homes) > 1
    names = [*dict.fromkeys(one.name for one in unknown)]
    question = (
        f"{frame.table.place}: it is not known what {quoted_list(names)} in "
        f"{frame.described(channel)} measure. Name those to use in data.columns.import, "
        "data.columns.export, data.columns.load or data.columns.pv; a list adds up."
    )
    typed = "channel" in kinds(frame.table.header[channel], "columns") or frame.vendor.name
    may_be_homes = not (has_homes or typed or found or any(one.meaning.parts for one in unknown))
    if may_be_homes:
        question += " Only if each is another household, name the column in data.columns.home."
    if may_be_homes and len(names) > _MOST_DOUBTED:
        frame.journal.ask("columns.home", question, frame.handle(channel))
    else:
        frame.journal.ask("columns.import", question, None)


def _is_dark(frame: Frame, column: Column) -> bool:
    """Whether a column is next to nothing at night, as PV is."""
    (values,) = read_numbers(frame.table, [column.position], frame.journal.settings.decimal_mark)
    sizes = np.abs(np.nan_to_num(values))
    night = (frame.stamps.clock_s + HOUR_S) % DAY_S < 4 * HOUR_S
    return bool(sizes[night[frame.stamps.codes]].sum() < _DARK_SHARE * sizes.sum())
