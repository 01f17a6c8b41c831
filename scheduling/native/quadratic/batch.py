"""Solve one home's bills for many days, `WIDTH` days at a time."""

from typing import Any

import numpy as np
from numba import carray

from scheduling.arrays import Floats, Ints
from scheduling.jit import depends_on, inner, kernel, no_refcount
from scheduling.native.batching import BillBatch, aligned, fill_lanes, keep_unsolved
from scheduling.native.lanes import (
    ALIGNMENT_BYTES,
    WIDTH,
    LaneArray,
    Mask,
    bitmask,
    broadcast,
    pointer,
)
from scheduling.native.quadratic import active_set, banded, interior_point
from scheduling.native.quadratic.interior_point import Iterate
from scheduling.native.quadratic.optimality import is_unconstrained_optimum
from scheduling.native.quadratic.qp import (
    SIDES,
    QuadraticProgramme,
    cost_gradient,
    load_cost,
    load_limits,
    load_plan,
    store_multipliers,
    store_power,
)

ROWS_PER_STEP = 5 + 9 * SIDES
NO_LIMITS, QUICK_ACTIVE_SET, ACTIVE_SET, INTERIOR_POINT = 1, 2, 4, 8
"""The methods. The quick round lets most warm starts finish without waiting for a slow lane."""
COLD_METHODS = NO_LIMITS | ACTIVE_SET | INTERIOR_POINT
_QUICK_TRIES, _TRIES = 3, 24


@inner
def lay_out(
    now: int, terms: tuple[Ints, Floats, float], memory: Floats
) -> tuple[QuadraticProgramme, Iterate, LaneArray]:
    """Cut the scratch memory into arrays. The last is for the factors of the cost alone.

    `terms` are the whole day's period edges, their stiffness, and the bill's `demand_share`.
    """
    edges, stiffness, demand_share = terms
    steps, address, past = edges[-1] - now, aligned(memory), 0
    while edges[past + 1] <= now:
        past += 1
    flat = carray(pointer(address), (5, steps))
    wide = carray(pointer(address + 5 * steps * ALIGNMENT_BYTES), (9, steps, SIDES))
    periods = (edges[past + 1 :] - now, stiffness[past:], edges[past])
    qp = QuadraticProgramme(*periods, demand_share, 1.0 * (now > 0), flat[0], flat[1], wide[0])
    by_side = (wide[1], wide[2], wide[3], wide[4], wide[5], wide[6], wide[7])
    return qp, Iterate(flat[2], flat[3], flat[4], *by_side), wide[8]


@no_refcount
def _clear(array: LaneArray) -> None:
    for t in range(array.shape[0]):
        for j in range(array.shape[1]):
            array[t, j] = broadcast(0.0)


@no_refcount
def factorise_cost(qp: QuadraticProgramme, it: Iterate, factor: LaneArray) -> None:
    _clear(it.weight)
    banded.factorise(qp, it.weight, factor)


@no_refcount
def solve_unconstrained(qp: QuadraticProgramme, factor: LaneArray, it: Iterate) -> None:
    """Put the unconstrained optimum into `it.energy`."""
    for t in range(len(it.move)):
        it.move[t] = broadcast(0.0)
    cost_gradient(qp, it.move, it.energy)
    banded.solve(qp, factor, it.energy)
    for t in range(len(it.energy)):
        it.energy[t] = 0.0 - it.energy[t]


@no_refcount
def _attempt(
    method: int,
    bills: BillBatch,
    days: Ints,
    qp: QuadraticProgramme,
    it: Iterate,
    factor: LaneArray,
) -> Mask:
    """Solve `days` by one method, and return the lanes that passed the optimality test."""
    load_cost(bills, days, qp)
    load_limits(bills, days, qp)
    guessing = method in (QUICK_ACTIVE_SET, ACTIVE_SET)
    if guessing and bills.is_warm:
        load_plan(bills, days, it.energy, it.dual)
    else:
        solve_unconstrained(qp, factor, it)
    if method == NO_LIMITS:
        solved = is_unconstrained_optimum(qp, it.energy, it.gradient)
    elif guessing:
        if not bills.is_warm:
            _clear(it.dual)
        solved = active_set.minimise(qp, it, _TRIES if method == ACTIVE_SET else _QUICK_TRIES)
    else:
        solved = interior_point.minimise(qp, it)
    if method != NO_LIMITS:
        store_multipliers(it.dual, days, bills)
    store_power(it.energy, days, bills)
    return solved


@kernel
@depends_on(".", "..")
def solve_days(fields: Any, terms: Any, pending: Ints, methods: int, memory: Floats) -> int:
    """Solve the ascending columns `pending` of `BillBatch(*fields)`, with the `terms` of `lay_out`.

    Each of the `methods`, cheapest first, gets the days that those before it left unsolved.
    Returns how many failed the optimality test, and leaves those at the head of `pending`.
    """
    bills = BillBatch(*fields)
    qp, it, factor = lay_out(bills.now, terms, memory)
    factorise_cost(qp, it, factor)
    days, count = np.empty(WIDTH + 1, np.intp), len(pending)
    for method in (NO_LIMITS, QUICK_ACTIVE_SET, ACTIVE_SET, INTERIOR_POINT):
        if not method & methods:
            continue
        left = 0
        for first in range(0, count, WIDTH):
            lanes = fill_lanes(pending, first, count, days)
            solved = bitmask(_attempt(method, bills, days, qp, it, factor))
            left = keep_unsolved(pending, left, days, lanes, solved)
        count = left
    return count
