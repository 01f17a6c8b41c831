"""Tables whose headers are times, brought to one row for each time."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from sim.meters.layouts.headers import dated_columns
from sim.meters.layouts.roles import time_kind
from sim.meters.readings import DAY_S, HOUR_S
from sim.meters.tables.numbers import is_missing
from sim.meters.tables.table import CellTable, coded_column, without_repeats
from sim.meters.tables.times import parse_clock, range_starts
from sim.meters.timeline.numbering import numbered_step_s
from sim.text import limits

_NUMBERED = re.compile(r"[^\W\d]{0,12}[ _.]?0*(\d{1,3})")
_LEAST_COLUMNS = 4


def by_date(table: CellTable) -> CellTable:
    """Unpivot a table that has dates across the top. Any other table is returned as it is."""
    dates = {at: table.header[at] for at in dated_columns(table.header)}
    return _unpivoted(without_repeats(table), dates, "date") if dates else table


def by_time_of_day(table: CellTable, times: list[int]) -> tuple[CellTable, list[int]]:
    """Unpivot a table that has a day in each row. Also return its columns of times."""
    daily = len(times) == 1 and time_kind(table, times[0]) == "date"
    if not daily or not (intervals := _intervals(table.header)):
        return table, times
    long = _without_spare_hours(_unpivoted(table, intervals, "time"))
    return long, [times[0] - sum(at < times[0] for at in intervals), len(long.header) - 2]


def _intervals(header: Sequence[str]) -> dict[int, str]:
    """The columns that are headed by times of day or by intervals' numbers, with their times."""
    clocks = {at: text for at, text in enumerate(header) if re.search(r"\d[:h]\d\d", text)}
    if len(clocks) >= _LEAST_COLUMNS and (ranges := _as_ranges([*clocks.values()])):
        return dict(zip(clocks, ranges, strict=True))
    matches = enumerate(map(_NUMBERED.fullmatch, header))
    numbers = {at: int(match[1]) for at, match in matches if match}
    if sorted(numbers.values()) == [*range(24)]:
        return {at: f"{hour}:00 to {hour + 1}:00" for at, hour in numbers.items()}
    fills_a_day = numbered_step_s(numbers.values()) and len({*numbers.values()}) == len(numbers)
    return {at: str(number) for at, number in numbers.items() if fills_a_day}


def _without_spare_hours(long: CellTable) -> CellTable:
    """Drop the empty cells of the last numbered hours, which only a long day fills."""
    (texts, codes), (cells, cell_codes) = long.distinct(-2), long.distinct(-1)
    numbers = [int(text) if text.isdecimal() else 0 for text in texts]
    late = np.array(numbers) * (numbered_step_s(numbers) or 0) > DAY_S - HOUR_S
    return long.where(~(late[codes] & np.array([*map(is_missing, cells)])[cell_codes]))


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
    return replace(
        table, header=headers, columns=columns, lines=np.tile(table.lines, count), head=()
    )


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
    starts = [(one - step_s * ends) % DAY_S for one in seconds]
    if ends and numbered_step_s(numbers := [start // step_s + 1 for start in starts]) == step_s:
        return [*map(str, numbers)]
    return [f"{_written(start)} to {_written(start + step_s)}" for start in starts]


def _written(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}"
