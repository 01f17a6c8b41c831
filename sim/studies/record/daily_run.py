"""One morning's run: take in the export, score the new days, and issue the day of interest."""

import datetime
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd
import xarray as xr

from scheduling.errors import InputError
from sim.cases.casebook import Casebook, checked
from sim.cases.eve import MOST_EVE_DAYS
from sim.cases.measured_charges import MeasuredCharge
from sim.meters.sources import load_meters
from sim.results.data_file import read_data, write_data
from sim.scenario.data_section import BUILT_IN_SOURCES
from sim.scenario.scenario import Scenario
from sim.simulation.digests import digest
from sim.simulation.progress import progress, say
from sim.simulation.store import ChunkStore
from sim.studies.job import Job
from sim.studies.measured_days import measured_dates
from sim.studies.record import warnings
from sim.studies.record.entries import issued_entry
from sim.studies.record.going_on import GoingOn, Homes
from sim.studies.record.ledger import Entry, Ledger, opened
from sim.studies.record.readings import Readings
from sim.studies.record.same_scenario import hold_to
from sim.studies.result import Result
from sim.studies.target_day import TargetDay
from sim.text.caveat import Caveat, Weight, as_attributes, from_attributes, weighed, weight_of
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
    with opened(at) as ledger:
        readings = Readings(ledger, load_meters(settings, data, uncut=True), settings.day)
        return _Morning(ledger, scenario, readings).deliver(job)


