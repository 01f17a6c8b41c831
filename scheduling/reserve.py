"""Reserve figures from imbalance, (days, steps), and their uncertainty."""

import math
from collections.abc import Iterator

import numpy as np

from scheduling.arrays import Floats, Ints

RESAMPLES = 1000
CONFIDENCE = 0.95
_BATCH = 50


def reserve_kw(
    imbalance_kw: Floats, level: float, axis: int | None = None
) -> tuple[Floats, Floats]:
    """Upward and downward reserve that each cover `level` of the steps."""
    low, high = np.quantile(imbalance_kw, [1 - level, level], axis=axis)
    return np.maximum(high, 0.0), np.maximum(-low, 0.0)


def daily_reserve_kw(imbalance_kw: Floats, level: float) -> tuple[Floats, Floats]:
    """Upward and downward reserve that each cover all steps on `level` of the days."""
    up, _ = reserve_kw(imbalance_kw.max(axis=1), level)
    _, down = reserve_kw(imbalance_kw.min(axis=1), level)
    return up, down


def unpredictable_kw(imbalance_kw: Floats) -> Floats:
    """Each day's imbalance against the mean of the other days, which a schedule could have held."""
    days = len(imbalance_kw)
    return (imbalance_kw - imbalance_kw.mean(axis=0)) * days / max(days - 1, 1)


def days_needed(level: float) -> int:
    """The fewest days whose worst lies beyond the `level` quantile with 95% confidence."""
    return math.ceil(math.log(1 - CONFIDENCE) / math.log(level))


def resampled_reserve_kw(imbalance_kw: Floats, level: float) -> Floats:
    """`reserve_kw` on bootstrap resamples of whole days, (2, RESAMPLES).

    The resamples depend only on the number of days, so those of two policies are paired.
    """
    sides = [_resampled_quantile(sign * imbalance_kw, level) for sign in (1, -1)]
    return np.maximum(sides, 0.0)


def resampled_mean(daily: Floats) -> Floats:
    """The mean of `daily` on bootstrap resamples, which depend only on the number of days."""
    return np.concatenate([daily[drawn].mean(axis=1) for drawn in _resamples(len(daily))])


def interval(resampled: Floats) -> list[float]:
    """The percentile confidence interval."""
    return np.quantile(resampled, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]).tolist()


def _resamples(days: int) -> Iterator[Ints]:
    """The days of each bootstrap resample, in batches."""
    random = np.random.default_rng(0)
    return (random.integers(days, size=(_BATCH, days)) for _ in range(RESAMPLES // _BATCH))


def _resampled_quantile(values: Floats, level: float) -> Floats:
    """A resample only changes how often each day counts, so one sort serves all of them."""
    days, steps = values.shape
    order = np.argsort(-values, axis=None)
    ranked, day_of = values.ravel()[order], order // steps
    place, part = divmod((1 - level) * (values.size - 1), 1)
    quantiles = []
    for drawn in _resamples(days):
        counts = np.array([np.bincount(row, minlength=days) for row in drawn])
        top = 2 * int(place) + 2
        while (seen := counts[:, day_of[:top]].cumsum(axis=1))[:, -1].min() < place + 2:
            if top >= values.size:
                break
            top *= 2
        above, below = (ranked[(seen <= rank).sum(axis=1)] for rank in (place, place + 1))
        quantiles.append(above + part * (below - above))
    return np.concatenate(quantiles)
