"""How long each reading lasts, where the file gives only timestamps."""

import numpy as np

from scheduling.arrays import Ints
from scheduling.errors import InputError
from sim.meters.readings import HOUR_S, ReadingBatch

_STEADY_SPAN_S = 6 * HOUR_S
_STEADY_READINGS = 4
_LONGEST_STEADY_STEP_S = 3 * HOUR_S


def find_durations_s(batch: ReadingBatch, instant_s: Ints) -> Ints:
    """Find the length of each reading, for rows ordered by home and time.

    A spacing that holds for six hours is a step. Any other wider spacing is a gap.
    """
    # End labels are start labels with time running backwards.
    way = 1 if batch.stamps.label == "start" else -1
    homes = batch.home_codes[::way]
    spacing_s = np.diff(instant_s[::way], append=instant_s[::way][-1])
    np.abs(spacing_s, out=spacing_s)
    spacing_s[:-1][homes[1:] != homes[:-1]] = 0
    if not spacing_s.any():
        raise InputError(
            f"{batch.place} has only one time for each home, so the step is unknown. "
            "If dates and times are in two columns, list both in data.columns.timestamp."
        )
    # A home's last row has a spacing of 0, so that no run reaches into the next home.
    firsts = np.flatnonzero(np.append(True, spacing_s[1:] != spacing_s[:-1]))
    counts = np.diff(firsts, append=len(spacing_s))
    run_s = spacing_s[firsts]
    step_s = _steps_in_force(run_s, counts, homes[firsts])
    duration_s = np.where(run_s > 0, np.minimum(run_s, step_s), step_s)
    if (stray := np.flatnonzero(step_s % duration_s)).size:
        run = stray[0]
        row = firsts[run] if way == 1 else len(homes) - 1 - firsts[run]
        message = (
            f"home {batch.home(row)} has readings "
            f"{run_s[run] / 60:g} minutes apart at {batch.clock(row)}, among steps of "
            f"{step_s[run] / 60:g} minutes. Correct the time, or export at a regular step."
        )
        raise batch.error(row, "irregular-time", message)
    return np.repeat(duration_s.clip(max=2**31 - 1).astype(np.int32), counts)[::way]


def _steps_in_force(run_s: Ints, counts: Ints, homes: Ints) -> Ints:
    """Give each run of equal spacings its home's last steady step, else the next or smallest."""
    spaced = run_s > 0
    smallest_s = np.full(homes.max() + 1, np.iinfo(np.int64).max)
    np.minimum.at(smallest_s, homes[spaced], run_s[spaced])
    smallest_s[smallest_s == np.iinfo(np.int64).max] = smallest_s.min()
    steady = np.flatnonzero(
        (counts >= _STEADY_READINGS)
        & (counts * run_s >= _STEADY_SPAN_S)
        & (run_s <= _LONGEST_STEADY_STEP_S)
    )
    step_s = smallest_s[homes]
    if len(steady):
        following = np.searchsorted(steady, np.arange(len(run_s)), side="right")
        for index in (following.clip(max=len(steady) - 1), (following - 1).clip(min=0)):
            step_s = np.where(homes[steady[index]] == homes, run_s[steady[index]], step_s)
    return step_s
