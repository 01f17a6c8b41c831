"""Telling a file's format from its content, and reading it accordingly."""

from collections.abc import Sequence
from functools import partial
from pathlib import PurePath

from scheduling.errors import InputError
from sim.meters.import_log import ImportLog
from sim.meters.layouts.columns import read_table
from sim.meters.layouts.file_names import FileOrigin, file_origins
from sim.meters.layouts.green_button import read_green_button
from sim.meters.layouts.headers import find_header
from sim.meters.layouts.nem12 import read_nem12
from sim.meters.readings import ReadingBatch
from sim.meters.tables.delimited import HEADER_SEARCH_ROWS, first_lines
from sim.meters.tables.files import DataFile
from sim.meters.tables.reading import read_tables
from sim.meters.timeline.joining import join_two_services
from sim.scenario.section import as_list


def read_files(files: Sequence[DataFile], log: ImportLog) -> list[ReadingBatch]:
    """Read each file with the reader that its content calls for."""
    folders = [PurePath(file.place).parent.name for file in files]
    origins = file_origins([file.stem for file in files], folders, log)
    # A day of one NEM12 file may be revised in another, so those are all read first.
    nem12 = read_nem12(files, log)
    batches = []
    for file, origin in zip(files, origins, strict=True):
        if file.encoding_doubt:
            log.note(file.place, "encoding-guessed", file.encoding_doubt)
        read = nem12[file.place] if file.place in nem12 else _read_file(file, origin, log)
        # Usage points are numbered within one feed, so a home is named after its file instead.
        home = origin.home if file.kind == "xml" else None
        batches += join_two_services(read, home, log)
    return batches


def _read_file(file: DataFile, origin: FileOrigin, log: ImportLog) -> list[ReadingBatch]:
    if file.kind == "xml":
        return read_green_button(file, origin.home, log)
    named = (log.settings.columns or {}).get("timestamp", [])
    finder = partial(find_header, time_columns=as_list(named))
    tables = read_tables(file, finder, log.notes)
    if not tables and file.kind == "text" and not first_lines(file):
        message = f"{file.place} is empty. Export it again, or leave it out."
        raise InputError(message, code="empty-file", file=file.place)
    if not tables:
        message = (
            f"{file.place} has no header above rows of timestamps and readings in its first "
            f"{HEADER_SEARCH_ROWS} lines. If it is meter data, give it a header such as "
            "timestamp,home,load_kw,pv_kw; if not, leave it out of the source."
        )
        raise InputError(message, code="no-header", file=file.place)
    if len(tables) == 1:
        return read_table(tables[0], origin, log)
    sheets = file_origins([table.name for table in tables], [origin.home] * len(tables), log)
    batches = []
    for table, sheet in zip(tables, sheets, strict=True):
        meaning = sheet.meaning if sheet.meaning.is_known else origin.meaning
        batches += read_table(table, FileOrigin(sheet.home, meaning), log)
    return batches
