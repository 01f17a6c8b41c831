"""Meter readings of a fleet on one regular timeline."""

from dataclasses import dataclass

import pandas as pd

from scheduling.arrays import Floats


@dataclass(frozen=True)
class MeterData:
    """Whole days of finite readings for every home. Days may be missing, steps never."""

    homes: tuple[str, ...]
    """Names, in an order that does not depend on the order of the rows read."""
    starts: pd.DatetimeIndex
    """Start of each step, ascending. With a time zone, a day may have 23 or 25 hours."""
    step_minutes: int
    load_kw: Floats
    """(homes, steps). The net demand where `pv_kw` is None."""
    pv_kw: Floats | None
    """(homes, steps), before `data.pv_scale`. None for net meters."""
    label: str
    """What to call the data in a report; it holds no folder name."""
    synthetic: bool = False
    credit: str = ""
    notes: tuple[str, ...] = ()
    """Everything that was filled, left out or looks wrong, as sentences for the user."""
