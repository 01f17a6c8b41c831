"""One morning's run: take in the export, score the new days, and issue the day of interest."""

import datetime
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path

import pandas as pd
import xarray as xr

from scheduling.errors import InputError
from sim.inputs.nowcast import MAX_NOWCAST_DAYS
from sim.inputs.soc_readings import SocReading
from sim.inputs.study_inputs import StudyInputs, scenario_for_call
from sim.meters.sources import load_meters
from sim.results.data_file import read_data, write_data
from sim.scenario.data_section import BUILT_IN_SOURCES
from sim.scenario.scenario import Scenario
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.digests import digest
from sim.simulation.progress import progress, say
from sim.simulation.serialization import Entry
from sim.studies.day_of_interest import DayOfInterestStudy
from sim.studies.job import Job
from sim.studies.measured_days import measured_dates
from sim.studies.record import warnings
from sim.studies.record.entries import issued_entry
from sim.studies.record.readings import RecordedReadings
from sim.studies.record.resume import Homes, resume_backtest, split_dates
from sim.studies.record.same_scenario import check_same_scenario
from sim.studies.record.store import RecordStore, opened
from sim.studies.result import Result
from sim.text.diagnostics import Diagnostic, Severity, as_attributes, from_attributes
from sim.text.wording import counted, listed_days, listed_homes

_MAX_DAYS_AHEAD = 31


def daily_run(scenario: Scenario | None, data: pd.DataFrame | None, job: Job, at: Path) -> Result:
    scenario = scenario_for_call(scenario, data)
    if scenario.reserve.sizing != "calibrated":
        raise InputError(
            "A record keeps the measured days that correct the reserve, and this scenario does not "
            'use them. Set reserve.sizing = "calibrated" or preset = "practice", or keep no '
            "record.",
            code="record-needs-calibration",
        )
    settings = scenario.data
    if settings.source not in BUILT_IN_SOURCES:  # A home that joins or leaves makes gaps.
        settings = settings.model_copy(update={"gaps": settings.gaps or "repair"})
    with opened(at) as record:
        readings = RecordedReadings(
            record, load_meters(settings, data, with_partial_days=True), settings.day
        )
        return _DailyRun(record, scenario, readings).deliver(job)


