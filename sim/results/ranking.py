"""Which policy, reserve level, row or design is best, how far behind the rest are, and how surely.

Lower is always better. Bootstrap resamples depend only on the number of days, so the difference
between two candidates' resamples is a paired comparison.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from scheduling import reserve
from scheduling.arrays import Floats
from sim.results.schema.fields import Interval

Key = TypeVar("Key")
_DAYS_TO_BE_SURE = 10
"""Resamples of fewer days give intervals that are far too narrow."""
ROUNDING = 1e-5
"""The solvers leave differences up to this, or this share, between candidates that are equal."""


def confidence(resamples: Floats, days: int) -> Interval:
    """The 95% interval of a figure. One day has no scatter to resample, and so gives none."""
    return [*reserve.interval(resamples)] if days > 1 else [None, None]


@dataclass(frozen=True)
class Estimate:
    """A figure that rests on some days, with its bootstrap resamples."""

    value: float
    resamples: Floats
    days: int
    by_date: pd.Series | None = None
    """The daily figures, where the days are measured ones."""
    luck: Floats | float = 0.0
    """What the luck of a sample of homes has added to each resample."""

    @classmethod
    def on_dates(cls, daily: Floats, dates: Any, luck: Floats | float = 0.0) -> Self:
        """As `mean_of`, for figures that `paired` can set against others of the same dates."""
        return replace(cls.mean_of(daily, True, luck), by_date=pd.Series(daily, np.asarray(dates)))

    @classmethod
    def mean_of(cls, daily: Floats, in_spells: bool = False, luck: Floats | float = 0.0) -> Self:
        """The mean over the days that are not NaN."""
        known = daily[np.isfinite(daily)]
        resamples = reserve.resampled_mean(known, in_spells) + luck
        return cls(float(known.mean()), resamples, len(known), luck=luck)

    @property
    def ci(self) -> Interval:
        return confidence(self.resamples, self.days)


@dataclass(frozen=True)
class Resampling:
    """How the daily figures of some candidates are resampled."""

    in_spells: bool = False
    """Whether the days are measured ones, or are made of those."""
    luck: Mapping[Any, Floats | float] = field(default_factory=dict)
    """By candidate, what the luck of a sample of homes adds to each resample of its figure."""

    def estimate(self, daily: Floats, key: Any = None) -> Estimate:
        return Estimate.mean_of(daily, self.in_spells, self.luck.get(key, 0.0))

    def gap(self, daily: Floats, key: Any, other: Any) -> Estimate:
        """`daily` are the figures of the candidate `key` less those of `other`."""
        luck = self.luck.get(key, 0.0) - self.luck.get(other, 0.0)
        return Estimate.mean_of(daily, self.in_spells, luck)


Candidates = Mapping[Key, Estimate] | Mapping[Key, Floats]
"""Estimates, or else daily figures on the same dates, which are NaN where a candidate has none."""


class RankEntry(NamedTuple):
    """A candidate's figure, and its gap to the best. The gap is None if they share no day."""

    value: float
    gap: float | None
    gap_ci: Interval


def best_first(candidates: Iterable[Key], score: Callable[[Key], float | None]) -> list[Key]:
    """Sort by rising score, with None and NaN last. Equal scores keep their order."""
    return sorted(candidates, key=lambda candidate: _or_infinity(score(candidate)))


def _or_infinity(score: float | None) -> float:
    return math.inf if score is None or math.isnan(score) else score


def paired(estimates: Mapping[Key, Estimate]) -> Candidates[Key]:
    """The estimates as daily figures on the same dates, if they share most of their dates."""
    dated = [estimate.by_date for estimate in estimates.values() if estimate.by_date is not None]
    if not dated or len(dated) < len(estimates):
        return estimates
    table = pd.concat(dated, axis=1, sort=True)
    if 2 * len(table.dropna()) < table.count().min():
        return estimates
    return dict(zip(estimates, table.to_numpy().T, strict=True))


def pick_best(candidates: Candidates[Key]) -> Key | None:
    """The lowest estimate, or the lowest series of daily figures on the days that all have."""
    known = _with_figures(candidates)
    if all(isinstance(candidate, Estimate) for candidate in known.values()):
        return next(iter(best_first(known, lambda key: known[key].value)), None)
    common = np.isfinite([*known.values()]).all(axis=0)
    return best_first(known, lambda key: known[key][common].sum())[0]


def compare(
    candidates: Candidates[Key], best: Key | None = None, resampling: Resampling | None = None
) -> dict[Key, RankEntry]:
    """Set each candidate that has a figure against `best`, by default that of `pick_best`.

    Two series of daily figures are compared on the days that both have.
    """
    known, best = _with_figures(candidates), pick_best(candidates) if best is None else best
    if best is None:
        return {}
    gap_of = partial((resampling or Resampling()).gap, other=best)
    return {key: _entry(known[key], candidates[best], partial(gap_of, key=key)) for key in known}


def _with_figures(candidates: Candidates[Key]) -> dict[Key, Any]:
    return {
        key: candidate
        for key, candidate in candidates.items()
        if isinstance(candidate, Estimate) or np.isfinite(candidate).any()
    }


def _entry(candidate: Any, best: Any, gap_of: Callable[[Floats], Estimate]) -> RankEntry:
    if isinstance(candidate, Estimate):
        gap_ci = confidence(candidate.resamples - best.resamples, candidate.days)
        return RankEntry(candidate.value, candidate.value - best.value, gap_ci)
    value = float(candidate[np.isfinite(candidate)].mean())
    if not np.isfinite(candidate - best).any():
        return RankEntry(value, None, [None, None])
    gap = gap_of(candidate - best)
    return RankEntry(value, gap.value, gap.ci)


@dataclass(frozen=True)
class Ranking(Generic[Key]):
    """Candidates from the best down, and what `days` days can tell of that order."""

    entries: Mapping[Key, RankEntry]
    """The first was picked as the best, though perhaps on other days than these."""
    days: int

    @classmethod
    def by_gap(cls, entries: Mapping[Key, RankEntry], days: int) -> Self:
        order = best_first(entries, lambda key: entries[key].gap or 0.0)
        return cls({key: entries[key] for key in order}, days)

    @property
    def best(self) -> Key:
        return next(iter(self.entries))

    @property
    def has_enough_days(self) -> bool:
        return self.days >= _DAYS_TO_BE_SURE

    @property
    def tied(self) -> list[Key]:
        """The candidates whose gap to the best could be chance or rounding."""
        noise = ROUNDING * max(1.0, abs(self.entries[self.best].value))

        def is_apart(low: float | None, high: float | None) -> bool:
            return low is not None and high is not None and (low > noise or high < -noise)

        return [key for key in [*self.entries][1:] if not is_apart(*self.entries[key].gap_ci)]

    @property
    def equal(self) -> list[Key]:
        """The candidates that have exactly the best one's figure on every day."""
        return [key for key in self.tied if [*self.entries[key].gap_ci] == [0, 0]]

    @property
    def is_overturned(self) -> bool:
        """Whether another candidate did better on these days than the one that was picked."""
        return any((entry.gap or 0.0) < 0 for entry in [*self.entries.values()][1:])
