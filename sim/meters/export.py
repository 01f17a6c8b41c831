"""Writing meter data as the standard table."""

import bz2
import gzip
import itertools
import lzma
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from scheduling.arrays import Floats
from scheduling.errors import InputError
from sim.meters.meter_data import MeterData
from sim.text.spreadsheet import write_rows
from sim.text.wording import listed, printable

_CSV_OPENERS: dict[str, Callable[[Path], Any]] = {
    ".csv": lambda path: path.open("wb"),
    ".csv.gz": lambda path: gzip.open(path, "wb", compresslevel=4),  # noqa: SIM115
    ".csv.bz2": lambda path: bz2.open(path, "wb"),  # noqa: SIM115
    ".csv.xz": lambda path: lzma.open(path, "wb", preset=1),  # noqa: SIM115
}
_ENDINGS = (*_CSV_OPENERS, ".parquet")
_ROWS_AT_ONCE = 1_000_000


def table_ending(path: Path) -> str:
    """Return the ending of `path` that chooses the format, or refuse an unknown one."""
    for ending in _ENDINGS:
        if path.name.lower().endswith(ending):
            return ending
    raise InputError(
        f"Cannot tell which format to write to {printable(str(path))}. "
        f"The endings known are {listed(_ENDINGS)}.",
        code="unknown-format",
    )


def write_standard_table(meters: MeterData, path: Path) -> None:
    """Write `meters` with every digit. Times in a zone carry their offset from UTC."""
    ending = table_ending(path)
    if ending == ".parquet":
        parts = _parts(meters, meters.starts)
        tables = (pa.Table.from_pandas(part, preserve_index=False) for part in parts)
        first = next(tables)
        with pyarrow.parquet.ParquetWriter(path, first.schema, compression="zstd") as writer:
            for table in itertools.chain([first], tables):
                writer.write_table(table)
        return
    stamps = pd.CategoricalIndex([start.isoformat(" ", "minutes") for start in meters.starts])
    with _CSV_OPENERS[ending](path) as file:
        for index, part in enumerate(_parts(meters, stamps)):
            write_rows(part, file, header=index == 0)


def _as_metered(meters: MeterData) -> dict[str, Floats]:
    """The columns of readings, with batteries and curtailment put back as meters see them."""
    columns, battery = meters.power_kw, meters.battery
    curtailed_kw = np.nan_to_num(battery.get("curtailed_kw", 0.0))
    if meters.pv_kw is not None and "curtailed_kw" in battery:
        columns["pv_kw"] = meters.pv_kw - curtailed_kw
    elif meters.pv_kw is None and battery:
        battery_kw = battery.get("battery_kw", np.zeros((1, 1)))
        columns["net_kw"] = meters.load_kw + np.nan_to_num(battery_kw) + curtailed_kw
        # Beside a net reading a blank battery is a gap, but a load without PV is the demand itself.
        if np.any(np.isnan(battery_kw).any(axis=1) & np.isfinite(battery_kw).any(axis=1)):
            columns = {"load_kw": meters.load_kw}
    return columns | battery


def _parts(meters: MeterData, stamps: pd.Index) -> Iterator[pd.DataFrame]:
    steps, columns = len(stamps), _as_metered(meters)
    homes_at_once = max(1, _ROWS_AT_ONCE // steps)
    for first in range(0, len(meters.homes), homes_at_once):
        homes = slice(first, first + homes_at_once)
        names = pd.Index(meters.homes[homes])
        times = stamps[np.tile(np.arange(steps), len(names))]
        power_kw = {name: rows[homes].ravel() for name, rows in columns.items()}
        yield pd.DataFrame({"timestamp": times, "home": names.repeat(steps), **power_kw})
