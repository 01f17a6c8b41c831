"""A table's column of timestamps, with the order of day and month settled for all its rows."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from scheduling.arrays import Ints
from scheduling.errors import InputError
from sim.meters.import_log import ImportLog
from sim.meters.readings import DAY_S, HOUR_S, Label, Timestamps
from sim.meters.tables.table import CellTable, distinct_values
from sim.meters.tables.times import (
    TimeOfDay,
    WrittenDate,
    parse_clock,
    parse_timestamp,
    range_starts,
)
from sim.text.wording import quoted

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_EPOCH = datetime.date(1970, 1, 1)
_YEARS = range(1900, 2201)
_MIDNIGHT = TimeOfDay(0, None)


@dataclass(frozen=True)
class _TimeCells:
    """The distinct texts of one or more time columns, and for each row the index of its text."""

    table: CellTable
    texts: list[str]
    codes: Ints

    def at(self, code: int) -> str:
        return f"{self.table.at(np.argmax(self.codes == code))}: {quoted(self.texts[code])}"

    def error(self, code: int, fault: str, error_code: str = "bad-time") -> InputError:
        row = np.argmax(self.codes == code)
        return self.table.error(row, error_code, f"{quoted(self.texts[code])} {fault}")


def read_timestamps(
    table: CellTable,
    columns: Sequence[int],
    log: ImportLog,
    label: Label | None = None,
    usual_order: str | None = None,
) -> Timestamps:
    """Parse the times in one column; in a date and a time; or in columns from year to minute.

    `label` is what the header says, and `usual_order` the order of a date's parts that the layout
    prescribes.
    """
    if len(columns) == 1 and pa.types.is_timestamp(table.columns[columns[0]].type):
        stamps = _typed_stamps(table, columns[0])
    else:
        stamps = _written_stamps(table, columns, log, usual_order)
    if stamps.labelled_by == "format":
        return stamps
    counts_from_one = stamps.numbers is not None and stamps.numbers.all()
    may_end = not counts_from_one and "start" not in (label, log.settings.interval_label)
    if may_end and _midnight_ends_its_date(stamps):
        message = "00:00 comes last on each date, so it is read as 24:00."
        log.note(table.place, "midnight-as-24", message)
        clock_s = stamps.clock_s + DAY_S * (stamps.clock_s % DAY_S == 0)
        stamps = replace(stamps, clock_s=clock_s, label="end", labelled_by="hour 24", numbers=None)
    return replace(stamps, label=label, labelled_by="header") if label else stamps


def _written_stamps(
    table: CellTable, columns: Sequence[int], log: ImportLog, usual_order: str | None
) -> Timestamps:
    texts, codes = _joined(table, columns[:3] if len(columns) > 2 else columns[:1], "-")
    cells = _TimeCells(table, texts, codes)
    starts = range_starts(texts)
    dates, clocks = [], []
    for code, text in enumerate(starts or texts):
        parsed = parse_timestamp(text)
        if parsed is None:
            fault = f"in column {quoted(table.header[columns[0]])} is not a date and time."
            raise cells.error(code, f"{fault} Write it like 2024-01-31 13:30, or delete the row.")
        dates.append(parsed[0])
        clocks.append(parsed[1] or _MIDNIGHT)
    day_s = DAY_S * _days_since_1970(dates, cells, log, usual_order)
    if len(columns) == 1:
        stamps = Timestamps(day_s + _seconds(clocks), codes, _offsets_s(clocks, cells))
    else:
        day_s += _seconds(clocks) // DAY_S * DAY_S
        texts, time_codes = _joined(table, columns[3:] or columns[1:], ":")
        cells = _TimeCells(table, texts, time_codes)
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(texts) + time_codes)
        codes, (date_index, time_index) = codes.astype(np.int32), np.divmod(pairs, len(texts))
        if all(text.isdecimal() and len(text) <= 3 for text in texts) and _count_up(texts):
            numbers = np.array(texts, int)[time_index]
            stamps = Timestamps(day_s[date_index] + HOUR_S * numbers, codes, numbers=numbers)
            return replace(stamps, label="end", labelled_by="hour 24") if 24 in numbers else stamps
        starts = range_starts(texts)
        clocks = [_time_of_day(text, code, cells) for code, text in enumerate(starts or texts)]
        offset_s = _offsets_s(clocks, cells)
        clock_s = day_s[date_index] + _seconds(clocks)[time_index]
        stamps = Timestamps(clock_s, codes, None if offset_s is None else offset_s[time_index])
    if stamps.offset_s is None:
        # One time may have two spellings, as a range has when the clocks go back.
        index, clock_s = pd.factorize(stamps.clock_s)
        if len(clock_s) < len(index):
            stamps = Timestamps(clock_s, index.astype(np.int32)[stamps.codes])
    if starts:
        return replace(stamps, label="start", labelled_by="format")
    if any(clock.is_hour_24 for clock in clocks):
        return replace(stamps, label="end", labelled_by="hour 24")
    return stamps


def _joined(table: CellTable, columns: Sequence[int], joint: str) -> tuple[list[str], Ints]:
    texts, codes = table.distinct(columns[0])
    for column in columns[1:]:
        more, more_codes = table.distinct(column)
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(more) + more_codes)
        texts = [f"{texts[pair // len(more)]}{joint}{more[pair % len(more)]:0>2}" for pair in pairs]
    return texts, codes


def _count_up(numbers: list[str]) -> bool:
    """Whether these number intervals, which count by one. Times like 100 and 115 do not."""
    return 1 in np.diff(np.sort(np.array(numbers, int)))


def _midnight_ends_its_date(stamps: Timestamps) -> bool:
    """Whether 00:00 stands for the end of its date, since it follows that date's late evening."""
    midnight = (stamps.clock_s % DAY_S == 0)[stamps.codes]
    edges = np.flatnonzero(midnight[1:] != midnight[:-1])
    left_s, right_s = (stamps.clock_s[stamps.codes[rows]] for rows in (edges, edges + 1))
    apart_s = np.abs(left_s - right_s)[left_s // DAY_S == right_s // DAY_S]
    late, early = np.sum(apart_s >= DAY_S - HOUR_S), np.sum(apart_s <= HOUR_S)
    return bool(late > max(early, len(edges) / 3))


def _seconds(clocks: list[TimeOfDay]) -> Ints:
    return np.array([clock.seconds for clock in clocks], np.int64)


def _time_of_day(text: str, code: int, cells: _TimeCells) -> TimeOfDay:
    clock = parse_clock(text)
    if clock is None:
        raise cells.error(code, "is not a time of day. Write it like 13:30.")
    return clock


def _offsets_s(clocks: list[TimeOfDay], cells: _TimeCells) -> Ints | None:
    offsets = [clock.offset_s for clock in clocks]
    if None not in offsets:
        return np.array(offsets, np.int64)
    if any(offset is not None for offset in offsets):
        fault = "has no offset from UTC, but other times have one. Write them all in one way."
        raise cells.error(offsets.index(None), fault, "mixed-offsets")
    return None


def _days_since_1970(
    dates: list[WrittenDate], cells: _TimeCells, log: ImportLog, usual_order: str | None
) -> Ints:
    different = list(dict.fromkeys(dates))
    unsure = [date for date in different if len(date.orders) > 1]
    order = "ymd"
    if unsure:
        order = log.setting("date_order") or _find_order(
            unsure, lambda date: cells.at(dates.index(date)), usual_order, log
        )
        log.add_fact("Date order", _ORDERS[order])
    days = {}
    for date in different:
        day = _calendar_date(date, order)
        if day is None:
            hint = f" when read {_ORDERS[order]} (data.date_order)" if date in unsure else ""
            fault = f"is not a date from 1900 to 2200{hint}. Correct it."
            raise cells.error(dates.index(date), fault, "bad-date")
        days[date] = (day - _EPOCH).days
    return np.array([days[date] for date in dates], np.int64)


def _find_order(
    dates: list[WrittenDate],
    cell: Callable[[WrittenDate], str],
    usual_order: str | None,
    log: ImportLog,
) -> str:
    read = {order: [_calendar_date(date, order) for date in dates] for order in _ORDERS}
    faults = {order: days.count(None) for order, days in read.items()}
    # With two digits for the year, an order that takes days for years spans many more of them.
    rank = {
        order: (faults[order], len({day.year for day in days if day}))
        for order, days in read.items()
    }
    best = [order for order in read if rank[order] == min(rank.values())]
    if usual_order in best:
        return usual_order
    running = [order for order in best if not faults[order] and _consecutive_share(read[order]) > 0]
    if len(best) > 1 and len(running) == 1 and _consecutive_share(read[running[0]]) >= 0.5:
        log.notes.add(
            "date-order-inferred",
            f"Dates are read {_ORDERS[running[0]]}, since only so do the days follow each other. "
            "If that is wrong, set data.date_order.",
        )
        return running[0]
    for date, *days in zip(dates, *(read[order] for order in best), strict=True):
        if len(set(days)) > 1 and not faults[best[0]]:
            choices = " or ".join(
                f'"{order}" for {day}' for order, day in zip(best, days, strict=True)
            )
            question = (
                f"{cell(date)} can be read in more than one way, and no other date tells which. "
                f"Set data.date_order to {choices}."
            )
            log.ask("date_order", question, best[0])
            break
    return best[0]


def _consecutive_share(days: list[datetime.date | None]) -> float:
    """The share of `days`, after the first, that directly follow another of them."""
    numbers = {day.toordinal() for day in days if day}
    return sum(number - 1 in numbers for number in numbers) / max(len(numbers) - 1, 1)


def _calendar_date(date: WrittenDate, order: str) -> datetime.date | None:
    if len(date.orders) == 1:
        order = date.orders[0]
    if order not in date.orders:
        return None
    year, month, day = (date.parts[order.index(letter)] for letter in "ymd")
    if year < 100:
        year += 2000 if year < 70 else 1900
    try:
        return datetime.date(year, month, day) if year in _YEARS else None
    except ValueError:
        return None


def _typed_stamps(table: CellTable, column: int) -> Timestamps:
    values, codes = distinct_values(table.columns[column])
    times = pd.DatetimeIndex(values.to_pandas())
    bad = ~times.year.isin(_YEARS)
    if bad.any():
        raise InputError(
            f"{table.at(np.argmax(bad[codes]))}: {quoted(table.header[column])} is empty or not "
            "from 1900 to 2200. Correct it, or delete the row."
        )
    clock_s = times.tz_localize(None).round("s").as_unit("s").asi8
    if times.tz is None:
        return Timestamps(clock_s, codes)
    offset_s = clock_s - times.tz_convert(None).round("s").as_unit("s").asi8
    return Timestamps(clock_s, codes, offset_s, times.tz)
