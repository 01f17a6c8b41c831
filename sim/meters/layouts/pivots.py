"""Tables whose headers are times, brought to one row for each time."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from sim.meters.readings import DAY_S
from sim.meters.tables.numbers import is_missing
from sim.meters.tables.table import Table, coded_column
from sim.meters.tables.times import parse_clock, range_starts
from sim.meters.timeline.numbering import numbered_step_s
from sim.text import limits

VALUE = "value"
"""The header of the one column that the readings are put in."""
_NUMBERED = re.compile(r"[^\W\d]{0,12}[ _.]?0*(\d{1,3})")
_LEAST_COLUMNS = 4


def by_time_of_day(table: Table) -> Table:
    """For a table with a day in each row, one row for each interval. Any other is returned."""
    clocks = {at: text for at, text in enumerate(table.header) if re.search(r"\d[:h]\d\d", text)}
    if len(clocks) >= _LEAST_COLUMNS and (ranges := _as_ranges([*clocks.values()])):
        return unpivoted(table, dict(zip(clocks, ranges, strict=True)), "time")
    matches = {at: _NUMBERED.fullmatch(text) for at, text in enumerate(table.header)}
    numbers = {at: match[1] for at, match in matches.items() if match}
    step_s = numbered_step_s([*map(int, numbers.values())])
    if sorted(map(int, numbers.values())) == [*range(24)]:
        return unpivoted(
            table, {at: f"{n}:00 to {int(n) + 1}:00" for at, n in numbers.items()}, "time"
        )
    if not step_s or len(set(numbers.values())) < len(numbers):
        return table
    long = unpivoted(table, numbers, "time")
    # Only the day on which the clocks go back fills the last columns.
    (texts, codes), (cells, cell_codes) = long.distinct(-2), long.distinct(-1)
    late = np.array([int(text) * step_s > DAY_S - 3600 for text in texts])[codes]
    return long.where(~(late & np.array([*map(is_missing, cells)])[cell_codes]))


def unpivoted(table: Table, times: dict[int, str], header: str) -> Table:
    """The columns of `times` one below the other, beside a column `header` with their times."""
    rows, count = len(table.lines), len(times)
    limits.check_home_steps(table.place, rows, count)
    others = [at for at in range(len(table.header)) if at not in times]
    parts = [table.columns[at] for at in times]
    if len({part.type for part in parts}) > 1:
        parts = [part.cast(pa.string()) for part in parts]
    columns = (
        *(
            pa.chunked_array(table.columns[at].chunks * count, table.columns[at].type)
            for at in others
        ),
        coded_column([*times.values()], np.repeat(np.arange(count, dtype=np.int32), rows)),
        pa.chunked_array([chunk for part in parts for chunk in part.chunks], parts[0].type),
    )
    headers = (*(table.header[at] for at in others), header, VALUE)
    return replace(
        table, header=headers, columns=columns, lines=np.tile(table.lines, count), head=()
    )


def _as_ranges(headers: Sequence[str]) -> list[str] | None:
    """The intervals that clock times stand for, if midnight's place tells which end they are.

    Failing that, the times as they are.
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
