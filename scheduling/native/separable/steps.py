"""Each step's cost, and the battery power that answers a given value of stored energy.

Costs are divided by twice their curvature, so that a marginal cost is in kW and rises by one
with each kW of battery power p. With the draw v = demand + p, it is

    p + offset + premium·[v > 0] + peak_price·[v > peak] + wear·sign(p).

Energy is counted in kW × steps.
"""

from typing import NamedTuple

from scheduling.arrays import Floats, Ints
from scheduling.jit import inlined, no_refcount
from scheduling.native.battery import Battery, battery_of, marginal_value
from scheduling.native.lanes import (
    LaneArray,
    Lanes,
    broadcast,
    gather,
    larger,
    magnitude,
    smaller,
    where,
)

COLUMNS = 7
DEMAND, OFFSET, LEAST_POWER, FREE_POWER, AT_REST, LEVEL, OVERSHOOT = range(COLUMNS)
"""A step's row. Charging up to FREE_POWER takes PV that would be curtailed, and costs nothing.
AT_REST is the marginal cost at zero power. The last two belong to `levels`."""


class Bills(NamedTuple):
    """One home's bills on many days. Tables are (steps, days); an axis of length 1 broadcasts."""

    now: int
    end: int
    """The home plans up to this step."""
    step_hours: float
    rates: Floats
    """`Rates.scaled`"""
    premium: Floats
    """(steps,)"""
    curtails: bool
    """Whether PV past the export limit may be curtailed. If not, the battery must take it."""
    physics: Floats
    demand_kw: Floats
    guide_kw: Floats
    min_draw_kw: Floats
    past_draw_kw: Floats
    stored_kwh: Floats
    """(steps + 1, days), known up to `now`."""
    planned_kw: Floats
    """The solver fills the rows from `now` to `end`."""
    warm_start: Floats
    """Row 0 holds the peak that the last plan aimed at, or zero. It may have no days."""


class CostTerms(NamedTuple):
    """What all steps and days have in common."""

    battery: Battery
    wear: float
    peak_price: float
    refill_price: float
    curtails: bool


@no_refcount
def terms_of(bills: Bills) -> CostTerms:
    rates, hours = bills.rates, bills.step_hours
    battery = battery_of(bills.physics, hours)
    return CostTerms(battery, rates[2], rates[3] / hours, rates[4], bills.curtails)


@no_refcount
def load(bills: Bills, days: Ints, rows: LaneArray) -> tuple[Lanes, Lanes]:
    """Fill in the steps of `days`.

    Returns the lowest peak that the inverter allows, and a bound on the size of marginal costs.
    """
    inverter, feed_in, off_guide = bills.physics[2], bills.rates[0], bills.rates[1]
    least_peak = steepest = broadcast(0.0)
    for t in range(len(rows)):
        step = bills.now + t
        demand = gather(bills.demand_kw, step, days)
        offset = feed_in + off_guide * (demand - gather(bills.guide_kw, step, days))
        free = gather(bills.min_draw_kw, step, days) - demand
        least = larger(smaller(free, 0.0) if bills.curtails else free, -inverter)
        rows[t, DEMAND], rows[t, OFFSET] = demand, offset
        rows[t, LEAST_POWER], rows[t, FREE_POWER] = least, free
        least_peak = larger(least_peak, demand + least)
        steepest = larger(steepest, magnitude(offset) + bills.premium[step])
    return least_peak, steepest + inverter


@inlined
def marginal_cost(
    terms: CostTerms, rows: LaneArray, t: int, premium: float, peak: Lanes, power: Lanes
) -> Lanes:
    """Of one more kW at `power`, without wear."""
    draw = rows[t, DEMAND] + power
    price = rows[t, OFFSET] + where(draw > 0.0, premium, 0.0)
    price += where(draw > peak, terms.peak_price, 0.0)
    return power + (where(power < rows[t, FREE_POWER], 0.0, price) if terms.curtails else price)


@inlined
def break_even_cost(terms: CostTerms, at_rest: Lanes, value: Lanes) -> Lanes:
    """The marginal cost up to which the battery's power pays."""
    charging, discharging = marginal_value(terms.battery, value)
    return smaller(larger(at_rest, charging - terms.wear), discharging + terms.wear)


@inlined
def best_power(
    terms: CostTerms, rows: LaneArray, t: int, premium: float, peak: Lanes, value: Lanes
) -> Lanes:
    """The inverse of `marginal_cost`, within the limits on power."""
    break_even, demand = break_even_cost(terms, rows[t, AT_REST], value), rows[t, DEMAND]
    power = break_even - rows[t, OFFSET]
    power = larger(smaller(power, 0.0 - demand), power - premium)
    if terms.peak_price > 0:
        power = larger(smaller(power, peak - demand), power - terms.peak_price)
    if terms.curtails:
        power = larger(smaller(break_even, rows[t, FREE_POWER]), power)
    return smaller(larger(power, rows[t, LEAST_POWER]), terms.battery.inverter)
