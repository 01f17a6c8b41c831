"""Tables with one row for each named thing, and one column for each of its keys."""

import difflib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from scheduling.errors import InputError
from sim.meters.findings import InputNotes
from sim.meters.tables.files import files_in
from sim.meters.tables.numbers import read_numbers
from sim.meters.tables.reading import read_only_table
from sim.meters.tables.table import CellTable, Rows, as_key
from sim.scenario.names import suggest
from sim.text.wording import listed, printable, quoted, shown


@dataclass(frozen=True)
class KeyedTable:
    """The description of one kind of table, which can read such a table."""

    title: str
    """What notes call it."""
    index: str
    """The header of the names."""
    keys: Sequence[str]
    intended_key: Callable[[str, list[str]], str | None]
    """Given an unknown header and all headers: the key that it was meant for, if any."""
    text_keys: Sequence[str] = ()

    def read(
        self, path: Path, notes: InputNotes, code_page: str | None
    ) -> tuple[pd.DataFrame, CellTable]:
        """Return the values by name and key, NaN for an empty number, and the table of cells."""
        files = files_in(path, notes, code_page)
        for file in files:
            file.note_encoding(notes)
        table = read_only_table(files, self._find_header, notes)
        if table is None or self._find_header([table.header]) is None:
            raise InputError(
                f'{printable(str(path))} has no column "{self.index}". '
                f"Name each {self.index} in a column so headed.",
                code="no-name-column",
            )
        table = table.without(table.head)
        columns = self._columns(table, notes)
        names = pd.Index(self._names(table, columns.pop(self.index)), name=self.index)
        numeric = {key: at for key, at in columns.items() if key not in self.text_keys}
        numbers = read_numbers(table, [*numeric.values()], ask=_refuse_doubt)
        values: dict[str, object] = dict(zip(numeric, numbers, strict=True))
        for key in columns.keys() - numeric.keys():
            texts, codes = table.distinct(columns[key])
            values[key] = [texts[code] for code in codes]
        return pd.DataFrame({key: values[key] for key in columns}, names), table

    def _find_header(self, rows: Rows) -> int | None:
        return next((at for at, row in enumerate(rows) if self.index in map(as_key, row)), None)

    def _columns(self, table: CellTable, notes: InputNotes) -> dict[str, int]:
        headers = [*map(as_key, table.header)]
        columns: dict[str, int] = {}
        for at, (name, key) in enumerate(zip(table.header, headers, strict=True)):
            if key in columns:
                message = f"{table.place} has two columns {quoted(key)}. Delete one."
                raise InputError(message, code="duplicate-column")
            near = difflib.get_close_matches(key, self.keys, n=1, cutoff=0.75)
            if key in (self.index, *self.keys):
                columns[key] = at
            elif not key:
                if any(table.distinct(at)[0]):
                    fault = f"column {at + 1} has values but no header. Name or delete it."
                    raise InputError(f"{table.place}: {fault}", code="unnamed-column")
            elif intended := near[0] if near else self.intended_key(key, headers):
                message = f"{table.place} has an unknown column {quoted(key)}. Rename or delete it."
                hint = suggest(intended, self.keys)
                raise InputError(f"{message} {hint}", code="unknown-column", meant=intended)
            else:
                unused = f"Did not use the column {quoted(name)} of {self.title}"
                notes.add("unused-columns", f"{unused}: it is not one of the keys.", columns=[name])
        return columns

    def _names(self, table: CellTable, column: int) -> list[str]:
        names, codes = table.names(column)
        if not names:
            message = f"{table.place} lists no {self.index}. Add one row for each."
            raise InputError(message, code="empty-table")
        if len(names) < len(codes):
            code = np.argmax(np.bincount(codes) > 1)
            lines = sorted(table.lines[codes == code])[:2]
            message = (
                f"{table.place}, {table.row_word} {lines[1]}: one name is listed twice, on "
                f"{table.row_word}s {listed(lines)}: {self.index} {shown(names[code])}. Keep one."
            )
            raise InputError(message, code="duplicate-name", lines=lines, name=names[code])
        return [names[code] for code in codes]


def _refuse_doubt(doubt: str, _: str) -> None:
    message = f"{doubt} Write it with no thousands separator, and not with exactly three decimals."
    raise InputError(message, code="ambiguous-number")
