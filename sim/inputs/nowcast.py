"""Estimate the batteries' charge at midnight from what is known at gate closure."""

import bisect
import datetime
from collections.abc import Sequence

import numpy as np

from scheduling.arrays import Flags, Floats
from scheduling.day import MINUTES_PER_DAY
from scheduling.fleet import Fleet
from scheduling.observations import Observations, ObservedSoc
from scheduling.regression import Regression
from sim.inputs.daily_series import DailySeries
from sim.inputs.day_inputs import DayInputs
from sim.inputs.forecaster import Forecaster
from sim.inputs.prices import DailyPrices
from sim.inputs.soc_readings import SocReading, SocReadings
from sim.text.diagnostics import Diagnostic, Severity

MAX_NOWCAST_DAYS = 7
"""After so long on forecasts alone, nothing is known of the charge."""
_STALE_HOURS = 12


class SocNowcast:
    """The days between the last whole measured day and the day of interest.

    They are simulated on readings where those exist, and then on the forecast.
    """

    def __init__(
        self,
        date: datetime.date,
        gate_hours: float,
        measured: DailySeries,
        with_partial_days: DailySeries | None,
        forecaster: Forecaster,
        prices: DailyPrices,
    ) -> None:
        """Without `gate_hours` the charge at midnight is known, and there are no such days."""
        self._date, self._gate_hours = date, gate_hours
        self._measured, self._with_partial_days = measured, with_partial_days
        self.dates: list[datetime.date] = []
        self._missing: list[datetime.date] = []
        if gate_hours and forecaster.testable_dates(date):
            last = forecaster.dates[bisect.bisect_left(forecaster.dates, date) - 1]
            self._missing = [last + datetime.timedelta(n) for n in range(1, (date - last).days)]
        if len(self._missing) <= MAX_NOWCAST_DAYS and all(
            forecaster.can_forecast(day) and prices.covers(day) for day in self._missing
        ):
            self.dates = self._missing

    def readings_kw(self, date: datetime.date) -> Floats:
        """Net demand on one of `dates`, (homes, steps). NaN where it is not known."""
        day = self._measured.day(date)
        if self._with_partial_days is None or date not in self._with_partial_days.dates:
            return np.full((self._measured.n_homes, day.steps), np.nan)
        readings_kw = self._with_partial_days.measured_kw(date)
        readings_kw[:, self._steps_before_gate(date) :] = np.nan
        return readings_kw

    def unread_error_kwh(self, fleet: Fleet, soc_readings: SocReadings) -> Floats:
        """The extra error in the midnight charge, because readings end before gate closure.

        It is each past day's forecast error, summed over the missing steps: (homes, error days).
        """
        day = self._measured.day(self._date)
        error_kwh = np.zeros(fleet.midnight_error_kwh.shape)
        unknown = np.ones((len(fleet), 1), bool)
        rows = {name: row for row, name in enumerate(fleet.names)}
        for before, date in enumerate(reversed(self.dates), 1):
            unread = self._unread(date) & unknown
            for soc in soc_readings.get(date, ()):
                if soc.home in rows and soc.clock_minutes <= self._latest_minutes(date):
                    unread[rows[soc.home], : soc.step] = unknown[rows[soc.home]] = False
            alike = np.searchsorted(self._measured.day(date).slots, day.slots, "right") - 1
            missed_kwh = day.step_hours * np.einsum("hs,hsd->hd", unread[:, alike], fleet.error_kw)
            error_kwh -= np.roll(missed_kwh, -before, axis=1)
        return error_kwh

    @property
    def notes(self) -> list[Diagnostic]:
        """What the estimate rests on, or a warning if the readings end long before the gate."""
        if not self._missing:
            return []
        if not self.dates:
            last = self._missing[0] - datetime.timedelta(1)
            message = (
                f"The data are stale: the last whole day is {last}, and the days since are too "
                "many, or lack a forecast or prices. The batteries are taken to be as that day "
                "left them."
            )
            return [Diagnostic("no-nowcast", Severity.CRITICAL, message, last_whole_day=last)]
        if (hours := self._hours_unread()) > _STALE_HOURS:
            message = (
                f"The data are stale: {hours:.3g} hours before gate closure have no readings. The "
                "charge at midnight is less certain, and the reserve allows for that."
            )
            return [Diagnostic("stale-nowcast", Severity.CRITICAL, message, unread_hours=hours)]
        end = f"{hours:.3g} hour{'s' * (hours != 1)} before " * bool(hours) + "gate closure"
        message = (
            f"The batteries' charge at midnight is foreseen from the readings up to {end}. The "
            "reserve allows for that estimate being wrong."
        )
        return [Diagnostic("nowcast", Severity.INFO, message, unread_hours=hours)]

    def _hours_unread(self) -> float:
        """For the median home."""
        steps = sum(self._unread(date).sum(axis=1) for date in self.dates)
        return float(np.median(steps)) * self._measured.day(self._date).step_hours

    def _unread(self, date: datetime.date) -> Flags:
        unread = np.isnan(self.readings_kw(date))
        unread[:, self._steps_before_gate(date) :] = False
        return unread

    def _latest_minutes(self, date: datetime.date) -> float:
        return MINUTES_PER_DAY - 60 * self._gate_hours * (date == self.dates[-1])

    def _steps_before_gate(self, date: datetime.date) -> int:
        """How many steps of `date` have ended at gate closure."""
        day = self._measured.day(date)
        return day.steps - day.last_steps(self._gate_hours * (date == self.dates[-1]))


