"""Meter readings of a fleet on one regular timeline."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from scheduling.arrays import Floats
from scheduling.day import MINUTES_PER_DAY
from sim.meters.findings import DatedDiagnostic, InputNotes, report_cases
from sim.text.diagnostics import Diagnostic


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
    uncut: "MeterData | None" = None
    """All homes and days as they were read, with NaN for gaps. It is set only on request, and
    only if anything was left out."""
    zone_guessed: bool = False
    """Whether the zone was guessed from the clock changes, so that its offsets may be wrong."""

    def of(self, homes: tuple[str, ...]) -> "MeterData":
        """Select some of the homes."""
        if homes == self.homes:
            return self
        place = {name: row for row, name in enumerate(self.homes)}
        rows = [place[name] for name in homes]
        pv_kw = None if self.pv_kw is None else self.pv_kw[rows]
        return replace(self, homes=homes, load_kw=self.load_kw[rows], pv_kw=pv_kw)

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
            if isinstance(note, DatedDiagnostic) and note.code == "partial-day":
                notes += report_cases(note.template, note.cases[~note.cases.day.isin(days)], "")
            else:
                notes.append(note)
        return replace(self, notes=tuple(notes))
