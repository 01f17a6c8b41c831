"""Step II by its structure: units are coupled only through the total in each step.

    minimise  Σ_t (wanted[t] − Σ_i p_i(t))²  +  ε Σ_i Σ_k length_k·p_ik² / share_i

At a price λ[t], each unit projects `share × λ` onto its own limits. The optimum is the price
with Σ_i p_i + ε·λ = wanted: a monotone piecewise-linear equation in at most T unknowns, which
Newton's method solves. A step costs one pass over the units, and every iterate is feasible.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scheduling.arrays import Floats
from scheduling.periods import Periods
from scheduling.planning.envelope import Limits
from scheduling.planning.projection import project

TIE_WEIGHTS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
"""ε falls through these. Each solution starts the next, and the last is the tie-break's weight."""
_NEWTON_STEPS = 100
_LINE_STEPS = 60


class Group(NamedTuple):
    """Units with the same periods. `share` is each one's part of all groups' capacity."""

    periods: Periods
    limits: Limits
    share: Floats


class _Response(NamedTuple):
    price: Floats
    power_kw: list[Floats]
    total_kw: Floats
    slope: Floats


class _Market:
    """The groups on their common cells: the runs of steps that no period edge divides."""

    def __init__(self, groups: Sequence[Group], wanted_kw: Floats) -> None:
        edges = sorted({edge for group in groups for edge in group.periods.edges})
        cells = Periods(tuple(edges), 1, 1.0)
        self.groups, self.lengths, self.wanted_kw = groups, cells.lengths, cells.mean(wanted_kw)
        self._period = [group.periods.of_step[cells.starts] for group in groups]
        self._mean = [np.add.reduceat(g.periods.averaging, cells.starts, axis=1) for g in groups]

    def respond(self, price: Floats) -> _Response:
        powers, total, slope = [], np.zeros(len(price)), np.zeros((len(price), len(price)))
        for group, period, mean in zip(self.groups, self._period, self._mean, strict=True):
            power, own_slope = project(*group.limits, group.share, mean @ price, np.ones(len(mean)))
            powers.append(power)
            total += power.sum(axis=0)[period]
            slope += (own_slope @ mean)[period]
        return _Response(price, powers, total, slope)

    def excess_kw(self, response: _Response, weight: float) -> Floats:
        return response.total_kw + weight * response.price - self.wanted_kw

    def clear(self, response: _Response, weight: float, tolerance_kw: float) -> _Response | None:
        for _ in range(_NEWTON_STEPS):
            excess = self.excess_kw(response, weight)
            if np.abs(excess).max() <= tolerance_kw:
                return response
            move = np.linalg.solve(response.slope + weight * np.eye(len(excess)), -excess)
            response = self._search(response, move, weight)
        return None

    def _search(self, start: _Response, move: Floats, weight: float) -> _Response:
        """Go along `move` until the dual function's slope has nearly reached zero."""
        weighted = self.lengths * move
        initial = weighted @ self.excess_kw(start, weight)
        short, long, length = 0.0, 1.0, 1.0
        for _ in range(_LINE_STEPS):
            trial = self.respond(start.price + length * move)
            slope = weighted @ self.excess_kw(trial, weight)
            if slope <= -1e-3 * initial and (length == 1.0 or slope >= 0.5 * initial):
                break
            short, long = (length, long) if slope < 0 else (short, length)
            length -= float(slope / (weighted @ (trial.slope @ move + weight * move)))
            if not short + 0.01 * (long - short) < length < long - 0.01 * (long - short):
                length = (short + long) / 2 if short else long / 4
        return trial


def share_by_prices(groups: Sequence[Group], wanted_kw: Floats) -> list[Floats] | None:
    """Each group's battery powers (units, periods), or None if the prices did not settle."""
    market = _Market(groups, wanted_kw)
    size_kw = float(np.abs(wanted_kw).max()) + sum(len(group.share) for group in groups)
    response = market.respond(market.wanted_kw)
    wanted_kw, last = market.wanted_kw, TIE_WEIGHTS[-1]
    for stage, weight in enumerate((*TIE_WEIGHTS, last, last)):
        if stage >= len(TIE_WEIGHTS):
            # The weight holds the total back by ε·λ. Asking for that much more undoes it.
            market.wanted_kw = wanted_kw + weight * response.price
        # Only the last weight needs a tight answer; the others only have to lead to it.
        cleared = market.clear(response, weight, size_kw * 0.1 * weight)
        if cleared is None:
            return None
        response = cleared
    return response.power_kw
