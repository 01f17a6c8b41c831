"""A table of cells that remembers where each row came from."""

import re
import tomllib
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from importlib import resources

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scheduling.arrays import Flags, Ints
from sim.meters.readings import FileRows
from sim.text.spreadsheet import unguarded
from sim.text.wording import quoted

Rows = Sequence[Sequence[str]]
HeaderFinder = Callable[[Rows], int | None]
"""Given a file's first rows, the index of the one that names the columns."""
EMPTY_ROW = ()
_SAMPLED_RUNS, _SAMPLED_ROWS = 10, 200
# How exports keep a spreadsheet from rounding a long number.
_KEPT_AS_TEXT = re.compile(r"^'(\d{8,})$|^=\"(\w+)\"$")
PADDING = " \t\r\n\u00a0\u202f\u3000\ufeff\u200b\x1a"
SPELLINGS = tomllib.loads((resources.files(__package__) / "spellings.toml").read_text("utf-8"))
MISSING = ("", *SPELLINGS["missing"].split())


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

    def without(self, unwanted: Rows) -> "CellTable":
        """Drop the rows that equal one of `unwanted`, whatever their letter case and padding."""
        drop = np.zeros(len(self.lines), bool)
        for row in set(map(tuple, unwanted)):
            alike = np.ones_like(drop)
            for column, cell in zip(self.columns, fitted(row, len(self.header)), strict=True):
                if alike.any():
                    alike &= _equals(column, cell)
            drop |= alike
        return self.where(~drop)

    def distinct(self, column: int) -> tuple[list[str], Ints]:
        """Return the distinct trimmed texts of a column, and each row's index into them."""
        values, codes = distinct_values(self.columns[column])
        merged: dict[str, int] = {}
        index = [merged.setdefault(_text(value), len(merged)) for value in values.to_pylist()]
        return list(merged), np.array(index, np.int32)[codes]

    def flags(self, column: int, test: Callable[[str], bool]) -> Flags:
        """Flag the rows whose text in `column` passes `test`."""
        texts, codes = self.distinct(column)
        return np.array([*map(test, texts)], bool)[codes]

    def cells(self, rows: Ints) -> list[list[str]]:
        """The trimmed texts of a few rows."""
        columns = (map(_text, column.take(rows).to_pylist()) for column in self.columns)
        return [*map(list, zip(*columns, strict=True))]

    def sample(self, column: int) -> list[str]:
        """Some of a column's different values as text, from all parts of the table."""
        if column not in self._samples:
            cells = self.columns[column]
            found: dict[str, None] = {}
            for first in range(0, len(cells), max(_SAMPLED_ROWS, len(cells) // _SAMPLED_RUNS)):
                run = _decoded(cells.slice(first, _SAMPLED_ROWS))
                found |= dict.fromkeys(map(_text, run.unique()[:50].to_pylist()))
            self._samples[column] = [cell for cell in found if not is_missing(cell)]
        return self._samples[column]

    def is_blank(self, column: int) -> bool:
        """Whether no cell of a column holds a value."""
        return not self.sample(column) and bool(self.flags(column, is_missing).all())

    def names(self, column: int) -> tuple[list[str], Ints]:
        """Like `distinct`, for a column of names, none of which may be empty."""
        names, codes = self.distinct(column)
        if "" in names:
            fault = f"{quoted(self.header[column])} is empty. Fill it in, or delete the row."
            raise self.error(np.argmax(codes == names.index("")), "empty-name", fault)
        if not self.delimiter:
            return names, codes
        bare = [_KEPT_AS_TEXT.sub(r"\1\2", name) for name in names]
        plain, index = np.unique(np.array([*map(unguarded, bare)], object), return_inverse=True)
        return plain.tolist(), index.astype(np.int32)[codes]


def coded_column(texts: Sequence[str], codes: Ints) -> pa.ChunkedArray:
    """Build a column in which each row has the text that its code points to."""
    cells = pa.DictionaryArray.from_arrays(codes.astype(np.int32), pa.array(texts, pa.string()))
    return pa.chunked_array([cells])


def fitted(row: Sequence[str], width: int) -> list[str]:
    """Cut `row` to `width` cells, or pad it with empty ones."""
    return [*row, *[""] * width][:width]


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that its value is missing."""
    return cell.strip(PADDING).lower() in MISSING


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
    if pa.types.is_dictionary(column.type) and not column.null_count:
        column = column.unify_dictionaries()
    else:
        column = _decoded(column).dictionary_encode(null_encoding="encode")
    codes = np.concatenate([chunk.indices.to_numpy() for chunk in column.chunks])
    values = column.chunk(0).dictionary
    used = np.zeros(len(values), bool)
    used[codes] = True
    if used.all():
        return values, codes
    return values.filter(used), (np.cumsum(used, dtype=np.int32) - 1)[codes]


def _decoded(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column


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
