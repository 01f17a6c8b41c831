"""The day-ahead forecast of net demand, and days sampled from it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.errors import InputError
from scheduling.jit import kernel
from scheduling.periods import Periods

DayKind = Literal["sampled", "history", "resampled", "heavy-tailed"]


@dataclass(frozen=True)
class Forecast:
    """Demand is `mean + F z` with one z for the whole fleet, so that Σ = F Fᵀ, eq. (5).

    Σ itself is never formed: it is square in homes × steps, and its rank is below the number
    of history days.
    """

    mean_kw: Floats
    """(homes, steps)"""
    factor_kw: Floats
    """F, (homes, steps, history days)"""

    @classmethod
    def from_history(cls, days_kw: Floats) -> "Forecast":
        """The sample mean and covariance of `days_kw`, (homes, steps, days)."""
        count = days_kw.shape[2]
        if count < 2:
            raise InputError(f"A forecast needs at least two history days, and has {count}.")
        mean_kw = days_kw.mean(axis=2)
        factor_kw = np.subtract(days_kw, mean_kw[:, :, None], order="C")
        factor_kw /= np.sqrt(count - 1)
        return cls(mean_kw, factor_kw)

    @property
    def history_days(self) -> int:
        return self.factor_kw.shape[2]

    @property
    def sigma_kw(self) -> Floats:
        """Standard deviation of demand, (homes, steps)."""
        return _row_norms(self.factor_kw)

    def sigma_kwh(self, hours: Floats) -> Floats:
        """Standard deviation of the energy demanded since midnight, for steps `hours` long."""
        return _row_norms(np.cumsum(self.factor_kw * hours[:, None], axis=1))

    def total(self) -> "Forecast":
        """All homes as one, eq. (6)."""
        return Forecast(self.mean_kw.sum(0, keepdims=True), self.factor_kw.sum(0, keepdims=True))

    def subset(self, homes: Ints | slice) -> "Forecast":
        return Forecast(self.mean_kw[homes], self.factor_kw[homes])

    def after(self, step: int) -> "Forecast":
        return Forecast(self.mean_kw[:, step:], self.factor_kw[:, step:])

    def over(self, periods: Periods) -> "Forecast":
        """The forecast of each period's mean demand, eq. (24)."""
        return Forecast(periods.mean(self.mean_kw), periods.averaging @ self.factor_kw)

    def days_kw(self, latent: Floats) -> Floats:
        """Demand (homes, steps, days) for the columns z of `latent`, (history days, days)."""
        return _sampled_days(self.mean_kw, self.factor_kw, np.ascontiguousarray(latent))

    def history_kw(self) -> Floats:
        """The days that this forecast is the mean and covariance of."""
        return self.mean_kw[:, :, None] + np.sqrt(self.history_days - 1) * self.factor_kw


def _row_norms(factor: Floats) -> Floats:
    """The standard deviations that a covariance factor stands for."""
    return np.sqrt(np.einsum("...k,...k->...", factor, factor))


@lru_cache(maxsize=4)  # Every block of homes asks for the same days.
def sample_latent(
    kind: DayKind, history_days: int, days: range, seed: int, tail_freedom: float = 5.0
) -> Floats:
    """The vector z of each of `days`, (history days, days). Day k depends on the seed and k alone.

    Heavy tails are a multivariate Student t with the Gaussian's covariance.
    """
    latent = np.zeros((history_days, len(days)))
    for column, day in enumerate(days):
        random = np.random.default_rng([seed, day])
        if kind in ("history", "resampled"):
            chosen = day if kind == "history" else random.integers(history_days)
            latent[chosen, column] = np.sqrt(history_days - 1)
        else:
            latent[:, column] = random.standard_normal(history_days)
        if kind == "heavy-tailed":
            latent[:, column] *= np.sqrt((tail_freedom - 2) / random.chisquare(tail_freedom))
    return latent


def error_decay(steps: int, step_hours: float, decay_hours: float) -> Floats:
    """The share of a forecast error that is expected to remain 0, 1, 2 ... steps later."""
    return np.exp(-np.arange(steps) * step_hours / decay_hours)


@kernel
def update_forecast(
    now: int, mean_kw: Floats, decay: Floats, latest_kw: Floats, demand_kw: Floats
) -> None:
    """Fill `demand_kw` (steps, days) from `now` on with the mean plus the latest error, decaying.

    Conditioning the low-rank Gaussian instead would reveal a sampled day after a few readings.
    """
    error_kw = latest_kw - mean_kw[now]
    for step in range(now, len(demand_kw)):
        mean, share, row = mean_kw[step], decay[step - now], demand_kw[step]
        for day in range(len(row)):
            row[day] = mean + share * error_kw[day]


@kernel
def _sampled_days(mean: Floats, factor: Floats, latent: Floats) -> Floats:
    # A BLAS product rounds a column differently according to how many others it comes with.
    homes, steps, rank = factor.shape
    days = np.empty((homes, steps, latent.shape[1]))
    for home in range(homes):
        for step in range(steps):
            for day in range(latent.shape[1]):
                days[home, step, day] = mean[home, step]
            for k in range(rank):
                loading = factor[home, step, k]
                for day in range(latent.shape[1]):
                    days[home, step, day] += loading * latent[k, day]
    return days
