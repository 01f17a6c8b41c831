"""JSON records as a table."""

import json
from collections.abc import Iterator
from typing import Any

from scheduling.errors import InputError
from sim.meters.tables.files import DataFile
from sim.meters.tables.table import CellTable, table_from_rows
from sim.meters.tables.times import is_timestamp
from sim.text import limits
from sim.text.wording import encodable

_LIST_NAME = "channel"
"""The header for the keys of lists that stand side by side."""

Record = dict[str, str]


def read_records(file: DataFile) -> CellTable:
    """One row for each innermost record of a document, or of one document in each line.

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
        for row in _rows(documents[0] if whole else documents, {}):
            header |= dict.fromkeys(row)
            rows.append(row)
            limits.check_sheet_cells(file.place, len(rows) * len(header))
    except (ValueError, RecursionError) as error:
        raise file.damaged("is not whole JSON", error, "Download it again.") from error
    if not header:
        message = f"{file.place} holds no records. Export a period with data."
        raise InputError(message, code="no-readings", file=file.place)
    cells = [[encodable(row.get(key, "")) for key in header] for row in rows]
    return table_from_rows(file.place, file.stem, [[*map(encodable, header)], *cells], 0, 0)


def _rows(items: list[Any], around: Record) -> Iterator[Record]:
    for item in items:
        if isinstance(item, list):
            item = {f"column {number}": value for number, value in enumerate(item, 1)}
        fields = dict(_fields(item, "")) if isinstance(item, dict) else {}
        lists = {key: value for key, value in fields.items() if isinstance(value, list) and value}
        lists = {key: value for key, value in lists.items() if isinstance(value[0], dict | list)}
        plain = {key: _text(value) for key, value in fields.items() if not isinstance(value, list)}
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
            yield from _rows(value, around | shared | named)


def _fields(record: dict[str, Any], path: str) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{path}{key} ")
        else:
            yield path + key, value


def _text(value: object) -> str:
    return "" if value is None else str(value)
