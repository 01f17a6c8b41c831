"""Each step's cost, and the battery power that answers a given value of stored energy.

Costs are divided by twice their curvature, so that a marginal cost is in kW and rises by one
with each kW of battery power p. With the draw v = demand + p, it is

    p + offset + premium·[v > 0] + peak_price·[v > peak] + wear·sign(p).

Energy is counted in kW × steps.
"""

from typing import NamedTuple

from scheduling.arrays import Floats, Ints
from scheduling.jit import inlined, no_refcount
from scheduling.native.batching import BillBatch
from scheduling.native.battery import Battery, marginal_value
from scheduling.native.lanes import LaneArray, Lanes, broadcast, gather, where

COLUMNS = 7
DEMAND, OFFSET, MIN_POWER, FREE_POWER, AT_REST, LEVEL, OVERSHOOT = range(COLUMNS)
"""A step's columns. Charging up to FREE_POWER takes PV that would be curtailed, and is free.
AT_REST is the marginal cost at zero power. The last two belong to `levels`."""


class CostTerms(NamedTuple):
    """What all steps and days have in common."""

    battery: Battery
    feed_in: float
    off_guide: float
    wear: float
    peak_price: float
    refill_price: float
    curtails: bool
    """Whether PV past the export limit may be curtailed. If not, the battery must take it."""


@no_refcount
def load(
    bills: BillBatch, terms: CostTerms, premium: Floats, days: Ints, rows: LaneArray
) -> tuple[Lanes, Lanes]:
    """Fill in the steps of `days`.

    Returns the lowest peak that the inverter allows, and a bound on the size of marginal costs.
    """
    inverter = terms.battery.inverter
    least_peak = steepest = broadcast(0.0)
    for t in range(len(rows)):
        step = bills.now + t
        demand = gather(bills.demand_kw, step, days)
        offset = terms.feed_in + terms.off_guide * (demand - gather(bills.guide_kw, step, days))
        free = gather(bills.min_draw_kw, step, days) - demand
        least = max(min(free, 0.0) if terms.curtails else free, -inverter)
        rows[t, DEMAND], rows[t, OFFSET] = demand, offset
        rows[t, MIN_POWER], rows[t, FREE_POWER] = least, free
        least_peak = max(least_peak, demand + least)
        steepest = max(steepest, abs(offset) + premium[t])
    return least_peak, steepest + inverter


@inlined
def marginal_cost(
    terms: CostTerms, rows: LaneArray, t: int, premium: float, peak: Lanes, power: Lanes
) -> Lanes:
    """The cost of one more kW at `power`, without wear."""
    draw = rows[t, DEMAND] + power
    price = rows[t, OFFSET] + where(draw > 0.0, premium, 0.0)
    price += where(draw > peak, terms.peak_price, 0.0)
    return power + (where(power < rows[t, FREE_POWER], 0.0, price) if terms.curtails else price)


@inlined
def break_even_cost(terms: CostTerms, at_rest: Lanes, value: Lanes) -> Lanes:
    """The marginal cost up to which the battery's power pays."""
    charging, discharging = marginal_value(terms.battery, value)
    return min(max(at_rest, charging - terms.wear), discharging + terms.wear)


@inlined
def best_power(
    terms: CostTerms, rows: LaneArray, t: int, premium: float, peak: Lanes, value: Lanes
) -> Lanes:
    """The inverse of `marginal_cost`, within the limits on power."""
    break_even, demand = break_even_cost(terms, rows[t, AT_REST], value), rows[t, DEMAND]
    power = break_even - rows[t, OFFSET]
    power = max(min(power, 0.0 - demand), power - premium)
    if terms.peak_price > 0:
        power = max(min(power, peak - demand), power - terms.peak_price)
    if terms.curtails:
        power = max(min(break_even, rows[t, FREE_POWER]), power)
    return min(max(power, rows[t, MIN_POWER]), terms.battery.inverter)
