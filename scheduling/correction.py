"""Conformal correction of the sized reserve, from how it fared on earlier measured days.

Arrays are (upward and downward, steps, reserve levels), and NaN marks what is missing.
"""

import datetime
from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.calibration import MAX_DAYS, MIN_DAYS, upper_bound
from scheduling.scoring import SIDE_SIGNS, is_covered

FACTORS = (0.8, 2.0)
"""The least and the most that measured days may multiply a reserve by."""
_GAIN = 0.25
"""The change in a factor's logarithm after a day on which its whole block fell short."""
_BULK_LEVEL = 0.95
"""A simulation tells the reserve for this level well. What a higher one adds is its tail."""
_EVEN_SHARE = 0.6
"""A block's tail is moved this far towards the day's mean, since bad hours come at any time."""
_TODAY_SHARE, _MEMORY_DAYS = 0.2, 40.0
"""The day's own tail has this weight, and those of about so many days have the rest."""
_NOISE = (1 / 1.5, 1.25)
"""A day's simulation may differ from the usual by these factors by chance. More counts in full."""
_TINY_KW = 1e-9


class CorrectedReserve(NamedTuple):
    """One day's reserve before and after its correction. All four have the same shape."""

    uncorrected_kw: Floats
    factor: Floats
    """What earlier misses multiply the reserve by, once it has been smoothed."""
    ceiling_kw: Floats
    """The most that a measured day has needed. The factor raises no reserve beyond it."""
    held_kw: Floats

    @classmethod
    def scaled(cls, sampled_kw: Floats, factor: Floats | float, ceiling_kw: Floats | float) -> Self:
        held_kw = np.minimum(factor * sampled_kw, np.maximum(sampled_kw, ceiling_kw))
        ones = np.ones(sampled_kw.shape)
        return cls(sampled_kw, factor * ones, ceiling_kw * ones, held_kw)


@dataclass(frozen=True)
class SampledReserve:
    """One day's reserve as its simulation gave it. It is NaN for a day that was not simulated."""

    date: datetime.date
    block: Ints
    """The block that each step lies in."""
    reserve_kw: Floats
    spread_kw: float = np.nan
    """The root mean square of the simulated imbalance."""


@dataclass(frozen=True)
class Corrector:
    """It learns from each measured day in turn. This base class corrects nothing."""

    levels: tuple[float, ...] = ()
    blocks: int = 1
    early_gate: bool = False
    """Whether a day's reserve is fixed before the day before it has ended."""
    history: tuple[Any, ...] = ()
    """What it keeps of each of the latest measured days. Each entry begins with its date."""

    def correct(self, day: SampledReserve) -> CorrectedReserve:
        """Correct the reserve of `day`, from the days that had ended when it was fixed."""
        return CorrectedReserve.scaled(day.reserve_kw, 1.0, 0.0)

    def updated_with(self, day: SampledReserve, imbalance_kw: Floats) -> Self:
        """The corrector that has also seen `day`, whose imbalance in each step is given."""
        return self

    def _known(self, date: datetime.date) -> list[Any]:
        return [day for day in self.history if (date - day[0]).days > self.early_gate]


class _Learnt(NamedTuple):
    """What the days up to `date` have taught. Tables are (sides, blocks, levels)."""

    date: datetime.date
    log_factor: Floats
    worst_kw: Floats
    """The highest need in any block."""
    total_kw: Floats
    days: Floats
    """The sum of the simulated tails and their number, both fading with age."""


