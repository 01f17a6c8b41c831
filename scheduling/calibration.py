"""Margins from the errors of earlier days, in place of the Gaussian's quantiles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.forecast import Forecast
from scheduling.periods import Periods
from scheduling.planning.margins import Margins

MIN_DAYS = 30
"""With fewer earlier days of errors nothing is calibrated."""
MAX_DAYS = 365
"""A year holds every season once."""


class Scores(NamedTuple):
    """One day's forecast errors in standard deviations, for all units and periods."""

    power: Floats
    energy: Floats
    terminal: Floats


def score_day(forecast: Forecast, measured_kw: Floats, periods: Periods) -> Scores:
    """Where σ is zero no multiple of it could be a margin, so there is no score."""
    expected = forecast.over(periods)
    error_kw = periods.mean(measured_kw) - expected.mean_kw
    error_kwh = np.cumsum(error_kw * periods.hours, axis=1)
    sigma_kwh = expected.sigma_kwh(periods.hours)

    def standardised(error: Floats, sigma: Floats) -> Floats:
        return error[sigma > 1e-9] / sigma[sigma > 1e-9]

    return Scores(
        standardised(error_kw, expected.sigma_kw),
        standardised(error_kwh[:, :-1], sigma_kwh[:, :-1]),
        standardised(error_kwh[:, -1], sigma_kwh[:, -1]),
    )


def calibrated_margins(days: list[Scores], risks: tuple[float, float, float]) -> Margins:
    """Each side on its own, since errors are skewed. `risks` are in the order of `Scores`.

    A margin is never negative: that would plan past the battery's real limit.
    """
    sides = []
    for kind, risk in enumerate(risks):
        scores, sizes = _joined([day[kind] for day in days])
        sides += [max(_bounds(sign * scores, sizes, [risk])[0], 0.0) for sign in (1, -1)]
    return Margins(*sides)


def breach_rates(days: list[Scores], margins: Margins, scales: Floats) -> Floats:
    """How often `days` passed scaled margins on the worse side, (power and energy, scales)."""
    sides = ((margins.power_high, margins.power_low), (margins.energy_high, margins.energy_low))
    rates = np.zeros((2, len(scales)))
    for kind, (high, low) in enumerate(sides):
        ranked = np.sort(np.concatenate([day[kind] for day in days]))
        above = len(ranked) - np.searchsorted(ranked, scales * high, side="right")
        rates[kind] = np.maximum(above, np.searchsorted(ranked, -scales * low)) / max(
            len(ranked), 1
        )
    return rates


def upper_bound(days: list[Floats] | Floats, risk: float) -> float:
    """The value that a new day's scores should pass at the rate `risk`.

    A plain quantile is too low: a bad day passes it for hours on end, and the next record day is
    not yet among `days`. So each score is ranked among the other days' scores only, as a new
    day's would be, and the bound is put at the rank that only `risk` of them beat.
    """
    return upper_bounds(days, [risk])[0]


def upper_bounds(days: list[Floats] | Floats, risks: Sequence[float]) -> list[float]:
    """`upper_bound` for several risks, from one ranking."""
    return _bounds(*_joined(days), risks)


def _joined(days: list[Floats] | Floats) -> tuple[Floats, Ints]:
    """All scores, and how many each day has."""
    if isinstance(days, np.ndarray):
        return days.ravel(), np.full(len(days), days.shape[1])
    return np.concatenate(days), np.fromiter(map(len, days), np.intp, len(days))


def _bounds(scores: Floats, sizes: Ints, risks: Sequence[float]) -> list[float]:
    if not len(scores):
        return [0.0] * len(risks)
    allowed = [int(risk * len(scores)) for risk in risks]
    # No score ranked below this can have one of the `allowed` best ranks among other days.
    top = min(len(scores), max(allowed) + sizes.max() + 1)
    best = np.argpartition(-scores, top - 1)[:top]
    best = best[np.argsort(-scores[best], kind="stable")]
    day_of = np.searchsorted(np.cumsum(sizes), best, side="right")
    by_day = np.argsort(day_of, kind="stable")
    grouped = day_of[by_day]
    same_day_above = np.arange(top) - np.searchsorted(grouped, grouped)
    others_above = np.sort(by_day - same_day_above)
    return [*map(float, scores[best[np.maximum(others_above[allowed] - 1, 0)]])]
