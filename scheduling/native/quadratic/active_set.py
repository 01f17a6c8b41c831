"""An active-set method: guess which limits bind, solve with them held, and correct the guess.

A try costs a fraction of an interior-point iteration, and from one plan of a day to the next the
guess is nearly right. Nothing promises that it settles, so it gives up after some tries.
"""

from scheduling.jit import no_refcount
from scheduling.native.lanes import ALL_LANES, Mask, bitmask, broadcast, where
from scheduling.native.quadratic import banded
from scheduling.native.quadratic.interior_point import Iterate
from scheduling.native.quadratic.optimality import FEASIBILITY, is_optimal
from scheduling.native.quadratic.qp import SIDES, QuadraticProgramme, cost_gradient, sides

PENALTY = 1e8
"""Holds a limit that is guessed to bind. The multiplier removes the error that this leaves."""
MAX_MULTIPLIER = 1e4
"""A larger multiplier comes from limits that contradict each other, and is not carried on."""
TOLERANCE = 0.5 * FEASIBILITY


@no_refcount
def _newton_move(qp: QuadraticProgramme, it: Iterate) -> None:
    """The move to the optimum with the guessed limits. `it.inverse` holds their penalties."""
    cost_gradient(qp, it.energy, it.gradient)
    later = zero = broadcast(0.0)
    for t in range(len(it.energy) - 1, -1, -1):
        side = sides(it.energy[t], it.energy[t - 1] if t else zero)
        for j in range(SIDES):
            it.dual_move[t, j] = it.dual[t, j] + it.inverse[t, j] * (side[j] - qp.bound[t, j])
        it.weight[t, 0] = it.inverse[t, 0] + it.inverse[t, 1]
        it.weight[t, 1] = it.inverse[t, 2] + it.inverse[t, 3]
        on_energy = it.dual_move[t, 0] - it.dual_move[t, 1]
        on_power = it.dual_move[t, 2] - it.dual_move[t, 3]
        it.move[t], later = later - it.gradient[t] - on_energy - on_power, on_power
    banded.factorise(qp, it.weight, it.factor)
    banded.solve(qp, it.factor, it.move)


@no_refcount
def _advance(qp: QuadraticProgramme, it: Iterate, frozen: Mask) -> Mask:
    """Take the move, and put each limit's excess in `it.slack`. Returns the settled lanes."""
    before = moved = fault = zero = broadcast(0.0)
    for t in range(len(it.energy)):
        energy = where(frozen, it.energy[t], it.energy[t] + it.move[t])
        side, side_move = sides(energy, before), sides(it.move[t], moved)
        it.energy[t], before, moved = energy, energy, it.move[t]
        for j in range(SIDES):
            dual = where(
                frozen, it.dual[t, j], it.dual_move[t, j] + it.inverse[t, j] * side_move[j]
            )
            excess = side[j] - qp.bound[t, j]
            it.dual[t, j], it.slack[t, j] = dual, excess
            held = max(abs(excess), zero - dual)
            fault = max(fault, where(it.inverse[t, j] > 0.0, held, excess))
    return frozen | (fault < TOLERANCE)


@no_refcount
def _update_guess(it: Iterate, frozen: Mask) -> None:
    """Release the limits whose multiplier is negative, and hold those that are violated.

    Of a run of steps past an energy limit only the worst is held: a smooth path touches once.
    """
    steps = len(it.energy)
    for t in range(steps):
        for j in range(SIDES):
            excess, dual = it.slack[t, j], it.dual[t, j]
            passed = excess > TOLERANCE
            if j < 2:
                beside = max(it.slack[max(t - 1, 0), j], it.slack[min(t + 1, steps - 1), j])
                passed &= excess + TOLERANCE > beside
            kept = where(dual > -TOLERANCE, PENALTY, 0.0)
            penalty = where(it.inverse[t, j] > 0.0, kept, where(passed, PENALTY, 0.0))
            carried = (penalty > 0.0) & (dual < MAX_MULTIPLIER)
            it.inverse[t, j], it.dual[t, j] = penalty, where(frozen | carried, dual, 0.0)


@no_refcount
def minimise(qp: QuadraticProgramme, it: Iterate, tries: int) -> Mask:
    """Start from `it.energy` and the multipliers `it.dual`. Returns the lanes that are solved."""
    for t in range(len(it.energy)):
        for j in range(SIDES):
            it.inverse[t, j] = where(it.dual[t, j] > 0.0, PENALTY, 0.0)
    settled = broadcast(0.0) > 0.0
    for _ in range(tries):
        _newton_move(qp, it)
        settled = _advance(qp, it, settled)
        if bitmask(settled) == ALL_LANES:
            break
        _update_guess(it, settled)
    return settled & is_optimal(qp, it.energy, it.dual, it.gradient)
