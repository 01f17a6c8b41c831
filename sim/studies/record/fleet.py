"""An open record with the latest export taken in: what the morning's run and an update share."""

import datetime
from collections.abc import Iterable, Iterator
from itertools import chain

import pandas as pd

from scheduling.errors import InputError
from sim.inputs.policies import compared_policies
from sim.inputs.reference import with_reference
from sim.inputs.soc_readings import SocReading
from sim.inputs.study_inputs import StudyInputs
from sim.meters.sources import load_meters
from sim.scenario.data_section import BUILT_IN_SOURCES
from sim.scenario.scenario import Scenario
from sim.simulation.progress import say
from sim.simulation.serialization import Entry
from sim.studies.measured_days import measured_dates
from sim.studies.record.readings import RecordedReadings
from sim.studies.record.settings import RecordedSettings
from sim.studies.record.store import RecordStore
from sim.studies.record.wrong_readings import wrong_readings
from sim.text.diagnostics import Diagnostic, Severity
from sim.text.wording import listed_days, listed_homes

Homes = tuple[str, ...]


class RecordedFleet:
    """The readings and settings of a record, with those of today's export and scenario."""

    def __init__(
        self,
        record: RecordStore,
        scenario: Scenario,
        data: pd.DataFrame | None,
        before: datetime.date | None,
    ) -> None:
        """Readings from the day `before` on are left out."""
        self.record, self.scenario, settings = record, scenario, scenario.data
        if settings.source not in BUILT_IN_SOURCES:  # A home that joins or leaves makes gaps.
            settings = settings.model_copy(update={"gaps": settings.gaps or "repair"})
        gate_hours = scenario.dispatch.gate_closure_hours
        self._export = load_meters(settings, data, True, gate_closure_hours=gate_hours)
        if self._export.no_whole_day and not record.days("readings"):
            raise self._export.no_whole_day
        self.readings = RecordedReadings(record, self._export, before)
        self.readings_end: pd.Timestamp = self.readings.ends(self.readings.homes).max()
        self.settings = RecordedSettings(record, scenario, compared_policies(scenario))
        self._soc_readings = {
            date: [SocReading(*fields) for fields in entry.about["charges"]]
            for date, entry in record.all("charges").items()
        }

    def study(
        self, homes: Homes, scenario: Scenario, date: datetime.date | None = None
    ) -> StudyInputs:
        """The inputs of `homes`, from all of the record's readings. `date` replaces `data.day`."""
        is_current = scenario is self.scenario
        scenario = scenario.replace({"data.day": date}) if date else scenario
        meters = self.readings.meters(homes)
        study = StudyInputs(scenario, meters, self.readings.homes, self._soc_readings)
        if not is_current:  # Earlier settings need not go with today's offer.
            return study
        return with_reference(study, compares=len(study.policies) > 1, has_record=True)

    def check_readings(self, accepted: bool) -> list[Diagnostic]:
        """Refuse new readings that are plainly wrong. If they are `accepted`, only warn of them."""
        is_new = not self.record.days("scenario")
        faults = [*wrong_readings(self.readings, self._export.notes if is_new else ())]
        if faults and not accepted:
            raise InputError(
                f"{' '.join(fault.message for fault in faults)} Nothing has been issued, and the "
                "record is as it was. Correct the export. If it is right, add --accept-readings "
                "this once (accept_readings=True in Python).",
                code="wrong-readings",
                faults=[fault.code for fault in faults],
            )
        return [fault for fault in faults if fault not in self._export.notes]

    def take_in(self, study: StudyInputs) -> Iterator[Diagnostic]:
        """Keep the measured charges, and have the days scored again that have changed."""
        record, readings, scored = self.record, self.readings, self.record.days("scored")
        charged = {
            d: socs for d, socs in study.soc_readings.items() if socs != self._soc_readings.get(d)
        }
        for date, socs in charged.items():
            record.put("charges", date, Entry({"charges": socs}, {}))
        late = {
            date: sorted({*homes} & {*record.get("scored", date).about["homes"]})
            for date, homes in readings.completed.items()
            if date in scored
        }
        for date in set(measured_dates(study)).difference(scored):
            if scored and date < scored[-1]:  # It was left out, and later days went on without it.
                late[date] = [*study.homes]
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


def log_notes(notes: Iterable[Diagnostic]) -> None:
    """Print each note once. The critical ones come last, as warnings."""
    lines = {note.message: note.severity >= Severity.CRITICAL for note in notes}
    for message in sorted(lines, key=lines.__getitem__):
        say("Warning: " * lines[message] + message)