class FactorCorrector(Corrector):
    """Smoothing over blocks and days, and then adaptive conformal inference.

    A simulation's few worst days decide the tail of its reserve, so that is noisy, and is
    smoothed. A factor for each block then creeps down on a day with no miss and steps up after
    misses, so that it rests where they come at the promised rate. Only their number counts, not
    their size, so one bad day adds at most 28%.
    """

    def correct(self, day: SampledReserve) -> CorrectedReserve:
        learnt, (bulk_kw, tail_kw) = self._latest(self._known(day.date)), self._split(day)
        usual_kw = (learnt.total_kw[:, day.block] + tail_kw) / (learnt.days[:, day.block] + 1)
        today, usual = (
            (bulk_kw + kw).mean(axis=1)[:, None] + _TINY_KW for kw in (tail_kw, usual_kw)
        )
        beyond_noise = today / usual / np.clip(today / usual, *_NOISE)
        usual_kw = np.maximum(beyond_noise * (bulk_kw + usual_kw) - bulk_kw, 0.0)
        smooth_kw = bulk_kw + _TODAY_SHARE * tail_kw + (1 - _TODAY_SHARE) * usual_kw
        factor = np.exp(learnt.log_factor)[:, day.block]
        corrected = CorrectedReserve.scaled(smooth_kw, factor, learnt.worst_kw)
        return corrected._replace(uncorrected_kw=day.reserve_kw)

    def updated_with(self, day: SampledReserve, imbalance_kw: Floats) -> Self:
        learnt = self._latest([*self.history])
        need_kw, held_kw = _need_kw(imbalance_kw), self.correct(day).held_kw
        seen = np.isfinite(need_kw - held_kw)
        in_block = 1.0 * (day.block == np.arange(self.blocks)[:, None])
        steps, missed = in_block @ seen, in_block @ (seen & ~is_covered(need_kw, held_kw))
        change = _GAIN * (missed - (1 - np.array(self.levels)) * steps) / np.maximum(steps, 1)
        tail_kw = in_block @ np.where(seen, self._split(day)[1], 0.0) / np.maximum(steps, 1)
        kept = np.exp(-1 / _MEMORY_DAYS)
        learnt = _Learnt(
            day.date,
            np.clip(learnt.log_factor + change, *np.log(FACTORS)),
            np.maximum(learnt.worst_kw, np.where(seen, need_kw, 0.0).max(axis=1, keepdims=True)),
            kept * (learnt.total_kw + tail_kw),
            kept * (learnt.days + (steps > 0)),
        )
        return replace(self, history=(*self.history[-1:], learnt))

    def _latest(self, days: list[_Learnt]) -> _Learnt:
        zeros = np.zeros((2, self.blocks, len(self.levels)))
        return days[-1] if days else _Learnt(datetime.date.min, zeros, zeros[:, :1], zeros, zeros)

    def _split(self, day: SampledReserve) -> tuple[Floats, Floats]:
        """The bulk of the day's reserve, and its tail once that is evened out over the blocks."""
        bulk = max(bisect_right(self.levels, _BULK_LEVEL) - 1, 0)
        bulk_kw = np.minimum(day.reserve_kw, day.reserve_kw[:, :, bulk, None])
        tail_kw = day.reserve_kw - bulk_kw
        return bulk_kw, tail_kw + _EVEN_SHARE * (tail_kw.mean(axis=1, keepdims=True) - tail_kw)


class ShiftCorrector(Corrector):
    """The correction that goes with calibrated margins.

    Each block's reserve moves by as many spreads as would have covered the earlier days, and is
    NaN until there are enough of them. It remembers each step's block and its miss in spreads.
    """

    def correct(self, day: SampledReserve) -> CorrectedReserve:
        known, shift_kw = self._known(day.date), np.full(day.reserve_kw.shape, np.nan)
        for block in np.unique(day.block) if np.isfinite(day.spread_kw) else ():
            days = [scores[:, blocks == block] for _, blocks, scores in known if block in blocks]
            for side, at in np.ndindex(2, len(self.levels)) if len(days) >= MIN_DAYS else ():
                earlier = [scores[side, :, at] for scores in days[-MAX_DAYS:]]
                spreads = upper_bound(earlier, 1 - self.levels[at])
                shift_kw[side, day.block == block, at] = spreads * day.spread_kw
        return super().correct(day)._replace(held_kw=np.maximum(day.reserve_kw + shift_kw, 0.0))

    def updated_with(self, day: SampledReserve, imbalance_kw: Floats) -> Self:
        scores = (_need_kw(imbalance_kw) - day.reserve_kw) / day.spread_kw
        if not np.isfinite(scores).all():
            return self
        return replace(self, history=(*self.history, (day.date, 1.0 * day.block, scores)))


def _need_kw(imbalance_kw: Floats) -> Floats:
    return np.outer([*SIDE_SIGNS.values()], imbalance_kw)[:, :, None]
