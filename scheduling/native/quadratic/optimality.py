"""The test that every native solution must pass, whichever method found it."""

from scheduling.jit import no_refcount
from scheduling.native.lanes import LaneArray, Mask, broadcast
from scheduling.native.quadratic.qp import SIDES, QuadraticProgramme, cost_gradient, sides

FEASIBILITY = 1e-7
"""Largest excess over a limit, in kW or kW × steps."""
STATIONARITY = 1e-7
"""Largest residual of the gradient, as a share of one plus the largest multiplier."""
COMPLEMENTARITY = 2e-8
"""Largest product of a limit's multiplier and its distance beyond `FEASIBILITY`."""


@no_refcount
def is_optimal(
    qp: QuadraticProgramme, energy: LaneArray, dual: LaneArray, gradient: LaneArray
) -> Mask:
    """Whether the Karush-Kuhn-Tucker conditions hold. `gradient` is overwritten."""
    cost_gradient(qp, energy, gradient)
    zero = broadcast(0.0)
    excess = product = residual = scale = negative = later = total = zero
    for t in range(len(energy) - 1, -1, -1):
        side = sides(energy[t], energy[t - 1] if t else zero)
        for j in range(SIDES):
            room = qp.bound[t, j] - side[j]
            excess = max(excess, 0.0 - room)
            product = max(product, dual[t, j] * (room - FEASIBILITY))
            negative = max(negative, 0.0 - dual[t, j])
        on_energy, on_power = dual[t, 0] - dual[t, 1], dual[t, 2] - dual[t, 3]
        error = abs(gradient[t] + on_energy + on_power - later)
        residual, later = max(residual, error), on_power
        scale = max(scale, abs(gradient[t]))
        total += error  # `max` may drop a NaN; a sum keeps it.
    return (
        (excess < FEASIBILITY)
        & (product < COMPLEMENTARITY)
        & (max(residual, negative) < STATIONARITY * (1.0 + scale))
        & (total < 1e300)
    )


@no_refcount
def is_unconstrained_optimum(
    qp: QuadraticProgramme, energy: LaneArray, gradient: LaneArray
) -> Mask:
    """The same test where all multipliers are zero."""
    previous = excess = broadcast(0.0)
    for t in range(len(energy)):
        side, previous = sides(energy[t], previous), energy[t]
        on_energy = max(side[0] - qp.bound[t, 0], side[1] - qp.bound[t, 1])
        on_power = max(side[2] - qp.bound[t, 2], side[3] - qp.bound[t, 3])
        excess = max(excess, max(on_energy, on_power))
    return (excess < FEASIBILITY) & is_stationary(qp, energy, gradient)


@no_refcount
def is_stationary(qp: QuadraticProgramme, energy: LaneArray, gradient: LaneArray) -> Mask:
    """Whether the cost's gradient is zero."""
    cost_gradient(qp, energy, gradient)
    residual = broadcast(0.0)
    for t in range(len(energy)):
        residual += abs(gradient[t])
    return residual < STATIONARITY
