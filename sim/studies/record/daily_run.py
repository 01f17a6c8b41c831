"""One morning's run: take in the export, score the new days, and issue the day of interest."""

import datetime
import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from scheduling.errors import InputError
from sim.inputs.nowcast import MAX_NOWCAST_DAYS
from sim.inputs.reference import ADDED_REFERENCE
from sim.inputs.study_inputs import scenario_for_call
from sim.results.data_file import read_data, write_data
from sim.scenario.scenario import Scenario
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.digests import digest
from sim.simulation.progress import READING, progress, say, stage
from sim.studies.day_of_interest import DayOfInterestStudy
from sim.studies.job import Job
from sim.studies.measured_days import measured_dates
from sim.studies.record import warnings
from sim.studies.record.entries import issued_entry, sent_policy
from sim.studies.record.fleet import RecordedFleet, log_notes
from sim.studies.record.resume import ResumedBacktest
from sim.studies.record.store import opened
from sim.studies.result import Result
from sim.text.diagnostics import Diagnostic, Severity, as_attributes, from_attributes
from sim.text.wording import counted, listed_days, listed_homes

_MAX_DAYS_AHEAD = 31
_MANY_HOMES = 0.1
"""The loss of this share of the homes in one day is a warning."""


def daily_run(
    scenario: Scenario | None,
    data: pd.DataFrame | None,
    job: Job,
    folder: Path,
    replace: bool,
    accept_readings: bool,
) -> Result:
    scenario = scenario_for_call(scenario, data)
    if scenario.reserve.sizing != "calibrated":
        raise InputError(
            "A record keeps the measured days that correct the reserve, and this scenario does not "
            'use them. Set reserve.sizing = "calibrated" or preset = "practice", or keep no '
            "record.",
            code="record-needs-calibration",
        )
    with opened(folder) as record:
        with stage(READING):
            fleet = RecordedFleet(record, scenario, data, before=scenario.data.day)
        return _DailyRun(fleet, replace, accept_readings).deliver(job)


