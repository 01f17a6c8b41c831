"""The exact projection of target battery powers onto a unit's limits.

    minimise Σ_k hours[k]·(p[k] − target[k])² / scale[k]   within `Limits`.

The optimum is p[k] = clip(target[k] + scale[k]·shift[k]). The multiplier `shift` changes only
in a period that ends on an energy limit. The energy at the end of a period is a rising
piecewise-linear function of its shift. A forward pass builds these functions as sets of knots, and
finds the shifts at which they meet the energy limits. A backward pass then reads the shifts off.

Knots are left unsorted, so that nothing branches on a unit's data and units go side by side in
vector lanes. That takes more operations than sorting would, and far less time.
"""

from typing import Any

import numpy as np
from numba import carray

from scheduling.arrays import Floats
from scheduling.jit import depends_on, inlined, inner, kernel, no_refcount
from scheduling.native.batching import aligned
from scheduling.native.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    bitmask,
    broadcast,
    lane_sum,
    pointer,
    where,
)
from scheduling.planning.envelope import Limits

_LOW, _HIGH, _LOWEST, _HIGHEST, _SHARE, _TARGET, _POWER = range(7)
"""A period's columns: the limits on power and energy, the unit's share, its target, the result."""
_LEAST, _MOST, _PINNED, _FREE, _ROOM = range(7, 12)
"""The shifts that keep the energy limits; 1 if the period ends on one; 1 if its power is within
its limits; and the energy that a unit of shift moves from here to the next pinned period."""
_SHIFT, _ENERGY, _COLUMNS = 12, 14, 16
"""Two columns each, for the knots at which the period's power meets its limits."""
_Bracket = tuple[Lanes, Lanes, Lanes, Lanes]
"""The shift and the energy of the last knot below a limit, and of the first that is not."""


