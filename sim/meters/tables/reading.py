"""The tables in a file of any format. Workbooks and JSON are first turned into rows of text."""

import datetime
import io
import json
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pyarrow as pa

from scheduling.errors import InputError
from sim.meters.findings import InputNotes
from sim.meters.tables.delimited import HEADER_SEARCH_ROWS, read_delimited
from sim.meters.tables.files import DataFile
from sim.meters.tables.table import EMPTY_ROW, CellTable, HeaderFinder, Rows, trimmed
from sim.meters.tables.times import is_timestamp
from sim.meters.tables.typed import read_parquet
from sim.text import limits
from sim.text.wording import encodable, quoted, shown

_LIST_NAME = "channel"
"""The header for the keys of JSON lists that stand side by side."""


def read_only_table(
    files: list[DataFile], find_header: HeaderFinder, notes: InputNotes
) -> CellTable | None:
    """Read the one table in a file or an archive. None if no header is found."""
    tables = [table for file in files for table in read_tables(file, find_header, notes)]
    if len(tables) > 1:
        raise InputError(f"{tables[0].place} is the first of {len(tables)} tables. Keep only one.")
    return next(iter(tables), None)


def read_tables(file: DataFile, find_header: HeaderFinder, notes: InputNotes) -> list[CellTable]:
    """Read a file's table, or one for each sheet. Those with no header are left out."""
    if file.kind == "parquet":
        return [read_parquet(file)]
    if file.kind == "json":
        return [_table_from_rows(file.place, file.stem, _json_rows(file), 0, first_line=0)]
    if file.kind != "workbook":
        return [table] if (table := read_delimited(file, find_header)) else []
    tables = []
    for title, rows in _sheets(file):
        if (index := find_header(rows[:HEADER_SEARCH_ROWS])) is not None:
            place = f"{file.place}, sheet {quoted(title)}"
            tables.append(_table_from_rows(place, title, rows, index, first_line=1))
        elif any(map(any, rows)):
            message = f"Passed over sheet {quoted(title)} of {shown(file.name)}: no readings."
            notes.add("unused-sheet", message)
    return [replace(tables[0], name=file.stem)] if len(tables) == 1 else tables


def _table_from_rows(place: str, name: str, rows: Rows, index: int, first_line: int) -> CellTable:
    """The table under the header `rows[index]`, for rows of any length. At -1 there is none."""
    head = rows[: index + 1]
    filled = [at for at in range(index + 1, len(rows)) if any(rows[at])]
    kept = [head[-1] if head else [], *(rows[at] for at in filled)]
    limits.check_sheet_cells(place, len(kept) * max(map(len, kept)))
    cells = list(zip_longest(*kept, fillvalue=""))
    header = tuple(trimmed(column[0]) for column in cells)
    columns = tuple(pa.chunked_array([column[1:]], pa.string()) for column in cells)
    lines = np.array(filled, np.int32) + first_line
    return CellTable(place, "row", lines, name, header, columns, head=head).without([EMPTY_ROW])


def _sheets(file: DataFile) -> list[tuple[str, Rows]]:
    """The name and the rows of each sheet of a workbook, with every cell as text."""
    import openpyxl

    content = io.BytesIO(b"".join(file.chunks(limits.DOCUMENT_BYTES)))
    try:
        with zipfile.ZipFile(content) as archive:
            size_bytes = sum(member.file_size for member in archive.infolist())
        file.check_size(size_bytes, limits.DOCUMENT_BYTES)
        with warnings.catch_warnings():
            # openpyxl warns about styles and extensions, which do not bear on the values.
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            return [(sheet.title, _sheet_rows(file.place, sheet)) for sheet in book.worksheets]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of its several parsers through.
        remedy = "Save it again as xlsx or CSV."
        raise file.damaged("is not a readable xlsx workbook", error, remedy) from error


def _sheet_rows(place: str, sheet: Any) -> list[list[str]]:
    # Some programs declare a sheet smaller than it is, which would cut rows off.
    sheet.reset_dimensions()
    rows, cells = [], 0
    for row in sheet.iter_rows():
        cells += max(len(row), 1)
        limits.check_sheet_cells(place, cells)
        rows.append([_cell_text(cell) for cell in row])
    return rows


def _cell_text(cell: object) -> str:
    value, shown_as = getattr(cell, "value", None), getattr(cell, "number_format", None) or ""
    if value is None:
        return ""
    if isinstance(value, datetime.timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    # A name typed as 007 is stored as 7 with the format 000.
    if isinstance(value, int) and set(shown_as) == {"0"}:
        return str(value).zfill(len(shown_as))
    return str(value)


def _json_rows(file: DataFile) -> Rows:
    """A header, and a row for each innermost record of a document or of one document a line.

    Nested keys are joined by a space, and a row also has the plain values around its list.
    """
    text = file.text(limits.DOCUMENT_BYTES).strip()
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    documents, position, rows = [], 0, []
    try:
        while position < len(text):
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
            while text[position : position + 1].isspace():
                position += 1
        header: dict[str, None] = {}
        whole = len(documents) == 1 and isinstance(documents[0], list)
        for row in _records(documents[0] if whole else documents, {}):
            header |= dict.fromkeys(row)
            rows.append(row)
            limits.check_sheet_cells(file.place, len(rows) * len(header))
    except (ValueError, RecursionError) as error:
        raise file.damaged("is not whole JSON", error, "Download it again.") from error
    if not header:
        message = f"{file.place} holds no records. Export a period with data."
        raise InputError(message, code="no-readings", file=file.place)
    cells = [[encodable(row.get(key, "")) for key in header] for row in rows]
    return [[*map(encodable, header)], *cells]


def _records(items: list[Any], around: dict[str, str]) -> Iterator[dict[str, str]]:
    for item in items:
        if isinstance(item, list):
            item = {f"column {number}": value for number, value in enumerate(item, 1)}
        fields = dict(_fields(item, "")) if isinstance(item, dict) else {}
        lists = {key: value for key, value in fields.items() if isinstance(value, list) and value}
        lists = {key: value for key, value in lists.items() if isinstance(value[0], dict | list)}
        plain = {key: str(value) for key, value in fields.items() if not isinstance(value, list)}
        if not lists:
            # A series with no readings is no row.
            if plain and (any(map(is_timestamp, plain.values())) or [] not in fields.values()):
                yield around | plain
            continue
        # The times around a list are those of the whole export, or else the day of its readings.
        dates = [key for key, value in plain.items() if is_timestamp(value) and not value.isdigit()]
        day = dates if len(dates) == 1 and len(items) > 1 else []
        shared = {k.rpartition(" ")[2]: v for k, v in plain.items() if k not in dates or k in day}
        for key, value in lists.items():
            named = {_LIST_NAME: key.rpartition(" ")[2]} if len(lists) > 1 else {}
            yield from _records(value, around | shared | named)


def _fields(record: dict[str, Any], path: str) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{path}{key} ")
        else:
            yield path + key, "" if value is None else value
