"""The table of homes: one row for each home, one column for each key that differs."""

import difflib
import re
from pathlib import Path

import numpy as np
import pandas as pd

from scheduling.errors import InputError
from sim.meters.tables.files import files_in
from sim.meters.tables.numbers import read_numbers
from sim.meters.tables.reading import read_tables
from sim.meters.tables.table import Rows, Table, as_key, without_repeats
from sim.scenario.names import suggest
from sim.scenario.sections import FleetSettings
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
TEXT_COLUMNS = ("area", "policy", "follows_requests", "measured_at")
COLUMNS = (*FLEET_COLUMNS, "export_limit_kw", "pv_scale", "measured_soc", *TEXT_COLUMNS)


def read_home_table(path: Path, notes: list[str], code_page: str | None = None) -> pd.DataFrame:
    """A table indexed by home name: floats with NaN for empty cells, but for the text columns."""
    files = files_in(path, [], code_page)
    tables = [table for file in files for table in read_tables(file, _find_header, [])]
    notes += [f"{shown(file.name)}: {file.encoding_doubt}" for file in files if file.encoding_doubt]
    if len(tables) > 1:
        raise InputError(f"{printable(str(path))} holds {len(tables)} tables of homes. Keep one.")
    if not tables or _find_header([tables[0].header]) is None:
        raise InputError(
            f'{printable(str(path))} has no column "home". Name the homes in a column so headed.'
        )
    table = without_repeats(tables[0])
    columns = _named_columns(table, notes)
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


def _named_columns(table: Table, notes: list[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, name in enumerate(map(as_key, table.header)):
        if name in columns:
            raise InputError(f"{table.place} has two columns {quoted(name)}. Delete one.")
        if name and name not in ("home", *COLUMNS):
            if meant := _meant_key(name, [*map(as_key, table.header)]):
                raise InputError(
                    f"{table.place} has an unknown column {quoted(name)}. Rename or delete it. "
                    f"{suggest(meant, COLUMNS)}"
                )
            notes.append(
                f"Did not use the column {quoted(table.header[index])} of the table of homes: "
                "it is not one of the keys."
            )
            continue
        if name:
            columns[name] = index
        elif any(table.distinct(index)[0]):
            raise InputError(
                f"{table.place}: column {index + 1} has values but no header. Name or delete it."
            )
    return columns


def _meant_key(name: str, present: list[str]) -> str | None:
    """The key that a header may be meant for: spelt nearly alike, or with its telling word."""
    if name in FleetSettings.model_fields:
        return name
    absent = [key for key in COLUMNS if key not in present]
    own = set(re.findall(r"[^\W_]+", name)) - {"per", "day"}
    near = difflib.get_close_matches(name, COLUMNS, n=1, cutoff=0.75)
    return next(iter(near + [key for key in absent if own & set(key.split("_"))]), None)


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
