"""Rising piecewise-linear curves, which may jump and may lie flat.

A curve is its first `count` knots (u, v), in two arrays. Beyond its ends it keeps its value.
"""

import numpy as np

from scheduling.arrays import Floats
from scheduling.jit import no_refcount


@no_refcount
def value_at(u: Floats, v: Floats, count: int, where: float) -> float:
    if where <= u[0]:
        return v[0]
    for knot in range(1, count):
        if where <= u[knot]:
            part = (where - u[knot - 1]) / (u[knot] - u[knot - 1])
            return v[knot - 1] + part * (v[knot] - v[knot - 1])
    return v[count - 1]


@no_refcount
def add(
    first: tuple[Floats, Floats, int],
    second: tuple[Floats, Floats, int],
    u: Floats,
    total: Floats,
    of_second: Floats,
) -> int:
    """Fill in the sum of two curves, and the second one's part of it. Returns the count."""
    (first_u, first_v, first_count), (second_u, second_v, second_count) = first, second
    i = j = 0
    while i < first_count or j < second_count:
        if j == second_count or (i < first_count and first_u[i] <= second_u[j]):
            where, base, other = first_u[i], first_v[i], second_v[min(j, second_count - 1)]
            if 0 < j < second_count:
                part = (second_u[j] - where) / (second_u[j] - second_u[j - 1])
                other -= part * (other - second_v[j - 1])
            i += 1
        else:
            where, base, other = second_u[j], first_v[min(i, first_count - 1)], second_v[j]
            if 0 < i < first_count:
                part = (first_u[i] - where) / (first_u[i] - first_u[i - 1])
                base -= part * (base - first_v[i - 1])
            j += 1
        u[i + j - 1], total[i + j - 1], of_second[i + j - 1] = (where, base + other, other)
    return i + j


@no_refcount
def sort_within(knots: Floats, count: int, low: float, high: float) -> None:
    """Clip the first `count` values and sort them. They are few, and nearly in order."""
    for knot in range(count):
        value, place = min(max(knots[knot], low), high), knot
        while place > 0 and knots[place - 1] > value:
            knots[place] = knots[place - 1]
            place -= 1
        knots[place] = value


@no_refcount
def thin(u: Floats, v: Floats, count: int, tolerance: float) -> int:
    """Drop knots that lie within `tolerance` of a line between kept ones. Returns the count.

    This is the swinging door algorithm.
    """
    kept, lowest, highest = 0, -np.inf, np.inf
    for knot in range(1, count):
        run, rise = u[knot] - u[kept] + 1e-300, v[knot] - v[kept]
        if not lowest * run <= rise <= highest * run:
            kept, lowest, highest = kept + 1, -np.inf, np.inf
            u[kept], v[kept] = u[knot - 1], v[knot - 1]
            run, rise = u[knot] - u[kept] + 1e-300, v[knot] - v[kept]
        per_run = 1 / run
        lowest = max(lowest, (rise - tolerance) * per_run)
        highest = min(highest, (rise + tolerance) * per_run)
    u[kept + 1], v[kept + 1] = u[count - 1], v[count - 1]
    return kept + 2
