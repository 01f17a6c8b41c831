"""Solve one home's separable bills for many days, `WIDTH` days at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import carray

from scheduling.arrays import Floats, Ints
from scheduling.jit import inner, kernel
from scheduling.native.batching import aligned, fill_lanes, scratch, sources
from scheduling.native.lanes import (
    ALIGNMENT_BYTES,
    WIDTH,
    bitmask,
    broadcast,
    gather,
    larger,
    pointer,
    scatter,
)
from scheduling.native.separable import levels, peak
from scheduling.native.separable.steps import COLUMNS, Bills, load, terms_of


def workspace(steps: int) -> Floats:
    """Scratch memory for `solve_days`: each step's power and row, and a spare row at the end."""
    return scratch((COLUMNS + 2) * steps)


@inner
def _solve_days(bills: Bills, pending: Ints, memory: Floats) -> int:
    now, terms, address = bills.now, terms_of(bills), aligned(memory)
    steps = bills.end - now
    powers = carray(pointer(address), steps)
    rows = carray(pointer(address + steps * ALIGNMENT_BYTES), (steps, COLUMNS))
    retention, premium = memory[-steps:], bills.premium[now:]
    retention[-1] = 1.0
    for t in range(steps - 1, 0, -1):
        retention[t - 1] = terms.battery.kept * retention[t]

    seeks_peak, per_hour = terms.peak_price > 0, 1.0 / bills.step_hours
    search = np.empty((peak.SEARCH_ROWS, bills.planned_kw.shape[1]))
    days, count = np.empty(WIDTH + 1, np.intp), len(pending)
    # Trial 0 leaves the levels at zero, which seldom suits a bill with a price on energy.
    first_trial = 1 if seeks_peak or terms.refill_price > 0 else 0
    for trial in range(first_trial, peak.MOST_TRIALS if seeks_peak else 2):
        left = 0
        for first in range(0, count, WIDTH):
            lanes = fill_lanes(pending, first, count, days)
            least_peak, steepest = load(bills, days, rows)
            if seeks_peak and trial == first_trial:
                for step in range(now):
                    least_peak = larger(least_peak, gather(bills.past_draw_kw, step, days))
                scatter(search, peak.LEAST, days, least_peak)
                for day in days[:lanes]:
                    peak.begin(
                        search, day, bills.warm_start[0, day] if bills.warm_start.size else 0.0
                    )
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
                if bills.warm_start.size:
                    scatter(bills.warm_start, 0, days, programme.peak)
            for lane in range(lanes):
                if not (solved >> lane & 1 and (not seeks_peak or peak.narrow(search, days[lane]))):
                    pending[left] = days[lane]
                    left += 1
        count = left
    return count


def _compile(key: str) -> Callable[..., int]:
    def solve_days(fields: tuple[Any, ...], pending: Ints, memory: Floats) -> int:
        """Solve the ascending columns `pending` of `Bills(*fields)` in place.

        Returns how many failed the optimality test, and leaves those at the head of `pending`.
        """
        _ = key
        return _solve_days(Bills(*fields), pending, memory)

    return kernel(solve_days)


solve_days = _compile(sources(__file__))
