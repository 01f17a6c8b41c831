"""Bring a table of any shape to plain rows that each have one timestamp."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from scheduling.arrays import Ints
from scheduling.errors import InputError
from sim.meters.import_log import ImportLog
from sim.meters.layouts import pivots, roles
from sim.meters.layouts.roles import TableContext
from sim.meters.layouts.stacks import unstack
from sim.meters.layouts.vendors import vendor_of
from sim.meters.layouts.vocabulary import is_time, kinds, label_in
from sim.meters.readings import ReadingBatch, Timestamps
from sim.meters.tables.table import CellTable
from sim.meters.tables.timestamps import read_timestamps


@dataclass(frozen=True)
class TimedTable(TableContext):
    """A table whose timestamps have been parsed."""

    times: list[int]
    stamps: Timestamps
    unpivoted: bool
    """Whether the times stood in the header. The last column then holds the readings."""
    name: str
    """Whose readings these are, if no column says so."""

    @cached_property
    def home_and_meter(self) -> tuple[int | None, int | None]:
        """The column of the homes' names, and one that names the meters of a home."""
        return (None, None) if self.vendor.sensors else roles.home_columns(self, self.times)

    @property
    def has_homes(self) -> bool:
        """Whether a column names the homes."""
        return self.home_and_meter[0] is not None

    @property
    def untimed(self) -> list[int]:
        """The columns that hold no times."""
        header = self.table.header
        return [at for at, name in enumerate(header) if at not in self.times and not is_time(name)]

    @cached_property
    def rows(self) -> ReadingBatch:
        """The home and the time of each row, as a batch that has no series yet."""
        home = self.home_and_meter[0]
        return self.rows_of_one() if home is None else self._rows(*self.table.names(home))

    def rows_of_one(self) -> ReadingBatch:
        """Like `rows`, but with all rows in the home called `name`."""
        return self._rows([self.name], np.zeros(len(self.table.lines), np.int32))

    def _rows(self, homes: list[str], codes: Ints) -> ReadingBatch:
        table = self.table
        return ReadingBatch(table.place, table.row_word, table.lines, homes, codes, self.stamps)

    def count_distinct(self, rows: Ints, *codes: Ints) -> int:
        """Count the distinct combinations of home, time and `codes` among `rows`."""
        keys = dict(enumerate([self.rows.home_codes[rows], self.stamps.codes[rows], *codes]))
        return int((~pd.DataFrame(keys).duplicated()).sum())


def timed_tables(table: CellTable, name: str, log: ImportLog) -> Iterator[TimedTable]:
    """Split `table` into the tables that are stacked in it, and parse the times of each."""
    by_date = pivots.by_date(table)
    if not len(by_date.lines):
        message = f"{table.place} has a header but no readings. Export a period with data."
        raise InputError(message, code="no-readings", file=table.place)
    first_time = roles.time_columns(TableContext(by_date, vendor_of(by_date), log))[0]
    for part in unstack(by_date, first_time, log):
        vendor = vendor_of(part)
        plain, times = pivots.by_time_of_day(
            part, roles.time_columns(TableContext(part, vendor, log))
        )
        header = " ".join(plain.header[at] for at in times)
        stamps = read_timestamps(plain, times, log, label_in(header), vendor.date_order)
        if stamps.offset_s is None and "utc" in kinds(header, "times"):
            stamps = replace(stamps, offset_s=np.zeros_like(stamps.clock_s))
        unpivoted = plain is not part or by_date is not table
        yield TimedTable(plain, vendor, log, times, stamps, unpivoted, name)
