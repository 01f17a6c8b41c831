"""Delimited text: finding the delimiter and the header, then reading the rest quickly."""

import contextlib
import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.csv

from scheduling.arrays import Ints
from scheduling.errors import InputError
from sim.meters.tables.files import DataFile
from sim.meters.tables.table import EMPTY_ROW, CellTable, HeaderFinder, fitted, trimmed
from sim.text import limits

HEADER_SEARCH_ROWS = 100
# The comma is last because the others' files hold commas too, as decimal marks.
_DELIMITERS = "\t;|,"
_NARROW_COLUMNS = 100
_BLOCK_CHARACTERS = 8 * 2**20


def first_lines(file: DataFile) -> list[str]:
    """Read as many lines as are searched for a header."""
    lines: list[str] = []
    with file.open() as stream:
        text = io.TextIOWrapper(stream, file.encoding)
        while len(lines) < HEADER_SEARCH_ROWS and (line := text.readline(limits.TEXT_BYTES + 1)):
            limits.check_bytes(file.place, len(line), limits.TEXT_BYTES, "has a line of")
            lines.append(line)
    return lines


def read_delimited(file: DataFile, find_header: HeaderFinder) -> CellTable | None:
    """Try each delimiter until a header shows, and read the table below it. None if none does."""
    lines, width = first_lines(file), None
    for candidate in _DELIMITERS:
        parsed = list(_rows(lines, candidate))
        rows = [row for row, _ in parsed]
        if (index := find_header(rows)) is not None:
            delimiter, head = candidate, rows[: index + 1]
            names, head_lines = parsed[index] if head else ([], 0)
            # A delimiter at the end of every data line adds a column that the header lacks.
            width = max(len(names), min(map(len, rows[index + 1 :][:2]), default=0))
            if width > 1:
                break
    if width is None:
        return None
    columns, numbers, ragged = _split_body(file, delimiter, head_lines, width)
    header = tuple(map(trimmed, fitted(names, width)))
    table = CellTable(file.place, "line", numbers, file.stem, header, columns, delimiter, head)
    if len(numbers) and columns[-1][-1].as_py().endswith("\n"):
        raise _unclosed_quote(file.place, numbers[-1])
    return (_with_ragged_rows(table, ragged) if ragged else table).without([EMPTY_ROW])


def _split_body(
    file: DataFile, delimiter: str, head_lines: int, width: int
) -> tuple[tuple[pa.ChunkedArray, ...], Ints, dict[int, str]]:
    """Return the columns and line numbers of the rows with `width` cells, and the other lines."""
    ragged: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        ragged[head_lines + row.number] = row.text
        return "skip"

    names = [str(index) for index in range(width)]
    narrow = width <= _NARROW_COLUMNS
    # Times and names repeat, so that a dictionary holds a long table in a fraction of its size.
    cell_type = pa.dictionary(pa.int32(), pa.string()) if narrow else pa.string()
    size = _BLOCK_CHARACTERS if narrow else 16 * _BLOCK_CHARACTERS
    blocks = _utf8_blocks(file, delimiter, head_lines, size)
    try:
        cells = pyarrow.csv.read_csv(
            SimpleNamespace(closed=False, read=lambda _: next(blocks, b"")),
            # Without threads a ragged row knows its number. A character takes up to four bytes.
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=4 * size),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, cell_type)),
        )
    except pa.ArrowInvalid as error:
        remedy = "Look for a quotation mark that is never closed."
        raise file.damaged("cannot be split into rows", error, remedy) from error
    numbers = np.arange(len(cells) + len(ragged), dtype=np.int32) + head_lines + 1
    return tuple(cells.columns), np.delete(numbers, [at - head_lines - 1 for at in ragged]), ragged


def _utf8_blocks(file: DataFile, delimiter: str, head_lines: int, size: int) -> Iterator[bytes]:
    """Yield the text below the header, without the spaces that would hide an opening quote."""
    spaced_quote = re.compile(f'(?<=[\n{re.escape(delimiter)}]) +"(?=[^"\n]*")')
    with file.open() as stream:
        text = io.TextIOWrapper(stream, file.encoding)
        for _ in range(head_lines):
            text.readline()
        while block := text.read(size - 2**16) + text.readline(2**14):
            yield (spaced_quote.sub('"', block) if f'{delimiter} "' in block else block).encode()
    # An empty line at the end keeps Arrow from refusing a file with no rows.
    yield b"\n"


def _rows(lines: list[str], delimiter: str) -> Iterator[tuple[list[str], int]]:
    """Each row with the number of its last line, as far as `lines` can be split."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    with contextlib.suppress(csv.Error):
        for row in reader:
            yield row, reader.line_num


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
        if any(map(trimmed, row[width:])):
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
    lines = np.append(table.lines, np.array([*texts], np.int32))
    return replace(table, columns=columns, lines=lines)
