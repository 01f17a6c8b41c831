"""An active-set method: guess which limits bind and which way each power points, solve, repeat.

With the directions known the losses are linear, so a right guess gives the exact plan at once.
A power may also be held at zero, where neither direction is worth what it loses.
"""

from scheduling.jit import no_refcount
from scheduling.native.battery import gain, marginal_value
from scheduling.native.lanes import ALL_LANES, Mask, bitmask, broadcast, where
from scheduling.native.lossy import columns as col
from scheduling.native.lossy import newton
from scheduling.native.lossy.programme import LossyProgramme, is_optimal, update_marginals
from scheduling.native.quadratic.active_set import MAX_MULTIPLIER, PENALTY, TOLERANCE

_DIRECTION, _LIMIT, _EXCESS = range(col.SCRATCH, col.SCRATCH + 3)
"""1 or −1 for a power that charges or discharges; 1, −1 or 0 for a charge that is held at its
floor, at its capacity or not at all; and how far Newton's move took the charge past either."""
_FIXED = 1e30
"""A weight on a power that is large enough to hold it where it is."""


@no_refcount
def _begin(day: LossyProgramme) -> None:
    """Guess the active set from the present powers and multipliers."""
    rows, inverter = day.rows, day.battery.inverter
    update_marginals(day)
    for t in range(len(rows)):
        least, multiplier = rows[t, col.MIN_POWER], rows[t, col.MULTIPLIER]
        rows[t, col.POWER] = power = min(max(rows[t, col.POWER], least), inverter)
        resting = (abs(power) < TOLERANCE) & (rows[t, col.VALUE] > 0.0)
        held = resting | (power < least + TOLERANCE) | (power > inverter - TOLERANCE)
        rows[t, col.POWER] = where(resting, max(least, 0.0), power)
        rows[t, col.POWER_WEIGHT] = where(held, _FIXED, 0.0)
        rows[t, _DIRECTION] = where(power < 0.0, -1.0, 1.0)
        rows[t, _LIMIT] = where(multiplier > 0.0, 1.0, where(multiplier < 0.0, -1.0, 0.0))


@no_refcount
def _newton_move(day: LossyProgramme, frozen: Mask) -> None:
    """Move to the optimum under the guess."""
    battery, rows, charge = day.battery, day.rows, day.start
    for t in range(len(rows)):
        rows[t, col.CHARGE] = charge = battery.kept * charge + gain(battery, rows[t, col.POWER])
        limit = rows[t, _LIMIT]
        weight = where(frozen, 0.0, PENALTY * abs(limit))
        rows[t, col.CHARGE_WEIGHT] = weight
        rows[t, col.MULTIPLIER] += weight * (
            where(limit > 0.0, battery.floor, battery.capacity) - charge
        )
        rate = where(rows[t, _DIRECTION] > 0.0, battery.charge_gain, battery.discharge_gain)
        rows[t, col.GAIN], rows[t, col.CREDIT] = (
            rate,
            where(rows[t, col.VALUE] < 0.0, battery.charge_gain, rate),
        )
    update_marginals(day)
    for t in range(len(rows)):
        rows[t, col.FORCE] = rows[t, col.CREDIT] * rows[t, col.VALUE] - rows[t, col.MARGINAL]
    newton.solve(day)
    for t in range(len(rows)):
        stays = frozen | (rows[t, col.POWER_WEIGHT] > 0.0)
        rows[t, col.POWER] += where(stays, 0.0, rows[t, col.POWER_MOVE])
        rows[t, col.MULTIPLIER] -= where(
            frozen, 0.0, rows[t, col.CHARGE_WEIGHT] * rows[t, col.CHARGE_MOVE]
        )
        charge = rows[t, col.CHARGE] + rows[t, col.CHARGE_MOVE]
        rows[t, _EXCESS] = max(battery.floor - charge, charge - battery.capacity)


@no_refcount
def _update_guess(day: LossyProgramme, frozen: Mask) -> None:
    """Release limits whose multiplier has the wrong sign, and hold what passed a limit or zero.

    Of a run of steps past a limit on the charge only the worst is held: a smooth path touches once.
    """
    battery, rows, last = day.battery, day.rows, len(day.rows) - 1
    middle = 0.5 * (battery.floor + battery.capacity)
    for t in range(last + 1):
        excess, limit, multiplier = rows[t, _EXCESS], rows[t, _LIMIT], rows[t, col.MULTIPLIER]
        beside = max(rows[max(t - 1, 0), _EXCESS], rows[min(t + 1, last), _EXCESS])
        passed = (excess > TOLERANCE) & (excess + TOLERANCE > beside)
        new = where(passed, where(rows[t, col.CHARGE] < middle, 1.0, -1.0), 0.0)
        limit = where(abs(limit) > 0.0, where(limit * multiplier < 0.0, 0.0, limit), new)
        carried = (abs(limit) > 0.0) & (abs(multiplier) < MAX_MULTIPLIER)
        rows[t, _LIMIT], rows[t, col.MULTIPLIER] = limit, where(frozen | carried, multiplier, 0.0)

        power, least, marginal = rows[t, col.POWER], rows[t, col.MIN_POWER], rows[t, col.MARGINAL]
        charging, discharging = marginal_value(battery, rows[t, col.VALUE])
        rises = where(power < 0.0, discharging, charging) > marginal + TOLERANCE
        falls = where(power > 0.0, charging, discharging) < marginal - TOLERANCE
        rises, falls = rises & (power < battery.inverter), falls & (power > least)
        was_held = rows[t, col.POWER_WEIGHT] > 0.0
        turned = (power * rows[t, _DIRECTION] < 0.0) & (rows[t, col.VALUE] > 0.0)
        fitted = min(max(where(turned, 0.0, power), least), battery.inverter)
        stopped = where(abs(fitted - power) > 0.0, _FIXED, 0.0)
        rows[t, col.POWER_WEIGHT] = where(was_held, where(rises | falls, 0.0, _FIXED), stopped)
        rows[t, col.POWER] = where(frozen, power, fitted)
        at_zero = where(falls, -1.0, 1.0)
        rows[t, _DIRECTION] = where(fitted > 0.0, 1.0, where(fitted < 0.0, -1.0, at_zero))


@no_refcount
def minimise(day: LossyProgramme, tries: int) -> Mask:
    """Start from the powers and multipliers as they are. Returns the lanes that are solved."""
    _begin(day)
    solved = broadcast(0.0) > 0.0
    for attempt in range(tries):
        if attempt:
            _update_guess(day, solved)
        _newton_move(day, solved)
        solved = is_optimal(day)
        if bitmask(solved) == ALL_LANES:
            break
    return solved
