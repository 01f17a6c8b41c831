"""CSV files that are safe to open in a spreadsheet."""

import re
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from scheduling.threads import in_blocks

# The apostrophe is guarded too, so that `unguarded` can undo the guard without doubt.
_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r']")
# Spreadsheets in many countries split at semicolons.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_ROWS_AT_ONCE, _BLOCK_ROWS = 1_000_000, 125_000


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write `table` without its index. Text that would run as a formula gets an apostrophe."""
    with path.open("wb") as file:
        write_rows(table, file)


def write_rows(table: pd.DataFrame, file: BinaryIO, header: bool = True) -> None:
    """Append the rows of `table` to a CSV file. Numbers keep every digit."""
    if header:
        file.write((",".join(_cell(str(name)) for name in table.columns) + "\n").encode())
    for first in range(0, len(table), _ROWS_AT_ONCE):
        part = table.iloc[first : first + _ROWS_AT_ONCE]
        for text in in_blocks(partial(_text, part), len(part), _BLOCK_ROWS):
            file.write(text)
            file.write(b"\n")


def _text(table: pd.DataFrame, rows: slice) -> pa.Buffer:
    columns = [_cells(column) for _, column in table.iloc[rows].items()]
    lines = pc.binary_join_element_wise(*columns, ",", null_handling="replace")
    return pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_buffer()


def unguarded(cell: str) -> str:
    """The text that `write_csv` was given for `cell`."""
    return cell[1:] if cell.startswith("'") and _FORMULA_START.match(cell, 1) else cell


def _cells(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        text = pa.array(column.to_numpy(), from_pandas=True).cast(pa.string())
        if column.dtype.kind != "f":
            return text
        # Without its ".0" a column of whole numbers would be read back as integers.
        whole = pc.ascii_is_decimal(pc.ascii_ltrim(text, "-"))
        return pc.if_else(whole, pc.binary_join_element_wise(text, ".0", ""), text)
    codes, distinct = pd.factorize(column)
    cells = [_cell(value) if isinstance(value, str) else _quote(str(value)) for value in distinct]
    return pa.array(cells, pa.string()).take(pa.array(codes, mask=codes < 0))


def _cell(text: str) -> str:
    return _quote("'" + text if _FORMULA_START.match(text) else text)


def _quote(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
