"""The whole fleet's imbalance, estimated from a random sample of its homes.

What homes share grows with the fleet, and what is a home's alone largely cancels. The two are told
apart by the method of random groups: the homes are dealt into groups, and the scatter between the
groups is what would cancel. Powers are those of copies of the sample, for all households.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.reserve import small_sample_factor

GROUPS = 20
MIN_HOMES = 10
"""With fewer, the homes are treated as copies, which errs high."""
_SPIKE = 2.5
"""A group this many times further from the others than is usual in its step has a spike."""
_MAX_LUCK = 0.5
"""A larger standard error of a reserve's logarithm is beyond what a linearisation can tell."""
_METHOD_ERROR = 0.15
"""The standard error of the method itself, as a share of the logarithm of its shrinkage."""


class GroupSeries(NamedTuple):
    """Sums over the homes of each group, (groups, days, steps)."""

    draw_kw: Floats
    guide_kw: Floats
    """What the homes were to draw. It is zero for those that get no requests."""
    demand_kw: Floats
    stored_kwh: Floats


class GroupErrors(NamedTuple):
    """Each group's part in the imbalance and in demand, (groups, days, steps)."""

    imbalance_kw: Floats
    demand_kw: Floats


class SampleEffect(NamedTuple):
    """What one day's estimate owes to the sample."""

    shrinkage: float
    unclear_share: float
    influence: Floats
    """(2, GROUPS + 1). Independent standard normals times these give what another sample might
    have changed: the logarithm of the reserve, and the day's cost."""


