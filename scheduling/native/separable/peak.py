"""The highest draw to aim at, under a price on it.

A given peak is a limit on each step's power, and the bill is separable again. The least bill is a
convex function of that peak, and its minimum is the optimum. Under a high price that is mostly
the lowest peak that the battery can keep, and one tangent proves it. Otherwise two tangents bound
the minimum from below.
"""

import numpy as np

from scheduling.arrays import Floats
from scheduling.jit import no_refcount
from scheduling.native.battery import gain
from scheduling.native.lanes import Lanes, bitmask, broadcast, where
from scheduling.native.separable.levels import SeparableProgramme
from scheduling.native.separable.steps import (
    DEMAND,
    FREE_POWER,
    LEVEL,
    MAX_POWER,
    MIN_POWER,
    OFFSET,
    best_power,
    net_values,
)

SEARCH_ROWS = 12
LEAST, PEAK, COST, SLOPE = range(4)
_BELOW, _ABOVE, _STRIDE, _INTERPOLATED = 4, 7, 10, 11
"""A day's search: the lowest peak, the trial, and the nearest trial on each side of the optimum."""
MAX_TRIALS = 60
_GAP, _WIDTH_KW = 2e-9, 1e-6
"""A search ends when the bill is this share of a kW's price from its bound, or both sides meet."""


@no_refcount
def lowest(day: SeparableProgramme, reached: Lanes) -> Lanes:
    """The lowest peak from `reached` on that the battery can keep.

    A battery that charges as fast as a peak allows holds a charge that is concave in that peak.
    So Newton's method, from below, finds the peak at which it just stays above its floor.
    """
    battery, rows, peak = day.terms.battery, day.rows, broadcast(0.0)
    for t in range(len(rows)):
        peak = max(peak, rows[t, DEMAND] + rows[t, MIN_POWER])
    peak = max(peak, reached - 0.5 * _WIDTH_KW)
    for _ in range(MAX_TRIALS):
        charge = day.start
        slope = rise = broadcast(0.0)
        for t in range(len(rows)):
            room, most = peak - rows[t, DEMAND], rows[t, MAX_POWER]
            charge = battery.kept * charge + gain(battery, min(room, most))
            rate = where(room < 0.0, battery.discharge_gain, battery.charge_gain)
            slope = battery.kept * slope + where(room < most, rate, 0.0)
            slope = where(charge < battery.capacity, slope, 0.0)
            charge = min(charge, battery.capacity)
            rise = max(rise, where(slope > 0.0, (battery.floor - charge) / slope, 0.0))
        if not bitmask(rise > 1e-9):
            break
        peak += where(rise > 1e-9, rise, 0.0)
    # Just above it, so that the slope there is the one towards higher peaks.
    return peak + 0.5 * _WIDTH_KW


@no_refcount
def limit(day: SeparableProgramme, peak: Lanes) -> None:
    """Keep every step's draw within `peak`."""
    for t in range(len(day.rows)):
        day.rows[t, MAX_POWER] = min(day.rows[t, MAX_POWER], peak - day.rows[t, DEMAND])


@no_refcount
def tangent(day: SeparableProgramme, peak: Lanes, month_peak: Lanes) -> tuple[Lanes, Lanes]:
    """The least bill at `peak`, less a constant, and its slope.

    The bill is taken from the dual, which the levels' last error hardly moves.
    """
    terms, rows, last = day.terms, day.rows, len(day.rows) - 1
    battery = terms.battery
    cost = terms.peak_price * peak + terms.month_price * max(peak - month_peak, 0.0)
    cost -= battery.kept * day.retention[0] * rows[0, LEVEL] * day.start
    slope = terms.peak_price + where(peak > month_peak - _WIDTH_KW, terms.month_price, 0.0)
    for t in range(last + 1):
        level, later, premium = rows[t, LEVEL], rows[min(t + 1, last), LEVEL], day.premium[t]
        value, room = day.retention[t] * level, peak - rows[t, DEMAND]
        power = best_power(terms, rows, t, premium, value)
        paid = max(power, rows[t, FREE_POWER]) if terms.curtails else power
        cost += 0.5 * power * power + terms.wear * max(power, 0.0 - power)
        cost += rows[t, OFFSET] * paid + premium * max(rows[t, DEMAND] + power, 0.0)
        cost -= value * gain(battery, power)
        cost += (
            day.retention[t]
            * (level - later)
            * where(later > level, battery.capacity, battery.floor)
        )
        charging, discharging = net_values(terms, rows, t, value)
        pressure = where(room < 0.0, discharging, charging) - (room + rows[t, OFFSET] + premium)
        slope -= where(rows[t, MAX_POWER] < room, 0.0, max(pressure, 0.0))
    level = rows[last, LEVEL] - terms.stored_value
    emptied = level * battery.floor + terms.refill_price * (day.refill - battery.floor)
    return cost + min(min(level * day.refill, level * battery.capacity), emptied), slope


@no_refcount
def begin(search: Floats, day: int, earlier_kw: float) -> None:
    """Start from the last plan's peak, once `search[LEAST]` is known."""
    search[PEAK, day] = max(search[LEAST, day], earlier_kw)
    search[_BELOW, day], search[_ABOVE, day], search[_STRIDE, day] = -np.inf, np.inf, 0.1
    search[_INTERPOLATED, day] = False


@no_refcount
def narrow(search: Floats, day: int, price: float) -> bool:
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
    if cost - bound < _GAP * max(price, 500.0) or width < _WIDTH_KW:
        return True
    # Tangents cross at a kink, but halfway along a parabola, whose slope is then interpolated.
    # A kink may lie halfway by chance, so never twice running.
    smooth = abs(crossing - 0.5) < 0.02 and not search[_INTERPOLATED, day]
    search[_INTERPOLATED, day] = smooth
    share = falling / (falling - rising) if smooth else crossing if 0 < crossing < 1 else 0.5
    margin = 0.25 * _WIDTH_KW
    search[PEAK, day] = min(max(low + share * width, low + margin), high - margin)
    return False
