"""Questions, and the likeliest answers, for series whose names do not say what they measure."""

import numpy as np

from sim.meters.layouts.by_column import Column
from sim.meters.layouts.roles import quoted_list
from sim.meters.layouts.timed_table import TimedTable
from sim.meters.layouts.vocabulary import kinds, meaning
from sim.meters.readings import DAY_S, HOUR_S
from sim.meters.tables.numbers import read_numbers
from sim.text.wording import quoted

_DARK_SHARE = 0.02
_MOST_DOUBTED = 6


def guess_columns(timed: TimedTable, values: list[Column]) -> list[Column]:
    """Ask what the columns measure, and return a guess to go on reading with."""
    table, log = timed.table, timed.log
    if not values and any(meaning(name).other for name in table.header if name):
        message = "passed over, since it holds no electric energy."
        log.note(table.place, "not-electric-file", message)
        return []
    dark = [one for one in values if len(values) <= 2 and _is_dark(timed, one)]
    lit = [one for one in values if all(one is not other for other in dark)]
    if timed.unpivoted and len(values) == len(lit) == 1:
        message = (
            "took the readings as what the grid supplies. If they are something else, say so as "
            f"in data.columns.pv = {quoted(lit[0].name)}."
        )
        log.note(table.place, "taken-as-net", message)
        return [lit[0].with_meaning(quantity="net")]
    names = timed.all_described(one.position for one in values)
    question = (
        f"{table.place}: none of {names or 'its columns'} is known as load, PV or net demand. Name "
        "them, by header or by number, in data.columns.load, .pv, .net, .import or .export; a list "
        "adds up."
    )
    if values and all(one.meaning.parts for one in values):
        log.ask("columns.import", question, [timed.handle(one.position) for one in values])
        return [one.with_meaning(quantity="import") for one in values]
    channels = any(one.meaning.quantity or one.meaning.parts for one in values)
    if len(values) > 1 and not timed.has_homes and not channels:
        question += ' Only if each column is another household, set data.columns = {net = "*"}.'
    guesses = [one.with_meaning(quantity="pv") for one in dark[:1]]
    if len(lit) == 1:
        guesses.append(lit[0].with_meaning(quantity="load" if dark else "net"))
    if len(guesses) < max(len(values), 1):
        log.ask("columns.net", question, None)
        return [one.with_meaning(quantity="net") for one in values[:1]]
    for one in guesses:
        log.ask(f"columns.{one.meaning.quantity}", question, timed.handle(one.position))
    return guesses


def ask_for_pv(timed: TimedTable, columns: list[Column], unknown: list[Column]) -> None:
    """Ask whether an unknown column is the PV, since a load without PV counts as net demand."""
    if {one.meaning.quantity for one in columns} != {"load"} or not unknown:
        return
    load = timed.described(columns[0].position)
    question = (
        f"{timed.table.place} has {load}, but none of "
        f"{timed.all_described(one.position for one in unknown)} is known as PV. "
        f"Name it in data.columns.pv; or, if {load} is what the grid supplies, name that in "
        "data.columns.import or data.columns.net."
    )
    dark = [one for one in unknown[:8] if _is_dark(timed, one)]
    handles = [timed.handle(one.position) for one in dark[:1] or columns]
    key = "columns.pv" if dark else "columns.import"
    timed.log.ask(key, question, handles if len(handles) > 1 else handles[0])


def ask_about_cells(
    timed: TimedTable, channel: int, found: list[Column], unknown: list[Column]
) -> None:
    """Ask what the unrecognised cells of the column `channel` stand for."""
    has_homes = len(timed.rows.homes) > 1
    names = [*dict.fromkeys(one.name for one in unknown)]
    question = (
        f"{timed.table.place}: it is not known what {quoted_list(names)} in "
        f"{timed.described(channel)} measure. Name those to use in data.columns.import, "
        "data.columns.export, data.columns.load or data.columns.pv; a list adds up."
    )
    typed = "channel" in kinds(timed.table.header[channel], "columns") or timed.vendor.name
    may_be_homes = not (has_homes or typed or found or any(one.meaning.parts for one in unknown))
    if may_be_homes:
        question += " Only if each is another household, name the column in data.columns.home."
    if may_be_homes and len(names) > _MOST_DOUBTED:
        timed.log.ask("columns.home", question, timed.handle(channel))
    else:
        timed.log.ask("columns.import", question, None)


def _is_dark(timed: TimedTable, column: Column) -> bool:
    """Whether a column is next to nothing at night, as PV is."""
    (values,) = read_numbers(timed.table, [column.position], timed.log.settings.decimal_mark)
    sizes = np.abs(np.nan_to_num(values))
    night = (timed.stamps.clock_s + HOUR_S) % DAY_S < 4 * HOUR_S
    return bool(sizes[night[timed.stamps.codes]].sum() < _DARK_SHARE * sizes.sum())
