"""Rows at the top and the bottom of a table that are not readings."""

from dataclasses import replace

import numpy as np

from scheduling.errors import InputError
from sim.meters.journal import Journal
from sim.meters.layouts.headers import has_date, unit_in
from sim.meters.tables.table import Table, normalised

_TOTALS = {"total", "totals", "sum", "合計"}


def only_readings(table: Table, journal: Journal) -> Table:
    """`table` with a first row of units joined to its header, and without a last row of totals."""
    table = _without_totals(_with_units_row(table, journal), journal)
    if not len(table.lines):
        raise InputError(f"{table.place} has a header but no readings. Export a period with data.")
    return table


def _cells(table: Table, line: int) -> list[str]:
    row = np.argmax(table.lines == line)
    return [str(column[row].as_py()) for column in table.columns]


def _with_units_row(table: Table, journal: Journal) -> Table:
    if not len(table.lines):
        return table
    cells = _cells(table, table.lines.min())
    if any(character.isdigit() for cell in cells for character in cell):
        return table
    journal.about(table.place, "took the first row, which holds no number, as part of the header.")
    header = tuple(
        f"{name} ({unit})" if unit and unit != unit_in(name) else name
        for name, unit in zip(table.header, map(unit_in, cells), strict=True)
    )
    return replace(table, header=header).where(table.lines > table.lines.min())


def _without_totals(table: Table, journal: Journal) -> Table:
    if not len(table.lines):
        return table
    cells = _cells(table, table.lines.max())
    named = _TOTALS & {normalised(cell).rstrip(":") for cell in cells[:3]}
    if not named or has_date(cells, numeric=False):
        return table
    journal.about(table.place, "passed over the last row, which holds totals.")
    return table.where(table.lines < table.lines.max())
