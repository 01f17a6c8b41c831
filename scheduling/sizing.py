"""Reserve by block of the day: from a day's simulation, and corrected from measured days."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scheduling import reserve
from scheduling.arrays import Floats, Ints
from scheduling.calibration import upper_bound

SIGNS = (1, -1)
"""Turn an imbalance into the need for upward, and for downward reserve."""
FACTORS = (0.9, 2.0)
"""The least and the most that measured days may multiply a reserve by."""
COVERED_KW = 1e-9
_LEAST_SHARE = 0.5
_GAIN = 0.3
"""The change in a factor's logarithm after a day on which its whole block fell short."""


@dataclass(frozen=True)
class Sizing:
    block: Ints
    """The block that each step lies in."""
    level: float
    real_days: bool
    """Whether the days are measured errors. Those are few, and their misses come in runs."""

    def reserve_kw(self, imbalance_kw: Floats) -> Floats:
        """Upward and downward reserve for each step, (2, steps), from (days, steps)."""
        held_kw = np.empty((2, len(self.block)))
        for steps in self._blocks():
            own_kw = imbalance_kw[:, steps]
            if self.real_days:
                sides = [max(upper_bound(s * own_kw, 1 - self.level), 0.0) for s in SIGNS]
            else:
                sides = [*map(float, reserve.reserve_kw(own_kw, self.level))]
            held_kw[:, steps] = np.array(sides)[:, None]
        if not self.real_days:
            return held_kw
        # Batteries run out on few days, and the next time may be at another hour.
        return np.maximum(held_kw, _LEAST_SHARE * held_kw.mean(axis=1, keepdims=True))

    def resampled_kw(self, imbalance_kw: Floats, factor: Floats) -> Floats:
        """The day's mean of `factor` × `reserve_kw`, on resamples of whole days, (2, resamples).

        A resample has no day worse than the worst. So it is the plain quantile that is resampled,
        and its deviations are put around the reserve.
        """
        held_kw = self.reserve_kw(imbalance_kw)
        total_kw = np.zeros((2, reserve.RESAMPLES))
        for steps in self._blocks():
            own_kw, first = imbalance_kw[:, steps], steps.argmax()
            resampled_kw = reserve.resampled_reserve_kw(own_kw, self.level)
            if self.real_days:
                resampled_kw += held_kw[:, first, None] - resampled_kw.mean(axis=1, keepdims=True)
            total_kw += steps.mean() * factor[:, first, None] * np.maximum(resampled_kw, 0.0)
        return total_kw

    def _blocks(self) -> list[np.ndarray]:
        return [self.block == number for number in np.unique(self.block)]


class Correction(NamedTuple):
    """What measured days do to a sampled reserve. Both have an entry for each step."""

    factor: Floats
    ceiling_kw: Floats
    """The most that a measured day has needed. The factor raises no reserve beyond it."""

    def applied_kw(self, sampled_kw: Floats) -> Floats:
        return np.minimum(self.factor * sampled_kw, np.maximum(sampled_kw, self.ceiling_kw))


def corrections(
    sampled_kw: Floats, need_kw: Floats, block: Ints, known: Ints, level: float
) -> Correction:
    """The correction of one side's reserve on each of a run of days. All are (days, steps).

    Each block has its own factor. It creeps down on a day with no miss and steps up after
    misses, so that it rests where they come at the promised rate. Only their number counts,
    not their size, so one bad day adds at most 35%. `known` counts the days that are measured
    by the time each day's reserve is fixed. NaN marks what is missing.
    """
    risk, blocks = 1 - level, block.max() + 1
    logs, worst_kw = [np.zeros(blocks)], [0.0]
    factor, ceiling_kw = np.empty(sampled_kw.shape), np.empty(sampled_kw.shape)
    for day, own in enumerate(block):
        factor[day], ceiling_kw[day] = np.exp(logs[known[day]])[own], worst_kw[known[day]]
        held_kw = Correction(factor[day], ceiling_kw[day]).applied_kw(sampled_kw[day])
        seen = np.isfinite(excess_kw := need_kw[day] - held_kw)
        steps = np.bincount(own[seen], minlength=blocks)
        missed = np.bincount(own[seen], excess_kw[seen] > COVERED_KW, blocks)
        change = _GAIN * (missed - risk * steps) / np.maximum(steps, 1)
        logs.append(np.clip(logs[-1] + change, *np.log(FACTORS)))
        worst_kw.append(need_kw[day, seen].max(initial=worst_kw[-1]))
    return Correction(factor, ceiling_kw)
