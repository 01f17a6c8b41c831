"""The first power of the best plan, which is all that model predictive control applies.

Hold the value of stored energy at one level, and follow the charge that this leads to, with no
regard for its limits. If it first passes the capacity the level is too high, and if it first
passes the floor it is too low. `_excess` turns that into one rising, piecewise-linear function
of the level. Its zeros are the levels that meet the Karush-Kuhn-Tucker conditions until the battery
is first full or empty, so the later steps need not be solved.
"""

import numpy as np

from scheduling.jit import inlined, no_refcount
from scheduling.native.battery import gain
from scheduling.native.lanes import ALL_LANES, Lanes, Mask, bitmask, broadcast, where
from scheduling.native.separable.levels import RESOLUTION, SeparableProgramme
from scheduling.native.separable.steps import (
    DEMAND,
    MAX_POWER,
    MIN_POWER,
    RETENTION,
    best_power,
    marginal_cost,
)

_MAX_TRIALS = 256
_BESIDE = RESOLUTION / 4
_BISECT_EVERY = 4
"""Secants may creep, so every so many trials halve the range instead."""


@inlined
def _excess(day: SeparableProgramme, level: Lanes) -> Lanes:
    terms, rows, charge = day.terms, day.rows, day.start
    battery, least, most = terms.battery, broadcast(-np.inf), broadcast(np.inf)
    for t in range(len(rows)):
        power = best_power(terms, rows, t, day.premium[t], rows[t, RETENTION] * level)
        charge = battery.kept * charge + gain(battery, power)
        least, most = (
            min(max(charge - battery.capacity, least), most),
            min(max(charge - battery.floor, least), most),
        )
    level -= terms.stored_value
    at_end = min(max(charge - day.refill, level - terms.refill_price), level)
    return min(max(at_end, least), most)


@inlined
def _power_at(day: SeparableProgramme, level: Lanes) -> Lanes:
    return best_power(day.terms, day.rows, 0, day.premium[0], day.rows[0, RETENTION] * level)


@inlined
def _level_for(day: SeparableProgramme, power: Lanes) -> Lanes:
    """The level at which the first step takes `power`. It only guides the search."""
    terms, battery = day.terms, day.terms.battery
    cost = marginal_cost(terms, day.rows, 0, day.premium[0], power)
    cost += where(power > 0.0, terms.wear, -terms.wear)
    rate = where(power > 0.0, battery.charge_gain, battery.discharge_gain)
    return cost / (rate * day.rows[0, RETENTION])


@no_refcount
def first_power(day: SeparableProgramme, steepest: Lanes) -> tuple[Lanes, Mask]:
    """The power, and the lanes in which it was found. `steepest` is as `steps.load` gives it.

    Secants seek a zero. A tariff's power moves in jumps, so there the levels of those come first.
    The search also ends where the power is the same at both ends of its range. A lane that is done
    keeps its power, whatever its neighbours still need.
    """
    terms, first = day.terms, day.rows[0]
    battery, highest = terms.battery, terms.stored_value + terms.refill_price
    left = battery.kept * day.start
    to_floor = battery.floor - left
    to_floor = max(to_floor / battery.charge_gain, to_floor / battery.discharge_gain)
    to_full = (battery.capacity - left) / battery.charge_gain
    least = min(max(first[MIN_POWER], to_floor), to_full)
    most = min(max(first[MAX_POWER], to_floor), to_full)
    high = max((steepest + terms.wear) / (battery.charge_gain * first[RETENTION]), highest) + 1.0
    low, level = 0.0 - high, broadcast(terms.stored_value)
    found, last_level, last_excess = least, level, level
    done, corners = level < level, (low, low, low, low, low, low, low)
    for trial in range(_MAX_TRIALS):
        excess = _excess(day, level)
        power = min(max(_power_at(day, level), least), most)
        is_high = excess > 0.0
        low, least = where(is_high, low, level), where(is_high, least, power)
        high, most = where(is_high, level, high), where(is_high, power, most)
        found = where(done, found, power)
        done |= (abs(excess) < RESOLUTION) | (most - least + 0.0 * excess < RESOLUTION)
        if bitmask(done) == ALL_LANES:
            break
        if not (trial or terms.off_guide):
            rest, no_draw = broadcast(0.0), 0.0 - first[DEMAND]
            corners = (
                broadcast(highest),
                _level_for(day, most - _BESIDE),
                _level_for(day, least + _BESIDE),
                _level_for(day, rest + _BESIDE),
                _level_for(day, no_draw - _BESIDE),
                _level_for(day, rest - _BESIDE),
                _level_for(day, no_draw + _BESIDE),
            )
        guess = level - excess * (level - last_level) / (excess - last_excess)
        guess = guess if trial else level - excess
        last_level, last_excess, level = level, excess, 0.5 * (low + high)
        if (trial + 1) % _BISECT_EVERY:
            level = where((guess > low) & (guess < high), guess, level)
        if not terms.off_guide:
            for corner in corners:
                level = where((corner > low) & (corner < high), corner, level)
    return found, done
