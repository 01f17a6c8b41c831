"""What past forecast errors say of new ones. No bill changes that, so the policies share it."""

import weakref
from dataclasses import dataclass

import numpy as np

from scheduling.arrays import Floats
from scheduling.planning.priced import tuning
from scheduling.regression import Regression
from scheduling.threads import in_blocks, sum_over_homes

_RECENT = np.s_[..., : tuning.RECENT_DAYS]


@dataclass(frozen=True)
class ErrorModel:
    common_kw: Floats
    """The mean household's past errors, (steps, days)."""
    loading: Floats
    """How many kW each home's error rises with the mean household's."""
    persistence: Floats
    """How much of a home's own latest error to expect 1, 2, 3 ... steps later."""
    predictions: dict[int, Regression]
    """By the step from which they predict the mean household's error."""


_fitted: dict[tuple[object, ...], ErrorModel] = {}


def error_model(
    error_kw: Floats, revision_steps: tuple[int, ...], step_hours: float, penalty: float
) -> ErrorModel:
    """The model of `Fleet.error_kw`. It is kept for as long as that array lives."""
    if (key := (id(error_kw), revision_steps, step_hours, penalty)) not in _fitted:
        homes = len(error_kw)
        common_kw = sum_over_homes(error_kw) / homes
        recent_kw, by_day_kw = common_kw[_RECENT], common_kw.T
        products = in_blocks(
            lambda some: np.einsum("hsd,sd->h", error_kw[some][_RECENT], recent_kw), homes
        )
        loading = np.concatenate(products) / (np.square(recent_kw).sum() + 1e-12)
        predictions = {
            now: Regression.fit(by_day_kw[:, :now], by_day_kw[:, now:], step_hours, penalty)
            for now in revision_steps
        }
        persistence = _persistence(error_kw, loading, recent_kw, step_hours)
        _fitted[key] = ErrorModel(common_kw, loading, persistence, predictions)
        weakref.finalize(error_kw, _fitted.pop, key, None)
    return _fitted[key]


def _persistence(error_kw: Floats, loading: Floats, recent_kw: Floats, step_hours: float) -> Floats:
    some = slice(None, None, -(-len(error_kw) // tuning.PERSISTENCE_HOMES))
    residual_kw = error_kw[some][_RECENT] - loading[some, None, None] * recent_kw
    by_step = residual_kw.transpose(1, 0, 2).reshape(len(recent_kw), -1)
    products, share = by_step @ by_step.T, np.zeros(len(recent_kw))
    for lag in range(1, min(round(tuning.LOOK_AHEAD_HOURS / step_hours) + 1, len(share))):
        share[lag - 1] = products.trace(lag) / (products.diagonal()[:-lag].sum() + 1e-12)
    return tuning.PERSISTENCE_SHARE * np.clip(share, 0.0, 1.0)
