"""Telling a file's layout from its content, and reading it accordingly."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import PurePath

from scheduling.errors import InputError
from sim.meters.journal import Journal
from sim.meters.layouts.ausgrid import is_ausgrid, read_ausgrid
from sim.meters.layouts.columns import read_columns
from sim.meters.layouts.edge_rows import only_readings
from sim.meters.layouts.green_button import read_green_button
from sim.meters.layouts.headers import find_header
from sim.meters.layouts.home_assistant import is_home_assistant, read_home_assistant
from sim.meters.layouts.nem12 import nem12_opening, read_nem12
from sim.meters.readings import Readings
from sim.meters.tables.delimited import first_lines
from sim.meters.tables.files import DataFile
from sim.meters.tables.reading import read_tables
from sim.meters.tables.table import HEADER_SEARCH_ROWS, Table

_DATED_NAME = re.compile(r"(.+?)(?:[ _-]+(?:19|20)\d\d(?:-[01]\d(?:-?[0-3]\d)?|[01]\d[0-3]\d))+")


def read_file(file: DataFile, home: str, journal: Journal) -> list[Readings]:
    """All readings in `file`. They belong to `home` unless the file names its homes."""
    if file.kind == "xml":
        return read_green_button(file, home, journal)
    if file.kind == "text":
        if file.encoding_doubt:
            journal.about(file.place, file.encoding_doubt)
        lines = first_lines(file)
        if not lines:
            raise InputError(f"{file.place} is empty. Export it again, or leave it out.")
        if opening := nem12_opening(lines):
            return read_nem12(file, opening, journal)
    named = (journal.settings.columns or {}).get("timestamp", [])
    finder = partial(find_header, time_headers=[named] if isinstance(named, str) else named)
    tables = read_tables(file, finder, journal.notes)
    if not tables:
        raise InputError(
            f"{file.place} has no header above rows of timestamps and readings in its first "
            f"{HEADER_SEARCH_ROWS} lines. If it is meter data, give it a header such as "
            "timestamp,home,load_kw,pv_kw; if not, leave it out of the source."
        )
    return [
        batch
        for table in tables
        for batch in read_table(table, table.name if len(tables) > 1 else home, journal)
    ]


def read_table(table: Table, home: str, journal: Journal) -> list[Readings]:
    """All readings in `table`."""
    table = only_readings(table, journal)
    if is_ausgrid(table):
        return read_ausgrid(table, journal)
    if is_home_assistant(table):
        return read_home_assistant(table, home, journal)
    return read_columns(table, home, journal)


def home_names(files: Sequence[DataFile]) -> list[str]:
    """For each file, the name of its home should it name none.

    That is its own name, less a date that it has as one of a series. Where all files
    are called alike it is the folder's name.
    """
    undated = [match[1] if (match := _DATED_NAME.fullmatch(f.stem)) else f.stem for f in files]
    counts = Counter(undated)
    folders = [PurePath(file.place).parent.name for file in files]
    if len(counts) == 1 and len(set(folders)) > 1:
        return [folder or name for folder, name in zip(folders, undated, strict=True)]
    return [
        name if counts[name] > 1 else file.stem for file, name in zip(files, undated, strict=True)
    ]
