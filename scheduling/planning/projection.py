"""The battery powers nearest to wished-for ones that keep a unit's limits, found exactly.

    minimise Σ_k hours[k]·(p[k] − wish[k])² / give[k]   within `Limits`.

The optimum is p[k] = clip(wish[k] + give[k]·shift[k]), where the shift changes only at a period
that ends on an energy limit. The energy at the end of a period is a rising piecewise-linear
function of its shift. A forward pass builds these functions as lists of knots and notes the
shifts at which they meet the energy limits; a backward pass then reads the shifts off.
"""

import numpy as np

from scheduling.arrays import Floats
from scheduling.jit import inlined, inner, kernel


@inlined
def _insert(knots: Floats, count: int, shift: float) -> int:
    """Add a knot (shift, energy) that leaves the function as it is. Returns the new count."""
    at = count
    while at > 0 and knots[at - 1, 0] > shift:
        knots[at, 0], knots[at, 1] = knots[at - 1, 0], knots[at - 1, 1]
        at -= 1
    if at == 0:
        energy = knots[1, 1] if count else 0.0
    elif at == count:
        energy = knots[at - 1, 1]
    else:
        part = (shift - knots[at - 1, 0]) / (knots[at + 1, 0] - knots[at - 1, 0])
        energy = knots[at - 1, 1] + part * (knots[at + 1, 1] - knots[at - 1, 1])
    knots[at, 0], knots[at, 1] = shift, energy
    return count + 1


@inlined
def _meet(knots: Floats, outside: int, inside: int, energy: float) -> None:
    """Move the knot `outside` along the function towards `inside`, until it has `energy`."""
    part = (energy - knots[outside, 1]) / (knots[inside, 1] - knots[outside, 1])
    knots[outside, 0] += min(part, 1.0) * (knots[inside, 0] - knots[outside, 0])
    knots[outside, 1] = energy


@inlined
def _trim(knots: Floats, count: int, low: float, high: float) -> tuple[int, float, float]:
    """Clip the function to [low, high]. Returns its count of knots and the shifts that fit."""
    first, last, least, most = 0, count - 1, -np.inf, np.inf
    if knots[first, 1] < low:
        while first < last and knots[first + 1, 1] < low:
            first += 1
        if first < last:
            _meet(knots, first, first + 1, low)
        least = knots[first, 0]
    if knots[last, 1] > high:
        while first < last and knots[last - 1, 1] > high:
            last -= 1
        if first < last:
            _meet(knots, last, last - 1, high)
        most = knots[last, 0]
    for knot in range(first, last + 1):
        knots[knot - first, 0], knots[knot - first, 1] = knots[knot, 0], knots[knot, 1]
    return last - first + 1, least, most


@kernel
def project(
    hours: Floats,
    power_low: Floats,
    power_high: Floats,
    energy_low: Floats,
    energy_high: Floats,
    share: Floats,
    wish: Floats,
    give: Floats,
) -> tuple[Floats, Floats]:
    """Project `share[unit] * wish` for each unit.

    Returns the powers (units, periods), and the derivative of their sum with respect to `wish`.
    """
    power = np.empty(power_low.shape)
    limits = (hours, power_low, power_high, energy_low, energy_high)
    return power, project_into(*limits, share, wish, give, power)[1]


@inner
def project_into(
    hours: Floats,
    power_low: Floats,
    power_high: Floats,
    energy_low: Floats,
    energy_high: Floats,
    share: Floats,
    wish: Floats,
    give: Floats,
    power: Floats,
) -> tuple[Floats, Floats]:
    """The same into `power`. Returns the sum of the powers, and its derivative."""
    units, periods = power_low.shape
    total, slope = np.zeros(periods), np.zeros((periods, periods))
    knots, fitting = np.empty((2 * periods + 2, 2)), np.empty((periods, 2))
    free = np.empty(periods, np.intp)
    for unit in range(units):
        # Past the last limit that binds the shift is zero, and often none binds.
        energy, needed = 0.0, 0
        for k in range(periods):
            wished, low, high = share[unit] * wish[k], power_low[unit, k], power_high[unit, k]
            reached = energy + hours[k] * min(max(wished, low), high)
            energy = min(max(reached, energy_low[unit, k]), energy_high[unit, k])
            needed = k + 1 if energy != reached else needed
            fitting[k, 0], fitting[k, 1] = -np.inf, np.inf

        count = 0
        for k in range(needed):
            wished, low, high = share[unit] * wish[k], power_low[unit, k], power_high[unit, k]
            count = _insert(knots, count, (low - wished) / give[k])
            count = _insert(knots, count, (high - wished) / give[k])
            for knot in range(count):
                knots[knot, 1] += hours[k] * min(max(wished + give[k] * knots[knot, 0], low), high)
            count, fitting[k, 0], fitting[k, 1] = _trim(
                knots, count, energy_low[unit, k], energy_high[unit, k]
            )

        # Between two energy limits that bind, what one free period gains the others must lose.
        shift, pinned, count, room = 0.0, False, 0, 0.0
        for k in range(periods - 1, -2, -1):
            if k < 0 or not fitting[k, 0] <= shift <= fitting[k, 1]:
                for one in range(count if pinned else 0):
                    part = share[unit] * give[free[one]] / room
                    for other in range(count):
                        slope[free[one], free[other]] -= part * hours[free[other]]
                if k < 0:
                    break
                shift = min(max(shift, fitting[k, 0]), fitting[k, 1])
                pinned, count, room = True, 0, 0.0
            wanted = share[unit] * wish[k] + give[k] * shift
            power[unit, k] = min(max(wanted, power_low[unit, k]), power_high[unit, k])
            total[k] += power[unit, k]
            if power_low[unit, k] < wanted < power_high[unit, k]:
                slope[k, k] += share[unit]
                free[count], room = k, room + hours[k] * give[k]
                count += 1
    return total, slope
