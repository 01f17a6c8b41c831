"""Bring a table of any shape to plain rows that each have one timestamp."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from scheduling.arrays import Ints
from scheduling.errors import InputError
from sim.meters.import_log import ImportLog
from sim.meters.layouts.headers import dated_columns
from sim.meters.layouts.roles import TableContext, home_columns, time_columns, time_kind
from sim.meters.layouts.stacks import unstack
from sim.meters.layouts.vocabulary import is_time, kinds, label_in
from sim.meters.readings import DAY_S, HOUR_S, ReadingBatch, Timestamps
from sim.meters.tables.table import CellTable, coded_column, is_missing
from sim.meters.tables.times import parse_clock, range_starts
from sim.meters.tables.timestamps import read_timestamps
from sim.meters.timeline.numbering import numbered_step_s
from sim.text import limits

_NUMBERED = re.compile(r"[^\W\d]{0,12}[ _.]?0*(\d{1,3})")
_MIN_COLUMNS = 4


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
        return (None, None) if self.vendor.sensors else home_columns(self, self.times)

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
        if (home := self.home_and_meter[0]) is None:
            return self.rows_of_one()
        homes, codes = self.table.names(home)
        return replace(self.rows_of_one(), homes=homes, home_codes=codes)

    def rows_of_one(self) -> ReadingBatch:
        """Like `rows`, but with all rows in the home called `name`."""
        table, homes, codes = self.table, [self.name], np.zeros(len(self.table.lines), np.int32)
        return ReadingBatch(table.place, table.row_word, table.lines, homes, codes, self.stamps)

    def count_distinct(self, rows: Ints, *codes: Ints) -> int:
        """Count the distinct combinations of home, time and `codes` among `rows`."""
        keys = dict(enumerate([self.rows.home_codes[rows], self.stamps.codes[rows], *codes]))
        return int((~pd.DataFrame(keys).duplicated()).sum())


def timed_tables(table: CellTable, name: str, log: ImportLog) -> Iterator[TimedTable]:
    """Split `table` into the tables that are stacked in it, and parse the times of each."""
    if dates := {at: table.header[at] for at in dated_columns(table.header)}:
        table = _unpivoted(table.without(table.head), dates, "date")
    if not len(table.lines):
        message = f"{table.place} has a header but no readings. Export a period with data."
        raise InputError(message, code="no-readings", file=table.place)
    for part in unstack(table, time_columns(TableContext(table, log))[0], log):
        context = TableContext(part, log)
        times = time_columns(context)
        day_in_each_row = len(times) == 1 and time_kind(part, times[0]) == "date"
        if intervals := _intervals(part.header) if day_in_each_row else {}:
            part = _without_spare_hours(_unpivoted(part, intervals, "time"))
            times = [times[0] - sum(at < times[0] for at in intervals), len(part.header) - 2]
        header = " ".join(part.header[at] for at in times)
        stamps = read_timestamps(part, times, log, label_in(header), context.vendor.date_order)
        if stamps.offset_s is None and "utc" in kinds(header, "times"):
            stamps = replace(stamps, offset_s=np.zeros_like(stamps.clock_s))
        yield TimedTable(part, log, times, stamps, bool(dates or intervals), name)


def _intervals(header: Sequence[str]) -> dict[int, str]:
    """The columns that are headed by times of day or by intervals' numbers, with their times."""
    clocks = {at: text for at, text in enumerate(header) if re.search(r"\d[:h]\d\d", text)}
    if len(clocks) >= _MIN_COLUMNS and (ranges := _as_ranges([*clocks.values()])):
        return dict(zip(clocks, ranges, strict=True))
    matches = enumerate(map(_NUMBERED.fullmatch, header))
    numbers = {at: int(match[1]) for at, match in matches if match}
    if sorted(numbers.values()) == [*range(24)]:
        return {at: f"{hour}:00 to {hour + 1}:00" for at, hour in numbers.items()}
    fills_a_day = numbered_step_s(numbers.values()) and len({*numbers.values()}) == len(numbers)
    return {at: str(number) for at, number in numbers.items() if fills_a_day}


def _without_spare_hours(long: CellTable) -> CellTable:
    """Drop the empty cells of the last numbered hours, which only a long day fills."""
    texts, codes = long.distinct(-2)
    numbers = [int(text) if text.isdecimal() else 0 for text in texts]
    late = np.array(numbers) * (numbered_step_s(numbers) or 0) > DAY_S - HOUR_S
    return long.where(~(late[codes] & long.flags(-1, is_missing)))


def _unpivoted(table: CellTable, times: dict[int, str], header: str) -> CellTable:
    """Stack the columns of `times` into one, beside a new column `header` with their times."""
    rows, count = len(table.lines), len(times)
    limits.check_home_steps(table.place, rows, count)
    others = [at for at in range(len(table.header)) if at not in times]
    repeated, parts = ([table.columns[at] for at in group] for group in (others, times))
    if len({part.type for part in parts}) > 1:
        parts = [part.cast(pa.string()) for part in parts]
    columns = (
        *(pa.chunked_array(column.chunks * count, column.type) for column in repeated),
        coded_column([*times.values()], np.repeat(np.arange(count, dtype=np.int32), rows)),
        pa.chunked_array([chunk for part in parts for chunk in part.chunks], parts[0].type),
    )
    headers = (*(table.header[at] for at in others), header, "value")
    lines = np.tile(table.lines, count)
    return replace(table, header=headers, columns=columns, lines=lines, head=())


def _as_ranges(headers: Sequence[str]) -> list[str] | None:
    """Turn clock times into intervals, if midnight's place shows which end they label.

    Otherwise return the times as they are, or None if some header is not a time.
    """
    if range_starts(headers):
        return list(headers)
    seconds = [clock.seconds for clock in map(parse_clock, headers) if clock]
    if len(seconds) < len(headers):
        return None
    step_s = int(np.gcd.reduce([*seconds, DAY_S]))
    ascending = seconds if np.median(np.diff(seconds)) > 0 else seconds[::-1]
    ends = ascending[0] == step_s and ascending[-1] % DAY_S == 0
    if not ends and (ascending[0], ascending[-1]) != (0, DAY_S - step_s):
        return list(headers)
    starts = [(time_s - step_s * ends) % DAY_S for time_s in seconds]
    if ends and numbered_step_s(numbers := [start // step_s + 1 for start in starts]) == step_s:
        return [*map(str, numbers)]
    return [f"{_written(start)} to {_written(start + step_s)}" for start in starts]


def _written(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}"
