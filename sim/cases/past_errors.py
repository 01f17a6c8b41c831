"""What the forecast missed on earlier days, as it could have been known at the time."""

import datetime
from typing import NamedTuple

import numpy as np

from scheduling.arrays import Floats
from scheduling.day import Day
from sim.cases.forecaster import Forecaster

MOST_ERRORS = 120
"""Four months: older errors belong to another season."""


class _Error(NamedTuple):
    error_kw: Floats
    """(homes, steps of an ordinary day)"""
    spread_kw: Floats
    """How much the fleet's history days differed at each step."""


class PastErrors:
    """Each day's demand less the forecast that was made for it.

    The first days of the data had no forecast. Each of them is compared with the mean of the
    others, so that there are as many errors as history days from the start.
    """

    def __init__(self, forecaster: Forecaster) -> None:
        self._forecaster = forecaster
        self._errors: dict[datetime.date, _Error] = {}
        self._residuals: dict[datetime.date, Floats] = {}

    def dates(self, date: datetime.date) -> list[datetime.date]:
        """The days whose errors are known when `date` is planned, the latest first."""
        return self._forecaster.known(date)[::-1][:MOST_ERRORS]

    def error_kw(self, date: datetime.date, day: Day) -> Floats:
        """(homes, steps of `day`, `dates`), scaled halfway to how unsettled the last weeks were."""
        dates = self.dates(date)
        self._errors = {d: self._errors.get(d) or self._error(d) for d in reversed(dates)}
        spread_kw = self._mean_and_spread(self._forecaster.history(date))[1]
        homes = len(self._errors[dates[0]].error_kw)
        errors_kw = np.empty((len(dates), homes, day.steps), np.float32)
        for row, earlier in zip(errors_kw, dates, strict=True):
            own = self._errors[earlier]
            factor = np.clip(np.sqrt(spread_kw / own.spread_kw), 0.5, 2.0)
            row[:] = (factor * own.error_kw)[:, day.slots]
        return np.ascontiguousarray(errors_kw.transpose(1, 2, 0))

    def _error(self, date: datetime.date) -> _Error:
        forecaster = self._forecaster
        history = forecaster.known(date)[-forecaster.history_days :]
        if len(history) < forecaster.history_days:
            history = [d for d in forecaster.dates[: forecaster.history_days] if d != date]
        mean_kw, spread_kw = self._mean_and_spread(history)
        return _Error((forecaster.residual_kw(date) - mean_kw).astype(np.float32), spread_kw)

    def _mean_and_spread(self, dates: list[datetime.date]) -> tuple[Floats, Floats]:
        kept = self._residuals
        self._residuals = {
            d: kept[d] if d in kept else self._forecaster.residual_kw(d) for d in dates
        }
        days_kw = self._residuals.values()
        variance = np.var([own.mean(axis=0) for own in days_kw], axis=0)
        # A single step's variance is noisy, and near zero at dawn, so the day's mean weighs more.
        return np.asarray(sum(days_kw)) / len(dates), np.sqrt(variance + 2 * variance.mean()) + 1e-9


def midnight_error_kwh(error_kw: Floats, day: Day, gate_steps: int) -> Floats:
    """What the errors after gate closure on each past day's eve would do to a battery's charge."""
    if not gate_steps:
        return np.zeros((len(error_kw), 0))
    late_kwh = day.step_hours * error_kw[:, -gate_steps:].sum(axis=1, dtype=float)
    return -np.roll(late_kwh, -1, axis=1)
