"""A forecast of a dated price, for plans that are made before it is published."""

import datetime

import numpy as np

from scheduling.arrays import Floats
from scheduling.day import MINUTES_PER_DAY, Day
from scheduling.drivers import response_kw
from scheduling.errors import InputError
from sim.inputs.daily_series import DailySeries
from sim.inputs.time_varying import Calendar, TimeVaryingValue

LEARNING_DAYS = 28
_MIN_LEARNING_DAYS = 7
"""With fewer days to learn from, the latest day's prices are the forecast."""


def by_clock(values: Floats, day: Day) -> Floats:
    """A day's values on an ordinary day's steps. A skipped hour is interpolated."""
    slots, first = np.unique(day.slots, return_index=True)
    return np.interp(np.arange(MINUTES_PER_DAY // day.step_minutes), slots, values[first])


class PriceForecaster:
    """Regresses a file's prices on the day before's, on the weekend and on the drivers."""

    def __init__(
        self, price: TimeVaryingValue, when: Calendar, drivers: DailySeries | None
    ) -> None:
        self._price, self._when, self._drivers = price, when, drivers
        self._by_clock: dict[datetime.date, Floats | None] = {}
        self._features: dict[datetime.date, Floats | None] = {}

    def forecast(self, date: datetime.date) -> Floats:
        """The file's value in each step of `date`, from the days before it alone."""
        slots, known = self._when(date).day.slots, self.known_days(date)
        if not known:
            key = self._price.key
            raise InputError(
                f"{key}: the plan for {date} is made before prices.published, so its prices are "
                f"forecast from earlier ones, and the file has no whole day among the "
                f"{LEARNING_DAYS} before. Add earlier prices, or give prices.energy_forecast.",
                code="no-earlier-prices",
                key=key,
                date=date,
            )
        examples = [day for day in known if self._features_of(day) is not None]
        if (ahead := self._features_of(date)) is None or len(examples) < _MIN_LEARNING_DAYS:
            return known[max(known)][slots]
        prices = np.array([known[day] for day in examples])
        features = np.array([self._features[day] for day in examples])
        (slopes,) = response_kw(prices[:, None], features)
        return (prices.mean(axis=0) + (slopes * (ahead - features.mean(axis=0))).sum(axis=1))[slots]

    def known_days(self, date: datetime.date) -> dict[datetime.date, Floats]:
        """The recent days that the file has whole, with their values by the clock."""
        days = (date - datetime.timedelta(back) for back in range(LEARNING_DAYS, 0, -1))
        return {day: values for day in days if (values := self._values(day)) is not None}

    def _values(self, date: datetime.date) -> Floats | None:
        """A day's values on an ordinary day's steps, or None if the file lacks any."""
        if date not in self._by_clock:
            day, values = self._when(date).day, self._price.in_file(self._when(date))
            self._by_clock[date] = by_clock(values, day) if np.isfinite(values).all() else None
        return self._by_clock[date]

    def _features_of(self, date: datetime.date) -> Floats | None:
        """What is known of `date` a day ahead, (steps, series), or None if any of it is missing."""
        if date not in self._features:
            before, drivers = self._values(date - datetime.timedelta(1)), self._drivers
            self._features[date] = None
            if before is not None and (drivers is None or date in drivers.dates):
                series = [before, before[-1], float(date.weekday() >= 5)]
                series += [*drivers.by_clock_kw(date)] if drivers else []
                self._features[date] = np.stack(np.broadcast_arrays(*series), axis=1)
        return self._features[date]