class _DailyRun:
    def __init__(self, fleet: RecordedFleet, replace: bool, accept_readings: bool) -> None:
        self._fleet, record, named_day = fleet, fleet.record, fleet.scenario.data.day
        self._record, self._issued = record, record.days("issued")
        if not (homes := fleet.readings.fleet()):
            raise InputError(
                f"No home in these data has readings as late as those in {record.folder}. Export "
                "the latest days, with a whole one for any home that is new or has a new name."
            )
        self._notes = fleet.check_readings(accept_readings)
        self._study = study = fleet.study(homes, fleet.scenario)
        if self._issued and (self._issued[-1] - study.date).days > (0 if named_day else 1):
            raise InputError(
                f"The record in {record.folder} has already issued {self._issued[-1]}, and cannot "
                f"go back to {study.date}. Choose a later data.day. If that day was issued by "
                f"mistake, take it back with: gridchorus withdraw {self._issued[-1]} --record DIR",
                code="day-already-passed",
            )
        if not measured_dates(study):
            raise InputError(
                f"A record needs a measured day after the {study.scenario.data.history_days} "
                f"history days, and the data have none before {study.date}. Add earlier data, "
                "or lower data.history_days."
            )
        if (study.date - (last := study.measured.dates[-1])).days > _MAX_DAYS_AHEAD:
            raise InputError(
                f"The last whole day of readings is {last}, too long ago to issue {study.date}. "
                "Export newer readings, and check data.day and the latest timestamps in the data.",
                code="readings-too-old",
            )
        if replace and study.date in self._issued[-1:]:
            self._withdraw()
        doubts = [*self._doubts()]
        if doubts and not (named_day or accept_readings):
            raise InputError(
                f"{' '.join(doubt.message for doubt in doubts)} Check the export. If it is right, "
                f"add --set data.day={study.date} this once.",
                code=doubts[0].code,
                day=study.date,
            )
        self._notes += [*doubts, *fleet.take_in(study)]

    @property
    def _has_issued(self) -> bool:
        return bool(self._issued) and self._study.date <= self._issued[-1]

    def _withdraw(self) -> None:
        """Make way for a new version of the day, unless the readings show that its gate has closed.

        A day that was issued from readings beyond its gate can be replaced until later ones come.
        """
        record, date = self._record, self._study.date
        known_until = [self._gate_closure(self._fleet.settings.on(date))]
        if stored := record.get("issued", date).about.get("readings_end"):
            known_until.append(pd.Timestamp(stored))
        is_updated = date in record.days("updates")
        if is_updated or self._fleet.readings_end > max(known_until):
            sign = "it has had an update" if is_updated else "the readings go beyond that"
            raise InputError(
                f"The gate for {date} closed at {known_until[0]:%Y-%m-%d %H:%M}, and {sign}, so "
                "that day can no longer be replaced. Its requests can still be mended during the "
                "day, with gridchorus update.",
                code="gate-closed",
                day=date,
            )
        record.withdraw(date)
        self._issued.remove(date)

    def _gate_closure(self, scenario: Scenario) -> pd.Timestamp:
        calendar, eve = self._study.measured, self._study.date - datetime.timedelta(1)
        edges = calendar.starts(eve).append(calendar.starts(self._study.date)[:1])
        return edges[-1 - calendar.day(eve).last_steps(scenario.dispatch.gate_closure_hours)]

    def _doubts(self) -> Iterator[Diagnostic]:
        """What is more likely a fault of the export than the truth."""
        study = self._study
        if self._has_issued:
            return
        if (study.date - (last := study.measured.dates[-1])).days > MAX_NOWCAST_DAYS + 1:
            message = f"The day to issue is {study.date}, but the last whole day is {last}."
            yield Diagnostic("day-far-ahead", Severity.CRITICAL, message, last_whole_day=last)
        before = self._homes_before()
        if 2 * (lost := len(set(before) - set(study.homes))) > len(before):
            message = (
                f"The export lacks {lost:,} of the {len(before):,} homes. If they have new "
                "names, use the old ones or start a new record, since their charge would be lost."
            )
            yield Diagnostic("most-homes-lost", Severity.CRITICAL, message, lost=lost)

    def _homes_before(self) -> Sequence[str]:
        if not self._issued:
            return self._study.homes
        return self._record.get("issued", self._issued[-1]).about["homes"]

    def deliver(self, job: Job) -> Result:
        study, record = self._study, self._record
        log_notes(warnings.past_day(study, pd.Timestamp.now("UTC")))
        if self._has_issued:
            return self._deliver_again(job)
        self._notes += [*self._fleet.settings.adopt(study.date), *self._fleet_notes()]
        self._notes += [*self._skipped_notes(), *self._version_notes()]
        self._resumed = ResumedBacktest(self._fleet, study)
        day = DayOfInterestStudy(study, self._resumed.run)
        history = digest([self._issued, record.days("updates"), record.withdrawals(study.date)])
        digests = {"the command": "run", "the record": history} | day.fingerprint()

        def compute(store: CheckpointStore, _: xr.Dataset | None) -> xr.Dataset:
            days = counted(len(self._resumed.new_dates), "measured day")
            with progress(f"Replaying {days}") as on_progress:
                run = day.simulate(job.workers, store, on_progress)
            return self._issue(run, day, digests)

        result = job.deliver("run", day.inputs, digests, compute, record.result_file(study.date))
        if not day.policies:  # The folder held the result, and this record does not.
            compute(CheckpointStore(None), None)
        return result

    def _issue(
        self, run: xr.Dataset, day: DayOfInterestStudy, digests: dict[str, str]
    ) -> xr.Dataset:
        """The record takes the day before any file of it can be sent."""
        record, date, resumed = self._record, self._study.date, self._resumed
        notes = [*warnings.about_track_record(run), *from_attributes("data_notes", run.attrs)]
        run = run.assign_attrs(as_attributes("data_notes", notes + self._notes))
        run.attrs |= {"fingerprint": json.dumps(digests), "revision": record.withdrawals(date)}
        end = self._fleet.readings_end.isoformat()
        listed = [p for p in day.policies if p.inputs.policy.name != ADDED_REFERENCE.name]
        record.put("issued", date, issued_entry(listed, sent=sent_policy(run), readings_end=end))
        try:
            write_data(run, record.pending_file(date))
        except OSError as error:
            raise record.unwritable(error.strerror or error) from None
        record.commit()
        new = f" ({listed_days(resumed.new_dates)})" if resumed.new_dates else ""
        new += f" to the {resumed.kept_days:,} that it had" * bool(resumed.kept_days)
        say(
            f"{'The' if resumed.kept_days else 'The new'} record in {record.folder} has issued "
            f"{date}. It added {counted(len(resumed.new_dates), 'measured day')}{new}."
        )
        log_notes([*(note for note in notes if note.severity == Severity.CRITICAL), *self._notes])
        return run

    def _deliver_again(self, job: Job) -> Result:
        """The last result, as it was."""
        date = self._issued[-1]
        if not (path := self._record.result_file(date)).exists():
            raise InputError(
                f"The record has issued {date}, and its copy of that result, {path}, is gone. "
                "Restore it, or go on with the next day."
            )
        run, _ = read_data(path)
        self._record.commit()
        log_notes([*self._notes, *self._fleet.settings.not_yet_in_force(date)])
        say(
            f"Warning: The record has already issued {date}, so these are the same files again. "
            "New readings are kept for the next day. Until its gate closes, --replace issues it "
            "anew."
        )
        digests = json.loads(run.attrs["fingerprint"])
        return job.deliver("run", self._study.day(), digests, lambda *_: run, path)

    def _fleet_notes(self) -> Iterator[Diagnostic]:
        now, before, readings = self._study.homes, self._homes_before(), self._fleet.readings
        present, earlier = set(now), set(before)
        if joined := [name for name in now if name not in earlier]:
            message = f"The fleet is joined by {listed_homes(joined)}."
            yield Diagnostic("homes-joined", Severity.INFO, message, homes=joined)
        if left := [name for name in before if name not in present]:
            message = (
                f"The fleet of {len(before):,} has lost {listed_homes(left)}, with no readings in "
                "the latest data. If the export was cut short, mend it and run with --replace."
            )
            severity = (
                Severity.CRITICAL if len(left) >= _MANY_HOMES * len(before) else Severity.INFO
            )
            yield Diagnostic("homes-left", severity, message, homes=left)
        unused = readings.exported - present - earlier
        if waiting := [name for name in readings.homes if name in unused]:
            message = f"Left out {listed_homes(waiting)}, with no whole day or no recent readings."
            yield Diagnostic("homes-waiting", Severity.INFO, message, homes=waiting)

    def _skipped_notes(self) -> Iterator[Diagnostic]:
        date = self._study.date
        last = self._issued[-1] if self._issued else date
        if not (skipped := [last + datetime.timedelta(n) for n in range(1, (date - last).days)]):
            return
        message = (
            f"Nothing was issued for {listed_days(skipped)}. Such a day is planned afterwards "
            "from what was known before it, and scored like the others."
        )
        if to_come := skipped[-1] > self._fleet.readings_end.date():
            message += f" To issue it after all, first run gridchorus withdraw {date} --record DIR."
        severity = Severity.CRITICAL if to_come else Severity.INFO
        yield Diagnostic("days-not-issued", severity, message, days=skipped)

    def _version_notes(self) -> Iterator[Diagnostic]:
        if earlier := self._record.withdrawals(date := self._study.date):
            message = (
                f"These orders for {date} replace {counted(earlier, 'earlier version')}, which the "
                "record keeps. Send them in its place."
            )
            yield Diagnostic("day-replaced", Severity.INFO, message, earlier=earlier)
