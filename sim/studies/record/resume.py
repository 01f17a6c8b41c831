"""A backtest that goes on from the days that a record has scored."""

import datetime
from collections.abc import Callable
from dataclasses import replace
from itertools import groupby, takewhile

import numpy as np

from agents.state import FleetState
from scheduling.arrays import Floats
from scheduling.batteries import BATTERY
from sim.inputs.dispatch_settings import reserve_corrector
from sim.inputs.study_inputs import StudyInputs
from sim.simulation.backtest import Backtest
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.issued import for_homes
from sim.simulation.outcomes import DayOutcome, MeasuredDay
from sim.simulation.progress import OnProgress, scaled
from sim.simulation.workers import Workers
from sim.studies.measured_days import measured_dates
from sim.studies.record.entries import issued_of, scored_entry, scored_of
from sim.studies.record.store import RecordStore

Homes = tuple[str, ...]


def split_dates(
    record: RecordStore, study: StudyInputs
) -> tuple[list[datetime.date], list[datetime.date]]:
    """The measured days that the record has scored, and the new ones after them."""
    dates = measured_dates(study)
    kept = [*takewhile(set(record.days("scored")).__contains__, dates)]
    return kept, dates[len(kept) :]


def resume_backtest(
    record: RecordStore,
    study: StudyInputs,
    study_for: Callable[[Homes], StudyInputs],
    workers: Workers,
    store: CheckpointStore,
    on_progress: OnProgress,
) -> Backtest:
    """Load the scored days, then run the new ones and put them into the record.

    An issued day is scored with the homes that it was issued for, whoever has joined since.
    """
    (kept, new), levels = split_dates(record, study), reserve_corrector(study.scenario).levels
    block_minutes = study.scenario.reserve.block_minutes
    days = [scored_of(date, record.get("scored", date), levels, block_minutes) for date in kept]
    first = min([*new, *study.nowcast.dates, study.date])
    entries = {date: record.get("issued", date) for date in record.days("issued") if date >= first}
    issued = {(d, name): sent for d in entries for name, sent in issued_of(entries[d]).items()}

    def homes_on(date: datetime.date) -> Homes:
        later = (tuple(entry.about["homes"]) for day, entry in entries.items() if day >= date)
        return next(later, study.homes)

    for homes, group in groupby([*new, study.date], homes_on):
        part = study if homes == study.homes else study_for(homes)
        backtest = Backtest(part, workers, store, issued=issued)
        for day in days:
            backtest.add(_for_study(day, part))
        dates = [date for date in group if date < study.date]
        backtest.run(dates, scaled(on_progress, len(dates) / max(len(new), 1)))
        for day in backtest.days[len(days) :]:
            record.put("scored", day.date, scored_entry(day, levels))
            days.append(day)
    return backtest


def _for_study(day: MeasuredDay, study: StudyInputs) -> MeasuredDay:
    """`day` with a row for each home of `study`. A new home starts from its initial state."""
    initial, batteries = FleetState.initial(study.batteries, study.devices), study.batteries

    def rows(values: Floats, otherwise: Floats | float) -> Floats:
        same = day.homes == study.homes
        return values if same else for_homes(values, day.homes, study.homes, otherwise)

    def converted(outcome: DayOutcome) -> DayOutcome:
        end = outcome.end
        assert end
        assert end.expected_kwh is not None
        devices = {
            n: rows(s, initial.device_states.get(n, 0.0)) for n, s in end.device_states.items()
        }
        devices[BATTERY] = np.minimum(devices[BATTERY], batteries.capacity_kwh[:, None])
        expected_kwh = np.minimum(
            rows(end.expected_kwh, batteries.initial_kwh), batteries.capacity_kwh
        )
        errors = {date: rows(kwh, kwh.mean()) for date, kwh in end.midnight_error_kwh.items()}
        end = FleetState(end.date, devices, None, expected_kwh, errors)
        paid = None if outcome.paid is None else rows(outcome.paid, np.nan)
        return replace(outcome, end=end, paid=paid)

    return replace(day, outcomes={name: converted(x) for name, x in day.outcomes.items()})
