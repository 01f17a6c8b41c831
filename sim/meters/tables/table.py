"""A table of cells that remembers where each row came from."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scheduling.arrays import Flags, Ints
from sim.meters.readings import FileRows
from sim.text import limits
from sim.text.spreadsheet import unguarded
from sim.text.wording import quoted

Rows = Sequence[Sequence[str]]
HeaderFinder = Callable[[Rows], int | None]
"""Given a file's first rows, the index of the one that names the columns."""
HEADER_SEARCH_ROWS = 100
_SAMPLED_RUNS, _SAMPLED_ROWS = 10, 200
# How exports keep a spreadsheet from rounding a long number.
_KEPT_AS_TEXT = re.compile(r"'(\d{8,})|=\"(\w*)\"")
PADDING = " \t\r\n\u00a0\u202f\u3000\ufeff\u200b\x1a"


@dataclass(frozen=True)
class CellTable(FileRows):
    """Columns of text, or of the types that a Parquet file or a DataFrame gave them."""

    name: str
    """The file's stem, or the name of one sheet among several."""
    header: tuple[str, ...]
    columns: tuple[pa.ChunkedArray, ...]
    delimiter: str = ""
    """Empty unless the table is delimited text."""
    head: Rows = ()
    """The rows above the first: any titles, then the header."""
    _samples: dict[int, list[str]] = field(default_factory=dict, init=False, repr=False)

    def where(self, keep: Flags) -> "CellTable":
        """The rows for which `keep` holds."""
        if keep.all():
            return self
        mask = pa.array(keep)
        columns = tuple(column.filter(mask) for column in self.columns)
        return replace(self, columns=columns, lines=self.lines[keep])

    def distinct(self, column: int) -> tuple[list[str], Ints]:
        """Return the distinct trimmed texts of a column, and each row's index into them."""
        values, codes = distinct_values(self.columns[column])
        merged: dict[str, int] = {}
        index = [merged.setdefault(_text(value), len(merged)) for value in values.to_pylist()]
        return list(merged), np.array(index, np.int32)[codes]

    def cells(self, rows: Ints) -> list[list[str]]:
        """The trimmed texts of a few rows."""
        columns = (map(_text, column.take(rows).to_pylist()) for column in self.columns)
        return [*map(list, zip(*columns, strict=True))]

    def sample(self, column: int) -> list[str]:
        """Some of the different trimmed texts of a column, from all parts of the table."""
        if column in self._samples:
            return self._samples[column]
        cells = self.columns[column]
        stride = max(_SAMPLED_ROWS, len(cells) // _SAMPLED_RUNS)
        found: dict[str, None] = {}
        for first in range(0, len(cells), stride):
            run = cells.slice(first, _SAMPLED_ROWS)
            if pa.types.is_dictionary(run.type):
                run = run.cast(run.type.value_type)
            found |= dict.fromkeys(map(_text, run.unique()[:50].to_pylist()))
        return self._samples.setdefault(column, list(found))

    def names(self, column: int) -> tuple[list[str], Ints]:
        """Like `distinct`, for a column of names, none of which may be empty."""
        names, codes = self.distinct(column)
        if "" in names:
            fault = f"{quoted(self.header[column])} is empty. Fill it in, or delete the row."
            raise self.error(np.argmax(codes == names.index("")), "empty-name", fault)
        if not self.delimiter:
            return names, codes
        plain, index = np.unique(np.array([*map(_bare_name, names)], object), return_inverse=True)
        return plain.tolist(), index.astype(np.int32)[codes]


def _bare_name(cell: str) -> str:
    match = _KEPT_AS_TEXT.fullmatch(cell)
    return (match and (match[1] or match[2])) or unguarded(cell)


def coded_column(texts: Sequence[str], codes: Ints) -> pa.ChunkedArray:
    """Build a column in which each row has the text that its code points to."""
    cells = pa.DictionaryArray.from_arrays(codes.astype(np.int32), pa.array(texts, pa.string()))
    return pa.chunked_array([cells])


def fitted(row: Sequence[str], width: int) -> list[str]:
    """Cut `row` to `width` cells, or pad it with empty ones."""
    return [*row, *[""] * width][:width]


def trimmed(text: str) -> str:
    """`text` without padding, and with accents in one form, since macOS stores them apart."""
    return unicodedata.normalize("NFC", text.strip(PADDING))


def as_key(header: str) -> str:
    """A header as the key it spells: "Capacity kWh" is capacity_kwh."""
    return normalised(header).replace(" ", "_")


def normalised(text: str) -> str:
    """`text` as headers are compared: in lower case, with plain and single spaces."""
    return re.sub(r"\s+", " ", unicodedata.normalize("NFKC", text).strip(PADDING)).casefold()


def distinct_values(column: pa.ChunkedArray) -> tuple[pa.Array, Ints]:
    """The different values of a column, null among them, and each row's index into them."""
    if not len(column):
        return pa.array([], pa.string()), np.empty(0, np.int32)
    if pa.types.is_dictionary(column.type) and column.null_count:
        column = column.cast(column.type.value_type)
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode(null_encoding="encode")
    else:
        column = column.unify_dictionaries()
    codes = np.concatenate([chunk.indices.to_numpy() for chunk in column.chunks])
    values = column.chunk(0).dictionary
    used = np.zeros(len(values), bool)
    used[codes] = True
    if used.all():
        return values, codes
    return values.filter(used), (np.cumsum(used, dtype=np.int32) - 1)[codes]


def without_empty_rows(table: CellTable) -> CellTable:
    """Drop the rows in which every cell is empty. `table` must hold only text."""
    return _without(table, [()])


def without_repeats(table: CellTable) -> CellTable:
    """`table` without repeats of its title and header rows."""
    return _without(table, table.head)


def _without(table: CellTable, unwanted: Rows) -> CellTable:
    width = len(table.header)
    drop = np.zeros(len(table.lines), bool)
    for row in set(map(tuple, unwanted)):
        cells = fitted(row, width)
        rows = np.flatnonzero(_equals(table.columns[0], cells[0]))
        for column, cell in zip(table.columns[1:], cells[1:], strict=True):
            if not len(rows):
                break
            rows = rows[_equals(column, cell)[rows]]
        drop[rows] = True
    return table.where(~drop)


def table_from_rows(
    place: str, name: str, rows: Rows, header_index: int, first_line: int = 1
) -> CellTable:
    """The table under `rows[header_index]`, for rows of any length. At -1 there is no header."""
    head = rows[: header_index + 1]
    filled = [index for index in range(header_index + 1, len(rows)) if any(rows[index])]
    kept = [head[-1] if head else [], *(rows[index] for index in filled)]
    limits.check_sheet_cells(place, len(kept) * max(map(len, kept)))
    cells = list(zip_longest(*kept, fillvalue=""))
    header = tuple(trimmed(column[0]) for column in cells)
    columns = tuple(pa.chunked_array([column[1:]], pa.string()) for column in cells)
    lines = np.array(filled, np.int32) + first_line
    return without_empty_rows(CellTable(place, "row", lines, name, header, columns, head=head))


def _equals(column: pa.ChunkedArray, cell: str) -> Flags:
    def plain(text: pa.Array) -> pa.Array:
        return pc.utf8_lower(pc.utf8_trim(text, PADDING))

    wanted = plain(pa.array([cell]))[0]
    parts = [
        pc.equal(plain(chunk.dictionary), wanted).take(chunk.indices)
        if pa.types.is_dictionary(chunk.type)
        else pc.equal(plain(chunk), wanted)
        for chunk in column.chunks
    ]
    return np.asarray(pa.chunked_array(parts, pa.bool_()), bool)


def _text(value: object) -> str:
    if value is None or value != value:
        return ""
    # pandas turns a column of whole-number names into floats as soon as one is missing.
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return trimmed(str(value))