@inlined
def _clip(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return min(max(value, low), high)


@inlined
def _gain(rows: LaneArray, k: int, hours: float, scale: float, shift: Lanes) -> Lanes:
    return hours * _clip(rows[k, _TARGET] + scale * shift, rows[k, _LOW], rows[k, _HIGH])


@inlined
def _narrowed(bracket: _Bracket, shift: Lanes, energy: Lanes, limit: Lanes) -> _Bracket:
    """Tighten the bracket around `limit` with one more knot."""
    before, below, after, above = bracket
    short, enough = energy < limit, energy >= limit
    return (
        where(short, max(before, shift), before),
        where(short, max(below, energy), below),
        where(enough, min(after, shift), after),
        where(enough, min(above, energy), above),
    )


@inlined
def _crossing(bracket: _Bracket, limit: Lanes, otherwise: Lanes) -> Lanes:
    """The shift at which the energy reaches `limit`, if there are knots on both sides of it."""
    before, below, after, above = bracket
    between = before + (limit - below) / (above - below) * (after - before)
    return where(after - before < np.inf, between, otherwise)


@no_refcount
def _bound_shifts(rows: LaneArray, hours: Floats, scale: Floats) -> None:
    # Past the last limit that binds the shift is zero, and often none binds.
    energy, zero, needed = broadcast(0.0), broadcast(0.0), 0
    for k in range(len(rows)):
        reached = energy + _gain(rows, k, hours[k], 0.0, zero)
        energy = _clip(reached, rows[k, _LOWEST], rows[k, _HIGHEST])
        needed = k + 1 if bitmask(abs(energy - reached) > 0.0) else needed
        rows[k, _LEAST], rows[k, _MOST] = broadcast(-np.inf), broadcast(np.inf)

    least, most = lowest, highest = broadcast(-np.inf), broadcast(np.inf)
    for k in range(needed):
        first = (rows[k, _LOW] - rows[k, _TARGET]) / scale[k]
        second = (rows[k, _HIGH] - rows[k, _TARGET]) / scale[k]
        at_first = at_second = zero
        for j in range(k):
            at_first += _gain(rows, j, hours[j], scale[j], first)
            at_second += _gain(rows, j, hours[j], scale[j], second)
            at_first = _clip(at_first, rows[j, _LOWEST], rows[j, _HIGHEST])
            at_second = _clip(at_second, rows[j, _LOWEST], rows[j, _HIGHEST])
            for knot in range(2):
                rows[j, _SHIFT + knot] = shift = _clip(rows[j, _SHIFT + knot], least, most)
                energy = _clip(rows[j, _ENERGY + knot], lowest, highest)
                rows[j, _ENERGY + knot] = energy + _gain(rows, k, hours[k], scale[k], shift)
        rows[k, _SHIFT], rows[k, _ENERGY] = first, at_first + hours[k] * rows[k, _LOW]
        rows[k, _SHIFT + 1], rows[k, _ENERGY + 1] = second, at_second + hours[k] * rows[k, _HIGH]

        lowest, highest = rows[k, _LOWEST], rows[k, _HIGHEST]
        emptying = filling = (
            broadcast(-np.inf),
            broadcast(-np.inf),
            broadcast(np.inf),
            broadcast(np.inf),
        )
        for j in range(k + 1):
            for knot in range(2):
                shift, energy = rows[j, _SHIFT + knot], rows[j, _ENERGY + knot]
                emptying = _narrowed(emptying, shift, energy, lowest)
                filling = _narrowed(filling, shift, energy, highest)
        rows[k, _LEAST] = least = _crossing(emptying, lowest, emptying[0])
        rows[k, _MOST] = most = _crossing(filling, highest, filling[2])


@no_refcount
def _read_powers(rows: LaneArray, hours: Floats, scale: Floats) -> None:
    shift, room = broadcast(0.0), broadcast(np.inf)
    for k in range(len(rows) - 1, -1, -1):
        pinned = (shift < rows[k, _LEAST]) | (shift > rows[k, _MOST])
        shift = _clip(shift, rows[k, _LEAST], rows[k, _MOST])
        wanted = rows[k, _TARGET] + scale[k] * shift
        free = where((wanted > rows[k, _LOW]) & (wanted < rows[k, _HIGH]), 1.0, 0.0)
        room = where(pinned, 0.0, room) + hours[k] * scale[k] * free
        rows[k, _POWER] = _clip(wanted, rows[k, _LOW], rows[k, _HIGH])
        rows[k, _PINNED], rows[k, _FREE], rows[k, _ROOM] = where(pinned, 1.0, 0.0), free, room


@no_refcount
def _add_slope(rows: LaneArray, hours: Floats, scale: Floats, slope: Floats) -> None:
    """Between two energy limits that bind, what one free period gains the others must lose."""
    room = rows[0, _ROOM]
    for k in range(len(rows)):
        if k:
            room = where(rows[k - 1, _PINNED] > 0.0, rows[k, _ROOM], room)
        share = rows[k, _SHARE] * rows[k, _FREE]
        slope[k, k] += lane_sum(share)
        part = where(share > 0.0, share / room, 0.0)
        for j in range(k, len(rows)):
            if not bitmask(part > 0.0):
                break
            both = lane_sum(part * rows[j, _FREE])
            slope[k, j] -= both * scale[k] * hours[j]
            if j > k:
                slope[j, k] -= both * scale[j] * hours[k]
            part = where(rows[j, _PINNED] > 0.0, 0.0, part)


@inner
def project_into(
    limits: Limits, shares: Floats, target: Floats, scale: Floats, power: Floats, slope: Floats
) -> Floats:
    """Project `shares[unit] * target` for each unit, into `power` (units, periods).

    Returns their sum. Its derivative by `target` is added to `slope`, unless that is empty.
    """
    (units, periods), hours = power.shape, limits.hours
    total = np.zeros(periods)
    memory = np.empty((periods * _COLUMNS + 1) * WIDTH)
    rows = carray(pointer(aligned(memory)), (periods, _COLUMNS))
    skipped = (aligned(memory) - np.intp(memory.ctypes.data)) // memory.itemsize
    cells = memory[skipped : skipped + rows.size * WIDTH].reshape((periods, _COLUMNS, WIDTH))
    for first in range(0, units, WIDTH):
        for lane in range(WIDTH):
            # Spare lanes repeat the last unit's limits, and have no share.
            unit = min(first + lane, units - 1)
            share = shares[unit] * (unit == first + lane)
            for k in range(periods):
                cells[k, _LOW, lane] = limits.power_low_kw[unit, k]
                cells[k, _HIGH, lane] = limits.power_high_kw[unit, k]
                cells[k, _LOWEST, lane] = limits.energy_low_kwh[unit, k]
                cells[k, _HIGHEST, lane] = limits.energy_high_kwh[unit, k]
                cells[k, _SHARE, lane] = share
        for k in range(periods):
            rows[k, _TARGET] = rows[k, _SHARE] * target[k]
        _bound_shifts(rows, hours, scale)
        _read_powers(rows, hours, scale)
        if slope.size:
            _add_slope(rows, hours, scale, slope)
        for lane in range(min(WIDTH, units - first)):
            for k in range(periods):
                power[first + lane, k] = cells[k, _POWER, lane]
                total[k] += cells[k, _POWER, lane]
    return total


@kernel
@depends_on("envelope.py", "../native")
def project(fields: Any, target: Floats, scale: Floats) -> Floats:
    """The powers nearest to `target` for the one unit in `Limits(*fields)`."""
    power, no_slope = np.empty((1, len(target))), np.empty((0, 0))
    return project_into(Limits(*fields), np.ones(1), target, scale, power, no_slope)
