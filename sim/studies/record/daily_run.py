"""One morning's run: take in the export, score the new days, and issue the day of interest."""

import datetime
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd
import xarray as xr

from scheduling.errors import InputError
from sim.inputs.nowcast import MOST_EVE_DAYS
from sim.inputs.soc_readings import SocReading
from sim.inputs.study_inputs import StudyInputs, checked
from sim.meters.sources import load_meters
from sim.results.data_file import read_data, write_data
from sim.scenario.data_section import BUILT_IN_SOURCES
from sim.scenario.scenario import Scenario
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.digests import digest
from sim.simulation.progress import progress, say
from sim.studies.job import Job
from sim.studies.measured_days import measured_dates
from sim.studies.record import warnings
from sim.studies.record.entries import issued_entry
from sim.studies.record.readings import Readings
from sim.studies.record.resume import GoingOn, Homes
from sim.studies.record.same_scenario import hold_to
from sim.studies.record.store import Entry, RecordStore, opened
from sim.studies.result import Result
from sim.studies.target_day import TargetDay
from sim.text.diagnostics import (
    Caveat,
    Severity,
    as_attributes,
    from_attributes,
    weighed,
    weight_of,
)
from sim.text.wording import counted, listed_days, listed_homes

_MOST_DAYS_AHEAD = 31


def daily_run(scenario: Scenario | None, data: pd.DataFrame | None, job: Job, at: Path) -> Result:
    scenario = checked(scenario, data)
    if scenario.reserve.sizing != "calibrated":
        raise InputError(
            "A record keeps the measured days that correct the reserve, and this scenario does not "
            'use them. Set reserve.sizing = "calibrated" or preset = "practice", or keep no record.'
        )
    settings = scenario.data
    if settings.source not in BUILT_IN_SOURCES:  # A home that joins or leaves makes gaps.
        settings = settings.model_copy(update={"gaps": settings.gaps or "repair"})
    with opened(at) as record:
        readings = Readings(record, load_meters(settings, data, uncut=True), settings.day)
        return _Morning(record, scenario, readings).deliver(job)


