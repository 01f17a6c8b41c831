"""One step of model predictive control for many homes, whose separable bills are alike.

Each home's problem is that of `Solver.solve`. The lanes hold days, and where those are few, the
days of several homes.
"""

from typing import Any

import numpy as np
from numba import carray

from scheduling.arrays import Flags, Floats, Ints
from scheduling.batteries import curtail_step
from scheduling.jit import depends_on, inlined, kernel
from scheduling.native.batching import aligned, scratch
from scheduling.native.battery import Battery, gain
from scheduling.native.home_tables import Guides, HomeTables, PlanTerms
from scheduling.native.lanes import (
    WIDTH,
    Lanes,
    bitmask,
    broadcast,
    gather,
    lane_of,
    pointer,
    scatter,
    with_lane,
)
from scheduling.native.separable import steps as at
from scheduling.native.separable.first_step import first_power
from scheduling.native.separable.levels import SeparableProgramme

_CURTAILED = at.OVERSHOOT
"""That column is free here."""


@inlined
def _read(table: Floats, rows: Ints, step: int, days: Ints) -> Lanes:
    """Each lane's `table[row, step, day]`. `days` has the flag of `gather` only for one row."""
    if days[WIDTH]:
        return gather(table[rows[0]], step, days)
    value = broadcast(0.0)
    for lane in range(WIDTH):
        day = min(days[lane], table.shape[2] - 1)
        value = with_lane(value, lane, table[rows[lane], step, day])
    return value


@inlined
def _write(table: Floats, rows: Ints, step: int, days: Ints, value: Lanes) -> None:
    if days[WIDTH]:
        scatter(table[rows[0]], step, days, value)
    else:
        for lane in range(WIDTH):
            table[rows[lane], step, days[lane]] = lane_of(value, lane)


@kernel
@depends_on(".", "..", "../../batteries.py")
def plan_homes(
    homes: Ints,
    table_fields: Any,
    guide_fields: Any,
    term_fields: Any,
    rates: Floats,
    prices: Floats,
) -> Flags:
    """Plan and set the batteries of `homes`. Returns which of them found no optimum."""
    tables, guides = HomeTables(*table_fields), Guides(*guide_fields)
    plan, failed = PlanTerms(*term_fields), np.zeros(len(homes), np.bool_)
    now, steps, day_count = plan.now, plan.end - plan.now, tables.demand_kw.shape[2]
    groups, areas, day_steps, shape_days = guides.shape_kw.shape
    curves_kw = guides.shape_kw.reshape(groups * areas, day_steps, shape_days)
    shares, is_guided = guides.share.reshape(-1, 1, 1), len(guides.request_kw) > 0
    memory, per_hour = scratch(steps * at.COLUMNS), 1.0 / plan.step_hours
    rows, premium = carray(pointer(aligned(memory)), (steps, at.COLUMNS)), prices[at.PREMIUM, now:]
    place, row, curve = np.empty(WIDTH, np.intp), np.empty(WIDTH, np.intp), np.empty(WIDTH, np.intp)
    days, next_place, next_day, zero = np.empty(WIDTH + 1, np.intp), 0, 0, broadcast(0.0)
    while next_place < len(homes):
        days[WIDTH] = next_day + WIDTH <= day_count
        for lane in range(WIDTH):  # Spare lanes repeat days of the last home.
            place[lane], days[lane] = min(next_place, len(homes) - 1), next_day
            row[lane] = home = homes[place[lane]]
            curve[lane] = guides.group[home] * areas + guides.area[home] if is_guided else 0
            next_day += 1
            if next_day == day_count:
                next_place, next_day = next_place + 1, 0

        floor, capacity = _read(tables.physics, row, 0, days), _read(tables.physics, row, 1, days)
        inverter, kept = _read(tables.physics, row, 2, days), _read(tables.physics, row, 3, days)
        gains = _read(tables.physics, row, 4, days), _read(tables.physics, row, 5, days)
        physics = (floor, capacity, inverter, kept, gains[0], gains[1])
        sizes = (per_hour * floor, per_hour * capacity, inverter)
        battery = Battery(*sizes, kept, per_hour * gains[0], per_hour * gains[1])
        terms = at.cost_terms(battery, plan.step_hours, rates, plan.optimises_curtailment)
        stored = _read(tables.stored_kwh, row, now, days)
        charge, refill, steepest = per_hour * stored, zero, zero
        if terms.refill_price:
            refill = at.refill_charge(terms, per_hour * _read(tables.stored_kwh, row, 0, days))
        error = _read(tables.demand_kw, row, now, days) - _read(tables.forecast_kw, row, now, days)
        share = _read(shares, row, 0, days) if is_guided else zero
        for t in range(steps):
            step, guide = now + t, zero
            demand = _read(tables.forecast_kw, row, step, days) + tables.error_decay[t] * error
            if len(tables.device_kw):
                demand += _read(tables.device_kw, row, step, days)
            if is_guided:
                guide = _read(guides.request_kw, row, step, days)
                guide += share * _read(curves_kw, curve, step, days)
            limit, left = _read(tables.min_draw_kw, row, step, days), demand
            if plan.curtails_to_guide:
                left, stored = curtail_step(
                    physics, stored, guide, plan.dead_band_kw, limit, demand
                )
            at.set_step(terms, rows[t], left, guide, limit, prices[at.FEED_IN, step])
            rows[t, at.AT_REST] = at.marginal_cost(terms, rows, t, premium[t], zero)
            rows[t, _CURTAILED] = left - demand
            steepest = max(steepest, abs(rows[t, at.OFFSET]) + premium[t])
        retention = zero + 1.0
        for t in range(steps - 1, -1, -1):
            rows[t, at.RETENTION], retention = retention, kept * retention

        for t in range(min(plan.set_until - now, steps)):
            rest = SeparableProgramme(terms, rows[t:], premium[t:], premium[:0], charge, refill)
            power, found = first_power(rest, steepest + inverter)
            charge, solved = kept * charge + gain(battery, power), bitmask(found)
            setpoint = power + rows[t, at.DEMAND] if plan.holds_draw else power
            _write(tables.setpoint_kw, row, now + t, days, setpoint)
            if plan.curtails_to_guide:
                _write(tables.curtail_kw, row, now + t, days, rows[t, _CURTAILED])
            for lane in range(WIDTH):
                if not solved >> lane & 1:
                    failed[place[lane]] = True
    memory[0] = 0.0  # This keeps the memory of `rows` alive until here.
    return failed
