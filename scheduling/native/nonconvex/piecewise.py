"""Piecewise-linear functions of one variable, which need not be convex.

A function is a table with a row for each segment, and a count of those. The row after the last
segment holds the end of the domain as its START.
"""

from scheduling.arrays import Floats
from scheduling.jit import inlined, no_refcount

START, VALUE, SLOPE = range(3)
"""VALUE is the function's value at START."""
TINY = 1e-9
"""A length or a difference of values that may be rounding alone."""


@inlined
def value_at(table: Floats, row: int, x: float) -> float:
    return float(table[row, VALUE] + table[row, SLOPE] * (x - table[row, START]))


@inlined
def append(table: Floats, count: int, start: float, value: float, slope: float) -> int:
    """Add a segment, unless it only continues the last one. Returns the new count."""
    if count and start - table[count - 1, START] < TINY:
        count -= 1
        start, value = table[count, START], value - slope * (start - table[count, START])
    same_slope = count > 0 and slope == table[count - 1, SLOPE]
    if same_slope and abs(value_at(table, count - 1, start) - value) < TINY:
        return count
    table[count, START], table[count, VALUE], table[count, SLOPE] = start, value, slope
    return min(count + 1, len(table) - 1)


@inlined
def convex_until(table: Floats, first: int, count: int) -> int:
    """The end of the longest run of segments from `first` whose slopes do not fall."""
    last = min(first + 1, count)
    while last < count and table[last, SLOPE] > table[last - 1, SLOPE] - TINY:
        last += 1
    return last


@inlined
def convolve(f: Floats, g: Floats, low: float, high: float, result: Floats) -> int:
    """The least f(x) + g(z − x) for z from `low` to `high`, of two convex tables with no spare row.

    This infimal convolution has the segments of both, in the order of their slopes.
    """
    i, j, f_end, g_end = 0, 0, len(f) - 1, len(g) - 1
    z, value, count = f[i, START] + g[j, START], f[i, VALUE] + g[j, VALUE], 0
    while (i < f_end or j < g_end) and z < high:
        if j == g_end or (i < f_end and f[i, SLOPE] < g[j, SLOPE]):
            slope, length = f[i, SLOPE], f[i + 1, START] - f[i, START]
            i += 1
        else:
            slope, length = g[j, SLOPE], g[j + 1, START] - g[j, START]
            j += 1
        if z + length > low and not (count and slope == result[count - 1, SLOPE]):
            result[count, START], result[count, SLOPE] = max(z, low), slope
            result[count, VALUE] = value + slope * max(low - z, 0.0)
            count += 1
        z, value = z + length, value + slope * length
    result[count, START] = min(z, high)
    return count


@inlined
def lower(table: Floats, count: int, other: Floats, others: int, old: Floats) -> int:
    """Replace a function by its minimum with `other`, which begins within its domain.

    `old` is scratch memory. Returns the new count.
    """
    x, first = other[0, START], count
    while first and table[first, START] > x:
        first -= 1
    olds, i, j = count - first, 0, 0
    for row in range(olds + 1):
        for column in range(3):
            old[row, column] = table[first + row, column]
    count = min(first + 1, count)
    while i < olds and j < others:
        end = min(old[i + 1, START], other[j + 1, START])
        value, slope = value_at(old, i, x), old[i, SLOPE]
        rival, rival_slope = value_at(other, j, x), other[j, SLOPE]
        lead = value - rival
        last_lead = lead + (slope - rival_slope) * (end - x)
        if lead > TINY or (lead > -TINY and last_lead > TINY):
            value, slope, rival, rival_slope = rival, rival_slope, value, slope
            lead, last_lead = -lead, -last_lead
        count = append(table, count, x, value, slope)
        if last_lead > TINY:
            length = (end - x) * lead / (lead - last_lead)
            count = append(table, count, x + length, rival + rival_slope * length, rival_slope)
        x = end
        i += old[i + 1, START] <= end
        j += other[j + 1, START] <= end
    for row in range(i, olds):
        count = append(table, count, x, value_at(old, row, x), old[row, SLOPE])
        x = old[row + 1, START]
    for row in range(j, others):
        count = append(table, count, x, value_at(other, row, x), other[row, SLOPE])
        x = other[row + 1, START]
    table[count, START] = x
    return count


@no_refcount
def simplify(table: Floats, count: int, tolerance: float) -> int:
    """Remove each corner that lies within `tolerance` of the chord between its neighbours."""
    last = 0
    for row in range(1, count):
        before = table[row, START] - table[last, START]
        after = table[row + 1, START] - table[row, START]
        bend = table[row, SLOPE] - table[last, SLOPE]
        if abs(bend) * before * after < tolerance * (before + after):
            table[last, SLOPE] += bend * after / (before + after)
        else:
            last += 1
            for column in range(3):
                table[last, column] = table[row, column]
    table[last + 1, START] = table[count, START]
    return last + 1
