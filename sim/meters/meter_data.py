"""Meter readings of a fleet on one regular timeline, and changes of its step."""

import datetime
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np
import pandas as pd

from scheduling.arrays import Flags, Floats
from scheduling.day import MINUTES_PER_DAY
from scheduling.errors import InputError
from sim.meters.findings import DatedDiagnostic, InputNotes
from sim.text import limits
from sim.text.diagnostics import Diagnostic, Severity

_CELLS_AT_ONCE = 4_000_000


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
    notes: tuple[Diagnostic, ...] = ()
    """Everything that was filled, left out or looks wrong."""
    with_partial_days: "MeterData | None" = None
    """All homes and days as they were read, with NaN for gaps. It is set only on request, and
    only if anything was left out."""
    zone_guessed: bool = False
    """Whether the zone was guessed from the clock changes, so that its offsets may be wrong."""
    battery: dict[str, Floats] = field(default_factory=dict)
    """Those of "battery_kw" (positive when charging), "soc" (a share of capacity, at the end of
    the step) and "curtailed_kw" that the data have: (homes, steps), NaN where unknown. `load_kw`
    and `pv_kw` are as they would be with no battery and nothing curtailed."""
    no_whole_day: InputError | None = None
    """Set if there are no steps here and all readings are in `with_partial_days`. A caller that
    has no earlier days raises it."""

    def subset(self, homes: tuple[str, ...]) -> "MeterData":
        """Select some of the homes."""
        if homes == self.homes:
            return self
        place = {name: row for row, name in enumerate(self.homes)}
        rows = [place[name] for name in homes]
        return replace(self.map_values(lambda values: values[rows]), homes=homes)

    def at_steps(self, steps: Flags | slice) -> "MeterData":
        """Select some of the steps, which should make whole days."""
        return replace(self.map_values(lambda values: values[:, steps]), starts=self.starts[steps])

    def map_values(self, change: Callable[[Floats], Floats]) -> "MeterData":
        """Apply `change` to each array of readings, those of batteries included."""
        pv_kw = None if self.pv_kw is None else change(self.pv_kw)
        battery = {name: change(values) for name, values in self.battery.items()}
        return replace(self, load_kw=change(self.load_kw), pv_kw=pv_kw, battery=battery)

    @property
    def step_dates(self) -> pd.DatetimeIndex:
        """The date of each step, as its midnight on the wall clock."""
        return self.starts.tz_localize(None).normalize()

    @property
    def power_kw(self) -> dict[str, Floats]:
        """Load and PV, or net demand alone, under their headers in the standard table."""
        if self.pv_kw is None:
            return {"net_kw": self.load_kw}
        return {"load_kw": self.load_kw, "pv_kw": self.pv_kw}

    @cached_property
    def day_steps(self) -> dict[datetime.date, slice]:
        """The steps of each date, in ascending order."""
        dates, firsts = np.unique(self.step_dates.to_numpy("datetime64[D]"), return_index=True)
        steps = map(slice, firsts, [*firsts[1:], len(self.starts)])
        return dict(zip(dates.tolist(), steps, strict=True))

    def notes_about(self, dates: Iterable[datetime.date]) -> tuple[Diagnostic, ...]:
        """Return the general notes, and those that concern `dates`.

        Days that the data lack count too if they lie among `dates` or directly after them.
        """
        days = np.array(list(dates), "datetime64[D]")
        if len(days):
            span = np.arange(days.min(), days.max() + 2)
            days = np.append(days, np.setdiff1d(span, self.step_dates.to_numpy("datetime64[D]")))
        size = len(self.homes), MINUTES_PER_DAY / self.step_minutes
        notes: list[Diagnostic] = []
        for note in self.notes:
            notes += note.about(days, *size) if isinstance(note, DatedDiagnostic) else [note]
        return tuple(notes)

    def without_partial_day_notes(self, dates: Iterable[datetime.date]) -> "MeterData":
        """Stop saying that `dates` were left out as partial days, since the caller uses them."""
        days, notes = np.array(list(dates), "datetime64[D]"), InputNotes()
        for note in self.notes:
            if not (isinstance(note, DatedDiagnostic) and note.code == "partial-day"):
                notes.append(note)
            elif len(cases := note.cases[~note.cases.day.isin(days)]):
                notes.append(DatedDiagnostic(note.template, cases, note.noun))
        return replace(self, notes=tuple(notes))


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
        fine_kw = power_kw[first : first + homes_at_once]
        fine_kw = np.repeat(fine_kw, pieces, axis=1) if pieces > 1 else fine_kw
        if group < 8:  # The same digits as `mean`, which is slow along so short an axis.
            coarse_kw = reduce(np.add, (fine_kw[:, at::group] for at in range(group))) / group
        else:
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
        meters = meters.at_steps(~uneven[day_of_step])
    starts = meters.starts
    old_steps, rest_s = np.divmod(np.arange(len(starts) * old_s // new_s) * new_s, old_s)
    resampled = meters.map_values(lambda power_kw: resample_power(power_kw, old_s, new_s))
    if "soc" in meters.battery:
        # A state is known only where a new step ends together with an old one.
        ended, over_s = np.divmod(np.arange(1, len(old_steps) + 1) * new_s, old_s)
        resampled.battery["soc"] = np.where(over_s, np.nan, meters.battery["soc"][:, ended - 1])
    return replace(
        resampled,
        starts=starts[old_steps] + rest_s.astype("timedelta64[s]"),
        step_minutes=step_minutes,
        notes=(*meters.notes, *notes),
    )