class _Morning:
    def __init__(self, record: RecordStore, scenario: Scenario, readings: Readings) -> None:
        self._record, self._scenario, self._readings = record, scenario, readings
        self._issued = record.days("issued")
        if self._issued and scenario.data.day and scenario.data.day < self._issued[-1]:
            raise InputError(
                f"The record in {record.folder} has already issued {self._issued[-1]}, and cannot "
                f"go back to {scenario.data.day}. Choose a later data.day, or keep no record."
            )
        self._charges = {
            date: [SocReading(*own) for own in entry.about["charges"]]
            for date, entry in record.all("charges").items()
        }
        if not (homes := readings.fleet()):
            raise InputError(
                f"No home in these data has readings as late as those in {record.folder}. Export "
                "the latest days, with a whole one for any home that is new or has a new name."
            )
        self._study = study = self._study_for(homes)
        hold_to(record, scenario, study)
        if not measured_dates(study):
            raise InputError(
                f"A record needs a measured day after the {study.scenario.data.history_days} "
                f"history days, and the data have none before {study.date}. Add earlier data, "
                "or lower data.history_days."
            )
        # A record never goes back, so one mistyped year would end it.
        if (study.date - (last := study.calendar.dates[-1])).days > _MOST_DAYS_AHEAD:
            raise InputError(
                f"The last whole day of readings is {last}, too long ago to issue {study.date}. "
                "Export newer readings, and check data.day and the latest timestamps in the data."
            )
        doubts = [*self._doubts()]
        if doubts and not scenario.data.day:
            raise InputError(
                f"{' '.join(doubts)} A day that is issued cannot be taken back, so check the "
                f"export. If it is right, add --set data.day={study.date} this once."
            )
        self._notes = [*weighed(Severity.CRITICAL, doubts), *self._take_in()]

    def _doubts(self) -> Iterator[str]:
        """What is more likely a fault of the export than the truth."""
        study = self._study
        if self._issued and study.date <= self._issued[-1]:
            return
        if (study.date - (last := study.calendar.dates[-1])).days > MOST_EVE_DAYS + 1:
            yield f"The day to issue is {study.date}, but the last whole day is {last}."
        before = self._homes_before()
        if 2 * len(lost := set(before) - set(study.homes)) > len(before):
            yield (
                f"The export lacks {len(lost):,} of the {len(before):,} homes. If they have new "
                "names, use the old ones or start a new record, since their charge would be lost."
            )

    def _homes_before(self) -> Sequence[str]:
        if not self._issued:
            return self._study.homes
        return self._record.get("issued", self._issued[-1]).about["homes"]

    def deliver(self, job: Job) -> Result:
        study = self._study
        for warning in warnings.past_day(study, pd.Timestamp.now("UTC")):
            say(f"Warning: {warning}")
        if self._issued and study.date <= self._issued[-1]:
            return self._again(job)
        going_on = GoingOn(self._record, study, self._study_for)
        day = TargetDay(study, going_on)
        stamp = {"the command": "run", "the record": digest(self._issued)} | day.fingerprint()
        self._notes += self._fleet_notes()
        self._notes += self._skipped_notes()
        if day.inputs.follows_requests and (
            day.inputs.settings.reissue_at or day.inputs.settings.reschedule_at
        ):
            note = (
                "This reserve counts on new requests during the day, and the files hold only the "
                "day-ahead ones. If you send no others, set dispatch.reissue_minutes = 1440 and "
                "remove dispatch.reschedule_minutes."
            )
            self._notes.append(Caveat(note, Severity.CRITICAL))

        def compute(store: CheckpointStore, _: xr.Dataset | None) -> xr.Dataset:
            with progress(f"Walking {counted(len(going_on.new), 'measured day')}") as advance:
                run = day.simulated(job.workers, store, advance)
            return self._issue(run, going_on, stamp)

        result = job.deliver("run", day.inputs, stamp, compute, self._result_file(study.date))
        if going_on.walked is None:  # The folder held the result, and this record does not.
            compute(CheckpointStore(None), None)
        return result

    def _issue(self, run: xr.Dataset, going_on: GoingOn, stamp: dict[str, str]) -> xr.Dataset:
        """The record takes the day before any file of it can be sent."""
        record, date, shortfalls = (
            self._record,
            self._study.date,
            warnings.recent_shortfalls(run),
        )
        notes = [*weighed(Severity.CRITICAL, shortfalls), *from_attributes("data_notes", run.attrs)]
        notes += self._notes
        run = run.assign_attrs(as_attributes("data_notes", notes), fingerprint=json.dumps(stamp))
        assert going_on.walked
        record.put("issued", date, issued_entry(run, going_on.walked))
        try:
            write_data(run, self._result_file(date))
        except OSError as error:
            raise record.unwritable(error.strerror or error) from None
        record.commit()
        for earlier in self._issued:
            with suppress(OSError):
                self._result_file(earlier).unlink()
        new = f" ({listed_days(going_on.new)})" if going_on.new else ""
        new += f" to the {len(going_on.kept):,} that it had" * bool(going_on.kept)
        say(
            f"{'The' if self._issued else 'The new'} record in {record.folder} has issued {date}. "
            f"It added {counted(len(going_on.new), 'measured day')}{new}."
        )
        grave = dict.fromkeys(note for note in notes if weight_of(note) == Severity.CRITICAL)
        for note in self._notes:
            if note not in grave:
                say(note)
        for warning in grave:
            say(f"Warning: {warning}")
        return run

    def _again(self, job: Job) -> Result:
        """The last result, as it was."""
        date = self._issued[-1]
        if not (path := self._result_file(date)).exists():
            raise InputError(
                f"The record has issued {date}, and its copy of that result, {path}, is gone. "
                "Restore it, or go on with the next day."
            )
        run, _ = read_data(path)
        self._record.commit()
        for note in self._notes:
            say(note)
        say(
            f"Warning: The record has already issued {date}, so these are the same files again. "
            "New readings are kept for the next day."
        )
        stamp = json.loads(run.attrs["fingerprint"])
        return job.deliver("run", self._study.day(), stamp, lambda *_: run, path)

    def _result_file(self, date: datetime.date) -> Path:
        return self._record.folder / f"issued-{date}.nc"

    def _study_for(self, homes: Homes) -> StudyInputs:
        readings = self._readings
        return StudyInputs(self._scenario, readings.meters(homes), readings.homes, self._charges)

    def _take_in(self) -> Iterator[str]:
        """Keep the measured charges, and have the days scored again that have changed."""
        record, readings, scored = self._record, self._readings, self._record.days("scored")
        charged = [d for d, own in self._study.charges.items() if own != self._charges.get(d)]
        for date in charged:
            record.put("charges", date, Entry({"charges": self._study.charges[date]}, {}))
        late = {
            date: own
            for date, homes in readings.completed.items()
            if date in scored
            and (own := sorted({*homes} & {*record.get("scored", date).about["homes"]}))
        }
        changes = {
            "Corrected readings": readings.corrected,
            "Late readings": late,
            "Measured charges": {
                date: [own.home for own in self._study.charges[date]]
                for date in charged
                if date in scored
            },
        }
        for kind, days in changes.items():
            if days:
                homes = listed_homes(
                    [*dict.fromkeys(name for own in days.values() for name in own)]
                )
                record.forget_scores(min(days))
                yield (
                    f"{kind} have come for {homes}, on {listed_days(sorted(days))}. The days from "
                    "then on are scored with them, against what was issued at the time."
                )

    def _fleet_notes(self) -> Iterator[str]:
        now, known = self._study.homes, self._readings.homes
        before = self._homes_before()
        present, earlier = set(now), set(before)
        if joined := [name for name in now if name not in earlier]:
            yield f"The fleet is joined by {listed_homes(joined)}."
        if left := [name for name in before if name not in present]:
            yield f"The fleet has lost {listed_homes(left)}, with no readings in the latest data."
        exported = self._readings.exported
        if waiting := [n for n in known if n in exported and n not in present and n not in earlier]:
            yield f"Left out {listed_homes(waiting)}, with no whole day or no recent readings."

    def _skipped_notes(self) -> Iterator[str]:
        last = self._issued[-1] if self._issued else self._study.date
        days = range(1, (self._study.date - last).days)
        if skipped := [last + datetime.timedelta(count) for count in days]:
            yield (
                f"Nothing was issued for {listed_days(skipped)}. Such a day is planned afterwards "
                "from what was known before it, and scored like the others."
            )
