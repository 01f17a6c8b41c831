"""An update during the day: the re-issue and the rescheduling that are due, from the readings."""

import datetime
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from agents.sent import SentOrders
from scheduling.arrays import Floats
from scheduling.errors import InputError
from sim.inputs.nowcast import observe
from sim.inputs.study_inputs import scenario_for_call
from sim.results.update import update_dataset
from sim.scenario.scenario import Scenario
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.digests import digest
from sim.simulation.model import revision_steps
from sim.simulation.progress import READING, say, stage
from sim.simulation.revision import due_steps, revise
from sim.simulation.workers import Workers
from sim.simulation.workload import simulating_seconds
from sim.studies.job import Job, on_threads
from sim.studies.record.entries import issued_day, updates_of, with_update
from sim.studies.record.fleet import RecordedFleet, log_notes
from sim.studies.record.resume import ResumedBacktest
from sim.studies.record.store import opened
from sim.studies.result import Result
from sim.text.diagnostics import Diagnostic, Severity, as_attributes, from_attributes
from sim.text.wording import listed, listed_homes, quoted

Time = datetime.datetime | str
_CLOCK_SKEW = pd.Timedelta(minutes=5)
"""The caller's clock may run this far ahead of the machine's."""
_SCORING_SECONDS = 5.0
"""If scoring yesterday would take longer, it waits for the next run, since orders are due now."""


def update(
    scenario: Scenario | None = None,
    *,
    record: str | Path,
    data: pd.DataFrame | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    at: Time | None = None,
    accept_readings: bool = False,
) -> Result:
    """Make the new requests and the new schedule that are due, and keep them in `record`.

    The result has the whole day's orders as they now stand, whether or not anything was due.
    The time is where the readings end, unless `at` gives a later one: a time, or "now". The other
    arguments are those of `run`.
    """
    job = Job(Workers(workers), out, overwrite)
    return update_job(scenario, data, job, record, at, accept_readings)


@on_threads
def update_job(
    scenario: Scenario | None,
    data: pd.DataFrame | None,
    job: Job,
    record: str | Path,
    at: Time | None,
    accept_readings: bool,
) -> Result:
    scenario = scenario_for_call(scenario, data)
    with opened(Path(record), may_be_new=False) as store:
        with stage(READING):
            fleet = RecordedFleet(store, scenario, data, before=None)
            notes = fleet.check_readings(accept_readings)
        return _Update(fleet, _time_of(at, fleet), notes).deliver(job)


def _time_of(at: Time | None, fleet: RecordedFleet) -> pd.Timestamp:
    """The time of the update, on the meters' clock."""
    end = fleet.readings_end
    if at is None:
        return end
    try:
        time = pd.Timestamp.now(end.tz) if at == "now" else datetime.datetime.fromisoformat(str(at))
        time = pd.Timestamp(time)
        time = time.tz_convert(end.tz) if time.tz and end.tz else time.tz_localize(end.tz)
    except Exception:  # The class of pandas's error for an ambiguous time depends on its version.
        raise InputError(
            f'{quoted(at)} is no single time on the meters\' clock. Give "now", or a time like '
            "2024-01-31 10:00, with its offset from UTC in an hour that the clocks repeat.",
            code="bad-time",
        ) from None
    if time > pd.Timestamp.now(end.tz) + _CLOCK_SKEW:
        raise InputError(
            f"{time:%Y-%m-%d %H:%M} has not come yet, and an update for then would block all "
            'earlier ones. Give "now", or check the date and the time zone.',
            code="time-to-come",
        )
    if time < end - pd.Timedelta(minutes=fleet.readings.step_minutes):
        raise InputError(
            f"The readings go on to {end:%Y-%m-%d %H:%M}, so orders can no longer be sent at "
            f"{time:%Y-%m-%d %H:%M}. Give a later time, or check the time zone of the readings.",
            code="time-has-passed",
        )
    return time


