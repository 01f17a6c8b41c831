"""A backtest that goes on from the days that a record has scored."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import groupby, takewhile
from typing import NamedTuple

import numpy as np

from agents.state import FleetState
from scheduling.arrays import Floats
from scheduling.batteries import BATTERY
from sim.inputs.dispatch_settings import reserve_corrector
from sim.inputs.reference import ADDED_REFERENCE
from sim.inputs.study_inputs import StudyInputs
from sim.simulation.backtest import Backtest
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.issued import Issued, for_homes
from sim.simulation.outcomes import DayOutcome, MeasuredDay
from sim.simulation.payments import PAID
from sim.simulation.progress import OnProgress, scaled
from sim.simulation.workers import Workers
from sim.studies.measured_days import measured_dates
from sim.studies.record.entries import issued_day, joined, scored_entry, scored_of
from sim.studies.record.fleet import Homes, RecordedFleet


class _Setting(NamedTuple):
    """What one policy's day is replayed with."""

    homes: Homes
    scenario: int
    """The scenario's `id`. An issued day has its own, and any other day the study's."""
    was_compared: bool
    """False on a day that was issued without this policy."""


class ResumedBacktest:
    """An issued day is scored with the homes and the scenario that it was issued for.

    A policy that it was issued without is replayed on it, and takes over the real fleet's charge.
    """

    def __init__(self, fleet: RecordedFleet, study: StudyInputs, scores: bool = True) -> None:
        """Unless it `scores` them, new days only move the batteries, and the record keeps none."""
        self._fleet, self._study, record = fleet, study, fleet.record
        self._measured, self._issued = measured_dates(study), record.days("issued")
        scored = set(record.days("scored")).intersection(self._measured)
        self._entries = {date: record.get("scored", date) for date in sorted(scored)}
        self.new_dates = [date for date in self._measured if date not in scored]
        self.kept_days = len(scored)
        self._scored = set(self._measured) if scores else scored
        self._issued_day = cache(lambda date: issued_day(record, date))
        is_issued = study.date in self._issued
        self._scenario = fleet.settings.on(study.date) if is_issued else fleet.scenario
        self._scenarios = {id(self._scenario): self._scenario}
        self._studies = {(study.homes, id(self._scenario)): study}

    def run(self, workers: Workers, store: CheckpointStore, on_progress: OnProgress) -> Backtest:
        """Replay what the record has not scored, keep that, and stop before the day of interest."""
        dates, study = [*self._measured, *self._study.nowcast.dates], self._study
        names = [policy.name for policy in study.policies]
        unscored = (date for date in dates if date in self._issued and date not in self._entries)
        dropped = {name for date in unscored for name in self._issued_day(date).policies}
        work: dict[tuple[_Setting | None, ...], list[str]] = {}
        for name in (*sorted(dropped - set(names)), *names):
            settings = tuple(self._setting(name, date, name in names) for date in dates)
            work.setdefault(settings, []).append(name)
        runs = [
            (setting, policies, [date for date, _ in group])
            for settings, policies in work.items()
            for setting, group in groupby(zip(dates, settings, strict=True), lambda pair: pair[1])
            if setting
        ]
        days = sum(len(run_dates) for *_, run_dates in runs)
        # In order of their last days, so that the fleet's real charge is known when it is needed.
        runs.sort(key=lambda run: (run[2][-1], not run[0].was_compared))
        for number, (setting, policies, run_dates) in enumerate(runs):
            share = scaled(on_progress, len(run_dates) / days)
            self._replay(setting, policies, run_dates, workers, store.part(f"run-{number}"), share)
        return self._backtest(study, names, [study.date], workers, store)

    def _setting(self, name: str, date: datetime.date, is_compared: bool) -> _Setting | None:
        """None if the policy needs no replay of `date`."""
        if date in self._entries and name in self._entries[date].about["policies"]:
            return None
        next_issued = next((day for day in self._issued if day >= date), None)
        homes = self._issued_day(next_issued).homes if next_issued else self._study.homes
        if date == next_issued and name in self._issued_day(date).policies:
            scenario = self._fleet.settings.on(date)
            self._scenarios[id(scenario)] = scenario
            setting = _Setting(homes, id(scenario), True)
            part = self._part(setting)
            can_run = date in measured_dates(part) or date in part.nowcast.dates
            if can_run and any(policy.name == name for policy in part.policies):
                return setting
        return _Setting(homes, id(self._scenario), date != next_issued) if is_compared else None

    def _part(self, setting: _Setting) -> StudyInputs:
        if (key := setting[:2]) not in self._studies:
            scenario = self._scenarios[setting.scenario]
            self._studies[key] = self._fleet.study(setting.homes, scenario, self._study.date)
        return self._studies[key]

    def _replay(
        self,
        setting: _Setting,
        names: list[str],
        dates: list[datetime.date],
        workers: Workers,
        store: CheckpointStore,
        on_progress: OnProgress,
    ) -> None:
        part, measured = self._part(setting), [*takewhile(self._scored.__contains__, dates)]
        backtest = self._backtest(part, names, dates, workers, store, setting.was_compared)
        known = len(backtest.days)
        backtest.run(measured, on_progress)
        for day in (*backtest.days[known:], *backtest.nowcast(dates[len(measured) :])):
            if not setting.was_compared:
                day = self._with_real_end(day, part)
            entry = scored_entry(day, reserve_corrector(part.scenario).levels)
            self._entries[day.date] = entry = joined(self._entries.get(day.date), entry)
            if day.date in measured:
                self._fleet.record.put("scored", day.date, entry)

    def _with_real_end(self, day: MeasuredDay, part: StudyInputs) -> MeasuredDay:
        """End each policy's day as the one that was sent ended it. A reference keeps its charge."""
        if day.date not in self._entries:
            return day
        real = self._stored(day.date, part, [self._issued_day(day.date).sent]).outcomes.values()
        ends = {n: replace(o, end=sent.end) for n, o in day.outcomes.items() for sent in real}
        ends.pop(ADDED_REFERENCE.name, None)
        return replace(day, outcomes=day.outcomes | ends)

    def _backtest(
        self,
        study: StudyInputs,
        names: list[str],
        dates: Sequence[datetime.date],
        workers: Workers,
        store: CheckpointStore,
        as_issued: bool = True,
    ) -> Backtest:
        """A backtest of the policies `names` that is ready to run `dates`."""
        issued: dict[tuple[datetime.date, str], Issued] = {
            (date, name): sent
            for date in set(dates).intersection(self._issued if as_issued else ())
            for name, sent in self._issued_day(date).policies.items()
        }
        policies = [policy for name in names for policy in study.policies if policy.name == name]
        backtest = Backtest(study, workers, store, policies, issued)
        for date in sorted(date for date in self._entries if date < dates[0]):
            go_past = backtest.add if date in self._scored else backtest.pass_over
            go_past(self._stored(date, study, names))
        return backtest

    def _stored(self, date: datetime.date, study: StudyInputs, names: list[str]) -> MeasuredDay:
        levels = reserve_corrector(study.scenario).levels
        day = scored_of(date, self._entries[date], levels, study.scenario.reserve.block_minutes)
        outcomes = {name: day.outcomes[name] for name in names if name in day.outcomes}
        if date in self._issued and self._fleet.settings.on(date) is not self._scenario:
            marked = {"earlier_settings": 1.0}
            outcomes = {n: replace(o, figures=o.figures | marked) for n, o in outcomes.items()}
        return _for_study(replace(day, outcomes=outcomes), study)


