"""The tables in a file of any tabular format."""

from scheduling.errors import InputError
from sim.meters.findings import InputNotes
from sim.meters.tables.delimited import find_head, first_lines, read_delimited
from sim.meters.tables.files import DataFile
from sim.meters.tables.records import read_records
from sim.meters.tables.table import HEADER_SEARCH_ROWS, CellTable, HeaderFinder, table_from_rows
from sim.meters.tables.typed import read_parquet, read_sheets
from sim.text.wording import quoted, shown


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
        return [read_records(file)]
    if file.kind != "workbook":
        opening = find_head(first_lines(file), find_header)
        return [read_delimited(file, opening)] if opening else []
    found = []
    for title, rows in read_sheets(file):
        index = find_header(rows[:HEADER_SEARCH_ROWS])
        if index is None:
            message = f"Passed over sheet {quoted(title)} of {shown(file.name)}: no readings."
            notes.add("unused-sheet", message)
        else:
            found.append((title, rows, index))
    tables = []
    for title, rows, index in found:
        name = title if len(found) > 1 else file.stem
        tables.append(table_from_rows(f"{file.place}, sheet {quoted(title)}", name, rows, index))
    return tables
