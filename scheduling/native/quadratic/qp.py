"""A bill as a quadratic programme in the battery's energy, for the rest of the day.

With p[t] the battery power and e[t] = p[0] + ... + p[t], both counted from now:

    minimise  ½ Σ_t (p[t] − p[t−1] + jump[t])² + ½ Σ_k stiffness[k] (Σ_{t in k} p[t] − target[k])²

within a box on each e[t] and on each p[t]. This is the bill over twice its smoothing weight.
"""

from typing import NamedTuple

from scheduling.arrays import Floats, Ints
from scheduling.jit import no_refcount
from scheduling.native.batching import BillBatch
from scheduling.native.lanes import LaneArray, Lanes, broadcast, gather, scatter, where

SIDES = 4
"""Limits per step, each written as `side(e) <= bound`: e, −e, p and −p."""


class QuadraticProgramme(NamedTuple):
    """`WIDTH` programmes with the same periods."""

    ends: Ints
    """One past the last step of each remaining period."""
    stiffness: Floats
    period_start: int
    """The step of the day at which the current period began."""
    demand_share: float
    """The bill smooths `battery + demand_share * demand - guide`."""
    first_link: float
    """0 at midnight, when no earlier step exists to be smooth with; else 1."""
    jump: LaneArray
    target: LaneArray
    bound: LaneArray
    """(steps, SIDES)"""


@no_refcount
def sides(energy: Lanes, previous: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The left-hand sides of one step's limits."""
    return energy, 0.0 - energy, energy - previous, previous - energy


@no_refcount
def load_cost(bills: BillBatch, days: Ints, qp: QuadraticProgramme) -> None:
    """Fill in the cost terms for the given columns of `bills`."""
    now, before = bills.now, broadcast(0.0)
    if now > 0:
        smoothed = bills.draw_kw if qp.demand_share else bills.battery_kw
        before = gather(smoothed, now - 1, days) - gather(bills.guide_kw, now - 1, days)
    for k in range(len(qp.ends)):
        first, end = now + qp.ends[k - 1] if k else qp.period_start, now + qp.ends[k]
        target = (end - first) * gather(bills.request_kw, first, days)
        for step in range(first, now):
            target -= gather(bills.draw_kw, step, days)
        for step in range(max(first, now), end):
            demand = gather(bills.demand_kw, step, days)
            target -= demand
            offset = qp.demand_share * demand - gather(bills.guide_kw, step, days)
            qp.jump[step - now] = offset - before
            before = offset
        qp.target[k] = target


@no_refcount
def load_limits(bills: BillBatch, days: Ints, qp: QuadraticProgramme) -> None:
    """Fill in the bounds for the given columns of `bills`."""
    floor, capacity, inverter = bills.physics[0], bills.physics[1], bills.physics[2]
    stored = gather(bills.stored_kwh, bills.now, days)
    room, reserve = (capacity - stored) / bills.step_hours, (stored - floor) / bills.step_hours
    for t in range(len(qp.jump)):
        step = bills.now + t
        least = gather(bills.min_draw_kw, step, days) - gather(bills.demand_kw, step, days)
        qp.bound[t, 0], qp.bound[t, 1] = room, reserve
        qp.bound[t, 2], qp.bound[t, 3] = broadcast(inverter), 0.0 - max(least, -inverter)


@no_refcount
def load_plan(bills: BillBatch, days: Ints, energy: LaneArray, dual: LaneArray) -> None:
    total = broadcast(0.0)
    for t in range(len(energy)):
        total += gather(bills.planned_kw, bills.now + t, days)
        energy[t] = total
        for pair in range(2):
            signed = gather(bills.warm_start, 2 * (bills.now + t) + pair, days)
            dual[t, 2 * pair], dual[t, 2 * pair + 1] = max(signed, 0.0), max(0.0 - signed, 0.0)


@no_refcount
def store_power(energy: LaneArray, days: Ints, bills: BillBatch) -> None:
    previous = broadcast(0.0)
    for t in range(len(energy)):
        scatter(bills.planned_kw, bills.now + t, days, energy[t] - previous)
        previous = energy[t]


@no_refcount
def store_multipliers(dual: LaneArray, days: Ints, bills: BillBatch) -> None:
    """Store the multipliers that clearly bind: on energy and on power, positive at the top."""
    for t in range(len(dual) if bills.warm_start.size else 0):
        for pair in range(2):
            signed = dual[t, 2 * pair] - dual[t, 2 * pair + 1]
            clear = where(abs(signed) > 1e-5, signed, 0.0)
            scatter(bills.warm_start, 2 * (bills.now + t) + pair, days, clear)


@no_refcount
def cost_gradient(qp: QuadraticProgramme, energy: LaneArray, gradient: LaneArray) -> None:
    """The cost's gradient in e. It is a difference of gradients in p, so it runs backwards."""
    zero = broadcast(0.0)
    later_change, later_slope = zero, zero
    for k in range(len(qp.ends) - 1, -1, -1):
        first, last = qp.ends[k - 1] if k else 0, qp.ends[k] - 1
        drawn = energy[last] - (energy[first - 1] if k else zero)
        pull = qp.stiffness[k] * (drawn - qp.target[k])
        for t in range(last, first - 1, -1):
            if t > 1:
                change = energy[t] - 2.0 * energy[t - 1] + energy[t - 2] + qp.jump[t]
            elif t == 1:
                change = energy[1] - 2.0 * energy[0] + qp.jump[1]
            else:
                change = qp.first_link * (energy[0] + qp.jump[0])
            slope = change - later_change + pull
            gradient[t] = slope - later_slope
            later_change, later_slope = change, slope
