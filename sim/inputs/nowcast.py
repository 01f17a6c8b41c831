"""The time between the last whole measured day and the day of interest."""

import bisect
import datetime
from dataclasses import replace

import numpy as np

from scheduling.arrays import Flags, Floats
from scheduling.day import MINUTES_PER_DAY
from sim.inputs.calendar import Calendar
from sim.inputs.day_inputs import DayInputs
from sim.inputs.forecaster import Forecaster
from sim.inputs.prices import DailyPrices
from sim.inputs.soc_readings import SocReadings
from sim.meters.findings import Finding, finding
from sim.meters.meter_data import MeterData
from sim.text.diagnostics import Caveat, Severity

MOST_EVE_DAYS = 7
"""After so long on forecasts alone, nothing is known of the charge."""
_STALE_HOURS = 12
_PART_OF_A_DAY = "the readings cover only part of the day"


class SocNowcast:
    """The days that have not been measured whole. They are lived as far as they are known, and
    from there on as they are expected, to foresee the charge at midnight.
    """

    def __init__(
        self,
        date: datetime.date,
        gate_hours: float,
        measured: Calendar,
        uncut: Calendar | None,
        forecaster: Forecaster,
        prices: DailyPrices,
    ) -> None:
        """Without `gate_hours` the charge at midnight is known, and there are no such days."""
        self._date, self._gate_hours = date, gate_hours
        self._measured, self._uncut = measured, uncut
        self.dates: list[datetime.date] = []
        self._missing: list[datetime.date] = []
        if gate_hours and forecaster.testable_dates(date):
            last = forecaster.dates[bisect.bisect_left(forecaster.dates, date) - 1]
            self._missing = [last + datetime.timedelta(n) for n in range(1, (date - last).days)]
        if len(self._missing) <= MOST_EVE_DAYS and all(
            forecaster.can_forecast(own) and prices.covers(own) for own in self._missing
        ):
            self.dates = self._missing

    def readings_kw(self, date: datetime.date) -> Floats:
        """Net demand on one of `dates`, (homes, steps). NaN where it is not known."""
        day = self._measured.day(date)
        if self._uncut is None or date not in self._uncut.dates:
            return np.full((self._measured.homes, day.steps), np.nan)
        readings_kw = self._uncut.measured_kw(date)
        readings_kw[:, self._in_time(date) :] = np.nan
        return readings_kw

    def unread_error_kwh(self, inputs: DayInputs, charges: SocReadings) -> Floats:
        """What past errors would add to the midnight charge in the time before gate closure that
        has no readings, (homes, error days). `inputs` is that of the day of interest.
        """
        fleet, day = inputs.fleet, inputs.settings.day
        error_kwh = np.zeros(fleet.midnight_error_kwh.shape)
        unknown = np.ones((len(fleet), 1), bool)
        rows = {name: row for row, name in enumerate(fleet.names)}
        for before, date in enumerate(reversed(self.dates), 1):
            unread = self._unread(date) & unknown
            for own in charges.get(date, ()):
                if own.home in rows and own.clock_minutes <= self._latest_minutes(date):
                    unread[rows[own.home], : own.step] = unknown[rows[own.home]] = False
            alike = np.searchsorted(self._measured.day(date).slots, day.slots, "right") - 1
            own_kwh = day.step_hours * np.einsum("hs,hsd->hd", unread[:, alike], fleet.error_kw)
            error_kwh -= np.roll(own_kwh, -before, axis=1)
        return error_kwh

    @property
    def warning(self) -> str:
        """What to say if the readings end long before gate closure."""
        if not self._missing:
            return ""
        if not self.dates:
            return (
                f"The data are stale: the last whole day is {self._last_whole}, and the days since "
                "are too many, or lack a forecast or prices. The batteries are taken to be as "
                "that day left them."
            )
        if (hours := self._hours_unread()) <= _STALE_HOURS:
            return ""
        return (
            f"The data are stale: {hours:.3g} hours before gate closure have no readings. The "
            "charge at midnight is less certain, and the reserve allows for that."
        )

    @property
    def notes(self) -> list[str]:
        if self.warning or not self.dates:
            return [Caveat(self.warning, Severity.CRITICAL)] if self.warning else []
        hours = self._hours_unread()
        end = f"{hours:.3g} hour{'s' * (hours != 1)} before " * bool(hours) + "gate closure"
        return [
            f"The batteries' charge at midnight is foreseen from the readings up to {end}. The "
            "reserve allows for that estimate being wrong."
        ]

    def drop_partial_day_warnings(self, meters: MeterData) -> MeterData:
        """`meters` without the note that these days were left out."""
        days, notes = np.array(self.dates, "datetime64[D]"), []
        for note in meters.notes:
            if not isinstance(note, Finding) or _PART_OF_A_DAY not in note.template:
                notes.append(note)
            elif len(cases := note.cases[~note.cases.day.isin(days)]):
                notes.append(finding(note.template, cases, note.noun, note.opening))
        return replace(meters, notes=tuple(notes))

    @property
    def _last_whole(self) -> datetime.date:
        return self._missing[0] - datetime.timedelta(1)

    def _hours_unread(self) -> float:
        """For the median home."""
        steps = sum(self._unread(date).sum(axis=1) for date in self.dates)
        return float(np.median(steps)) * self._measured.day(self._date).step_hours

    def _unread(self, date: datetime.date) -> Flags:
        unread = np.isnan(self.readings_kw(date))
        unread[:, self._in_time(date) :] = False
        return unread

    def _latest_minutes(self, date: datetime.date) -> float:
        return MINUTES_PER_DAY - 60 * self._gate_hours * (date == self.dates[-1])

    def _in_time(self, date: datetime.date) -> int:
        """How many steps of `date` have ended at gate closure."""
        day = self._measured.day(date)
        return day.steps - day.last_steps(self._gate_hours * (date == self.dates[-1]))
