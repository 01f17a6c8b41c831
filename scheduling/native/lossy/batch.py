"""Solve one lossy home's quadratic bills for many days, `WIDTH` days at a time."""

from typing import Any

import numpy as np
from numba import carray

from scheduling.arrays import Floats, Ints
from scheduling.jit import depends_on, kernel, no_refcount
from scheduling.native.batching import BillBatch, aligned, fill_lanes, keep_unsolved, scratch
from scheduling.native.battery import battery_of
from scheduling.native.lanes import (
    ALIGNMENT_BYTES,
    ALL_LANES,
    WIDTH,
    LaneArray,
    Mask,
    bitmask,
    broadcast,
    gather,
    pointer,
    scatter,
    where,
)
from scheduling.native.lossy import active_set, interior_point
from scheduling.native.lossy import columns as col
from scheduling.native.lossy.programme import LossyProgramme, ScaledTariff, update_charge
from scheduling.native.quadratic import qp
from scheduling.native.quadratic.batch import (
    ACTIVE_SET,
    INTERIOR_POINT,
    NO_LIMITS,
    QUICK_ACTIVE_SET,
    ROWS_PER_STEP,
    factorise_cost,
    lay_out,
    solve_unconstrained,
)
from scheduling.native.quadratic.interior_point import Iterate
from scheduling.native.quadratic.optimality import FEASIBILITY, is_stationary

_QUICK_TRIES, _TRIES = 4, 30
WORKSPACE_ROWS = ROWS_PER_STEP + col.COLUMNS


def workspace(steps: int) -> Floats:
    """Scratch memory for `solve_days` here and in `quadratic.batch`."""
    return scratch(WORKSPACE_ROWS * steps)


@no_refcount
def _load(
    bills: BillBatch, days: Ints, day: LossyProgramme, it: Iterate, factor: LaneArray, warm: bool
) -> None:
    """Load `days`. Start from the last plan if `warm`, and else from the unconstrained optimum."""
    rows, now, zero = day.rows, bills.now, broadcast(0.0)
    qp.load_cost(bills, days, day.cost)
    if not warm:
        solve_unconstrained(day.cost, factor, it)
    for t in range(len(rows)):
        rows[t, col.DEMAND] = gather(bills.demand_kw, now + t, days)
        least = gather(bills.min_draw_kw, now + t, days) - rows[t, col.DEMAND]
        rows[t, col.MIN_POWER] = max(least, -day.battery.inverter)
        if len(day.tariff.premium):
            imports = rows[t, col.DEMAND] + gather(day.tariff.sides_kw, now + t, days) > 0.0
            rows[t, col.PRICE] = day.tariff.feed_in[t] + where(imports, day.tariff.discount[t], 0.0)
        if warm:
            rows[t, col.POWER] = gather(bills.planned_kw, now + t, days)
            rows[t, col.MULTIPLIER] = gather(bills.warm_start, now + t, days)
        else:
            rows[t, col.POWER] = it.energy[t] - (it.energy[t - 1] if t else zero)
            rows[t, col.MULTIPLIER] = zero


@no_refcount
def _attempt(
    method: int, bills: BillBatch, days: Ints, day: LossyProgramme, it: Iterate, factor: LaneArray
) -> Mask:
    """Solve `days` by one method, and return the lanes that passed the optimality test."""
    tried = broadcast(0.0) < 1.0
    if method == NO_LIMITS and bills.is_warm:
        # A plan that meets a limit further on is kept, as the active set's start.
        tried = gather(bills.warm_start, len(bills.warm_start) - 1, days) < bills.now + 1
        if not bitmask(tried):
            return tried
    _load(bills, days, day, it, factor, bills.is_warm and method in (QUICK_ACTIVE_SET, ACTIVE_SET))
    if method == NO_LIMITS:
        feasible = update_charge(day) < FEASIBILITY
        solved = feasible & is_stationary(day.cost, it.energy, it.gradient)
    elif method == INTERIOR_POINT:
        solved = interior_point.minimise(day)
    else:
        solved = active_set.minimise(day, _TRIES if method == ACTIVE_SET else _QUICK_TRIES)
    for t in range(len(day.rows)):
        power = day.rows[t, col.POWER]
        if bitmask(tried) != ALL_LANES:
            power = where(tried, power, gather(bills.planned_kw, bills.now + t, days))
        scatter(bills.planned_kw, bills.now + t, days, power)
    if method != NO_LIMITS and bills.warm_start.size:
        _keep_multipliers(day, days, bills)
    return solved & tried


@no_refcount
def _keep_multipliers(day: LossyProgramme, days: Ints, bills: BillBatch) -> None:
    """Store the multipliers that clearly bind, and in the last row the step after the last one."""
    free_from = broadcast(0.0)
    for t in range(len(day.rows)):
        binds = abs(day.rows[t, col.MULTIPLIER]) > 1e-5
        scatter(
            bills.warm_start, bills.now + t, days, where(binds, day.rows[t, col.MULTIPLIER], 0.0)
        )
        free_from = where(binds, bills.now + t + 1, free_from)
    scatter(bills.warm_start, len(bills.warm_start) - 1, days, free_from)


@kernel
@depends_on(".", "..", "../quadratic")
def solve_days(
    fields: Any, terms: Any, pending: Ints, methods: int, memory: Floats, rates: Any
) -> int:
    """Works as `quadratic.batch.solve_days` does.

    `rates` are the prices of `Rates.scaled`, and then the other fields of a `ScaledTariff`.
    """
    bills, prices = BillBatch(*fields), rates[0]
    by_step = (prices[1, bills.now :], prices[0, bills.now :], prices[2, bills.now :])
    tariff = ScaledTariff(*(by_step + rates[1:]))
    cost, it, factor = lay_out(bills.now, terms, memory)
    factorise_cost(cost, it, factor)
    steps, battery = len(cost.jump), battery_of(bills.physics, bills.step_hours)
    address = aligned(memory) + ROWS_PER_STEP * steps * ALIGNMENT_BYTES
    rows = carray(pointer(address), (steps, col.COLUMNS))
    days, count = np.empty(WIDTH + 1, np.intp), len(pending)
    for method in (NO_LIMITS, QUICK_ACTIVE_SET, ACTIVE_SET, INTERIOR_POINT):
        if not method & methods:
            continue
        left = 0
        for first in range(0, count, WIDTH):
            lanes = fill_lanes(pending, first, count, days)
            start = gather(bills.stored_kwh, bills.now, days) / bills.step_hours
            at_midnight = gather(bills.stored_kwh, 0, days) / bills.step_hours
            if tariff.refill_share >= 0:
                at_midnight = broadcast(tariff.refill_share * battery.capacity)
            day = LossyProgramme(cost, battery, start, rows, tariff, at_midnight)
            solved = bitmask(_attempt(method, bills, days, day, it, factor))
            left = keep_unsolved(pending, left, days, lanes, solved)
        count = left
    return count
