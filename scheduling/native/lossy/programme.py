"""A quadratic bill for a battery with losses, and the conditions that its plan must meet.

The cost is that of `quadratic.qp`, in the powers p. The charge, in kW × steps, follows

    x[t] = kept·x[t−1] + min(charge_gain·p[t], discharge_gain·p[t]).

Each limit on the charge has a multiplier, and these add up to the value of stored energy in the
steps before. A plan is optimal if each step's marginal cost equals `battery.marginal_value` at
that value. Where no value is negative, that is the least bill, as the problem is then convex.

A retail tariff adds a kink where the draw turns from export to import, and one in the value of the
last charge. Only the interior-point method knows those.
"""

from typing import NamedTuple

from scheduling.arrays import Floats
from scheduling.jit import no_refcount
from scheduling.native.battery import Battery, gain, marginal_value
from scheduling.native.lanes import LaneArray, Lanes, Mask, broadcast, where
from scheduling.native.lossy import columns as col
from scheduling.native.quadratic.optimality import COMPLEMENTARITY, FEASIBILITY, STATIONARITY
from scheduling.native.quadratic.qp import QuadraticProgramme


class ScaledTariff(NamedTuple):
    """`Rates` in the programme's own units. Without a tariff, `premium` is empty."""

    premium: Floats
    """From now on, like the next two."""
    feed_in: Floats
    discount: Floats
    """The negative part of the premium, which a step has if it imports at the power `sides_kw`."""
    sides_kw: Floats
    curvature: float
    stored_value: float
    refill: float
    refill_share: float


class LossyProgramme(NamedTuple):
    """The problems of `WIDTH` days from now on. `rows` is (steps, COLUMNS)."""

    cost: QuadraticProgramme
    battery: Battery
    start: Lanes
    rows: LaneArray
    tariff: ScaledTariff
    at_midnight: Lanes
    """A day that ends below this charge pays the refill price."""


@no_refcount
def update_charge(day: LossyProgramme) -> Lanes:
    """Fill in the charge that the powers lead to. Returns the largest excess over any limit."""
    battery, rows, charge, excess = day.battery, day.rows, day.start, broadcast(0.0)
    for t in range(len(rows)):
        power = rows[t, col.POWER]
        rows[t, col.CHARGE] = charge = battery.kept * charge + gain(battery, power)
        on_charge = max(battery.floor - charge, charge - battery.capacity)
        on_power = max(rows[t, col.MIN_POWER] - power, power - battery.inverter)
        excess = max(excess, max(on_charge, on_power))
    return excess


@no_refcount
def refill_value(day: LossyProgramme) -> Lanes:
    """What the refill price adds to the value of the last charge."""
    if not len(day.tariff.premium):
        return broadcast(0.0)
    return 0.5 * day.tariff.refill * (1.0 + day.rows[len(day.rows) - 1, col.REFILLING])


@no_refcount
def update_marginals(day: LossyProgramme) -> None:
    """Fill in each step's marginal cost, without the premium, and its value of stored energy."""
    cost, rows, tariff = day.cost, day.rows, day.tariff
    later_change = zero = broadcast(0.0)
    value = (tariff.stored_value + refill_value(day)) / day.battery.kept
    for k in range(len(cost.ends) - 1, -1, -1):
        first, drawn = cost.ends[k - 1] if k else 0, zero
        for t in range(first, cost.ends[k]):
            drawn += rows[t, col.POWER]
        pull = cost.stiffness[k] * (drawn - cost.target[k])
        for t in range(cost.ends[k] - 1, first - 1, -1):
            change = rows[t, col.POWER] + cost.jump[t]
            change = change - rows[t - 1, col.POWER] if t else cost.first_link * change
            rows[t, col.MARGINAL], later_change = change - later_change + pull, change
            if len(tariff.premium):
                rows[t, col.MARGINAL] += rows[t, col.PRICE] + tariff.curvature * rows[t, col.POWER]
            rows[t, col.VALUE] = value = day.battery.kept * value + rows[t, col.MULTIPLIER]


@no_refcount
def is_optimal(day: LossyProgramme) -> Mask:
    """Whether the Karush-Kuhn-Tucker conditions hold. Updates CHARGE, MARGINAL and VALUE."""
    battery, rows = day.battery, day.rows
    excess = update_charge(day)
    update_marginals(day)
    product = residual = scale = total = broadcast(0.0)
    for t in range(len(rows)):
        power, charge, multiplier = rows[t, col.POWER], rows[t, col.CHARGE], rows[t, col.MULTIPLIER]
        room = where(multiplier > 0.0, charge - battery.floor, battery.capacity - charge)
        product = max(product, abs(multiplier) * (room - FEASIBILITY))
        # A step of the proximal gradient method, which leaves an optimal power where it is.
        charging, discharging = marginal_value(battery, rows[t, col.VALUE])
        freed = power - rows[t, col.MARGINAL]
        moved = min(max(freed + charging, 0.0), freed + discharging)
        if len(day.tariff.premium):
            importing = freed - day.tariff.premium[t]
            importing = min(max(importing + charging, 0.0), importing + discharging)
            moved = max(min(moved, 0.0 - rows[t, col.DEMAND]), importing)
        moved = min(max(moved, rows[t, col.MIN_POWER]), battery.inverter)
        residual = max(residual, abs(moved - power))
        scale = max(scale, abs(rows[t, col.MARGINAL]))
        total += abs(freed + charging)  # `max` may drop a NaN; a sum keeps it.
    if len(day.tariff.premium):
        value, gained = refill_value(day), rows[len(rows) - 1, col.CHARGE] - day.at_midnight
        product = max(product, value * (gained - FEASIBILITY))
        product = max(product, (value - day.tariff.refill) * (gained + FEASIBILITY))
    return (
        (excess < FEASIBILITY)
        & (product < COMPLEMENTARITY)
        & (residual < STATIONARITY * (1.0 + scale))
        & (total < 1e300)
    )
