"""Ausgrid's solar home data: one row for each customer, channel and day, in 48 columns of kWh."""

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.errors import InputError
from sim.meters.journal import Journal
from sim.meters.layouts.columns import chosen_unit, meter_numbers
from sim.meters.readings import DAY_S, Quantity, Readings, Series, Stamps
from sim.meters.tables.stamps import read_stamps
from sim.meters.tables.table import Table, normalised
from sim.meters.tables.times import parse_clock
from sim.text.wording import quoted

_STEP_S = 1800
_STEPS = DAY_S // _STEP_S
_HEADERS = ("customer", "consumption category", "date")
# General consumption, controlled load (mostly water heating) and gross generation.
_CATEGORIES: dict[str, Quantity] = {"GC": "load", "CL": "load", "GG": "pv"}


def is_ausgrid(table: Table) -> bool:
    """Whether the table has Ausgrid's headers."""
    return set(_HEADERS) <= set(map(normalised, table.header))


def read_ausgrid(table: Table, journal: Journal) -> list[Readings]:
    """One batch for each category."""
    plain = [normalised(header) for header in table.header]
    customer, category, date = map(plain.index, _HEADERS)
    names, home_codes = table.names(customer)
    categories = _categories(table, category)
    days = read_stamps(table, [date], journal, usual_order="dmy")
    values = np.column_stack(meter_numbers(table, _half_hour_columns(table), journal))
    unit = chosen_unit(table.place, "kWh", journal) or "kWh"
    clock_s: Ints = np.add.outer(days.clock_s, np.arange(0, DAY_S, _STEP_S)).ravel()
    _report(table, plain, journal)

    def batch(code: str, rows: Ints, numbers: Floats) -> Readings:
        present, codes = np.unique(home_codes[rows], return_inverse=True)
        steps: Ints = np.add.outer(days.codes[rows] * _STEPS, np.arange(_STEPS, dtype=np.int32))
        return Readings(
            place=table.place,
            row_word=table.row_word,
            lines=np.repeat(table.lines[rows], _STEPS),
            homes=[names[index] for index in present],
            home_codes=np.repeat(codes.astype(np.int32), _STEPS),
            stamps=Stamps(clock_s, steps.ravel()),
            label="start",
            series=(Series(_CATEGORIES[code], unit, numbers.ravel()),),
            register=code if code == "CL" else "",
            duration_s=np.full(steps.size, _STEP_S, np.int32),
            folded=True,
        )

    rows_of = {code: np.flatnonzero(categories == code) for code in _CATEGORIES}
    batches = [batch(code, rows, values[rows]) for code, rows in rows_of.items() if len(rows)]
    # A customer with no CL row in one year's file had no such circuit then, which is not a gap.
    general = rows_of["GC"]
    without = general[~np.isin(home_codes[general], home_codes[rows_of["CL"]])]
    if len(without):
        batches.append(batch("CL", without, np.zeros((len(without), _STEPS))))
    return batches


def _categories(table: Table, column: int) -> np.ndarray:
    texts, codes = table.distinct(column)
    for code, text in enumerate(texts):
        if text.upper() not in _CATEGORIES:
            raise InputError(
                f"{table.at(np.argmax(codes == code))}: the category {quoted(text)} is not "
                "GC, CL or GG. Correct it, or delete the row."
            )
    return np.array([text.upper() for text in texts])[codes]


def _half_hour_columns(table: Table) -> list[int]:
    clocks = {position: parse_clock(header) for position, header in enumerate(table.header)}
    ends_s = {position: clock.seconds or DAY_S for position, clock in clocks.items() if clock}
    # With 0:00 in front, someone has relabelled the columns by their starts.
    relabelled = [*ends_s.values()][:2] == [DAY_S, _STEP_S]
    if relabelled or sorted(ends_s.values()) != [*range(_STEP_S, DAY_S + 1, _STEP_S)]:
        raise InputError(
            f"{table.place} has Ausgrid's headers but not its 48 columns from 0:30 to "
            "0:00. Restore them from the published file."
        )
    return sorted(ends_s, key=ends_s.__getitem__)


def _report(table: Table, plain: list[str], journal: Journal) -> None:
    journal.understood("Layout", "Ausgrid solar home data")
    journal.understood("Columns", "load from GC + CL; pv from GG")
    journal.understood("Interval label", "end")
    if "row quality" in plain:
        marks, codes = table.distinct(plain.index("row quality"))
        count = int(np.array([mark.upper() == "NA" for mark in marks])[codes].sum())
        journal.about(table.place, "used {count} that Ausgrid marks as estimated.", count, "row")
    if not journal.settings.timezone:
        journal.about(
            table.place,
            "Ausgrid keeps every day 24 hours long, so an hour is zero when the clocks go forward "
            'and double when they go back. data.timezone = "Australia/Sydney" undoes that.',
        )
