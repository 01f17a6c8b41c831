"""A walk that goes on from the days that a record has scored."""

import datetime
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import groupby, takewhile

import numpy as np
import pandas as pd

from scheduling.arrays import Floats
from sim.inputs.forecaster import MOST_ERRORS
from sim.inputs.study_inputs import StudyInputs
from sim.simulation.backtest import Earlier, PolicyDay, Walk, walk
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.day_sizing import levels_beside
from sim.simulation.issued import by_home
from sim.simulation.measured import Charge
from sim.simulation.progress import Advance
from sim.simulation.workers import Workers
from sim.studies.measured_days import measured_dates
from sim.studies.record.entries import Scored, issued_of, scored_entry, scored_of
from sim.studies.record.store import RecordStore

Homes = tuple[str, ...]


class GoingOn:
    """An issued day is scored with the homes that it was issued for, whoever has joined since."""

    def __init__(
        self, record: RecordStore, study: StudyInputs, study_for: Callable[[Homes], StudyInputs]
    ) -> None:
        self._record, self._study_for = record, study_for
        scenario, dates = study.scenario, measured_dates(study)
        self._levels = levels_beside(scenario.simulation.reserve_level, bool(scenario.prices))
        self.kept = [*takewhile(set(record.days("scored")).__contains__, dates)]
        self.new = dates[len(self.kept) :]
        self.walked: Walk | None = None

    def __call__(
        self,
        study: StudyInputs,
        dates: list[datetime.date],
        workers: Workers,
        store: CheckpointStore,
        advance: Advance,
        sized: int,
    ) -> Walk:
        """The same as `walk`, whose last date is the day of interest."""
        record, todo = self._record, dates[len(self.kept) :]
        days = [scored_of(date, record.get("scored", date), self._levels) for date in self.kept]
        first = min([todo[0], *study.nowcast.dates])
        entries = {d: record.get("issued", d) for d in record.days("issued") if d >= first}
        issued = {
            (d, n): own for d, entry in entries.items() for n, own in issued_of(entry).items()
        }

        def homes_on(date: datetime.date) -> Homes:
            later = (tuple(entry.about["homes"]) for own, entry in entries.items() if own >= date)
            return next(later, study.homes)

        for homes, group in groupby(todo, homes_on):
            own_dates = [*group]
            book = study if homes == study.homes else self._study_for(homes)
            measured = sum(date < study.date for date in own_dates)
            part = walk(
                book,
                own_dates,
                workers,
                store,
                partial(_advance, advance, len(own_dates) / len(todo)),
                measured,
                earlier=Earlier(_charges(days, book), issued),
            )
            for at, forecast in enumerate(part.forecasts):
                days.append(Scored(homes, forecast, {n: own[at] for n, own in part.days.items()}))
                if at < measured:
                    record.put("scored", forecast.date, scored_entry(days[-1], self._levels))
        by_policy = {
            name: [_of_homes(day, name, study.homes) for day in days] for name in part.days
        }
        self.walked = Walk([day.forecast for day in days], by_policy, part.last)
        return self.walked


def _of_homes(day: Scored, policy: str, homes: Homes) -> PolicyDay:
    """The policy's day, with payments in a row for each of today's `homes`."""
    own = day.policies[policy]
    if own.paid is None or day.homes == homes:
        return own
    return replace(own, paid=pd.DataFrame(own.paid, day.homes).reindex(homes).to_numpy())


def _advance(advance: Advance, share: float, done: float) -> None:
    advance(share * done)


def _charges(days: list[Scored], study: StudyInputs) -> dict[str, Charge]:
    """What `days` hand on to the homes of `study`. A new home starts at its initial charge."""
    homes, batteries, charges = np.array(study.homes, object), study.batteries, {}

    def handed(day: Scored, own_kwh: Floats | None, otherwise_kwh: Floats) -> Floats:
        assert own_kwh is not None
        same = day.homes == study.homes
        return own_kwh if same else by_home(own_kwh, day.homes, homes, otherwise_kwh)

    for name, last in days[-1].policies.items() if days else ():
        assert last.left
        stored_kwh, expected_kwh = (
            np.minimum(handed(days[-1], own_kwh, batteries.initial_kwh), batteries.capacity_kwh)
            for own_kwh in (last.left.stored_kwh, last.left.expected_kwh)
        )
        error_kwh = {
            date: handed(day, own_kwh, np.full(1, own_kwh.mean()))
            for day in days[-MOST_ERRORS - 2 :]
            for date, own_kwh in (day.policies[name].left or Charge()).error_kwh.items()
        }
        charges[name] = Charge(stored_kwh, expected_kwh, last.left.date, error_kwh)
    return charges
