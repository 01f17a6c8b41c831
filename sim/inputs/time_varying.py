"""A key that may vary in time, as its mean over each step of any day."""

import datetime
import re
from calendar import timegm
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.day import MINUTES_PER_DAY, Day
from scheduling.errors import InputError
from sim.meters.dated_series import DatedSeries, option_example, read_series
from sim.meters.findings import InputNotes
from sim.meters.layouts.vocabulary import words
from sim.meters.readings import DAY_S
from sim.meters.timeline.zones import Zone, named_zone, possible_instants
from sim.scenario.calendar_names import DAYS, MONTHS, calendar_part
from sim.scenario.varying import DatedFile, dated_file, is_by_time
from sim.text.wording import quoted

_UNIT = re.compile(r"(?<![a-z])([km])wh?(?![a-z])")


class DatedDay(NamedTuple):
    date: datetime.date
    day: Day
    utc_offset_minutes: Floats
    """NaN where the homes' zone is not known."""


Calendar = Callable[[datetime.date], DatedDay]


def values_at(by_time: Mapping[str, float], minutes: Ints) -> np.ndarray:
    """Look up a table from "HH:MM" to value. Before its first time, the last value still holds."""
    changes = [60 * int(time[:2]) + int(time[3:]) for time in by_time]
    return np.array([*by_time.values()])[np.searchsorted(changes, minutes, "right") - 1]


def _by_minute(value: Any, date: datetime.date, minutes: Ints) -> Floats:
    """Look up a number, or tables by time, day and month that lie one inside another."""
    if not isinstance(value, dict):
        return np.full(minutes.shape, float(value))
    if is_by_time(value):
        entry = values_at({time: at for at, time in enumerate(value)}, minutes)
        tables = np.array([_by_minute(inner, date, minutes) for inner in value.values()])
        return np.take_along_axis(tables, entry[None], axis=0)[0]
    names = {DAYS[date.weekday()], MONTHS[date.month - 1]}
    (key,) = (key for key in value if names.intersection(calendar_part(key).members))
    return _by_minute(value[key], date, minutes)


def _by_step(value: Any, when: DatedDay) -> Floats:
    day = when.day
    if not isinstance(value, dict):
        return np.full(day.steps, float(value))
    minutes = (day.clock_minutes[:, None] + np.arange(day.step_minutes)) % MINUTES_PER_DAY
    return _by_minute(value, when.date, minutes).mean(axis=1)


def _lowest(value: Any) -> float:
    return min(map(_lowest, value.values())) if isinstance(value, dict) else float(value)


