"""What the forecast missed on earlier days, as it could have been known at the time."""

import datetime

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.day import Day
from scheduling.jit import kernel
from sim.inputs.forecaster import MAX_ERRORS, Forecaster
from sim.inputs.residuals import Residuals

_KEPT_BYTES = 1e9
"""The next day needs all but one of the same errors. More than this are worked out again."""


class PastErrors:
    """Each day's demand less the forecast that was made for it."""

    def __init__(self, forecaster: Forecaster) -> None:
        self._forecaster = forecaster
        self._errors_kw: dict[tuple[datetime.date, int | None], Floats] = {}
        """By day and first home, the error of a block of homes, (homes, steps of 24 hours)."""
        self._spreads: dict[datetime.date, tuple[Floats, float]] = {}

    def dates(self, date: datetime.date) -> list[datetime.date]:
        """The days whose errors are known when `date` is planned, the latest first."""
        return self._forecaster.known_dates(date)[::-1][:MAX_ERRORS]

    def error_kw(self, date: datetime.date, day: Day) -> Floats:
        """The past errors as (homes, steps of `day`, `dates`), resized to suit `date`.

        The drivers say how large errors will be. For the part that they do not explain, an error
        is multiplied by the square root of the recent scatter over the scatter at its own time.
        """
        forecaster, dates = self._forecaster, self.dates(date)
        spread_kw, unexplained = self._spread(date)
        past_spreads_kw = np.array([self._spread(earlier)[0] for earlier in dates])
        by_weeks = np.sqrt(spread_kw / past_spreads_kw) ** unexplained
        factors = forecaster.error_scale(date)[: len(dates)] * np.clip(by_weeks, 0.5, 2.0)
        factors = np.ascontiguousarray(factors.T[day.slots])
        count = forecaster.residuals.measured.n_homes
        errors_kw = np.empty((count, day.steps, len(dates)), np.float32)
        known, self._errors_kw = self._errors_kw, {}

        def fill(residuals: Residuals) -> None:
            homes, past_kw = residuals.homes, []
            for earlier in reversed(dates):
                error_kw = known.pop((earlier, homes.start), None)
                past_kw.append(self._error_kw(earlier, residuals) if error_kw is None else error_kw)
                if errors_kw.nbytes <= _KEPT_BYTES:
                    self._errors_kw[earlier, homes.start] = past_kw[-1]
            _scale(np.array(past_kw[::-1]), day.slots, factors, errors_kw[homes])

        forecaster.residuals.in_blocks(fill)
        return errors_kw

    def _error_kw(self, date: datetime.date, residuals: Residuals) -> Floats:
        forecaster = self._forecaster
        shifts_kw = forecaster.shifts_kw(date, residuals)
        days_kw = residuals.around(forecaster.basis(date)[0])
        mean_kw = np.asarray(sum(days_kw)) / len(days_kw) + shifts_kw.mean(axis=0)
        error_kw = residuals.on(date) - mean_kw - forecaster.adjustment_kw(date, residuals)
        return error_kw.astype(np.float32)

    def _spread(self, date: datetime.date) -> tuple[Floats, float]:
        """The history days' spread, and the share of their variance that drivers leave."""
        if date in self._spreads:
            return self._spreads[date]
        forecaster = self._forecaster
        forecaster.weights(date)  # The blocks of homes need them, and are not to learn them each.
        fleet_kw = np.vstack(forecaster.fleet.around(forecaster.basis(date)[0]))
        shifts_kw = forecaster.shifts_kw(date, forecaster.fleet)[:, 0]
        variance, plain = (fleet_kw + shifts_kw).var(axis=0), fleet_kw.var(axis=0)
        unexplained = variance.sum() / plain.sum() if variance.sum() < plain.sum() else 1.0
        # A single step's variance is noisy, and near zero at dawn, so the day's mean weighs more.
        self._spreads[date] = np.sqrt(variance + 2 * variance.mean()) + 1e-9, unexplained
        return self._spreads[date]


@kernel
def _scale(past_kw: Floats, slots: Ints, factors: Floats, errors_kw: Floats) -> None:
    """Fill `errors_kw` from (days, homes, steps of 24 hours), and `factors` (steps, days)."""
    for home in range(len(errors_kw)):
        for day in range(len(past_kw)):
            for step, slot in enumerate(slots):
                errors_kw[home, step, day] = past_kw[day, home, slot] * factors[step, day]


def midnight_error_kwh(error_kw: Floats, day: Day, gate_steps: int) -> Floats:
    """Each past day's error in the charge at midnight, from demand after gate closure."""
    if not gate_steps:
        return np.zeros((len(error_kw), 0))
    late_kwh = day.step_hours * error_kw[:, -gate_steps:].sum(axis=1, dtype=float)
    return -np.roll(late_kwh, -1, axis=1)  # The latest day is first, so the day before is next.
