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
        sides += np.maximum(_bounds(np.array([scores, -scores]), sizes, [risk])[:, 0], 0.0).tolist()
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
    scores, sizes = _joined([*days])
    return float(_bounds(scores[None], sizes, [risk])[0, 0])


def upper_bounds(scores: Floats, risks: Sequence[float]) -> Floats:
    """`upper_bound` of several tables, (tables, days, steps). The result is (tables, risks)."""
    tables, days, steps = scores.shape
    return _bounds(scores.reshape(tables, days * steps), np.full(days, steps), risks)


def _joined(days: list[Floats]) -> tuple[Floats, Ints]:
    """All scores, and how many each day has."""
    return np.concatenate(days), np.fromiter(map(len, days), np.intp, len(days))


def _bounds(scores: Floats, sizes: Ints, risks: Sequence[float]) -> Floats:
    """Each row of `scores` holds those of all days, and gives a bound for each risk."""
    (rows, count), row = scores.shape, np.arange(len(scores))[:, None]
    if not count:
        return np.zeros((rows, len(risks)))
    allowed = [int(risk * count) for risk in risks]
    # No score ranked below this can have one of the `allowed` best ranks among other days.
    top = min(count, max(allowed) + sizes.max() + 1)
    best, rank = np.argpartition(-scores, top - 1)[:, :top], np.arange(top)
    best = best[row, np.argsort(-scores[row, best])]
    day_of = np.repeat(np.arange(len(sizes)), sizes)[best]
    day, rank_by_day = np.divmod(np.sort(day_of * top + rank), top)
    first_of_day = np.maximum.accumulate(rank * (np.diff(day, prepend=0) > 0), axis=1)
    others_above = np.sort(rank_by_day - (rank - first_of_day))
    return np.asarray(scores[row, best[row, np.maximum(others_above[:, allowed] - 1, 0)]])
