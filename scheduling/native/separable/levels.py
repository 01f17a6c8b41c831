"""The value of stored energy in every step, by bisection on all steps at once.

Apart from the standing loss, the value keeps one level until the battery is full, where it may
rise, or empty, where it may fall. The charge that a level leads to is a rising function of it:

    reached[t] = kept · clip(reached[t − 1], floor, capacity) + gain(best power at that level).

So one pass forward and one back tell for each step whether its true level is higher or lower.
Where two neighbours part, the battery is known to be full or empty between them, and each side
goes on by itself. No pass branches on the data, so days run side by side.
"""

from typing import NamedTuple

from scheduling.arrays import Floats
from scheduling.jit import no_refcount
from scheduling.native.battery import gain
from scheduling.native.lanes import LaneArray, Lanes, Mask, bitmask, broadcast, where
from scheduling.native.separable.steps import (
    AT_REST,
    LEVEL,
    MAX_POWER,
    MIN_POWER,
    OVERSHOOT,
    CostTerms,
    best_power,
    marginal_cost,
    net_values,
)

RESOLUTION = 2.0**-23
"""The last range of a level reaches this far each way, in kW of battery power."""
TOLERANCE = 1e-4
"""How far a power may lie from its optimum, in kW, or a charge from a limit, in kW × steps."""


class SeparableProgramme(NamedTuple):
    """The problems of `WIDTH` days from now on. `rows` is (steps, COLUMNS)."""

    terms: CostTerms
    rows: LaneArray
    premium: Floats
    retention: Floats
    """The share of a step's closing charge that is left at midnight."""
    start: Lanes
    refill: Lanes
    """A day that ends below this charge pays the refill price."""


@no_refcount
def reset(day: SeparableProgramme) -> None:
    """Set every level to zero, which is right if no limit on the charge binds."""
    terms, rows, zero = day.terms, day.rows, broadcast(0.0)
    for t in range(len(rows)):
        rows[t, AT_REST] = marginal_cost(terms, rows, t, day.premium[t], zero)
        rows[t, LEVEL] = zero


@no_refcount
def bisect(day: SeparableProgramme, steepest: Lanes) -> None:
    """Move the levels from zero to their optimum. `steepest` is as `load` gives it."""
    terms, rows, premium, retention = day.terms, day.rows, day.premium, day.retention
    battery, last = terms.battery, len(rows) - 1
    bound = (steepest + terms.wear) / (battery.charge_gain * retention[0])
    highest = terms.stored_value + terms.refill_price
    bound = max(bound, highest)
    # Powers of two, so that a day meets the same levels whichever days lie beside it.
    move = 1.0
    while bitmask(bound > 2 * move) and move < 1e9:
        move *= 2
    while move >= RESOLUTION:
        charge = day.start
        for t in range(last + 1):
            level, later = rows[t, LEVEL], rows[min(t + 1, last), LEVEL]
            power = best_power(terms, rows, t, premium[t], retention[t] * level)
            reached = battery.kept * charge + gain(battery, power)
            low = where(later > level, battery.capacity, battery.floor)
            high = where(later < level, battery.floor, battery.capacity)
            charge = min(max(reached, low), high)
            rows[t, OVERSHOOT] = reached - charge
        level = rows[last, LEVEL]
        short = (level < terms.stored_value) | ((level < highest) & (charge < day.refill))
        change = where(short, move, -move)
        for t in range(last, -1, -1):
            over = rows[t, OVERSHOOT]
            change = where(over < 0.0, move, where(over > 0.0, -move, change))
            rows[t, LEVEL] += change
        move *= 0.5


@no_refcount
def read_powers(day: SeparableProgramme, powers: LaneArray) -> None:
    """The powers that the levels call for, cut to what the battery can do."""
    terms, rows, charge = day.terms, day.rows, day.start
    battery = terms.battery
    per_charge, per_discharge = 1.0 / battery.charge_gain, 1.0 / battery.discharge_gain
    for t in range(len(rows)):
        value, left = day.retention[t] * rows[t, LEVEL], battery.kept * charge
        power = best_power(terms, rows, t, day.premium[t], value)
        to_floor = max((battery.floor - left) * per_charge, (battery.floor - left) * per_discharge)
        powers[t] = min(max(power, to_floor), (battery.capacity - left) * per_charge)
        charge = left + gain(battery, powers[t])


@no_refcount
def is_optimal(day: SeparableProgramme, powers: LaneArray) -> Mask:
    """Whether `powers` and the levels meet the Karush-Kuhn-Tucker conditions."""
    terms, rows, charge = day.terms, day.rows, day.start
    battery = terms.battery
    last, fault = len(rows) - 1, broadcast(0.0)
    total = fault
    for t in range(last + 1):
        power, level, later = powers[t], rows[t, LEVEL], rows[min(t + 1, last), LEVEL]
        charge = battery.kept * charge + gain(battery, power)
        low = where(later > level, battery.capacity, battery.floor)
        high = where(later < level, battery.floor, battery.capacity)
        fault = max(fault, max(low - charge, charge - high))
        fault = max(fault, max(rows[t, MIN_POWER] - power, power - rows[t, MAX_POWER]))

        charging, discharging = net_values(terms, rows, t, day.retention[t] * level)
        more, less = power + TOLERANCE, power - TOLERANCE
        earned = where(more > 0.0, charging, discharging)
        earned -= marginal_cost(terms, rows, t, day.premium[t], more)
        saved = marginal_cost(terms, rows, t, day.premium[t], less)
        saved -= where(less > 0.0, charging, discharging)
        fault = max(fault, where(more < rows[t, MAX_POWER], earned + TOLERANCE, 0.0))
        fault = max(fault, where(less > rows[t, MIN_POWER], saved + TOLERANCE, 0.0))
        total += earned  # `max` may drop a NaN; a sum keeps it.

    level, near = rows[last, LEVEL] - terms.stored_value, 2 * RESOLUTION
    low = where(level < terms.refill_price - near, day.refill, battery.floor)
    high = where(level > near, day.refill, battery.capacity)
    low = where(level < -near, battery.capacity, low)
    high = where(level > terms.refill_price + near, battery.floor, high)
    fault = max(fault, max(low - charge, charge - high))
    return (fault < TOLERANCE) & (total < 1e300)
