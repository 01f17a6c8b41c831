"""Remove rows that hold no data: units, totals, and the headers of tables stacked below."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from scheduling.arrays import Flags
from scheduling.errors import InputError
from sim.meters.import_log import ImportLog
from sim.meters.layouts.headers import has_date, merge_header
from sim.meters.layouts.vocabulary import kinds, meaning
from sim.meters.tables.numbers import is_number, read_numbers
from sim.meters.tables.table import CellTable, Rows, coded_column, is_missing, normalised
from sim.meters.tables.times import is_timestamp

TITLE = "title above the header"
"""The header of the column that is added where stacked tables differ in their titles."""


class _StackedHeader(NamedTuple):
    """The beginning of one of the stacked tables."""

    line: int
    header: tuple[str, ...]
    title: str


def unstack(table: CellTable, time_column: int, log: ImportLog) -> list[CellTable]:
    """Split `table` into one table for each distinct header, with only readings in it.

    An undated row that nothing explains stays, and is refused when the times are read.
    """
    above = table.head[:-1]
    heads = [_StackedHeader(0, merge_header(above, table.header, []), _title(above))]
    dated = np.ones(len(table.lines), bool)
    if not pa.types.is_temporal(table.columns[time_column].type):
        dated = table.flags(time_column, lambda text: text[:1].isdigit() or is_timestamp(text))
    if dated.all() or not dated.any():
        return _split(table, heads)
    keep = dated.copy()
    order = np.argsort(table.lines, kind="stable")
    undated = np.flatnonzero(~dated[order])
    # Each run of undated rows, in the order of the file, is explained as a whole.
    for places in np.split(undated, np.flatnonzero(np.diff(undated) > 1) + 1):
        rows, at_start, at_end = order[places], places[0] == 0, places[-1] == len(order) - 1
        others = {
            row: cells
            for row, cells in zip(rows.tolist(), table.cells(rows), strict=True)
            if not _is_total(cells) and not (at_end and _holds_a_sum(table, dated, row, cells))
        }
        totals = len(rows) - len(others)
        log.note(table.place, "total-rows", "passed over {count} of totals.", totals, "row")
        if not (run := [*others.values()]):
            continue
        only_text = all(_is_header(cells) or len(_plain(cells)) == 1 for cells in run)
        if at_end and only_text:
            log.note(table.place, "footer", "passed over the text below the last reading.")
        elif head := _head_in(table, run, int(table.lines[min(others)]), heads, at_start):
            heads.append(head)
        elif at_start and not any(map(is_number, chain(*run))):
            message = "took the rows above the first reading as its header."
            log.note(table.place, "header-rows", message)
            heads[0] = heads[0]._replace(header=merge_header(above, table.header, run))
        else:
            titles = [*map(_plain, table.head)]
            keep[[row for row, cells in others.items() if _plain(cells) not in titles]] = True
    return _split(table.where(keep), heads)


def _head_in(
    table: CellTable, run: Rows, line: int, heads: list[_StackedHeader], at_start: bool
) -> _StackedHeader | None:
    """Detect whether a run of undated rows starts a new table, by a header or by a title."""
    if len(run) == len(_plain(run[0])) == 1 and meaning(_title(run)).is_known:
        return _StackedHeader(line, heads[-1].header, _title(run))
    titles = [*map(_plain, table.head[:-1])]
    again = [at for at, cells in enumerate(run) if _plain(cells) == _plain(table.header)]
    new = [at for at, cells in enumerate(run) if _is_header(cells) and _plain(cells) not in titles]
    if not again and (at_start or not new):
        return None
    at = max(again or new, key=lambda at: (len(_plain(run[at])), -at))
    if any(map(is_number, chain(*run[at + 1 :]))):
        return None
    header = merge_header(run[:at], run[at], run[at + 1 :])
    if again and at == len(run) - 1 and len(new) <= 1:
        header = heads[0].header
    return _StackedHeader(line, header, _title(run[:at]) or heads[-1].title)


def _plain(row: Sequence[str]) -> list[str]:
    return [*filter(None, map(normalised, row))]


def _title(rows: Rows) -> str:
    texts = (" ".join(filter(None, map(str.strip, row))) for row in reversed(rows))
    return next(filter(None, texts), "")


def _is_header(row: Sequence[str]) -> bool:
    cells = [cell for cell in row if not is_missing(cell)]
    return len(cells) > 1 and not any(map(is_number, cells)) and not has_date(row, numeric=False)


def _words(cells: list[str]) -> list[str]:
    return [cell for cell in cells if not is_missing(cell) and not is_number(cell)]


def _is_total(cells: list[str]) -> bool:
    return not _is_header(cells) and any("total" in kinds(cell, "cells") for cell in _words(cells))


def _holds_a_sum(table: CellTable, dated: Flags, row: int, cells: list[str]) -> bool:
    """Whether a row has only numbers, and one of them is the sum of its column."""
    if _words(cells):
        return False
    summed = table.where(dated | (np.arange(len(dated)) == row))
    for column in (at for at, cell in enumerate(cells) if is_number(cell)):
        with contextlib.suppress(InputError):
            (values,) = read_numbers(summed, [column])
            value = values[dated[:row].sum()]
            if value and np.isclose(np.nansum(values), 2 * value, rtol=0.005):
                return True
    return False


def _split(table: CellTable, heads: list[_StackedHeader]) -> list[CellTable]:
    lines, headers, titles = zip(*heads, strict=True)
    if len(set(titles)) == 1 and len({tuple(_plain(header)) for header in headers}) == 1:
        return [table if table.header == headers[0] else replace(table, header=headers[0])]
    part = np.searchsorted(lines, table.lines, side="right") - 1
    table = replace(table, columns=(*table.columns, coded_column(titles, part)))
    spelt = [tuple(map(normalised, header)) for header in headers]
    first_alike = np.array([*map(spelt.index, spelt)])[part]
    return [
        replace(table, header=(*headers[at], TITLE)).where(first_alike == at)
        for at in np.unique(first_alike)
    ]
