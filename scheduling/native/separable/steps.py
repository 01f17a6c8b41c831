"""Each step's cost, and the battery power that answers a given value of stored energy.

Costs are divided by twice their curvature, so that a marginal cost is in kW and rises by one
with each kW of battery power p. With the draw v = demand + p, it is

    p + offset + premium·[v > 0] + wear·sign(p).

Energy is counted in kW × steps. Where a step's cost has a concave corner, the step keeps to the
side that a given plan is on: see `nonconvex.batch`.
"""

from typing import NamedTuple

from scheduling.arrays import Floats, Ints
from scheduling.jit import inlined, no_refcount
from scheduling.native.batching import BillBatch
from scheduling.native.battery import Battery
from scheduling.native.lanes import LaneArray, Lanes, broadcast, gather, where

COLUMNS = 9
DEMAND, OFFSET, MIN_POWER, MAX_POWER, FREE_POWER, CREDIT, AT_REST, LEVEL, OVERSHOOT = range(COLUMNS)
"""A step's columns. Charging up to FREE_POWER takes PV that would be curtailed, and is free.
CREDIT is the room that a kW of discharging is taken to make, where stored energy has a negative
value. AT_REST is the marginal cost at zero power. The last two belong to `levels`."""
RETENTION = LEVEL
"""In its place `first_step` has the share of the step's closing charge that is left at the end."""
FEED_IN, PREMIUM, DISCOUNT = range(3)
"""The rows of a table of prices: the feed-in price, and the positive and the negative part of what
an import costs more."""


class CostTerms(NamedTuple):
    """What all steps and days have in common."""

    battery: Battery
    """Its numbers may be `Lanes`, for the batteries of several homes."""
    off_guide: float
    wear: float
    peak_price: float
    month_price: float
    stored_value: float
    """What each unit of the last charge is worth. Below `refill_charge`, the next adds to it."""
    refill_price: float
    refill_share: float
    """Of the capacity. It is negative for the charge that each day began with."""
    curtails: bool
    """Whether PV past the export limit may be curtailed. If not, the battery must take it."""


@no_refcount
def cost_terms(battery: Battery, hours: float, rates: Floats, curtails: bool) -> CostTerms:
    """Read the first array of `Rates.scaled`."""
    peak_price, month_price = rates[2] / hours, rates[3] / hours
    return CostTerms(
        battery, rates[0], rates[1], peak_price, month_price, rates[4], rates[5], rates[6], curtails
    )


@inlined
def refill_charge(terms: CostTerms, at_midnight: Lanes) -> Lanes:
    """A day that ends below this charge pays the refill price."""
    battery, share = terms.battery, terms.refill_share
    return at_midnight if share < 0 else max(broadcast(share) * battery.capacity, battery.floor)


@inlined
def set_step(
    terms: CostTerms, row: LaneArray, demand: Lanes, guide: Lanes, min_draw: Lanes, feed_in: float
) -> None:
    """Fill in a step whose cost has no concave corner."""
    battery, free, zero = terms.battery, min_draw - demand, broadcast(0.0)
    row[DEMAND], row[OFFSET] = demand, terms.off_guide * (demand - guide) + feed_in
    row[MIN_POWER] = max(min(free, 0.0) if terms.curtails else free, 0.0 - battery.inverter)
    row[MAX_POWER], row[CREDIT] = zero + battery.inverter, zero + battery.charge_gain
    row[FREE_POWER] = free


@no_refcount
def load(
    bills: BillBatch,
    terms: CostTerms,
    prices: Floats,
    sides_kw: Floats,
    days: Ints,
    rows: LaneArray,
) -> Lanes:
    """Fill in the steps of `days`, and return a bound on the size of marginal costs."""
    battery, steepest = terms.battery, broadcast(0.0)
    for t in range(len(rows)):
        step = bills.now + t
        demand, premium = gather(bills.demand_kw, step, days), prices[PREMIUM, step]
        guide, min_draw = gather(bills.guide_kw, step, days), gather(bills.min_draw_kw, step, days)
        set_step(terms, rows[t], demand, guide, min_draw, prices[FEED_IN, step])
        offset, free, credit = rows[t, OFFSET], rows[t, FREE_POWER], rows[t, CREDIT]
        least, most = rows[t, MIN_POWER], rows[t, MAX_POWER]
        if prices[DISCOUNT, step] < 0:
            imports = demand + gather(sides_kw, step, days) > 0.0
            offset += where(imports, prices[DISCOUNT, step], 0.0)
        if not terms.off_guide and prices[FEED_IN, step] + prices[DISCOUNT, step] < 0:
            power = gather(sides_kw, step, days)
            if terms.curtails:
                corner = (free > 0.0) & (offset < 0.0)
                least = where(corner & (power >= free), free, least)
                most = where(corner & (power < free), min(free, most), most)
                offset = where(corner & (power < free), 0.0, offset)
            if battery.charge_gain < battery.discharge_gain:
                corner = offset + where(demand > 0.0, premium, 0.0) < 0.0
                least = where(corner & (power >= 0.0), max(least, 0.0), least)
                most = where(corner & (power < 0.0), 0.0, most)
            credit = where(least < 0.0, battery.discharge_gain, credit)
        rows[t, OFFSET], rows[t, CREDIT] = offset, credit
        rows[t, MIN_POWER], rows[t, MAX_POWER] = least, most
        steepest = max(steepest, abs(offset) + premium)
    return steepest + battery.inverter


@inlined
def marginal_cost(terms: CostTerms, rows: LaneArray, t: int, premium: float, power: Lanes) -> Lanes:
    """The cost of one more kW at `power`, without wear."""
    price = rows[t, OFFSET] + where(rows[t, DEMAND] + power > 0.0, premium, 0.0)
    return power + (where(power < rows[t, FREE_POWER], 0.0, price) if terms.curtails else price)


@inlined
def net_values(terms: CostTerms, rows: LaneArray, t: int, value: Lanes) -> tuple[Lanes, Lanes]:
    """As `battery.marginal_value`, after wear. Under a tariff alone, losses may earn money."""
    battery = terms.battery
    discharging = max(rows[t, CREDIT] * value, battery.discharge_gain * value)
    return battery.charge_gain * value - terms.wear, discharging + terms.wear


@inlined
def best_power(terms: CostTerms, rows: LaneArray, t: int, premium: float, value: Lanes) -> Lanes:
    """The inverse of `marginal_cost`, within the limits on power."""
    charging, discharging = net_values(terms, rows, t, value)
    break_even = min(max(rows[t, AT_REST], charging), discharging)
    power = break_even - rows[t, OFFSET]
    power = max(min(power, 0.0 - rows[t, DEMAND]), power - premium)
    if terms.curtails:
        power = max(min(break_even, rows[t, FREE_POWER]), power)
    return min(max(power, rows[t, MIN_POWER]), rows[t, MAX_POWER])
