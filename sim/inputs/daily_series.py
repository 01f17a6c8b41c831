"""Measured net demand, day by day."""

import datetime

import numpy as np
import pandas as pd

from scheduling.arrays import Floats
from scheduling.day import MINUTES_PER_DAY, Day
from scheduling.errors import InputError
from sim.meters.meter_data import MeterData

ALL = slice(None)


class DailySeries:
    """The whole days of some meter data, with each home's PV scaled."""

    def __init__(self, meters: MeterData, pv_scale: Floats) -> None:
        self._meters, self._pv_scale, self.n_homes = meters, pv_scale[:, None], len(meters.homes)
        self._steps, self.dates = meters.day_steps, [*meters.day_steps]

    def has(self, date: datetime.date) -> bool:
        return date in self._steps

    def day(self, date: datetime.date) -> Day:
        """The steps of `date`, which need not be in the data."""
        if self._meters.starts.tz is None:
            return Day.ordinary(self._meters.step_minutes)
        starts = self.starts(date)
        clock_minutes = np.asarray(starts.hour * 60 + starts.minute, dtype=np.intp)
        return Day(self._meters.step_minutes, clock_minutes)

    def utc_offset_minutes(self, date: datetime.date) -> Floats:
        """How far the wall clock is ahead of UTC in each step. NaN if the zone is not known."""
        if self._meters.starts.tz is None or self._meters.zone_guessed:
            return np.full(self.day(date).steps, np.nan)
        starts = self.starts(date)
        return np.asarray((starts.tz_localize(None) - starts.tz_convert(None)).total_seconds() / 60)

    def starts(self, date: datetime.date) -> pd.DatetimeIndex:
        """When each step of `date` begins."""
        step_minutes, zone = self._meters.step_minutes, self._meters.starts.tz
        midnights = pd.date_range(date, periods=2, unit="s")
        start, end = midnights.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        if (end - start) % pd.Timedelta(minutes=step_minutes):
            raise InputError(
                f"The clocks change on {date}, and steps of {step_minutes} minutes do not fill "
                "that day. Set data.step_minutes to 30 or less, or choose another data.day."
            )
        return pd.date_range(start, end, freq=f"{step_minutes}min", inclusive="left")

    def measured_kw(self, date: datetime.date, homes: slice = ALL) -> Floats:
        """Net demand on `date` as it was, (homes, that day's steps)."""
        meters, steps = self._meters, self._steps[date]
        load_kw = meters.load_kw[homes, steps].astype(float)
        if meters.pv_kw is None:
            return load_kw
        load_kw -= self._pv_scale[homes] * meters.pv_kw[homes, steps]
        return load_kw

    def by_clock_kw(self, date: datetime.date, homes: slice = ALL) -> Floats:
        """Net demand on an ordinary day's steps, to forecast other days from.

        A repeated hour gives its mean, and a skipped one is interpolated.
        """
        demand_kw, count = (
            self.measured_kw(date, homes),
            MINUTES_PER_DAY // self._meters.step_minutes,
        )
        if demand_kw.shape[1] == count:
            return demand_kw
        slots = self.day(date).slots
        seen = np.unique(slots)
        mean = (slots[:, None] == seen) / np.bincount(slots)[seen]
        fill = np.array([np.interp(np.arange(count), seen, row) for row in np.eye(len(seen))])
        return demand_kw @ (mean @ fill)

    def changes_clock(self, date: datetime.date) -> bool:
        steps = self._steps[date]
        return (steps.stop - steps.start) * self._meters.step_minutes != MINUTES_PER_DAY