def _for_study(day: MeasuredDay, study: StudyInputs) -> MeasuredDay:
    """`day` with a row for each home of `study`. A new home starts from its initial state."""
    initial, batteries = FleetState.initial(study.batteries, study.devices), study.batteries
    limits_kwh = batteries.floor_kwh, batteries.capacity_kwh

    def rows(values: Floats, otherwise: Floats | float) -> Floats:
        same = day.homes == study.homes
        return values if same else for_homes(values, day.homes, study.homes, otherwise)

    def converted(outcome: DayOutcome) -> DayOutcome:
        end, departure_kwh = outcome.end, outcome.departure_kwh
        assert end
        assert end.expected_kwh is not None
        devices = initial.device_states | {
            name: rows(state, initial.device_states.get(name, 0.0))
            for name, state in end.device_states.items()
        }
        devices[BATTERY] = np.clip(devices[BATTERY][:, 0], *limits_kwh)[:, None]
        expected_kwh = np.clip(rows(end.expected_kwh, batteries.initial_kwh), *limits_kwh)
        errors = {date: rows(kwh, kwh.mean()) for date, kwh in end.midnight_error_kwh.items()}
        paid = np.full((len(study.homes), len(PAID)), np.nan)
        if outcome.paid is not None and outcome.paid.size:  # It is empty without [prices].
            paid = rows(outcome.paid, np.nan)
        return replace(
            outcome,
            end=FleetState(end.date, devices, None, expected_kwh, errors),
            paid=paid,
            departure_kwh=None if departure_kwh is None else rows(departure_kwh, np.nan),
        )

    outcomes = {name: converted(outcome) for name, outcome in day.outcomes.items()}
    return replace(day, homes=study.homes, outcomes=outcomes)
