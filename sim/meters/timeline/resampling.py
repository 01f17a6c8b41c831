"""Changing the length of a step while keeping the energy."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from scheduling.arrays import Floats
from scheduling.errors import InputError
from sim.meters.findings import InputNotes
from sim.meters.meter_data import MeterData
from sim.text import limits
from sim.text.diagnostics import Diagnostic, Severity

_CELLS_AT_ONCE = 4_000_000


def resample_power(power_kw: Floats, old_step: int, new_step: int) -> Floats:
    """Mean power over steps of another length. Shapes (homes, steps); both steps in one unit."""
    if old_step == new_step:
        return power_kw
    common = math.gcd(old_step, new_step)
    pieces, group = old_step // common, new_step // common
    homes, steps = power_kw.shape
    result_kw = np.empty((homes, steps * pieces // group))
    homes_at_once = max(1, _CELLS_AT_ONCE // (steps * pieces))
    for first in range(0, homes, homes_at_once):
        fine_kw = np.repeat(power_kw[first : first + homes_at_once], pieces, axis=1)
        coarse_kw = fine_kw.reshape(len(fine_kw), -1, group).mean(axis=2)
        result_kw[first : first + homes_at_once] = coarse_kw
    return result_kw


def held_note(reading_minutes: float, step_minutes: int) -> Diagnostic:
    """The caveat for steps shorter than the readings."""
    message = (
        f"Readings of {reading_minutes:g} minutes are held level over steps of {step_minutes} "
        "minutes. Swings within a reading are unknown, so the reserve may be too low."
    )
    return Diagnostic("held-level", Severity.INFO, message, reading_minutes=reading_minutes)


def resample(meters: MeterData, step_minutes: int, old_step_s: int | None = None) -> MeterData:
    """Change the step of `meters`. A 23- or 25-hour day that it does not divide is left out.

    `old_step_s` stands in for `meters.step_minutes` where that is no whole number.
    """
    old_s, new_s = old_step_s or 60 * meters.step_minutes, 60 * step_minutes
    if new_s == old_s:
        return meters
    steps = len(meters.starts) * old_s // new_s
    limits.check_home_steps(f"data.step_minutes = {step_minutes}", len(meters.homes), steps)
    day_of_step, days = pd.factorize(meters.step_dates)
    uneven = np.bincount(day_of_step) * old_s % new_s > 0
    notes = InputNotes([held_note(old_s / 60, step_minutes)] if new_s < old_s else [])
    if uneven.any():
        problem = f"steps of {step_minutes} minutes do not divide a day with a clock change"
        if uneven.all():
            raise InputError(f"No day is left: {problem}. Set data.step_minutes = 30.")
        notes.add_dated("uneven-day", f"Left out {{days}}: {problem}.", days[uneven])
    kept = ~uneven[day_of_step] if uneven.any() else slice(None)
    starts, load_kw, pv_kw = meters.starts[kept], meters.load_kw, meters.pv_kw
    old_steps, rest_s = np.divmod(np.arange(len(starts) * old_s // new_s) * new_s, old_s)
    return replace(
        meters,
        starts=starts[old_steps] + rest_s.astype("timedelta64[s]"),
        step_minutes=step_minutes,
        load_kw=resample_power(load_kw[:, kept], old_s, new_s),
        pv_kw=None if pv_kw is None else resample_power(pv_kw[:, kept], old_s, new_s),
        notes=(*meters.notes, *notes),
    )
