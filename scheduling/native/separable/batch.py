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
)
from scheduling.native.separable import levels, peak
from scheduling.native.separable.steps import COLUMNS, CostTerms, load


def workspace(steps: int) -> Floats:
    """Scratch memory for `solve_days`: each step's power and row, and a spare row at the end."""
    return scratch((COLUMNS + 2) * steps)


@kernel
@depends_on(".", "..")
def solve_days(
    fields: Any, rates: Floats, premium: Floats, curtails: bool, pending: Ints, memory: Floats
) -> int:
    """Solve the ascending columns `pending` of `BillBatch(*fields)`, with `Rates.scaled`.

    The plan covers as many steps from now as `premium` has. Row 0 of the warm start keeps its peak.
    Returns how many days failed the optimality test, and leaves those at the head of `pending`.
    """
    bills, steps, address = BillBatch(*fields), len(premium), aligned(memory)
    now, hours, last_peak = bills.now, bills.step_hours, bills.warm_start
    battery = battery_of(bills.physics, hours)
    terms = CostTerms(battery, rates[0], rates[1], rates[2], rates[3] / hours, rates[4], curtails)
    powers = carray(pointer(address), steps)
    rows = carray(pointer(address + steps * ALIGNMENT_BYTES), (steps, COLUMNS))
    retention = memory[-steps:]
    retention[-1] = 1.0
    for t in range(steps - 1, 0, -1):
        retention[t - 1] = battery.kept * retention[t]

    seeks_peak, per_hour = terms.peak_price > 0, 1.0 / hours
    search = np.empty((peak.SEARCH_ROWS, bills.planned_kw.shape[1]))
    days, count = np.empty(WIDTH + 1, np.intp), len(pending)
    # Trial 0 leaves the levels at zero, which seldom suits a bill with a price on energy.
    first_trial = 1 if seeks_peak or terms.refill_price > 0 else 0
    for trial in range(first_trial, peak.MAX_TRIALS if seeks_peak else 2):
        left = 0
        for first in range(0, count, WIDTH):
            lanes = fill_lanes(pending, first, count, days)
            least_peak, steepest = load(bills, terms, premium, days, rows)
            if seeks_peak and trial == first_trial:
                for step in range(now):
                    least_peak = max(least_peak, gather(bills.draw_kw, step, days))
                scatter(search, peak.LEAST, days, least_peak)
                for day in days[:lanes]:
                    peak.begin(search, day, last_peak[0, day] if last_peak.size else 0.0)
            programme = levels.SeparableProgramme(
                terms,
                rows,
                premium,
                retention,
                per_hour * gather(bills.stored_kwh, now, days),
                per_hour * gather(bills.stored_kwh, 0, days),
                gather(search, peak.PEAK, days) if seeks_peak else broadcast(np.inf),
            )
            levels.reset(programme)
            if trial:
                levels.bisect(programme, steepest)
            levels.read_powers(programme, powers)
            solved = bitmask(levels.is_optimal(programme, powers))
            for t in range(steps):
                scatter(bills.planned_kw, now + t, days, powers[t])
            if seeks_peak:
                cost, slope = peak.tangent(programme)
                scatter(search, peak.COST, days, cost)
                scatter(search, peak.SLOPE, days, slope)
                if last_peak.size:
                    scatter(last_peak, 0, days, programme.peak)
            for lane in range(lanes):
                if not (solved >> lane & 1 and (not seeks_peak or peak.narrow(search, days[lane]))):
                    pending[left] = days[lane]
                    left += 1
        count = left
    return count
