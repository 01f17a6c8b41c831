"""An interior-point method, for the plans on which the active set does not settle.

Limits have slacks and multipliers as in `quadratic.interior_point`. The kink of the losses at
zero power is rounded in proportion to the gap. The sign of each power is a variable of its own
between −1 and 1, with sign × sqrt(power² + rounding²) = power, which keeps Newton's method from
jumping across the kink and back. The two kinks of a tariff are treated alike.
"""

from math import sqrt

from scheduling.jit import no_refcount
from scheduling.native.lanes import ALL_LANES, Lanes, Mask, bitmask, broadcast, where
from scheduling.native.lossy import columns as col
from scheduling.native.lossy import newton
from scheduling.native.lossy.programme import (
    LossyProgramme,
    is_optimal,
    update_charge,
    update_marginals,
)
from scheduling.native.quadratic.interior_point import REGULARISATION, TO_BOUNDARY
from scheduling.native.quadratic.optimality import COMPLEMENTARITY
from scheduling.native.quadratic.qp import SIDES

_SLACK, _DUAL, _DUAL_MOVE, _SIGN = range(col.SCRATCH, col.SCRATCH + 3 * SIDES + 1, SIDES)
"""The first three have a column for each of the floor, the capacity, the least and most power."""
_MAX_ITERATIONS = 100
_MIN_GAP = 1e-5 * COMPLEMENTARITY


@no_refcount
def _scale(day: LossyProgramme) -> float:
    """The size of marginal costs, and the gap at the start."""
    return 1.0 + day.cost.stiffness[-1] + day.tariff.refill + day.tariff.stored_value


@no_refcount
def _kink(price: float, excess: Lanes, sign: Lanes, rounding: Lanes) -> tuple[Lanes, Lanes]:
    """The slope and the curvature of price × max(excess, 0), rounded."""
    size = sqrt(excess * excess + rounding * rounding)
    return 0.5 * price * (1.0 + excess / size), 0.5 * price * (1.0 - sign * excess / size) / size


@no_refcount
def _next_sign(excess: Lanes, sign: Lanes, move: Lanes, length: Lanes, rounding: Lanes) -> Lanes:
    size = sqrt(excess * excess + rounding * rounding)
    sign += length * ((excess + (1.0 - sign * excess / size) * move) / size - sign)
    return min(max(sign, -1.0), 1.0)


