"""The rule that sizes the reserve for each block of the day, from a day's simulated imbalance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scheduling import reserve
from scheduling.arrays import Floats, Ints
from scheduling.calibration import upper_bounds
from scheduling.scoring import SIDE_SIGNS

_MIN_SHARE = 0.5
_LEVELS = (0.8, 0.9, 0.95, 0.975, 0.99)
"""Reserve levels that are tested beside the scenario's own, for the calibration plot."""
_PRICED_LEVEL = 0.999
"""Under prices, a level this high may be the cheapest."""


def reserve_levels(level: float, priced: bool) -> tuple[float, ...]:
    """All levels for which a day's reserve is sized, if `level` is the one that is held."""
    return tuple(sorted({*_LEVELS, level, *[_PRICED_LEVEL] * priced}))


@dataclass(frozen=True)
class Sizing:
    block: Ints
    """The block that each step lies in."""
    level: float
    from_past_errors: bool
    """Whether the days are measured errors. Those are few, and their misses come in runs."""

    def reserve_kw(self, imbalance_kw: Floats) -> Floats:
        """Upward and downward reserve for each step, (2, steps), from (days, steps)."""
        return self.reserves_kw(imbalance_kw, [self.level])[..., 0]

    def reserves_kw(self, imbalance_kw: Floats, levels: Sequence[float]) -> Floats:
        """The same for each of some `levels`, (2, steps, levels)."""
        held_kw, blocks = np.empty((2, len(self.block), len(levels))), self._blocks()
        if not self.from_past_errors:
            for steps in blocks:
                sides = [reserve.reserve_kw(imbalance_kw[:, steps], level) for level in levels]
                held_kw[:, steps] = np.maximum(np.transpose(sides), 0.0)[:, None]
            return held_kw
        for length in {len(steps) for steps in blocks}:  # Those of one length are ranked together.
            steps = np.array([steps for steps in blocks if len(steps) == length])
            blocks_kw = imbalance_kw[:, steps].transpose(1, 0, 2)
            sides_kw = np.concatenate([sign * blocks_kw for sign in SIDE_SIGNS.values()])
            bounds_kw = upper_bounds(sides_kw, [1 - level for level in levels])
            held_kw[:, steps] = np.maximum(bounds_kw, 0.0).reshape(2, len(steps), 1, -1)
        # Batteries run out on few days, and the next time may be at another hour.
        return np.maximum(held_kw, _MIN_SHARE * held_kw.mean(axis=1, keepdims=True))

    def resampled_kw(self, imbalance_kw: Floats, factor: Floats) -> Floats:
        """The day's mean of `factor` × `reserve_kw`, on resamples of whole days, (2, resamples).

        A resample has no day worse than the worst. So it is the plain quantile that is resampled,
        and its deviations are put around the reserve.
        """
        held_kw = self.reserve_kw(imbalance_kw)
        total_kw = np.zeros((2, reserve.RESAMPLES))
        for steps in self._blocks():
            block_kw, first = imbalance_kw[:, steps], steps[0]
            resampled_kw = reserve.resampled_reserve_kw(block_kw, self.level, self.from_past_errors)
            if self.from_past_errors:
                resampled_kw += held_kw[:, first, None] - resampled_kw.mean(axis=1, keepdims=True)
            total_kw += (
                len(steps)
                / len(self.block)
                * factor[:, first, None]
                * np.maximum(resampled_kw, 0.0)
            )
        return total_kw

    def _blocks(self) -> list[Ints]:
        return [np.flatnonzero(self.block == number) for number in np.unique(self.block)]
