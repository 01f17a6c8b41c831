"""Numbers as people write them: either decimal mark, grouped thousands, words for missing."""

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scheduling.arrays import Floats
from sim.meters.tables.table import MISSING, PADDING, CellTable
from sim.text.wording import quoted

LARGEST_VALUE = 1e15
"""No meter counts further, and sums of squares stay far from overflow."""
_NUMBER = re.compile(r"[-+−]?(?:\d[\d\s'’]*)?(?:[.,]\d{3})*(?:[.,]\d*)?(?<=[\d.])(?:[eE][-+]?\d+)?")
_GROUP_MARKS = {".": ",", ",": "."}
_EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_ROWS_AT_ONCE = 1_000_000
_REMEDY = "Correct it, or leave the cell empty."


def read_numbers(
    table: CellTable,
    columns: Sequence[int],
    decimal_mark: str | None = None,
    ask: Callable[[str, str], None] | None = None,
) -> list[Floats]:
    """Parse `columns` as floats, NaN where a cell is empty or says that it is missing.

    If both decimal marks fit, the likelier is used, and `ask` is called with a question and it.
    """
    # Between commas, or in typed cells, a point can only be a decimal mark.
    mark = decimal_mark
    if mark is None and table.delimiter not in (",", ""):
        mark = _find_decimal_mark(table, columns, ask)
    if mark != ",":
        with contextlib.suppress(pa.ArrowException):
            return [_floats(table, index, mark=None) for index in columns]
    mark = mark or _find_decimal_mark(table, columns, ask)
    return [_floats(table, index, mark) for index in columns]


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return _NUMBER.fullmatch(cell.strip(PADDING)) is not None


def is_numeric(column: pa.ChunkedArray) -> bool:
    """Whether the cells are numbers already, and not text."""
    return pa.types.is_floating(column.type) or pa.types.is_integer(column.type)


def _floats(table: CellTable, index: int, mark: str | None) -> Floats:
    """Parse one column. With no `mark` Arrow alone parses it, which is fast but strict."""
    column, name = table.columns[index], quoted(table.header[index])
    values = np.empty(len(column))
    for first, cells in _slices(column):
        if mark and not is_numeric(column):
            text = _cleaned(cells)
            row = pc.index(pc.match_substring_regex(text, _pattern(mark)), False).as_py()
            if row >= 0:
                cell = text[row].as_py()
                cause = f'is not a number with the decimal mark "{mark}"'
                fault = f"{quoted(cell)} in column {name} {cause}. {_REMEDY}"
                raise table.error(first + row, "not-a-number", fault, cell=cell)
            digits = pc.replace_substring_regex(text, f"[{_GROUP_MARKS[mark]} '’]", "")
            cells = pc.replace_substring(digits, mark, ".")
        values[first : first + len(cells)] = cells.cast(pa.float64(), safe=False)
    if (absurd := np.abs(values) > LARGEST_VALUE).any():
        fault = f"{values[absurd][0]:g} in column {name} is not a possible value. {_REMEDY}"
        raise table.error(np.argmax(absurd), "impossible-value", fault)
    return values


def _slices(column: pa.ChunkedArray) -> Iterator[tuple[int, pa.ChunkedArray]]:
    """Yield a column in parts that need little memory, each with its first row."""
    for first in range(0, len(column), _ROWS_AT_ONCE):
        cells = column[first : first + _ROWS_AT_ONCE]
        yield first, cells if is_numeric(column) else cells.cast(pa.string())


def _cleaned(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """The cells without padding or unusual forms of digits, and null where they are missing."""
    if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        text = pc.replace_substring(pc.utf8_normalize(text, "NFKC"), "−", "-")
    text = pc.utf8_trim(text, PADDING)
    return pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(MISSING)), None, text)


def _pattern(mark: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}([{_GROUP_MARKS[mark]} '’]\d{{3}})+"
    return rf"^[+-]?((\d+|{grouped})([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?$"


def _find_decimal_mark(
    table: CellTable, columns: Sequence[int], ask: Callable[[str, str], None] | None
) -> str:
    """The mark of the first number that fits only one, else the usual one for the delimiter."""
    doubtful = None
    unmarked = False
    for index in (at for at in columns if not is_numeric(table.columns[at])):
        for first, cells in _slices(table.columns[index]):
            text = _cleaned(cells)
            point, comma = (pc.match_substring_regex(text, _pattern(mark)) for mark in ".,")
            row = pc.index(pc.xor(point, comma), True).as_py()
            if row >= 0:
                return "." if point[row].as_py() else ","
            row = pc.index(pc.match_substring_regex(text, _EITHER_WAY), True).as_py()
            if row >= 0 and doubtful is None:
                doubtful = first + row, text[row].as_py()
            unmarked |= bool(pc.any(pc.match_substring_regex(text, r"^-?[1-9]\d\d$")).as_py())
    if doubtful is None:
        return "."
    row, cell = doubtful
    usual = "," if table.delimiter == ";" else "."
    # Beside a 987, a 1,234 is as likely to be a thousand as to be one.
    if usual in cell and (not unmarked or table.delimiter in (",", "")):
        return usual
    likelier = "," if ("," in cell) != unmarked else "."
    if ask:
        doubt = "may have a decimal mark or a thousands separator, and no other number tells which."
        ask(f"{table.at(row)}: {quoted(cell)} {doubt}", likelier)
    return likelier