@no_refcount
def _room(day: LossyProgramme, t: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    battery, charge, power = day.battery, day.rows[t, col.CHARGE], day.rows[t, col.POWER]
    above = power - day.rows[t, col.MIN_POWER]
    return charge - battery.floor, battery.capacity - charge, above, battery.inverter - power


@no_refcount
def _build_newton_system(day: LossyProgramme, aim: Lanes) -> None:
    """Newton's equations for slack × dual = aim."""
    battery, rows, due = day.battery, day.rows, broadcast(0.0)
    rounding = aim / _scale(day)
    half_loss = 0.5 * (battery.discharge_gain - battery.charge_gain)
    for t in range(len(rows) - 1, -1, -1):
        room = _room(day, t)
        on_charge = on_power = charge_weight = power_weight = broadcast(0.0)
        for j in range(SIDES):
            dual = rows[t, _DUAL + j]
            inverse = 1.0 / (rows[t, _SLACK + j] + REGULARISATION * dual)
            rows[t, _DUAL_MOVE + j] = move = (aim - dual * room[j]) * inverse
            if j < 2:
                on_charge += (1 - 2 * j) * (dual + move)
                charge_weight += dual * inverse
            else:
                on_power += (5 - 2 * j) * (dual + move)
                power_weight += dual * inverse
        if len(day.tariff.premium):
            draw = rows[t, col.DEMAND] + rows[t, col.POWER]
            slope, bend = _kink(day.tariff.premium[t], draw, rows[t, col.IMPORTING], rounding)
            on_power, power_weight = on_power - slope, power_weight + bend + day.tariff.curvature
            if t == len(rows) - 1:
                deficit = day.at_midnight - rows[t, col.CHARGE]
                slope, bend = _kink(day.tariff.refill, deficit, rows[t, col.REFILLING], rounding)
                on_charge += slope + day.tariff.stored_value
                charge_weight += bend
        due = battery.kept * due + on_charge
        power, sign, value = rows[t, col.POWER], rows[t, _SIGN], rows[t, col.VALUE]
        size, loss_cost = sqrt(power * power + rounding * rounding), half_loss * max(value, 0.0)
        rows[t, col.GAIN] = battery.charge_gain + half_loss * (1.0 - sign)
        rows[t, col.CREDIT] = credit = where(value > 0.0, rows[t, col.GAIN], battery.charge_gain)
        rows[t, col.FORCE] = (
            credit * due + on_power - rows[t, col.MARGINAL] - loss_cost * (power / size - sign)
        )
        rows[t, col.CHARGE_WEIGHT] = charge_weight
        rows[t, col.POWER_WEIGHT] = power_weight + loss_cost * (1.0 - sign * power / size) / size


@no_refcount
def _slack_move(day: LossyProgramme, t: int, j: int) -> Lanes:
    rows = day.rows
    widening = (1 - 2 * (j % 2)) * rows[t, col.CHARGE_MOVE if j < 2 else col.POWER_MOVE]
    return (
        _room(day, t)[j] + widening - rows[t, _SLACK + j] + REGULARISATION * rows[t, _DUAL_MOVE + j]
    )


@no_refcount
def _advance(day: LossyProgramme, aim: Lanes, frozen: Mask) -> tuple[Lanes, Lanes]:
    """Take as much of the move as keeps slacks and duals positive. Returns that, and the gap."""
    rows, shrink, total = day.rows, broadcast(0.0), broadcast(0.0)
    rounding = aim / _scale(day)
    for t in range(len(rows)):
        for j in range(SIDES):
            slack, dual = rows[t, _SLACK + j], rows[t, _DUAL + j]
            widening = (1 - 2 * (j % 2)) * rows[t, col.CHARGE_MOVE if j < 2 else col.POWER_MOVE]
            rows[t, _DUAL_MOVE + j] -= dual * widening / (slack + REGULARISATION * dual)
            relative = min(_slack_move(day, t, j) / slack, rows[t, _DUAL_MOVE + j] / dual)
            shrink = min(shrink, relative)
    length = min(TO_BOUNDARY / max(0.0 - shrink, 1e-3), 1.0)
    for t in range(len(rows)):
        for j in range(SIDES):
            rows[t, _SLACK + j] += where(frozen, 0.0, length * _slack_move(day, t, j))
            rows[t, _DUAL + j] += where(frozen, 0.0, length * rows[t, _DUAL_MOVE + j])
            total += rows[t, _SLACK + j] * rows[t, _DUAL + j]
        power, sign, move = rows[t, col.POWER], rows[t, _SIGN], rows[t, col.POWER_MOVE]
        rows[t, _SIGN] = _next_sign(power, sign, move, length, rounding)
        if len(day.tariff.premium):
            draw = rows[t, col.DEMAND] + power
            rows[t, col.IMPORTING] = _next_sign(
                draw, rows[t, col.IMPORTING], move, length, rounding
            )
        rows[t, col.POWER] = where(frozen, power, power + length * move)
        rows[t, col.MULTIPLIER] = rows[t, _DUAL] - rows[t, _DUAL + 1]
    if len(day.tariff.premium):
        t = len(rows) - 1
        deficit, sign = day.at_midnight - rows[t, col.CHARGE], rows[t, col.REFILLING]
        moved = _next_sign(deficit, sign, 0.0 - rows[t, col.CHARGE_MOVE], length, rounding)
        rows[t, col.REFILLING] = where(frozen, sign, moved)
    return length, total / (SIDES * len(rows))


@no_refcount
def minimise(day: LossyProgramme) -> Mask:
    """Start from the powers as they are. Returns the lanes that are solved."""
    rows = day.rows
    update_charge(day)
    for t in range(len(rows)):
        room = _room(day, t)
        for j in range(SIDES):
            rows[t, _SLACK + j] = slack = max(abs(room[j]), 1.0)
            rows[t, _DUAL + j] = _scale(day) / slack
        rows[t, col.MULTIPLIER], rows[t, _SIGN] = (
            rows[t, _DUAL] - rows[t, _DUAL + 1],
            broadcast(0.0),
        )
        rows[t, col.IMPORTING] = rows[t, col.REFILLING] = broadcast(0.0)
    update_marginals(day)
    gap, length = broadcast(_scale(day)), broadcast(0.5)
    solved = gap < 0.0
    for _ in range(_MAX_ITERATIONS):
        aim = max(gap * (0.1 + 0.8 * (1.0 - length) * (1.0 - length)), _MIN_GAP)
        _build_newton_system(day, aim)
        newton.solve(day)
        length, gap = _advance(day, aim, solved)
        solved = is_optimal(day)
        if bitmask(solved) == ALL_LANES:
            break
    return solved