@dataclass(frozen=True)
class FleetEstimator:
    """It is fitted on a day's simulated days, and then also serves the measured one."""

    share: Floats
    """Each group's share of the sample, (groups, 1, 1)."""
    cancelling: float
    """The share of the households that are not in the sample."""
    usual: GroupErrors
    """The groups' means over the days."""
    explained: Floats
    """By step, the part of a group's demand error that the fleet's measured total has removed."""
    mean_kw: Floats
    bulk_mean_kw: Floats
    factor: Floats
    shrinkage: float = 1.0
    unclear_share: float = 1.0
    influence: Floats | None = None
    """Each group's influence on the logarithm of the fleet's standard deviation."""

    @classmethod
    def fit(
        cls,
        imbalance_kw: Floats,
        groups: GroupErrors,
        sizes: Ints,
        households: float,
        block: Ints,
        has_total: bool,
    ) -> Self:
        """`imbalance_kw` is (days, steps), and `sizes` are the groups' numbers of homes."""
        share, mean_kw = (sizes / sizes.sum())[:, None, None], imbalance_kw.mean(axis=0)
        usual = GroupErrors(*(table.mean(axis=1, keepdims=True) for table in groups))
        in_block = 1.0 * (block[:, None] == block)
        in_block /= in_block.sum(axis=0)
        zeros, cancelling = np.zeros(len(block)), 1 - sizes.sum() / households
        copies = cls(share, cancelling, usual, zeros, mean_kw, mean_kw, zeros + 1)
        if has_total:
            off_kw, demand_kw = map(copies._apart, groups, usual)
            products, squares = ((demand_kw * kw).mean(axis=(0, 1)) for kw in (off_kw, demand_kw))
            copies = replace(copies, explained=products @ in_block / (squares @ in_block + 1e-18))

        off_kw, swing_kw = copies._scatter_kw(groups), imbalance_kw - mean_kw
        total, shared = (
            swing_kw**2 @ in_block,
            (swing_kw**2 - copies._squares(off_kw).sum(0)) @ in_block,
        )
        # A shared part that is lost in the noise may still decide a large fleet's reserve.
        noise, shared, total = (
            shared.std(axis=0) / math.sqrt(len(total)),
            shared.mean(0),
            total.mean(0),
        )
        variance = total - cancelling * np.maximum(total - np.maximum(shared, noise), 0.0)
        sigma = np.sqrt(variance) + 1e-9
        shrinkage = float(sigma.sum() / (np.sqrt(total) + 1e-9).sum())
        influence = copies._influence(off_kw, swing_kw, sigma)
        if not has_total:
            # Requests spread a sample's unusual demand over all homes, where no group shows it.
            apart_kw = copies._apart(groups.demand_kw, usual.demand_kw)
            summed_kw = (groups.demand_kw - usual.demand_kw).sum(axis=0)
            by_demand = copies._influence(
                apart_kw, summed_kw, np.sqrt(summed_kw.var(0) @ in_block) + 1e-9
            )
            influence = max(influence, shrinkage**2 * by_demand, key=lambda slopes: slopes @ slopes)
        if sizes.sum() < MIN_HOMES:
            return replace(copies, cancelling=0.0, influence=influence)

        bulk_kw = imbalance_kw - cancelling * _spikes_kw(off_kw)
        return replace(
            copies,
            bulk_mean_kw=bulk_kw.mean(axis=0),
            factor=sigma / (np.sqrt(bulk_kw.var(axis=0) @ in_block) + 1e-9),
            shrinkage=shrinkage,
            unclear_share=float(np.mean((shared < noise) & (noise < total))),
            influence=influence,
        )

    def correction_kw(self, imbalance_kw: Floats, groups: GroupErrors) -> Floats:
        """What turns the imbalance of copies into that of the fleet, (days, steps).

        One home's spike would not stand out in the fleet, so the estimate has the shape of the
        imbalance without spikes, and the fleet's variance.
        """
        bulk_kw = imbalance_kw - self.cancelling * _spikes_kw(self._scatter_kw(groups))
        return self.mean_kw + self.factor * (bulk_kw - self.bulk_mean_kw) - imbalance_kw

    def effect(self, group_cost: Floats, reserve_cost: float, metered_share: float) -> SampleEffect:
        """`group_cost` is each group's for energy and wear, and `reserve_cost` all of the rest."""
        assert self.influence is not None
        count, influence = len(self.share), np.zeros((2, GROUPS + 1))
        apart = group_cost - self.share.ravel() * group_cost.sum()
        widening = small_sample_factor(count) * math.sqrt(1 - metered_share)
        influence[:, :count] = widening * np.array([self.influence, apart])
        influence[0] /= max(float(np.linalg.norm(influence[0])) / _MAX_LUCK, 1.0)
        influence[0, -1] = -_METHOD_ERROR * math.log(self.shrinkage)
        influence[1] += reserve_cost * influence[0]
        return SampleEffect(self.shrinkage, self.unclear_share, influence)

    def _squares(self, off_kw: Floats) -> Floats:
        """Their sum over the groups estimates the variance that belongs to single homes."""
        return np.square(off_kw) / (1 - np.square(self.share).sum())

    def _influence(self, off_kw: Floats, swing_kw: Floats, sigma_kw: Floats) -> Floats:
        """Each group's on the logarithm of `sigma_kw`, as a jackknife would find it."""
        squares = self._squares(off_kw)
        beyond = squares - self.share * squares.sum(axis=0)
        slopes = (2 * off_kw * swing_kw - (1 + self.cancelling) * beyond).mean(axis=1)
        return np.asarray((slopes / (2 * sigma_kw)).sum(axis=1) / sigma_kw.sum())

    def _scatter_kw(self, groups: GroupErrors) -> Floats:
        off_kw, demand_kw = map(self._apart, groups, self.usual)
        return off_kw - self.explained * demand_kw

    def _apart(self, table_kw: Floats, usual_kw: Floats) -> Floats:
        """How far each group is from its usual value, beyond its share of what all are."""
        unusual_kw = table_kw - usual_kw
        return unusual_kw - self.share * unusual_kw.sum(axis=0)


def _spikes_kw(off_kw: Floats) -> Floats:
    """The sum of what winsorising the groups would cut off in each step."""
    off_kw = off_kw - np.median(off_kw, axis=0)
    limit_kw = _SPIKE * np.abs(off_kw).mean(axis=0)
    return np.asarray((off_kw - np.clip(off_kw, -limit_kw, limit_kw)).sum(axis=0))


def homes_to_halve(homes: int, households: int) -> int:
    """How many more homes halve a standard error that goes with √(1/homes − 1/households)."""
    return math.ceil(4 / (1 / homes + 3 / households)) - homes
