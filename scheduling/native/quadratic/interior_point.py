"""Mehrotra's predictor-corrector method on the bill's programme.

Each limit reads `side(e) + slack = bound`, with a positive slack and a positive multiplier.
The lossy solver could take the few days that come here, but a lossless study would then have to
compile it too, which makes compiling its bills 1.7 times as slow.
"""

from typing import NamedTuple

from scheduling.jit import no_refcount
from scheduling.native.lanes import ALL_LANES, LaneArray, Lanes, Mask, bitmask, broadcast, where
from scheduling.native.quadratic import banded
from scheduling.native.quadratic.optimality import COMPLEMENTARITY, is_optimal
from scheduling.native.quadratic.qp import SIDES, QuadraticProgramme, cost_gradient, sides

MAX_ITERATIONS = 50
REGULARISATION = 1e-10
"""Caps a limit's weight at its inverse, so that the factors keep the cost's own curvature."""
TO_BOUNDARY = 0.995


class Iterate(NamedTuple):
    """The method's state and scratch space. Arrays are (steps,) or (steps, SIDES)."""

    energy: LaneArray
    gradient: LaneArray
    move: LaneArray
    slack: LaneArray
    dual: LaneArray
    inverse: LaneArray
    """1 / (slack + softness × dual)"""
    slack_move: LaneArray
    dual_move: LaneArray
    weight: LaneArray
    factor: LaneArray


@no_refcount
def _start(qp: QuadraticProgramme, it: Iterate) -> None:
    """Start from the unconstrained optimum in `it.energy`, with slack × dual = 1 throughout."""
    previous = zero = broadcast(0.0)
    for t in range(len(it.energy)):
        side = sides(it.energy[t], previous)
        previous = it.energy[t]
        for j in range(SIDES):
            slack = max(abs(qp.bound[t, j] - side[j]), 1.0)
            it.slack[t, j], it.dual[t, j], it.slack_move[t, j] = slack, 1.0 / slack, zero


@no_refcount
def _update_weights(it: Iterate) -> None:
    for t in range(len(it.energy)):
        for j in range(SIDES):
            it.inverse[t, j] = 1.0 / (it.slack[t, j] + REGULARISATION * it.dual[t, j])
            it.dual_move[t, j] = broadcast(0.0)
        for j in range(2):
            upper = it.dual[t, 2 * j] * it.inverse[t, 2 * j]
            it.weight[t, j] = upper + it.dual[t, 2 * j + 1] * it.inverse[t, 2 * j + 1]


@no_refcount
def _direction(qp: QuadraticProgramme, it: Iterate, aim: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Newton's move towards slack × dual = aim − (the last move's product of the two).

    Returns the longest step that keeps both positive, and the linear and quadratic terms of
    the mean of slack × dual along the move.
    """
    steps, zero = len(it.energy), broadcast(0.0)
    later = zero
    for t in range(steps - 1, -1, -1):
        side = sides(it.energy[t], it.energy[t - 1] if t else zero)
        for j in range(SIDES):
            slack, dual, excess = it.slack[t, j], it.dual[t, j], side[j] - qp.bound[t, j]
            pressure = dual * excess + aim - it.slack_move[t, j] * it.dual_move[t, j]
            it.slack_move[t, j], it.dual_move[t, j] = excess + slack, pressure * it.inverse[t, j]
        on_energy = it.dual[t, 0] + it.dual_move[t, 0] - it.dual[t, 1] - it.dual_move[t, 1]
        on_power = it.dual[t, 2] + it.dual_move[t, 2] - it.dual[t, 3] - it.dual_move[t, 3]
        it.move[t], later = later - it.gradient[t] - on_energy - on_power, on_power

    banded.solve(qp, it.factor, it.move)

    previous = shrink = linear = quadratic = zero
    for t in range(steps):
        side = sides(it.move[t], previous)
        previous = it.move[t]
        for j in range(SIDES):
            slack, dual = it.slack[t, j], it.dual[t, j]
            dual_move = it.dual_move[t, j] + dual * it.inverse[t, j] * side[j]
            slack_move = REGULARISATION * dual_move - it.slack_move[t, j] - side[j]
            it.slack_move[t, j], it.dual_move[t, j] = slack_move, dual_move
            by_slack, by_dual = slack_move * dual, dual_move * slack
            shrink = min(shrink, min(by_slack, by_dual) / (slack * dual))
            linear += by_slack + by_dual
            quadratic += slack_move * dual_move
    return 1.0 / max(0.0 - shrink, 1e-3), linear / (steps * SIDES), quadratic / (steps * SIDES)


@no_refcount
def _advance(it: Iterate, length: Lanes, frozen: Mask) -> Lanes:
    """Step along the move, except in frozen lanes. Returns the mean of slack × dual."""
    total = broadcast(0.0)
    for t in range(len(it.energy)):
        it.energy[t] = where(frozen, it.energy[t], it.energy[t] + length * it.move[t])
        for j in range(SIDES):
            slack = where(frozen, it.slack[t, j], it.slack[t, j] + length * it.slack_move[t, j])
            dual = where(frozen, it.dual[t, j], it.dual[t, j] + length * it.dual_move[t, j])
            it.slack[t, j], it.dual[t, j], it.slack_move[t, j] = slack, dual, broadcast(0.0)
            total += slack * dual
    return total / (len(it.energy) * SIDES)


@no_refcount
def minimise(qp: QuadraticProgramme, it: Iterate) -> Mask:
    """Move `it.energy` to the optimum. Returns the lanes that got there."""
    _start(qp, it)
    gap = broadcast(1.0)
    solved = gap < 0.0
    for _ in range(MAX_ITERATIONS):
        close = gap < COMPLEMENTARITY
        if bitmask(close) & ~bitmask(solved):
            solved |= close & is_optimal(qp, it.energy, it.dual, it.gradient)
            if bitmask(solved) == ALL_LANES:
                break
        else:
            cost_gradient(qp, it.energy, it.gradient)
        _update_weights(it)
        banded.factorise(qp, it.weight, it.factor)

        longest, linear, quadratic = _direction(qp, it, broadcast(0.0))
        length = min(longest, 1.0)
        kept = 1.0 + length * (linear + length * quadratic) / gap
        aim = max(gap * kept * kept * kept, 0.01 * COMPLEMENTARITY)
        longest = _direction(qp, it, aim)[0]
        gap = _advance(it, min(TO_BOUNDARY * longest, 1.0), solved)
    return solved
