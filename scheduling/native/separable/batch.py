"""Solve one home's separable bills for many days, `WIDTH` days at a time."""

from typing import Any

import numpy as np
from numba import carray

from scheduling.arrays import Floats, Ints
from scheduling.jit import depends_on, kernel
from scheduling.native.batching import BillBatch, aligned, fill_lanes, scratch
from scheduling.native.battery import battery_of
from scheduling.native.lanes import (
    ALIGNMENT_BYTES,
    WIDTH,
    bitmask,
    broadcast,
    gather,
    pointer,
    scatter,
    where,
)
from scheduling.native.separable import levels, peak
from scheduling.native.separable.steps import COLUMNS, PREMIUM, cost_terms, load, refill_charge


def workspace(steps: int) -> Floats:
    """Scratch memory for `solve_days`: each step's power and row, and a spare row at the end."""
    return scratch((COLUMNS + 2) * steps)


@kernel
@depends_on(".", "..")
def solve_days(
    fields: Any,
    rates: Floats,
    prices: Floats,
    curtails: bool,
    month_peak_kw: Floats,
    pending: Ints,
    end: int,
    sides_kw: Floats,
    memory: Floats,
) -> int:
    """Solve the ascending columns `pending` of `BillBatch(*fields)`, with `Rates.scaled`.

    The plan runs to the step `end`, and stays on the side of each concave corner that the powers
    `sides_kw` are on. Row 0 of the warm start keeps its peak, unless that was the lowest possible.
    Returns how many days failed the optimality test, and leaves those at the head of `pending`.
    """
    bills, address = BillBatch(*fields), aligned(memory)
    now, hours, last_peak = bills.now, bills.step_hours, bills.warm_start
    terms = cost_terms(battery_of(bills.physics, hours), hours, rates, curtails)
    steps, premium = end - now, prices[PREMIUM, now:end]
    powers = carray(pointer(address), steps)
    rows = carray(pointer(address + steps * ALIGNMENT_BYTES), (steps, COLUMNS))
    retention = memory[-steps:]
    retention[-1] = 1.0
    for t in range(steps - 1, 0, -1):
        retention[t - 1] = terms.battery.kept * retention[t]

    peak_price, per_hour = terms.peak_price + terms.month_price, 1.0 / hours
    seeks_peak = peak_price > 0
    search = np.empty((peak.SEARCH_ROWS, bills.planned_kw.shape[1]))
    days, count = np.empty(WIDTH + 1, np.intp), len(pending)
    # Trial 0 leaves the levels at zero, which seldom suits a bill with a price on energy.
    first_trial = 1 if seeks_peak or terms.stored_value + terms.refill_price > 0 else 0
    for trial in range(first_trial, peak.MAX_TRIALS if seeks_peak else 2):
        left = 0
        for first in range(0, count, WIDTH):
            lanes = fill_lanes(pending, first, count, days)
            steepest = load(bills, terms, prices, sides_kw, days, rows)
            start = per_hour * gather(bills.stored_kwh, now, days)
            target = refill_charge(terms, per_hour * gather(bills.stored_kwh, 0, days))
            programme = levels.SeparableProgramme(terms, rows, premium, retention, start, target)
            if seeks_peak and trial == first_trial:
                reached = broadcast(0.0) if terms.peak_price else gather(month_peak_kw, 0, days)
                for step in range(now):
                    reached = max(reached, gather(bills.draw_kw, step, days))
                scatter(search, peak.LEAST, days, peak.lowest(programme, reached))
                for day in days[:lanes]:
                    peak.begin(search, day, last_peak[0, day] if last_peak.size else 0.0)
            if seeks_peak:
                peak.limit(programme, gather(search, peak.PEAK, days))
            levels.reset(programme)
            if trial:
                levels.bisect(programme, steepest)
            levels.read_powers(programme, powers)
            solved = bitmask(levels.is_optimal(programme, powers))
            for t in range(steps):
                scatter(bills.planned_kw, now + t, days, powers[t])
            if seeks_peak:
                tried = gather(search, peak.PEAK, days)
                cost, slope = peak.tangent(programme, tried, gather(month_peak_kw, 0, days))
                scatter(search, peak.COST, days, cost)
                scatter(search, peak.SLOPE, days, slope)
                if last_peak.size:
                    raised = tried > gather(search, peak.LEAST, days)
                    scatter(last_peak, 0, days, where(raised, tried, 0.0))
            for lane in range(lanes):
                day, passed = days[lane], solved >> lane & 1
                if not passed or (seeks_peak and not peak.narrow(search, day, peak_price)):
                    pending[left] = day
                    left += 1
        count = left
    return count
