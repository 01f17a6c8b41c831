"""What the forecast missed on earlier days, as it could have been known at the time."""

import datetime

import numpy as np

from scheduling.arrays import Floats
from scheduling.day import Day
from sim.inputs.forecaster import MAX_ERRORS, Forecaster

_HOMES_AT_ONCE = 64
"""Their errors stay in the cache while the days become the last axis."""


class PastErrors:
    """Each day's demand less the forecast that was made for it."""

    def __init__(self, forecaster: Forecaster) -> None:
        self._forecaster = forecaster
        self._errors: dict[datetime.date, tuple[Floats, Floats]] = {}
        """Each day's error (homes, steps of 24 hours), and the spread of its history days."""

    def dates(self, date: datetime.date) -> list[datetime.date]:
        """The days whose errors are known when `date` is planned, the latest first."""
        return self._forecaster.known_dates(date)[::-1][:MAX_ERRORS]

    def error_kw(self, date: datetime.date, day: Day) -> Floats:
        """The past errors as (homes, steps of `day`, `dates`), resized to suit `date`.

        The drivers say how large errors will be. For the part that they do not explain, an error
        is multiplied by the square root of the recent scatter over the scatter at its own time.
        """
        dates = self.dates(date)
        self._errors = {d: self._errors.get(d) or self._error(d) for d in reversed(dates)}
        spread_kw, unexplained = self._spread(date, self._forecaster.shifts_kw(date))
        past_kw, past_spreads_kw = zip(*(self._errors[earlier] for earlier in dates), strict=True)
        by_weeks = np.sqrt(spread_kw / np.array(past_spreads_kw)) ** unexplained
        factors = self._forecaster.error_scale(date)[: len(dates)] * np.clip(by_weeks, 0.5, 2.0)
        errors_kw = np.empty((len(past_kw[0]), day.steps, len(dates)), np.float32)
        for first in range(0, len(errors_kw), _HOMES_AT_ONCE):
            some = slice(first, first + _HOMES_AT_ONCE)
            scaled_kw = np.array([table[some] for table in past_kw])
            scaled_kw *= factors[:, None]
            errors_kw[some] = scaled_kw.transpose(1, 2, 0)[:, day.slots]
        return errors_kw

    def _error(self, date: datetime.date) -> tuple[Floats, Floats]:
        forecaster = self._forecaster
        days_kw, shifts_kw = forecaster.history_kw(date), forecaster.shifts_kw(date)
        mean_kw = np.asarray(sum(days_kw)) / len(days_kw) + shifts_kw.mean(axis=0)
        error_kw = forecaster.residual_kw(date) - mean_kw - forecaster.adjustment_kw(date)
        return error_kw.astype(np.float32), self._spread(date, shifts_kw)[0]

    def _spread(self, date: datetime.date, shifts_kw: Floats) -> tuple[Floats, float]:
        """The history days' spread, and the share of their variance that drivers leave."""
        fleet_kw = np.vstack(
            [*map(self._forecaster.fleet_mean_kw, self._forecaster.basis(date)[0])]
        )
        variance, plain = (fleet_kw + shifts_kw.mean(axis=1)).var(axis=0), fleet_kw.var(axis=0)
        unexplained = variance.sum() / plain.sum() if variance.sum() < plain.sum() else 1.0
        # A single step's variance is noisy, and near zero at dawn, so the day's mean weighs more.
        return np.sqrt(variance + 2 * variance.mean()) + 1e-9, unexplained


def midnight_error_kwh(error_kw: Floats, day: Day, gate_steps: int) -> Floats:
    """Each past day's error in the charge at midnight, from demand after gate closure."""
    if not gate_steps:
        return np.zeros((len(error_kw), 0))
    late_kwh = day.step_hours * error_kw[:, -gate_steps:].sum(axis=1, dtype=float)
    return -np.roll(late_kwh, -1, axis=1)  # The latest day is first, so the day before is next.
