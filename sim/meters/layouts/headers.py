"""Finding the header of a table of readings, and joining one that takes several rows."""

from collections.abc import Sequence
from itertools import accumulate, compress

from sim.meters.layouts.vocabulary import VENDORS, is_time, meaning
from sim.meters.tables.numbers import is_number
from sim.meters.tables.table import Rows, as_key, fitted, is_missing, trimmed
from sim.meters.tables.times import is_timestamp

_CELLS_SEARCHED = 12
_MIN_DATED_COLUMNS = 3


def find_header(rows: Rows, time_columns: Sequence[str | int] = ()) -> int | None:
    """Find the row that names the columns of a table of readings, below any titles.

    Where readings have no header it is the row before them, which may be -1.
    """
    filled = [index for index, row in enumerate(rows) if sum(map(bool, map(str.strip, row))) > 1]
    dated = [has_date(rows[index], numeric=True) for index in filled]
    known = [vendor.columns["timestamp"] for vendor in VENDORS if "timestamp" in vendor.columns]
    wanted = {as_key(str(header)) for header in (*time_columns, *known)}
    ranked = []
    for position, index in enumerate(filled):
        below = dated[position + 1 : position + 4]
        if has_date(rows[index], numeric=False):
            if dated_columns(rows[index]) and below and not any(below):
                return index
            continue
        cells = _outer_cells(rows[index])
        if all(map(is_number, filter(None, cells))):
            continue
        names_time = any(is_time(cell) or as_key(cell) in wanted for cell in cells)
        # A row of units may stand between a header and its readings.
        if names_time and any(below[:2]) and all(below[1:]):
            return index
        # Failing that: the fullest row that names a time or stands right above dates.
        if names_time or (below and all(below)):
            ranked.append((-sum(map(bool, rows[index])), not names_time, index))
    if ranked:
        return min(ranked)[-1]
    by_position = any(isinstance(column, int) for column in time_columns)
    timed = filled if by_position else compress(filled, dated)
    readings = [index for index in timed if any(map(is_number, _outer_cells(rows[index])))]
    return readings[0] - 1 if len(readings) > 1 else None


def has_date(row: Sequence[str], numeric: bool) -> bool:
    """Whether a row holds a date. `numeric` admits bare numbers, which may also be names."""
    return any(numeric or not is_number(cell) for cell in filter(is_timestamp, _outer_cells(row)))


def dated_columns(header: Sequence[str]) -> list[int]:
    """The columns that are headed by dates or timestamps, if most are."""
    if not has_date(header, numeric=False):
        return []
    found = [at for at, cell in enumerate(header) if is_timestamp(cell) and not is_number(cell)]
    return found if len(found) >= max(_MIN_DATED_COLUMNS, sum(map(bool, header)) / 2) else []


def merge_header(above: Rows, header: Sequence[str], below: Rows) -> tuple[str, ...]:
    """Merge a header of several rows: units below it, and a row above that groups columns."""
    names = [*map(trimmed, header)]
    for row in below:
        cells = [*map(trimmed, fitted(row, len(names)))]
        if not _are_distinct(names[1:]):
            names = _fill_from_left(names)
        names = [_with_line_below(name, cell) for name, cell in zip(names, cells, strict=True)]
    only_units = all(meaning(name).is_unit for name in names[1:])
    if _are_distinct([*filter(None, names)]) and not only_units:
        return tuple(names)
    for row in reversed(above):
        cells = [*map(trimmed, fitted(row, len(names)))]
        tops = ["", *_fill_from_left(cells[1:])]
        joined = [_with_line_below(*pair) for pair in zip(tops, names, strict=True)]
        if not cells[0] and any(cells) and _are_distinct(joined[1:]):
            return (names[0], *joined[1:])
    return tuple(names)


def _with_line_below(name: str, cell: str) -> str:
    if is_missing(cell):
        return name
    if name and meaning(cell).is_unit:
        unit = meaning(cell).unit
        return name if unit == meaning(name).unit else f"{name} ({unit})"
    adds = not name or (not is_time(name) and (meaning(cell).is_known or not meaning(name).unit))
    return f"{name} {cell}".strip() if adds else name


def _fill_from_left(cells: Sequence[str]) -> list[str]:
    """Fill empty cells from the left, since a merged cell is saved as text and then blanks."""
    return list(accumulate(cells, lambda left, cell: str(cell or left)))


def _are_distinct(names: Sequence[str]) -> bool:
    return len(set(names)) == len(names) and all(names)


def _outer_cells(row: Sequence[str]) -> list[str]:
    return [*row[:_CELLS_SEARCHED], *row[_CELLS_SEARCHED:][-_CELLS_SEARCHED:]]
