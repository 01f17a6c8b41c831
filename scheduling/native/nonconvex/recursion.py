"""The least bill of one day, by dynamic programming over the battery's charge.

The bill from a step to midnight is a piecewise-linear function of the charge. It is kept as
such, so there is no grid. The tie-break is left out, and a square is replaced by its chords.
"""

from typing import NamedTuple

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.jit import inlined, no_refcount
from scheduling.native.nonconvex.piecewise import (
    SLOPE,
    START,
    TINY,
    VALUE,
    append,
    convex_until,
    convolve,
    lower,
    simplify,
    value_at,
)
from scheduling.native.separable.steps import CostTerms

COLUMNS = 5
DEMAND, OFFSET, PREMIUM, MIN_POWER, FREE_POWER = range(COLUMNS)
"""A step's columns, as in `separable.steps`. The premium may be negative here."""
MAX_SEGMENTS, MAX_STEP_SEGMENTS = 256, 64
_TOLERANCE = 1e-5
"""A corner this shallow is dropped, in the cost of one kW for one step at a typical price."""
_SLACK = 1e-7
"""How far rounding may take the charge out of a function's domain."""


class Recursion(NamedTuple):
    """One day from now on, and the memory to solve it. Functions are tables of `piecewise`."""

    terms: CostTerms
    per_price: float
    """One over a typical price. Costs are multiplied by it, so that tolerances need no unit."""
    rows: Floats
    """(steps, COLUMNS)."""
    step_costs: Floats
    """Each step's cost, as a function of the energy that it takes out of the cells."""
    later_costs: Floats
    """The least cost after each step, as a function of its closing charge."""
    counts: Ints
    """The segments of those two, (2, steps)."""
    scratch: Floats
    """Room for three functions."""


@inlined
def _step_cost(day: Recursion, t: int, peak: float, table: Floats) -> int:
    """Fill in the cost of step `t`, from its highest power to its lowest."""
    terms, battery, rows = day.terms, day.terms.battery, day.rows
    demand, offset, premium = rows[t, DEMAND], rows[t, OFFSET], rows[t, PREMIUM]
    least, free = rows[t, MIN_POWER], rows[t, FREE_POWER] if terms.curtails else -np.inf
    power, curvature = min(battery.inverter, peak - demand), 1.0 * (terms.off_guide > 0)
    paid = max(power, free)
    cost = offset * paid + premium * max(demand + paid, 0.0) + terms.wear * abs(power)
    cost, count = day.per_price * (cost + 0.5 * curvature * power * power), 0
    while True:
        table[count, START] = -min(battery.charge_gain * power, battery.discharge_gain * power)
        table[count, VALUE] = cost
        if power < least + TINY:
            return count
        below = least
        for kink in (0.0, -demand, free):
            below = max(below, kink) if kink < power - TINY else below
        if curvature and count < MAX_STEP_SEGMENTS - 5:
            below = max(below, power - battery.inverter / 16)
        middle = 0.5 * (power + below)
        price = 0.0 if middle < free else offset + premium * (demand + middle > 0)
        price += curvature * middle + (terms.wear if middle > 0 else -terms.wear)
        gain = battery.charge_gain if middle > 0 else battery.discharge_gain
        table[count, SLOPE] = -day.per_price * price / gain
        cost, power, count = cost - day.per_price * price * (power - below), below, count + 1


@no_refcount
def _step_back(day: Recursion, t: int) -> bool:
    """Find the least cost before step `t` from that after it. False if no charge is feasible."""
    battery, later, step = day.terms.battery, day.later_costs[t], day.step_costs[t]
    best, part, old = day.scratch[0], day.scratch[1], day.scratch[2]
    low, high = battery.kept * battery.floor, battery.kept * battery.capacity
    count = i = 0
    while i < day.counts[1, t]:
        i_end, j = convex_until(later, i, day.counts[1, t]), 0
        while True:
            j_end, into = convex_until(step, j, day.counts[0, t]), part if count else best
            parts = convolve(later[i : i_end + 1], step[j : j_end + 1], low, high, into)
            count = lower(best, count, part, parts, old) if count and parts else count + parts
            if (j := j_end) == day.counts[0, t]:
                break
        i = i_end
    if not count:
        return False
    tolerance = _TOLERANCE
    count = simplify(best, count, tolerance)
    for _ in range(64):
        if count < MAX_SEGMENTS:
            break
        tolerance *= 2
        count = simplify(best, count, tolerance)
    earlier, per_kept = day.later_costs[t - 1], 1.0 / battery.kept
    day.counts[1, t - 1] = count = min(count, MAX_SEGMENTS - 1)
    for row in range(count + 1):
        earlier[row, START], earlier[row, VALUE] = per_kept * best[row, START], best[row, VALUE]
        earlier[row, SLOPE] = battery.kept * best[row, SLOPE]
    return True


@inlined
def _best_release(day: Recursion, t: int, left: float) -> tuple[float, float]:
    """The energy to take out of the `left` in step `t`, and the least cost from that step on."""
    later, step, last = day.later_costs[t], day.step_costs[t], day.counts[0, t]
    least, best, row = np.inf, 0.0, day.counts[1, t] - 1
    for j in range(max(last, 1)):
        first, end = step[j, START], step[min(j + 1, last), START]
        while True:
            low = max(first, left - later[row + 1, START])
            high = min(end, left - later[row, START])
            if low < high + _SLACK:
                release = low if step[j, SLOPE] > later[row, SLOPE] else high
                cost = value_at(step, j, release) + value_at(later, row, left - release)
                if cost < least:
                    least, best = cost, release
            if not row or left - later[row, START] >= end:
                break
            row -= 1
    return best, least


@no_refcount
def least_cost(day: Recursion, start: float, target: float, peak: float, powers: Floats) -> float:
    """Fill in the best `powers` that keep the draw within `peak`. Returns their cost, or infinity.

    A day that ends below the charge `target` pays the refill price.
    """
    terms, battery, last = day.terms, day.terms.battery, len(powers) - 1
    above = -day.per_price * terms.stored_value
    below, final = above - day.per_price * terms.refill_price, day.later_costs[last]
    count = append(final, 0, battery.floor, below * (battery.floor - target), below)
    day.counts[1, last] = count = append(final, count, target, 0.0, above)
    final[count, START] = battery.capacity
    for t in range(last, -1, -1):
        day.counts[0, t] = _step_cost(day, t, peak, day.step_costs[t])
        if t and not _step_back(day, t):
            return np.inf
    charge, total = start, 0.0
    for t in range(last + 1):
        release, cost = _best_release(day, t, battery.kept * charge)
        if not cost < np.inf:
            return np.inf
        total, charge = total if t else cost, battery.kept * charge - release
        powers[t] = -release / (battery.charge_gain if release < 0 else battery.discharge_gain)
    return total / day.per_price