class _Morning:
    def __init__(self, ledger: Ledger, scenario: Scenario, readings: Readings) -> None:
        self._ledger, self._scenario, self._readings = ledger, scenario, readings
        self._issued = ledger.days("issued")
        if self._issued and scenario.data.day and scenario.data.day < self._issued[-1]:
            raise InputError(
                f"The record in {ledger.folder} has already issued {self._issued[-1]}, and cannot "
                f"go back to {scenario.data.day}. Choose a later data.day, or keep no record."
            )
        self._charges = {
            date: [MeasuredCharge(*own) for own in entry.about["charges"]]
            for date, entry in ledger.all("charges").items()
        }
        if not (homes := readings.fleet()):
            raise InputError(
                f"No home in these data has readings as late as those in {ledger.folder}. Export "
                "the latest days, with a whole one for any home that is new or has a new name."
            )
        self._casebook = casebook = self._casebook_for(homes)
        hold_to(ledger, scenario, casebook)
        if not measured_dates(casebook):
            raise InputError(
                f"A record needs a measured day after the {casebook.scenario.data.history_days} "
                f"history days, and the data have none before {casebook.date}. Add earlier data, "
                "or lower data.history_days."
            )
        # A record never goes back, so one mistyped year would end it.
        if (casebook.date - (last := casebook.calendar.dates[-1])).days > _MOST_DAYS_AHEAD:
            raise InputError(
                f"The last whole day of readings is {last}, too long ago to issue {casebook.date}. "
                "Export newer readings, and check data.day and the latest timestamps in the data."
            )
        doubts = [*self._doubts()]
        if doubts and not scenario.data.day:
            raise InputError(
                f"{' '.join(doubts)} A day that is issued cannot be taken back, so check the "
                f"export. If it is right, add --set data.day={casebook.date} this once."
            )
        self._notes = [*weighed(Weight.GRAVE, doubts), *self._take_in()]

    def _doubts(self) -> Iterator[str]:
        """What is more likely a fault of the export than the truth."""
        casebook = self._casebook
        if self._issued and casebook.date <= self._issued[-1]:
            return
        if (casebook.date - (last := casebook.calendar.dates[-1])).days > MOST_EVE_DAYS + 1:
            yield f"The day to issue is {casebook.date}, but the last whole day is {last}."
        before = self._homes_before()
        if 2 * len(lost := set(before) - set(casebook.homes)) > len(before):
            yield (
                f"The export lacks {len(lost):,} of the {len(before):,} homes. If they have new "
                "names, use the old ones or start a new record, since their charge would be lost."
            )

    def _homes_before(self) -> Sequence[str]:
        if not self._issued:
            return self._casebook.homes
        return self._ledger.get("issued", self._issued[-1]).about["homes"]

    def deliver(self, job: Job) -> Result:
        casebook = self._casebook
        for warning in warnings.past_day(casebook, pd.Timestamp.now("UTC")):
            say(f"Warning: {warning}")
        if self._issued and casebook.date <= self._issued[-1]:
            return self._again(job)
        going_on = GoingOn(self._ledger, casebook, self._casebook_for)
        day = TargetDay(casebook, going_on)
        stamp = {"the command": "run", "the record": digest(self._issued)} | day.fingerprint()
        self._notes += self._fleet_notes()
        self._notes += self._skipped_notes()
        if day.case.has_listeners and (day.case.rules.reissue_at or day.case.rules.reschedule_at):
            note = (
                "This reserve counts on new requests during the day, and the files hold only the "
                "day-ahead ones. If you send no others, set dispatch.reissue_minutes = 1440 and "
                "remove dispatch.reschedule_minutes."
            )
            self._notes.append(Caveat(note, Weight.GRAVE))

        def compute(store: ChunkStore, _: xr.Dataset | None) -> xr.Dataset:
            with progress(f"Walking {counted(len(going_on.new), 'measured day')}") as advance:
                run = day.simulated(job.workers, store, advance)
            return self._issue(run, going_on, stamp)

        result = job.deliver("run", day.case, stamp, compute, self._result_file(casebook.date))
        if going_on.walked is None:  # The folder held the result, and this record does not.
            compute(ChunkStore(None), None)
        return result

    def _issue(self, run: xr.Dataset, going_on: GoingOn, stamp: dict[str, str]) -> xr.Dataset:
        """The record takes the day before any file of it can be sent."""
        ledger, date, shortfalls = (
            self._ledger,
            self._casebook.date,
            warnings.recent_shortfalls(run),
        )
        notes = [*weighed(Weight.GRAVE, shortfalls), *from_attributes("data_notes", run.attrs)]
        notes += self._notes
        run = run.assign_attrs(as_attributes("data_notes", notes), fingerprint=json.dumps(stamp))
        assert going_on.walked
        ledger.put("issued", date, issued_entry(run, going_on.walked))
        try:
            write_data(run, self._result_file(date))
        except OSError as error:
            raise ledger.unwritable(error.strerror or error) from None
        ledger.commit()
        for earlier in self._issued:
            with suppress(OSError):
                self._result_file(earlier).unlink()
        new = f" ({listed_days(going_on.new)})" if going_on.new else ""
        new += f" to the {len(going_on.kept):,} that it had" * bool(going_on.kept)
        say(
            f"{'The' if self._issued else 'The new'} record in {ledger.folder} has issued {date}. "
            f"It added {counted(len(going_on.new), 'measured day')}{new}."
        )
        grave = dict.fromkeys(note for note in notes if weight_of(note) == Weight.GRAVE)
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
        self._ledger.commit()
        for note in self._notes:
            say(note)
        say(
            f"Warning: The record has already issued {date}, so these are the same files again. "
            "New readings are kept for the next day."
        )
        stamp = json.loads(run.attrs["fingerprint"])
        return job.deliver("run", self._casebook.case(), stamp, lambda *_: run, path)

    def _result_file(self, date: datetime.date) -> Path:
        return self._ledger.folder / f"issued-{date}.nc"

    def _casebook_for(self, homes: Homes) -> Casebook:
        readings = self._readings
        return Casebook(self._scenario, readings.meters(homes), readings.homes, self._charges)

    def _take_in(self) -> Iterator[str]:
        """Keep the measured charges, and have the days scored again that have changed."""
        ledger, readings, scored = self._ledger, self._readings, self._ledger.days("scored")
        charged = [d for d, own in self._casebook.charges.items() if own != self._charges.get(d)]
        for date in charged:
            ledger.put("charges", date, Entry({"charges": self._casebook.charges[date]}, {}))
        late = {
            date: own
            for date, homes in readings.completed.items()
            if date in scored
            and (own := sorted({*homes} & {*ledger.get("scored", date).about["homes"]}))
        }
        changes = {
            "Corrected readings": readings.corrected,
            "Late readings": late,
            "Measured charges": {
                date: [own.home for own in self._casebook.charges[date]]
                for date in charged
                if date in scored
            },
        }
        for kind, days in changes.items():
            if days:
                homes = listed_homes(
                    [*dict.fromkeys(name for own in days.values() for name in own)]
                )
                ledger.forget_scores(min(days))
                yield (
                    f"{kind} have come for {homes}, on {listed_days(sorted(days))}. The days from "
                    "then on are scored with them, against what was issued at the time."
                )

    def _fleet_notes(self) -> Iterator[str]:
        now, known = self._casebook.homes, self._readings.homes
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
        last = self._issued[-1] if self._issued else self._casebook.date
        days = range(1, (self._casebook.date - last).days)
        if skipped := [last + datetime.timedelta(count) for count in days]:
            yield (
                f"Nothing was issued for {listed_days(skipped)}. Such a day is planned afterwards "
                "from what was known before it, and scored like the others."
            )
