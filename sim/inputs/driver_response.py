"""How demand responds to drivers such as irradiance, by regression on earlier days."""

import datetime
from collections.abc import Callable, Sequence

import numpy as np

from scheduling.arrays import Floats
from scheduling.drivers import error_spread, response_kw
from sim.inputs.daily_series import DailySeries

LEARNING_DAYS = 28
"""The response is learnt from this many days, or from the history days if those are more."""
Dates = Sequence[datetime.date]


class DriverResponse:
    """Adjusts a forecast for the drivers. Arrays have the steps of a 24-hour day."""

    def __init__(self, drivers: DailySeries, demand_kw: Callable[[datetime.date], Floats]) -> None:
        self.calendar, self._demand_kw = drivers, demand_kw
        self._values = {date: drivers.by_clock_kw(date).T for date in drivers.dates}
        self._totals_kw: dict[datetime.date, Floats] = {}
        self._errors_kw: dict[datetime.date, Floats] = {}

    def shifts_kw(self, date: datetime.date, history: Dates, learning: Dates) -> Floats:
        """What each history day's demand would gain from the drivers of `date`.

        The shape is (history days, homes, steps).
        """
        demand_kw = np.array([self._demand_kw(day) for day in learning])
        return self._shifts_kw(demand_kw, date, history, learning)

    def spread(
        self,
        date: datetime.date,
        earlier: Dates,
        basis: Callable[[datetime.date], tuple[Dates, Dates]],
    ) -> Floats:
        """How much wider errors are on `date` than on each `earlier` day, (days, steps).

        `basis` gives the history days and the learning days of an earlier day's forecast.
        """
        for day in set(earlier) - set(self._errors_kw):
            history, learning = basis(day)
            shifts_kw = self._shifts_kw(self._fleet_kw(learning), day, history, learning)
            expected_kw = (self._fleet_kw(history) + shifts_kw).mean(axis=0)
            self._errors_kw[day] = (self._fleet_kw([day]) - expected_kw).ravel()
        errors_kw = np.array([self._errors_kw[day] for day in earlier])
        return error_spread(errors_kw, self._drivers(earlier), self._values[date])

    def _shifts_kw(
        self, demand_kw: Floats, date: datetime.date, history: Dates, learning: Dates
    ) -> Floats:
        slopes = response_kw(demand_kw, self._drivers(learning))
        return np.einsum("hsk,dsk->dhs", slopes, self._values[date] - self._drivers(history))

    def _drivers(self, dates: Dates) -> Floats:
        return np.array([self._values[date] for date in dates])

    def _fleet_kw(self, dates: Dates) -> Floats:
        for date in set(dates) - set(self._totals_kw):
            self._totals_kw[date] = self._demand_kw(date).mean(axis=0, keepdims=True)
        return np.array([self._totals_kw[date] for date in dates])