class _Update:
    def __init__(self, fleet: RecordedFleet, time: pd.Timestamp, notes: list[Diagnostic]) -> None:
        self._fleet, self._record, self._time = fleet, fleet.record, time
        self._date = date = self._current_day()
        self._issued = issued_day(self._record, date)
        self._study = study = fleet.study(self._issued.homes, fleet.settings.on(date), date)
        self._starts = study.measured.starts(date)
        self._now = int(self._starts.searchsorted(time, "right")) - 1
        """The step in which the update is made. It is -1 before the day begins."""
        self._notes = [*notes, *fleet.take_in(study), *fleet.readings.stray_notes]
        inputs = study.day(allow_gaussian=True)
        self._inputs = {policy.name: inputs.for_policy(policy) for policy in study.policies}
        sent = self._issued.sent
        if sent not in self._inputs or not self._issued.policies[sent].fits(self._inputs[sent]):
            raise InputError(
                f"{date} was issued under {sent}, and since then that policy has gone, or the "
                "table of homes has changed the areas or who gets requests. Set that back until "
                "the day has ended.",
                code="day-cannot-be-updated",
            )

    def _current_day(self) -> datetime.date:
        """The issued day that the time lies in, or else the next one."""
        date, issued = self._time.date(), self._record.days("issued")
        if later := [day for day in issued if day >= date]:
            return later[0]
        raise InputError(
            f"Nothing has been issued for {date}, so there are no orders to update. Issue each day "
            "beforehand, with gridchorus run --record.",
            code="day-not-issued",
            day=date,
        )

    @cached_property
    def _due(self) -> dict[str, list[int]]:
        """For each policy that has any, the steps of the revisions that are due."""
        due = {
            name: due_steps(self._inputs[name], issued, self._now)
            for name, issued in self._issued.policies.items()
            if name in self._inputs
        }
        return {name: steps for name, steps in due.items() if steps}

    def deliver(self, job: Job) -> Result:
        record, date, sent = self._record, self._date, self._issued.sent
        is_due = sent in self._due
        revision = record.withdrawals(date) + len(self._issued.policies[sent].updates) + is_due
        orders = digest([date, revision, self._issued.policies[sent].day_ahead_kw])

        def compute(store: CheckpointStore, _: xr.Dataset | None) -> xr.Dataset:
            if self._due:
                self._revise(job.workers, store)
            issued, about = issued_day(record, date).policies[sent], updates_of(record, date).about
            notes = from_attributes("notes", about["notes"]) if "notes" in about else []
            data = update_dataset(self._inputs[sent], issued, revision, notes)
            record.commit()  # The record takes the orders before any file of them can be sent.
            return data

        result = job.deliver("update", self._inputs[sent], {"the orders": orders}, compute)
        if not record.is_committed:  # The folder held the result already.
            compute(CheckpointStore(None), None)
        say(self._headline())
        log_notes([*self._notes, *self._fleet.settings.not_yet_in_force(date)])
        return result

    def _revise(self, workers: Workers, store: CheckpointStore) -> None:
        """Revise every policy's orders, so that the rivals in the track record get theirs too."""
        study, date, now = self._study, self._date, self._now
        scores = sum(map(simulating_seconds, self._inputs.values())) <= _SCORING_SECONDS
        resumed = ResumedBacktest(self._fleet, study, scores)
        backtest = resumed.run(workers, store, lambda _: None)
        readings_kw, orders = study.readings_so_far_kw(now), dict[int, SentOrders]()
        socs = study.soc_readings.get(date, ())
        observed = observe(self._inputs[self._issued.sent], readings_kw, socs)
        for place, name in enumerate(self._issued.policies):
            if name in self._due:
                inputs = self._inputs[name]
                day = backtest.day_to_replay(inputs.policy, inputs, observed)
                orders[place] = revise(day, backtest.states[name], now)
        notes = [*self._warnings(readings_kw[:, :now])]
        self._notes += notes
        entry = with_update(
            updates_of(self._record, date), now, orders, as_attributes("notes", notes)
        )
        self._record.put("updates", date, entry)

    def _warnings(self, readings_kw: Floats) -> Iterator[Diagnostic]:
        """Warn of missing readings, of missing prices, and of updates that were not sent."""
        has_gaps = np.isnan(readings_kw).any(axis=1)
        homes, time = np.array(self._study.homes, object), self._starts[self._now]
        if late := homes[has_gaps | (self._fleet.readings.ends(self._study.homes) < time)].tolist():
            message = (
                f"Some readings before {time:%H:%M} are missing for {listed_homes(late)}. "
                "Forecasts and simulated batteries stand in, so these orders are less sure."
            )
            yield Diagnostic("readings-bridged", Severity.CRITICAL, message, homes=late)
        for note in self._study.prices.notes_on(self._date, ()):  # By now they should be out.
            yield Diagnostic(note.code, Severity.CRITICAL, note.message, **note.values)
        if overdue := [s for s in self._due.get(self._issued.sent, ()) if s < self._now]:
            times = [f"{self._starts[step]:%H:%M}" for step in overdue]
            message = (
                f"Nothing was sent at {listed(times)}. The older orders held until {time:%H:%M}, "
                "and the day is scored so."
            )
            yield Diagnostic("update-late", Severity.CRITICAL, message, times=times)

    def _headline(self) -> str:
        date, sent, starts = self._date, self._issued.sent, self._starts
        if sent in self._due:
            return f"The record has updated {date} from {starts[self._now]:%H:%M} on."
        done = max([self._now, *self._issued.policies[sent].updates])
        later = [step for step in revision_steps(self._inputs[sent]) if step > done]
        to_come = f"The next update is due at {starts[later[0]]:%H:%M}" if later else "None is left"
        return (
            f"Nothing is due at {self._time:%Y-%m-%d %H:%M}, so the orders for {date} stand. "
            f"{to_come} on that day."
        )
