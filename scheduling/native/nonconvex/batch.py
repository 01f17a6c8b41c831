"""Plan one home's days under a bill whose steps have concave corners.

A step has one at a draw of zero if exports earn more than imports cost. A negative price makes
two more: where the battery turns, since its losses then pay, and where curtailment ends.
The plan found here tells the convex solvers on which side of each corner to stay.
"""

from typing import Any

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.jit import depends_on, inlined, inner, kernel, no_refcount
from scheduling.native.batching import BillBatch
from scheduling.native.battery import battery_of
from scheduling.native.nonconvex import recursion
from scheduling.native.nonconvex.recursion import (
    DEMAND,
    FREE_POWER,
    MIN_POWER,
    OFFSET,
    PREMIUM,
    Recursion,
    least_cost,
)
from scheduling.native.separable import steps as separable

_PEAK_TRIALS = 24
_PEAK_GAP = 1e-4
"""The search for the peak ends this near its bound, in the unit of the recursion's costs."""


@inlined
def _cell(table: Floats, step: int, column: int) -> float:
    return float(table[min(step, len(table) - 1), min(column, table.shape[1] - 1)])


@no_refcount
def _load(bills: BillBatch, prices: Floats, column: int, day: Recursion) -> bool:
    """Fill in the steps of one day. Returns whether any of them has a concave corner."""
    terms, battery, rows, concave = day.terms, day.terms.battery, day.rows, False
    lossy = battery.charge_gain < battery.discharge_gain
    for t in range(len(rows)):
        step = bills.now + t
        demand, feed_in = bills.demand_kw[step, column], prices[separable.FEED_IN, step]
        premium = prices[separable.PREMIUM, step] + prices[separable.DISCOUNT, step]
        free = _cell(bills.min_draw_kw, step, column) - demand
        off_guide = terms.off_guide * (demand - _cell(bills.guide_kw, step, column))
        rows[t, DEMAND], rows[t, OFFSET], rows[t, PREMIUM] = demand, feed_in + off_guide, premium
        rows[t, MIN_POWER] = max(min(free, 0.0) if terms.curtails else free, -battery.inverter)
        rows[t, FREE_POWER] = free
        concave |= premium < 0 or (lossy and feed_in + premium * (demand > 0) < 0)
        concave |= terms.curtails and free > 0 and feed_in < 0
    return concave


@no_refcount
def _peak_range(day: Recursion, start: float, reached: float) -> tuple[float, float]:
    """The lowest peak from `reached` on that the battery can keep, and one that binds nowhere."""
    battery, rows, low, top = day.terms.battery, day.rows, reached, reached
    for t in range(len(rows)):
        low = max(low, rows[t, DEMAND] + rows[t, MIN_POWER])
        top = max(top, rows[t, DEMAND] + battery.inverter)
    high, trial = top, low
    while high - low > 1e-6:
        charge, feasible = start, True
        for t in range(len(rows)):
            power = min(battery.inverter, trial - rows[t, DEMAND])
            gained = min(battery.charge_gain * power, battery.discharge_gain * power)
            charge = min(battery.kept * charge + gained, battery.capacity)
            feasible &= charge >= battery.floor
        low, high = (low, trial) if feasible else (trial, high)
        trial = 0.5 * (low + high)
    return high + 1e-6, top + 1e-6


@inner
def _search_peak(
    day: Recursion, start: float, target: float, reached: float, month_peak: float, best: Floats
) -> float:
    """Fill in the `best` powers under a price on the peak, by branch and bound on that peak.

    Between two peaks, the bill is at least the lower one's charge plus the higher one's energy.
    """
    terms, powers = day.terms, np.empty(len(best))
    peaks, charges, costs = np.empty((3, _PEAK_TRIALS))
    reached = reached if terms.peak_price else max(reached, month_peak)
    peaks[0], peaks[1] = _peak_range(day, start, reached)
    least, row = np.inf, 0
    for count in range(1, _PEAK_TRIALS + 1):
        charges[row] = terms.peak_price * peaks[row]
        charges[row] += terms.month_price * max(peaks[row] - month_peak, 0.0)
        costs[row] = least_cost(day, start, target, peaks[row], powers)
        if charges[row] + costs[row] < least:
            least = charges[row] + costs[row]
            for t in range(len(best)):
                best[t] = powers[t]
        row, bound = 1, np.inf if count > 1 else -np.inf
        for k in range(1, count):
            if charges[k - 1] + costs[k] < bound:
                row, bound = k, charges[k - 1] + costs[k]
        if count == _PEAK_TRIALS or day.per_price * (least - bound) < _PEAK_GAP:
            break
        if count > 1:
            for k in range(count, row, -1):
                peaks[k], charges[k], costs[k] = peaks[k - 1], charges[k - 1], costs[k - 1]
            peaks[row] = 0.5 * (peaks[row - 1] + peaks[row])
    return least


@kernel
@depends_on(".", "..", "../separable/steps.py")
def solve_days(
    fields: Any,
    rates: Floats,
    prices: Floats,
    curtails: bool,
    month_peak_kw: Floats,
    days: Ints,
    skips_convex: bool,
    planned_kw: Floats,
) -> None:
    """Fill in `days` of `planned_kw` from now to midnight, as `separable.batch.solve_days` would.

    The battery rests on a day without a feasible plan and, if `skips_convex`, on a convex one.
    """
    bills = BillBatch(*fields)
    now, hours = bills.now, bills.step_hours
    terms = separable.cost_terms(battery_of(bills.physics, hours), hours, rates, curtails)
    steps, typical = prices.shape[1] - now, 1e-3
    for step in range(now, now + steps):
        typical += (abs(prices[0, step]) + prices[1, step] - prices[2, step]) / steps
    day = Recursion(
        terms,
        1.0 / typical,
        np.empty((steps, recursion.COLUMNS)),
        np.zeros((steps, recursion.MAX_STEP_SEGMENTS, 3)),
        np.empty((steps, recursion.MAX_SEGMENTS, 3)),
        np.empty((2, steps), np.intp),
        np.empty((3, 16 * recursion.MAX_SEGMENTS, 3)),
    )
    powers, battery = np.empty(steps), terms.battery
    for column in days:
        start, cost = bills.stored_kwh[now, column] / hours, np.inf
        share = terms.refill_share
        target = bills.stored_kwh[0, column] / hours if share < 0 else share * battery.capacity
        target = min(max(target, battery.floor), battery.capacity)
        if not _load(bills, prices, column, day) and skips_convex:
            pass
        elif terms.peak_price or terms.month_price:
            reached, month_peak = 0.0, _cell(month_peak_kw, 0, column)
            for step in range(now):
                reached = max(reached, bills.draw_kw[step, column])
            cost = _search_peak(day, start, target, reached, month_peak, powers)
        else:
            cost = least_cost(day, start, target, np.inf, powers)
        for t in range(steps):
            planned_kw[now + t, column] = powers[t] if cost < np.inf else 0.0
