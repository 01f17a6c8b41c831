"""Weights for the history days of a forecast, learnt from how earlier forecasts fared.

The forecast's error is regressed on three patterns, each a departure from the plain mean: that of
the latest day, of the same kind of day, and of the readings before gate closure.
"""

import datetime
from collections.abc import Sequence

import numpy as np

from scheduling.arrays import Floats

PATTERNS = 3
_PRIOR_DAYS = 5.0
"""The ridge penalty counts like so many days on which no pattern helped."""
_MIN_GAIN = 0.05
"""As a share of the squared error. Weights that gained less have cost reserve on measured days."""


def contrasts(history: Sequence[datetime.date], date: datetime.date) -> Floats:
    """The weights of `history` in each of the first two patterns. Each row adds up to zero."""
    is_latest = np.arange(len(history)) == len(history) - 1
    same_kind = np.array([(day.weekday() < 5) == (date.weekday() < 5) for day in history])
    rows = np.array([is_latest, same_kind | ~same_kind.any()], float)
    return rows / rows.sum(axis=1, keepdims=True) - 1 / len(history)


def fit_weights(patterns_kw: Floats, error_kw: Floats) -> Floats:
    """A weight for each pattern, from the patterns (days, PATTERNS, steps) and errors of a fleet.

    This is a ridge regression. The weights count only if they help on days that are left out of
    it: not at all while that gain is below its standard error or `_MIN_GAIN`, and in full from
    twice both.
    """
    if (days := len(error_kw)) <= PATTERNS:
        return np.zeros(PATTERNS)
    grams = np.einsum("dps,dqs->dpq", patterns_kw, patterns_kw)
    products = np.einsum("dps,ds->dp", patterns_kw, error_kw)
    gram = grams.sum(axis=0)
    gram += np.diag(np.diag(gram) * _PRIOR_DAYS / days + 1e-12)
    without = np.linalg.solve(gram - grams, (products.sum(axis=0) - products)[..., None])[..., 0]
    gains = np.einsum("dp,dp->d", without, 2 * products - np.einsum("dpq,dq->dp", grams, without))
    standard_errors = np.sqrt(days) * gains.mean() / (gains.std() + 1e-12)
    size = gains.sum() / (_MIN_GAIN * np.square(error_kw).sum() + 1e-12)
    return np.clip(min(standard_errors, size) - 1, 0, 1) * np.linalg.solve(
        gram, products.sum(axis=0)
    )
