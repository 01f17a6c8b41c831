"""The table of homes: one row for each home, one column for each key that differs."""

from pathlib import Path

import numpy as np
import pandas as pd

from scheduling.errors import InputError
from sim.meters.tables.files import files_in
from sim.meters.tables.numbers import read_numbers
from sim.meters.tables.reading import read_tables
from sim.meters.tables.table import Rows, Table, as_key
from sim.scenario.names import suggest
from sim.text.wording import listed, printable, quoted, shown

FLEET_COLUMNS = (
    "capacity_kwh",
    "inverter_kw",
    "initial_soc",
    "request_limit_kw",
    "charge_efficiency",
    "discharge_efficiency",
    "standing_loss_per_day",
    "backup_soc",
)
TEXT_COLUMNS = ("area", "policy", "follows_requests")
COLUMNS = (*FLEET_COLUMNS, "export_limit_kw", "pv_scale", *TEXT_COLUMNS)


def read_home_table(path: Path) -> pd.DataFrame:
    """A table indexed by home name: floats with NaN for empty cells, but for the text columns."""
    tables = [table for file in files_in(path, []) for table in read_tables(file, _find_header, [])]
    if len(tables) > 1:
        raise InputError(f"{printable(str(path))} holds {len(tables)} tables of homes. Keep one.")
    if not tables or _find_header([tables[0].header]) is None:
        raise InputError(
            f'{printable(str(path))} has no column "home". Name the homes in a column so headed.'
        )
    table = tables[0]
    columns = _named_columns(table)
    homes = _home_names(table, columns.pop("home"))
    numeric = {name: index for name, index in columns.items() if name not in TEXT_COLUMNS}
    remedy = "Write it with no thousands separator, and not with exactly three decimals."
    numbers = read_numbers(table, [*numeric.values()], None, remedy)
    values: dict[str, object] = dict(zip(numeric, numbers, strict=True))
    for name in columns.keys() - numeric.keys():
        texts, codes = table.distinct(columns[name])
        values[name] = [texts[code] for code in codes]
    return pd.DataFrame({name: values[name] for name in columns}, pd.Index(homes, name="home"))


def _find_header(rows: Rows) -> int | None:
    return next((index for index, row in enumerate(rows) if "home" in map(as_key, row)), None)


def _named_columns(table: Table) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, name in enumerate(map(as_key, table.header)):
        if name in columns:
            raise InputError(f"{table.place} has two columns {quoted(name)}. Delete one.")
        if name and name not in ("home", *COLUMNS):
            raise InputError(
                f"{table.place} has an unknown column {quoted(name)}. Rename or delete it. "
                f"{suggest(name, COLUMNS)}"
            )
        if name:
            columns[name] = index
        elif any(table.distinct(index)[0]):
            raise InputError(
                f"{table.place}: column {index + 1} has values but no header. Name or delete it."
            )
    return columns


def _home_names(table: Table, column: int) -> list[str]:
    names, codes = table.names(column)
    if not names:
        raise InputError(f"{table.place} lists no home. Add one row for each home.")
    if len(names) < len(codes):
        code = np.argmax(np.bincount(codes) > 1)
        raise InputError(
            f"{table.place}, {table.row_word}s {listed(sorted(table.lines[codes == code]))}: "
            f"home {shown(names[code])} is listed more than once. Keep one row for each home."
        )
    return [names[code] for code in codes]
