"""A table's column of timestamps, with the order of day and month settled for all its rows."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from scheduling.arrays import Ints
from scheduling.errors import InputError
from sim.meters.import_log import ImportLog
from sim.meters.readings import DAY_S, HOUR_S, Label, Timestamps
from sim.meters.tables import times
from sim.meters.tables.table import CellTable, distinct_values
from sim.meters.tables.times import TimeOfDay, WrittenDate
from sim.text.wording import quoted

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_EPOCH = datetime.date(1970, 1, 1)
_YEARS = range(1900, 2201)


class _TimeCells:
    """The distinct texts of some columns, joined by `joint`, and each row's index into them."""

    def __init__(self, table: CellTable, columns: Sequence[int], joint: str) -> None:
        self.table, self.header = table, table.header[columns[0]]
        self.texts, self.codes = table.distinct(columns[0])
        for column in columns[1:]:
            more, more_codes = table.distinct(column)
            self.codes, left, right = _pairs(self.codes, more_codes)
            pairs = zip(left, right, strict=True)
            self.texts = [f"{self.texts[first]}{joint}{more[last]:0>2}" for first, last in pairs]

    def parse(self, parser: Callable[[str], Any], wanted: str) -> tuple[list[Any], bool]:
        """Parse each text, or its start if all are ranges. Also return whether they are."""
        starts = times.range_starts(self.texts)
        parsed = [*map(parser, starts or self.texts)]
        if None in parsed:
            fault = f"in column {quoted(self.header)} is not {wanted}. Correct or delete the row."
            raise self.error(parsed.index(None), "bad-time", fault)
        return parsed, bool(starts)

    def at(self, index: int) -> str:
        return f"{self.table.at(np.argmax(self.codes == index))}: {quoted(self.texts[index])}"

    def error(self, index: int, code: str, fault: str) -> InputError:
        row = np.argmax(self.codes == index)
        return self.table.error(row, code, f"{quoted(self.texts[index])} {fault}")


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
    cells = _TimeCells(table, columns[:3] if len(columns) > 2 else columns[:1], "-")
    parsed, ranges = cells.parse(times.parse_timestamp, "a date and time like 2024-01-31 13:30")
    day_s = DAY_S * _days_since_1970([date for date, _ in parsed], cells, log, usual_order)
    clocks = [clock or TimeOfDay(0, None) for _, clock in parsed]
    codes = cells.codes
    time_index: Ints = np.arange(len(clocks))
    if len(columns) > 1:
        # Unix time and spreadsheet days are parsed as seconds since one date.
        day_s += np.array([clock.seconds // DAY_S * DAY_S for clock in clocks], np.int64)
        cells = _TimeCells(table, columns[3:] or columns[1:], ":")
        codes, date_index, time_index = _pairs(codes, cells.codes)
        day_s = day_s[date_index]
        if _are_interval_numbers(cells.texts):
            numbers = np.array(cells.texts, int)[time_index]
            stamps = Timestamps(day_s + HOUR_S * numbers, codes, numbers=numbers)
            return replace(stamps, label="end", labelled_by="hour 24") if 24 in numbers else stamps
        clocks, ranges = cells.parse(times.parse_clock, "a time of day like 13:30")
    clock_s = day_s + np.array([clock.seconds for clock in clocks], np.int64)[time_index]
    offsets_s = [clock.offset_s for clock in clocks]
    if None not in offsets_s:
        stamps = Timestamps(clock_s, codes, np.array(offsets_s, np.int64)[time_index])
    elif set(offsets_s) == {None}:
        # One time may have two spellings, as a range has when the clocks go back.
        index, clock_s = pd.factorize(clock_s)
        stamps = Timestamps(clock_s, index.astype(np.int32)[codes])
    else:
        fault = "has no offset from UTC, but other times have one. Write them all in one way."
        raise cells.error(offsets_s.index(None), "mixed-offsets", fault)
    if ranges:
        return replace(stamps, label="start", labelled_by="format")
    if any(clock.is_hour_24 for clock in clocks):
        return replace(stamps, label="end", labelled_by="hour 24")
    return stamps


def _pairs(left: Ints, right: Ints) -> tuple[Ints, Ints, Ints]:
    """Number the distinct pairs of codes. Return each row's number, and each pair's two codes."""
    count = int(right.max(initial=0)) + 1
    codes, pairs = pd.factorize(left.astype(np.int64) * count + right)
    return codes.astype(np.int32), pairs // count, pairs % count


def _are_interval_numbers(texts: list[str]) -> bool:
    """Whether these are small numbers that count by one. Times like 100 and 115 do not."""
    small = all(text.isdecimal() and len(text) <= 3 for text in texts)
    return small and 1 in np.diff(np.sort(np.array(texts, int)))


def _midnight_ends_its_date(stamps: Timestamps) -> bool:
    """Whether 00:00 stands for the end of its date, since it follows that date's late evening."""
    midnight = (stamps.clock_s % DAY_S == 0)[stamps.codes]
    edges = np.flatnonzero(midnight[1:] != midnight[:-1])
    left_s, right_s = (stamps.clock_s[stamps.codes[rows]] for rows in (edges, edges + 1))
    apart_s = np.abs(left_s - right_s)[left_s // DAY_S == right_s // DAY_S]
    late, early = np.sum(apart_s >= DAY_S - HOUR_S), np.sum(apart_s <= HOUR_S)
    return bool(late > max(early, len(edges) / 3))


def _days_since_1970(
    dates: list[WrittenDate], cells: _TimeCells, log: ImportLog, usual_order: str | None
) -> Ints:
    order = "ymd"
    if any(len(date.orders) > 1 for date in dates):
        order = log.setting("date_order") or _find_order(dates, cells, log, usual_order)
        log.add_fact("Date order", _ORDERS[order])
    days = {}
    for date in dict.fromkeys(dates):
        if (day := _calendar_date(date, order)) is None:
            hint = f" when read {_ORDERS[order]} (data.date_order)" if len(date.orders) > 1 else ""
            fault = f"is not a date from 1900 to 2200{hint}. Correct it."
            raise cells.error(dates.index(date), "bad-date", fault)
        days[date] = (day - _EPOCH).days
    return np.array([days[date] for date in dates], np.int64)


def _find_order(
    dates: list[WrittenDate], cells: _TimeCells, log: ImportLog, usual_order: str | None
) -> str:
    """Choose the order of day, month and year that fits best, and ask if several do."""
    unsure = [date for date in dict.fromkeys(dates) if len(date.orders) > 1]
    read = {order: [_calendar_date(date, order) for date in unsure] for order in _ORDERS}
    # With two digits for the year, an order that takes days for years spans many more of them.
    rank = {
        order: (days.count(None), len({day.year for day in days if day}))
        for order, days in read.items()
    }
    best = [order for order in read if rank[order] == min(rank.values())]
    if usual_order in best:
        return usual_order
    if len(best) == 1 or None in read[best[0]]:
        return best[0]
    running = [order for order in best if _consecutive_share(read[order]) > 0]
    if len(running) == 1 and _consecutive_share(read[running[0]]) >= 0.5:
        log.notes.add(
            "date-order-inferred",
            f"Dates are read {_ORDERS[running[0]]}, since only so do the days follow each other. "
            "If that is wrong, set data.date_order.",
        )
        return running[0]
    for at, date in enumerate(unsure):
        if len({read[order][at] for order in best}) > 1:
            choices = " or ".join(f'"{order}" for {read[order][at]}' for order in best)
            question = (
                f"{cells.at(dates.index(date))} can be read in more than one way, and no other "
                f"date tells which. Set data.date_order to {choices}."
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
    moments = pd.DatetimeIndex(values.to_pandas())
    bad = ~moments.year.isin(_YEARS)
    if bad.any():
        fault = "is empty or not from 1900 to 2200. Correct it, or delete the row."
        name = quoted(table.header[column])
        raise table.error(np.argmax(bad[codes]), "bad-date", f"{name} {fault}")
    clock_s = moments.tz_localize(None).round("s").as_unit("s").asi8
    if moments.tz is None:
        return Timestamps(clock_s, codes)
    offset_s = clock_s - moments.tz_convert(None).round("s").as_unit("s").asi8
    return Timestamps(clock_s, codes, offset_s, moments.tz)