def observe(inputs: DayInputs, measured_kw: Floats, socs: Sequence[SocReading]) -> Observations:
    """A measured day, whose demand is (homes, steps) with NaN where there is no reading.

    Under an early gate it has a second column: the same day as it looked at gate closure. The
    charge that this one ends with is the estimate from which the next day is planned.
    """
    day, gate_steps = inputs.settings.day, inputs.settings.gate_steps
    end = int(np.flatnonzero(np.isfinite(measured_kw).any(axis=0)).max(initial=-1)) + 1
    ends = (end, min(end, day.steps - gate_steps)) if gate_steps else (end,)
    days_kw = [_seen_kw(inputs, measured_kw, until) for until in ends]
    rows = {name: row for row, name in enumerate(inputs.fleet.names)}
    gate_minutes = MINUTES_PER_DAY - 60 * inputs.scenario.dispatch.gate_closure_hours
    observed = (
        ObservedSoc(step, rows[home], soc, slice(None if minutes <= gate_minutes else 1))
        for home, step, soc, minutes in sorted(socs, key=lambda soc: soc.clock_minutes)
        if home in rows
    )
    demand_kw = np.ascontiguousarray(np.stack(days_kw, axis=2))
    return Observations(demand_kw, socs=tuple(observed), read_until=ends)


def _seen_kw(inputs: DayInputs, measured_kw: Floats, until: int) -> Floats:
    """The day as it looks at the step `until`: measured where it has been, and else expected."""
    mean_kw, day = inputs.fleet.forecast.mean_kw, inputs.settings.day
    read = np.isfinite(measured_kw) & (np.arange(day.steps) < until)
    if read.all():
        return measured_kw
    # A few homes that report early say little about the fleet.
    seen = int(np.logical_and.accumulate(read.mean(axis=0) >= 0.5).sum())
    seen_kw = np.mean((measured_kw - mean_kw)[:, :seen], axis=0, where=read[:, :seen])
    error_kw = inputs.fleet.error_kw.mean(0, dtype=float).T
    later_kw = np.zeros(day.steps - seen)
    if len(error_kw):
        learnt = Regression.fit(
            error_kw[:, :seen], error_kw[:, seen:], day.step_hours, inputs.settings.ridge_penalty
        )
        later_kw = learnt.predict(seen_kw[None], np.array([-1]))[0]
    return np.where(read, measured_kw, mean_kw + np.append(seen_kw, later_kw))
