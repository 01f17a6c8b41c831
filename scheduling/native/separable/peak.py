"""The highest draw to aim at, under a price on it.

For a given peak, each step pays the whole price on what it draws above it, and the bill is
separable again. The least bill is a convex function of that peak, and its minimum is the
optimum. Two tangents bound that minimum from below, which proves the result.
"""

import numpy as np

from scheduling.arrays import Floats
from scheduling.jit import no_refcount
from scheduling.native.battery import gain
from scheduling.native.lanes import Lanes, broadcast, where
from scheduling.native.separable.levels import SeparableProgramme
from scheduling.native.separable.steps import (
    AT_REST,
    DEMAND,
    FREE_POWER,
    LEVEL,
    OFFSET,
    best_power,
    break_even_cost,
)

SEARCH_ROWS = 12
LEAST, PEAK, COST, SLOPE = range(4)
_BELOW, _ABOVE, _STRIDE, _INTERPOLATED = 4, 7, 10, 11
"""A day's search: the lowest peak, the trial, and the nearest trial on each side of the optimum."""
MAX_TRIALS = 60
_GAP, _WIDTH_KW = 1e-6, 1e-6
"""A search ends when the scaled bill is this near its bound, or the two sides this near."""


@no_refcount
def tangent(day: SeparableProgramme) -> tuple[Lanes, Lanes]:
    """The least bill at `day.peak`, less a constant, and its slope.

    The bill is taken from the dual, which the levels' last error hardly moves.
    """
    terms, rows, last = day.terms, day.rows, len(day.rows) - 1
    battery = terms.battery
    cost = (
        terms.peak_price * day.peak - battery.kept * day.retention[0] * rows[0, LEVEL] * day.start
    )
    slope = broadcast(terms.peak_price)
    for t in range(last + 1):
        level, later, premium = rows[t, LEVEL], rows[min(t + 1, last), LEVEL], day.premium[t]
        value, room = day.retention[t] * level, day.peak - rows[t, DEMAND]
        power = best_power(terms, rows, t, premium, day.peak, value)
        paid = max(power, rows[t, FREE_POWER]) if terms.curtails else power
        cost += 0.5 * power * power + terms.wear * max(power, 0.0 - power)
        cost += rows[t, OFFSET] * paid + premium * max(rows[t, DEMAND] + power, 0.0)
        cost += terms.peak_price * max(power - room, 0.0) - value * gain(battery, power)
        cost += (
            day.retention[t]
            * (level - later)
            * where(later > level, battery.capacity, battery.floor)
        )
        pressure = break_even_cost(terms, rows[t, AT_REST], value) - (
            room + rows[t, OFFSET] + premium
        )
        pressure = min(max(pressure, 0.0), terms.peak_price)
        slope -= where(room < battery.inverter, pressure, 0.0)
    level = rows[last, LEVEL]
    emptied = level * battery.floor + terms.refill_price * (day.refill - battery.floor)
    return cost + min(min(level * day.refill, level * battery.capacity), emptied), slope


@no_refcount
def begin(search: Floats, day: int, earlier_kw: float) -> None:
    """Start from the last plan's peak, once `search[LEAST]` is known."""
    # Just above the lowest peak, so that the slope is the one towards higher peaks.
    search[LEAST, day] += 0.5 * _WIDTH_KW
    search[PEAK, day] = max(search[LEAST, day], earlier_kw)
    search[_BELOW, day], search[_ABOVE, day], search[_STRIDE, day] = -np.inf, np.inf, 0.1
    search[_INTERPOLATED, day] = False


@no_refcount
def narrow(search: Floats, day: int) -> bool:
    """Return whether the peak just tried is the optimum. If not, set the next one to try."""
    peak, cost, slope = search[PEAK, day], search[COST, day], search[SLOPE, day]
    least = search[LEAST, day]
    if slope == 0 or (slope > 0 and peak <= least):
        return True
    side = _BELOW if slope < 0 else _ABOVE
    search[side, day], search[side + 1, day], search[side + 2, day] = peak, cost, slope
    low, high = search[_BELOW, day], search[_ABOVE, day]
    width = high - low
    if width == np.inf:
        stride = search[_STRIDE, day]
        search[PEAK, day] = peak + stride if slope < 0 else max(peak - stride, least)
        search[_STRIDE, day] = 4 * stride
        return False

    falling, rising = search[_BELOW + 2, day], search[_ABOVE + 2, day]
    chord = (search[_ABOVE + 1, day] - search[_BELOW + 1, day]) / width
    crossing = (rising - chord) / (rising - falling)
    bound = search[_BELOW + 1, day] + falling * crossing * width
    if cost - bound < _GAP or width < _WIDTH_KW:
        return True
    # Tangents cross at a kink, but halfway along a parabola, whose slope is then interpolated.
    # A kink may lie halfway by chance, so never twice running.
    smooth = abs(crossing - 0.5) < 0.02 and not search[_INTERPOLATED, day]
    search[_INTERPOLATED, day] = smooth
    share = falling / (falling - rising) if smooth else crossing if 0 < crossing < 1 else 0.5
    margin = 0.25 * _WIDTH_KW
    search[PEAK, day] = min(max(low + share * width, low + margin), high - margin)
    return False