class _DailyRun:
    def __init__(self, record: RecordStore, scenario: Scenario, readings: RecordedReadings) -> None:
        self._record, self._scenario, self._readings = record, scenario, readings
        self._issued = record.days("issued")
        if self._issued and scenario.data.day and scenario.data.day < self._issued[-1]:
            raise InputError(
                f"The record in {record.folder} has already issued {self._issued[-1]}, and cannot "
                f"go back to {scenario.data.day}. Choose a later data.day, or keep no record.",
                code="day-already-passed",
            )
        self._soc_readings = {
            date: [SocReading(*fields) for fields in entry.about["charges"]]
            for date, entry in record.all("charges").items()
        }
        if not (homes := readings.fleet()):
            raise InputError(
                f"No home in these data has readings as late as those in {record.folder}. Export "
                "the latest days, with a whole one for any home that is new or has a new name."
            )
        self._study = study = self._study_for(homes)
        check_same_scenario(record, scenario, study)
        if not measured_dates(study):
            raise InputError(
                f"A record needs a measured day after the {study.scenario.data.history_days} "
                f"history days, and the data have none before {study.date}. Add earlier data, "
                "or lower data.history_days."
            )
        # A record never goes back, so one mistyped year would end it.
        if (study.date - (last := study.measured.dates[-1])).days > _MAX_DAYS_AHEAD:
            raise InputError(
                f"The last whole day of readings is {last}, too long ago to issue {study.date}. "
                "Export newer readings, and check data.day and the latest timestamps in the data.",
                code="readings-too-old",
            )
        doubts = [*self._doubts()]
        if doubts and not scenario.data.day:
            raise InputError(
                f"{' '.join(doubt.message for doubt in doubts)} A day that is issued cannot be "
                "taken back, so check the export. If it is right, add --set "
                f"data.day={study.date} this once.",
                code=doubts[0].code,
                day=study.date,
            )
        self._notes = [*doubts, *self._take_in()]
        self._kept, self._new = split_dates(record, study)

    def _doubts(self) -> Iterator[Diagnostic]:
        """What is more likely a fault of the export than the truth."""
        study = self._study
        if self._issued and study.date <= self._issued[-1]:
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
        study = self._study
        for warning in warnings.past_day(study, pd.Timestamp.now("UTC")):
            say(f"Warning: {warning.message}")
        if self._issued and study.date <= self._issued[-1]:
            return self._deliver_again(job)
        day = DayOfInterestStudy(
            study, partial(resume_backtest, self._record, study, self._study_for)
        )
        digests = {"the command": "run", "the record": digest(self._issued)} | day.fingerprint()
        self._notes += [*self._fleet_notes(), *self._skipped_notes()]
        settings = day.inputs.settings
        if day.inputs.follows_requests and (settings.reissue_at or settings.reschedule_at):
            message = (
                "This reserve counts on new requests during the day, and the files hold only the "
                "day-ahead ones. If you send no others, set dispatch.reissue_minutes = 1440 and "
                "remove dispatch.reschedule_minutes."
            )
            self._notes.append(Diagnostic("counts-on-updates", Severity.CRITICAL, message))

        def compute(store: CheckpointStore, _: xr.Dataset | None) -> xr.Dataset:
            with progress(f"Replaying {counted(len(self._new), 'measured day')}") as on_progress:
                run = day.simulate(job.workers, store, on_progress)
            return self._issue(run, issued_entry(day.policies), digests)

        result = job.deliver("run", day.inputs, digests, compute, self._result_file(study.date))
        if not day.policies:  # The folder held the result, and this record does not.
            compute(CheckpointStore(None), None)
        return result

    def _issue(self, run: xr.Dataset, issued: Entry, digests: dict[str, str]) -> xr.Dataset:
        """The record takes the day before any file of it can be sent."""
        record, date = self._record, self._study.date
        notes = [*warnings.recent_shortfalls(run), *from_attributes("data_notes", run.attrs)]
        notes += self._notes
        run = run.assign_attrs(as_attributes("data_notes", notes), fingerprint=json.dumps(digests))
        record.put("issued", date, issued)
        try:
            write_data(run, self._result_file(date))
        except OSError as error:
            raise record.unwritable(error.strerror or error) from None
        record.commit()
        for earlier in self._issued:
            with suppress(OSError):
                self._result_file(earlier).unlink()
        new = f" ({listed_days(self._new)})" if self._new else ""
        new += f" to the {len(self._kept):,} that it had" * bool(self._kept)
        say(
            f"{'The' if self._issued else 'The new'} record in {record.folder} has issued {date}. "
            f"It added {counted(len(self._new), 'measured day')}{new}."
        )
        for note in self._notes:
            if note.severity != Severity.CRITICAL:
                say(note.message)
        for warning in dict.fromkeys(n.message for n in notes if n.severity == Severity.CRITICAL):
            say(f"Warning: {warning}")
        return run

    def _deliver_again(self, job: Job) -> Result:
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
            say(note.message)
        say(
            f"Warning: The record has already issued {date}, so these are the same files again. "
            "New readings are kept for the next day."
        )
        digests = json.loads(run.attrs["fingerprint"])
        return job.deliver("run", self._study.day(), digests, lambda *_: run, path)

    def _result_file(self, date: datetime.date) -> Path:
        return self._record.folder / f"issued-{date}.nc"

    def _study_for(self, homes: Homes) -> StudyInputs:
        readings = self._readings
        return StudyInputs(
            self._scenario, readings.meters(homes), readings.homes, self._soc_readings
        )

    def _take_in(self) -> Iterator[Diagnostic]:
        """Keep the measured charges, and have the days scored again that have changed."""
        record, readings, scored = self._record, self._readings, self._record.days("scored")
        charged = {
            d: socs
            for d, socs in self._study.soc_readings.items()
            if socs != self._soc_readings.get(d)
        }
        for date, socs in charged.items():
            record.put("charges", date, Entry({"charges": socs}, {}))
        late = {
            date: sorted({*homes} & {*record.get("scored", date).about["homes"]})
            for date, homes in readings.completed.items()
            if date in scored
        }
        socs_of = {d: [soc.home for soc in socs] for d, socs in charged.items() if d in scored}
        for code, kind, days in (
            ("corrected-readings", "Corrected readings", readings.corrected),
            ("late-readings", "Late readings", {d: homes for d, homes in late.items() if homes}),
            ("late-charges", "Measured charges", socs_of),
        ):
            if days:
                homes = [*dict.fromkeys(chain(*days.values()))]
                record.forget_scores(min(days))
                message = (
                    f"{kind} have come for {listed_homes(homes)}, on {listed_days(sorted(days))}. "
                    "The days from then on are scored with them, against what was issued at the "
                    "time."
                )
                yield Diagnostic(code, Severity.INFO, message, homes=homes, days=sorted(days))

    def _fleet_notes(self) -> Iterator[Diagnostic]:
        now, before, exported = self._study.homes, self._homes_before(), self._readings.exported
        present, earlier = set(now), set(before)
        if joined := [name for name in now if name not in earlier]:
            message = f"The fleet is joined by {listed_homes(joined)}."
            yield Diagnostic("homes-joined", Severity.INFO, message, homes=joined)
        if left := [name for name in before if name not in present]:
            message = (
                f"The fleet has lost {listed_homes(left)}, with no readings in the latest data."
            )
            yield Diagnostic("homes-left", Severity.INFO, message, homes=left)
        unused = exported - present - earlier
        if waiting := [name for name in self._readings.homes if name in unused]:
            message = f"Left out {listed_homes(waiting)}, with no whole day or no recent readings."
            yield Diagnostic("homes-waiting", Severity.INFO, message, homes=waiting)

    def _skipped_notes(self) -> Iterator[Diagnostic]:
        last = self._issued[-1] if self._issued else self._study.date
        days = range(1, (self._study.date - last).days)
        if skipped := [last + datetime.timedelta(count) for count in days]:
            message = (
                f"Nothing was issued for {listed_days(skipped)}. Such a day is planned afterwards "
                "from what was known before it, and scored like the others."
            )
            yield Diagnostic("days-not-issued", Severity.INFO, message, days=skipped)
