"""A table's column of timestamps, with the order of day and month settled for all its rows."""

import datetime
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from scheduling.arrays import Ints
from scheduling.errors import InputError
from sim.meters.journal import Journal
from sim.meters.readings import DAY_S, Stamps
from sim.meters.tables.table import Table, distinct_values
from sim.meters.tables.times import Clock, WrittenDate, parse_clock, parse_timestamp
from sim.text.wording import quoted

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_EPOCH = datetime.date(1970, 1, 1)
_YEARS = range(1900, 2201)
_MIDNIGHT = Clock(0, None)


def read_stamps(
    table: Table, columns: Sequence[int], journal: Journal, usual_order: str | None = None
) -> Stamps:
    """The timestamps in one column, or in a column of dates and one of times.

    `usual_order` is the order of a date's parts that the layout prescribes.
    """
    if len(columns) == 1 and pa.types.is_timestamp(table.columns[columns[0]].type):
        return _typed_stamps(table, columns[0])
    texts, codes = table.distinct(columns[0])
    cell = _cell_namer(table, texts, codes)
    dates, clocks = [], []
    for code, text in enumerate(texts):
        parsed = parse_timestamp(text)
        if parsed is None:
            raise InputError(
                f"{cell(code)} in column {quoted(table.header[columns[0]])} is not a date and "
                "time. Write it like 2024-01-31 13:30, or delete the row."
            )
        dates.append(parsed[0])
        clocks.append(parsed[1] or _MIDNIGHT)
    days = _days_since_1970(dates, cell, journal, usual_order)
    if len(columns) > 1:
        texts, time_codes = table.distinct(columns[1])
        cell = _cell_namer(table, texts, time_codes)
        times = [_time_of_day(text, code, cell) for code, text in enumerate(texts)]
        offset_s = _offsets_s(times, cell)
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(times) + time_codes)
        date_index, time_index = np.divmod(pairs, len(times))
        clock_s = (days + _seconds(clocks) // DAY_S)[date_index] * DAY_S
        return Stamps(
            clock_s + _seconds(times)[time_index],
            codes.astype(np.int32),
            None if offset_s is None else offset_s[time_index],
            has_hour_24=any(time.is_hour_24 for time in times),
        )
    return Stamps(
        days * DAY_S + _seconds(clocks),
        codes,
        _offsets_s(clocks, cell),
        has_hour_24=any(clock.is_hour_24 for clock in clocks),
    )


def _cell_namer(table: Table, texts: list[str], codes: Ints) -> Callable[[int], str]:
    return lambda code: f"{table.at(np.argmax(codes == code))}: {quoted(texts[code])}"


def _seconds(clocks: list[Clock]) -> Ints:
    return np.array([clock.seconds for clock in clocks], np.int64)


def _time_of_day(text: str, code: int, cell: Callable[[int], str]) -> Clock:
    clock = parse_clock(text)
    if clock is None:
        raise InputError(f"{cell(code)} is not a time of day. Write it like 13:30.")
    return clock


def _offsets_s(clocks: list[Clock], cell: Callable[[int], str]) -> Ints | None:
    offsets = [clock.offset_s for clock in clocks]
    if None not in offsets:
        return np.array(offsets, np.int64)
    if any(offset is not None for offset in offsets):
        raise InputError(
            f"{cell(offsets.index(None))} has no offset from UTC, but other times have one. "
            "Write them all in one way."
        )
    return None


def _days_since_1970(
    dates: list[WrittenDate], cell: Callable[[int], str], journal: Journal, usual_order: str | None
) -> Ints:
    different = list(dict.fromkeys(dates))
    unsure = [date for date in different if len(date.orders) > 1]
    order = "ymd"
    if unsure:
        order = journal.setting("date_order") or _find_order(
            unsure, lambda date: cell(dates.index(date)), usual_order
        )
        journal.understood("Date order", _ORDERS[order])
    days = {}
    for date in different:
        day = _calendar_date(date, order)
        if day is None:
            hint = f" when read {_ORDERS[order]} (data.date_order)" if date in unsure else ""
            raise InputError(
                f"{cell(dates.index(date))} is not a date from 1900 to 2200{hint}. Correct it."
            )
        days[date] = (day - _EPOCH).days
    return np.array([days[date] for date in dates], np.int64)


def _find_order(
    dates: list[WrittenDate], cell: Callable[[WrittenDate], str], usual_order: str | None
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
    for date, *days in zip(dates, *(read[order] for order in best), strict=True):
        if len(set(days)) > 1 and not faults[best[0]]:
            choices = " or ".join(
                f'"{order}" for {day}' for order, day in zip(best, days, strict=True)
            )
            raise InputError(
                f"{cell(date)} can be read in more than one way, and no other date tells which. "
                f"Set data.date_order to {choices}."
            )
    return best[0]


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


def _typed_stamps(table: Table, column: int) -> Stamps:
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
        return Stamps(clock_s, codes)
    offset_s = clock_s - times.tz_convert(None).round("s").as_unit("s").asi8
    return Stamps(clock_s, codes, offset_s, times.tz)