class TimeVaryingValue:
    """A number, a table by time, day or month, or a dated file, evaluated on any day.

    `scale` gives the factor to the key's unit, from a file's series and its unit in kW.
    """

    def __init__(
        self,
        key: str,
        value: Any,
        zone: Zone | None,
        scale: Callable[[DatedSeries, float], float],
        least: float = -np.inf,
    ) -> None:
        self.key, self._value, self._series = key, value, None
        self.notes, self.least = InputNotes(), least
        self.source: tuple[Path, str] | None = None
        """The file and the column that it is read from, if it is dated."""
        options = value if isinstance(value, dict) else {}
        self._plus, self._factor = options.get("plus", 0.0), options.get("factor", 1.0)
        self._assumed_zone: Zone | None = None
        """The zone whose clock the homes are taken to keep, where their data name none."""
        if given := dated_file(value):
            (series,) = read_series(given, key, zone, self.notes, self._header_score)
            if (low := series.values < least).any():
                raise InputError(
                    f"{key}: {series.at(low.argmax())} has {series.values[low][0]:g}, and it may "
                    f"not be below {least:g}. Correct it."
                )
            factor = scale(series, self._unit_kw(series, given))
            self._series = replace(series, values=factor * series.values)
            self.source = Path(given.file).resolve(), series.header
            if zone is None:
                self._assumed_zone = self._homes_clock(series, given)

    def on(self, when: DatedDay) -> Floats:
        values = self.known(when)
        if np.isnan(values).any():
            raise self._gap_error(when, np.isnan(values))
        return values

    def known(self, when: DatedDay) -> Floats:
        """Like `on`, but with NaN in the steps that a file lacks."""
        if self._series:
            return self.marked_up(self.in_file(when), when)
        return _by_step(self._value, when)

    def in_file(self, when: DatedDay) -> Floats:
        """Like `known` for a dated file, but without its mark-up."""
        assert self._series
        return self._series.means(self._starts_s(when), 60 * when.day.step_minutes)

    def marked_up(self, values: Floats, when: DatedDay) -> Floats:
        return self._factor * (values + _by_step(self._plus, when))

    def without_mark_up(self, values: Floats, when: DatedDay) -> Floats:
        return values / self._factor - _by_step(self._plus, when)

    @property
    def off_peak(self) -> float:
        """One value for all dates: a table's lowest, or the mean of a file's first week."""
        if (series := self._series) is None:
            return _lowest(self._value)
        week = series.start_s < series.start_s[0] + 7 * DAY_S
        return float(self._factor * (series.values[week].mean() + _lowest(self._plus)))

    def _starts_s(self, when: DatedDay) -> Ints:
        clock_s = timegm(when.date.timetuple()) + 60 * when.day.clock_minutes.astype(np.int64)
        if self._assumed_zone:
            return possible_instants(clock_s, self._assumed_zone)[0]
        return clock_s - np.rint(60 * np.nan_to_num(when.utc_offset_minutes)).astype(np.int64)

    def _header_score(self, header: str) -> int:
        """Score a header: best if it names the key, and next best if it names a unit."""
        header_words = {word.removesuffix("ward") for word in words(header)}
        named = len(header_words & set(self.key.split(".")[-1].split("_")) - {"kw"})
        return 2 * named + bool(_UNIT.search(header.lower()))

    def _unit_kw(self, series: DatedSeries, given: DatedFile) -> float:
        stated = set(_UNIT.findall(series.header.lower()))
        place = f"{self.key}: {series.place}, column {quoted(series.header)}"
        if given.unit and len(stated) == 1 and given.unit[0].lower() not in stated:
            raise InputError(f'{place} contradicts unit = "{given.unit}". Correct one of them.')
        if not given.unit and len(stated) != 1:
            large, small = ("MW", "kW") if self.key.endswith("_kw") else ("MWh", "kWh")
            message = (
                f"{place} does not say whether its unit is {large} or {small}. Put the unit in "
                f"the header, or write {option_example(self.key, 'unit', large)}."
            )
            raise InputError(message, code="unit-unclear", column=series.header)
        return 1.0 if (given.unit or stated.pop())[0] == "k" else 1e3

    def _homes_clock(self, series: DatedSeries, given: DatedFile) -> Zone | None:
        if series.zoned and not given.timezone:
            raise InputError(
                f"{self.key}: the times in {series.place} have a zone, and the homes' have none. "
                "Set data.timezone, or name the clock that the homes keep, as in "
                f"{option_example(self.key, 'timezone', 'Europe/Brussels')}.",
                code="meters-without-zone",
            )
        clock = given.timezone or "the file's times"
        message = (
            f"The homes' data name no time zone, so for {self.key} they are taken to keep the "
            f"clock of {clock}."
        )
        self.notes.add("clock-assumed", message, key=self.key, clock=clock)
        return named_zone(given.timezone) if given.timezone else None

    def _gap_error(self, when: DatedDay, missing: np.ndarray) -> InputError:
        series, first = self._series, int(missing.argmax())
        assert series
        end = first + int(np.append(~missing[first:], True).argmax())
        times = None if missing.all() else [when.day.label(first), when.day.label(end)]
        span = f"on {when.date} from {' to '.join(times)}" if times else f"for {when.date}"
        before = np.searchsorted(series.start_s, self._starts_s(when)[first], "right") - 1
        near = f"The last value before that is on {series.row_word} {series.lines[before]}"
        return InputError(
            f"{self.key}: {series.place} has no value {span}, by the homes' clock. "
            f"{near if before >= 0 else 'The file begins later'}. Add the "
            "missing values: every day that is planned needs them, also one that is not scored.",
            code="missing-values",
            date=when.date,
            times=times,
            line=series.lines[before] if before >= 0 else None,
        )
