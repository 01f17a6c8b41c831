"""Delimited text: finding the delimiter and the header, then reading the rest quickly."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.csv

from scheduling.errors import InputError
from sim.meters.tables.files import DataFile
from sim.meters.tables.table import (
    HEADER_SEARCH_ROWS,
    PADDING,
    CellTable,
    HeaderFinder,
    fitted,
    trimmed,
    without_empty_rows,
)
from sim.text import limits

# The comma is last because the others' files hold commas too, as decimal marks.
_DELIMITERS = "\t;|,"
_NARROW_COLUMNS = 100
_BLOCK_BYTES = 8 * 2**20


@dataclass(frozen=True)
class FileHead:
    """The first rows of a file, up to and including its header."""

    delimiter: str
    head: list[list[str]]
    head_lines: int
    width: int


def first_lines(file: DataFile) -> list[str]:
    """Read as many lines as are searched for a header."""
    encoding = file.encoding
    lines: list[str] = []
    with file.open() as stream:
        text = io.TextIOWrapper(stream, encoding)
        while len(lines) < HEADER_SEARCH_ROWS and (line := text.readline(limits.TEXT_BYTES + 1)):
            limits.check_bytes(file.place, len(line), limits.TEXT_BYTES, "has a line of")
            lines.append(line)
    return lines


def find_head(lines: list[str], find_header: HeaderFinder) -> FileHead | None:
    """Try each delimiter until `lines` show a header. None if they never do."""
    narrow = None
    for delimiter in _DELIMITERS:
        parsed = list(_rows(lines, delimiter))
        rows = [row for row, _ in parsed]
        index = find_header(rows)
        if index is None:
            continue
        # A delimiter at the end of every data line adds a column that the header lacks.
        head = rows[: index + 1]
        below = [len(row) for row in rows[index + 1 :][:2]]
        width = max(len(head[-1]) if head else 0, min(below, default=0))
        opening = FileHead(delimiter, head, parsed[index][1] if head else 0, width)
        if width > 1 and (not head or len(head[-1]) != 1 or min(below, default=0) > 1):
            return opening
        narrow = opening
    return narrow


def read_delimited(file: DataFile, opening: FileHead) -> CellTable:
    """Read the table below the header."""
    ragged: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        ragged[row.number] = row.text
        return "skip"

    names = [str(index) for index in range(opening.width)]
    narrow = opening.width <= _NARROW_COLUMNS
    # Times and names repeat, so that a dictionary holds a long table in a fraction of its size.
    cell_type = pa.dictionary(pa.int32(), pa.string()) if narrow else pa.string()
    with file.open() as stream:
        text = io.TextIOWrapper(stream, file.encoding)
        for _ in range(opening.head_lines):
            text.readline()
        try:
            cells = pyarrow.csv.read_csv(
                _Utf8Body(text, opening.delimiter),
                # Without threads a ragged row knows its number.
                pyarrow.csv.ReadOptions(
                    column_names=names,
                    use_threads=False,
                    block_size=_BLOCK_BYTES if narrow else 16 * _BLOCK_BYTES,
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=opening.delimiter,
                    newlines_in_values=True,
                    ignore_empty_lines=False,
                    invalid_row_handler=set_aside,
                ),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, cell_type)),
            )
        except pa.ArrowInvalid as error:
            remedy = "Look for a quotation mark that is never closed."
            raise file.damaged("cannot be split into rows", error, remedy) from error
    lines = np.arange(len(cells) + len(ragged), dtype=np.int32) + opening.head_lines + 1
    lines = np.delete(lines, np.array([*ragged], int) - 1)
    header = tuple(map(trimmed, fitted((opening.head or [[]])[-1], opening.width)))
    columns, delimiter = tuple(cells.columns), opening.delimiter
    table = CellTable(
        file.place, "line", lines, file.stem, header, columns, delimiter, opening.head
    )
    if len(cells) and cells.columns[-1][-1].as_py().endswith("\n"):
        raise _unclosed_quote(file.place, lines[-1])
    if ragged:
        texts = {number + opening.head_lines: text for number, text in ragged.items()}
        table = _with_ragged_rows(table, texts)
    return without_empty_rows(table)


class _Utf8Body(io.RawIOBase):
    """The rest of a text as UTF-8, without the spaces that would hide an opening quote."""

    def __init__(self, text: io.TextIOWrapper, delimiter: str) -> None:
        self._text = text
        self._spaced_quote = re.compile(f'(?<=[\n{re.escape(delimiter)}]) +"(?=[^"\n]*")')
        self._delimiter = delimiter
        # An empty line at the end keeps Arrow from refusing a file with no rows.
        self._ending = b"\n"
        self._waiting = b""

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        if not self._waiting:
            part = self._text.read(size - 2**16) + self._text.readline(2**14)
            if f'{self._delimiter} "' in part:
                part = self._spaced_quote.sub('"', part)
            self._waiting = part.encode()
        if not self._waiting:
            self._waiting, self._ending = self._ending, b""
        block, self._waiting = self._waiting[:size], self._waiting[size:]
        return block


def _rows(lines: list[str], delimiter: str) -> Iterator[tuple[list[str], int]]:
    """Each row with the number of its last line, as far as `lines` can be split."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield row, reader.line_num
    except csv.Error:
        return


def _unclosed_quote(place: str, line: int) -> InputError:
    message = f"{place}, line {line}: a quotation mark is never closed. Close or delete it."
    return InputError(message, code="unclosed-quote", line=line)


def _with_ragged_rows(table: CellTable, texts: dict[int, str]) -> CellTable:
    """Add rows that are too short, padded with empty cells, or too long by empty cells."""
    width = len(table.header)
    rows = []
    for line, text in texts.items():
        if text.count('"') % 2 and "\n" in text:
            raise _unclosed_quote(table.place, line)
        row, _ = next(_rows([text], table.delimiter), ([text], 0))
        if any(cell.strip(PADDING) for cell in row[width:]):
            message = (
                f"{table.place}, line {line} has {len(row)} cells but the header has {width}. "
                "Put quotation marks round a name or a number that holds the delimiter."
            )
            raise InputError(message, code="too-many-columns", line=line)
        rows.append(fitted(row, width))
    columns = tuple(
        pa.chunked_array([*column.chunks, pa.array(cells, column.type)])
        for column, cells in zip(table.columns, zip(*rows, strict=True), strict=True)
    )
    return replace(
        table, columns=columns, lines=np.append(table.lines, np.array([*texts], np.int32))
    )
