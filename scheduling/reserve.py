"""Reserve figures from imbalance, (days, steps), and their uncertainty."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np
from scipy.special import ndtri, stdtrit

from scheduling.arrays import Floats, Ints

RESAMPLES = 1000
CONFIDENCE = 0.95
_BATCH = 50
_KEPT_DAYS = 500
"""Resamples of up to so many days are drawn once, for all the figures of a summary."""
_BLOCK_DAYS, _MIN_BLOCKS = 28, 10
"""Measured days come in spells, so they are resampled in blocks. Fewer days get shorter blocks."""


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


def block_days(days: int, in_spells: bool) -> int:
    """How many consecutive days a bootstrap keeps together."""
    return min(max(days // _MIN_BLOCKS, 1), _BLOCK_DAYS) if in_spells else 1


def resampled_reserve_kw(imbalance_kw: Floats, level: float, in_spells: bool = False) -> Floats:
    """`reserve_kw` on bootstrap resamples of whole days, (2, RESAMPLES).

    The resamples depend only on the number of days, so those of two policies are paired.
    """
    sides = [_resampled_quantile(sign * imbalance_kw, level, in_spells) for sign in (1, -1)]
    return np.maximum(sides, 0.0)


def resampled_mean(daily: Floats, in_spells: bool = False, weight: Floats | None = None) -> Floats:
    """The mean of `daily` on bootstrap resamples, which depend only on the number of days.

    With `weight`, it is the sum of `daily` over the sum of that. A few long blocks understate the
    scatter, so theirs is widened as Student's t calls for.
    """
    days, weight = len(daily), np.ones(len(daily)) if weight is None else weight
    batches = _resamples(days, in_spells)
    means = np.concatenate([daily[at].sum(axis=1) / weight[at].sum(axis=1) for at in batches])
    if (blocks := days / block_days(days, in_spells)) == days:
        return means
    centre = daily.sum() / weight.sum()
    return np.asarray(centre + small_sample_factor(blocks) * (means - centre))


def small_sample_factor(count: float) -> float:
    """How much wider the interval of a mean of so few values is than their scatter suggests."""
    level = (1 + CONFIDENCE) / 2
    return float(stdtrit(count - 1, level) / ndtri(level) * math.sqrt(count / (count - 1)))


def interval(resampled: Floats) -> list[float]:
    """The percentile confidence interval."""
    return np.quantile(resampled, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]).tolist()


def _resamples(days: int, in_spells: bool) -> Iterable[Ints]:
    """The days of each resample of a circular block bootstrap, in batches."""
    return (_kept_resamples if days <= _KEPT_DAYS else _draw_resamples)(days, in_spells)


def _draw_resamples(days: int, in_spells: bool) -> Iterator[Ints]:
    random, length = np.random.default_rng(0), block_days(days, in_spells)
    for _ in range(RESAMPLES // _BATCH):
        starts = random.integers(days, size=(_BATCH, -(-days // length), 1))
        yield (starts + np.arange(length)).reshape(_BATCH, -1)[:, :days] % days


@lru_cache(maxsize=4)
def _kept_resamples(days: int, in_spells: bool) -> list[Ints]:
    return [np.concatenate([*_draw_resamples(days, in_spells)])]


def _resampled_quantile(values: Floats, level: float, in_spells: bool) -> Floats:
    """A resample only changes how often each day counts, so one sort serves all of them."""
    days, steps = values.shape
    order = np.argsort(-values, axis=None)
    ranked, day_of = values.ravel()[order], order // steps
    place, part = divmod((1 - level) * (values.size - 1), 1)
    quantiles = []
    for drawn in _resamples(days, in_spells):
        cells = drawn + days * np.arange(len(drawn))[:, None]
        counts = np.bincount(cells.ravel(), minlength=drawn.size).reshape(drawn.shape)
        top = 2 * int(place) + 2
        while (seen := counts[:, day_of[:top]].cumsum(axis=1))[:, -1].min() < place + 2:
            if top >= values.size:
                break
            top *= 2
        above, below = (ranked[(seen <= rank).sum(axis=1)] for rank in (place, place + 1))
        quantiles.append(above + part * (below - above))
    return np.concatenate(quantiles)
