"""A walk that goes on from the days that a record has scored."""

import datetime
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import groupby, takewhile

import numpy as np
import pandas as pd

from scheduling.arrays import Floats
from sim.cases.casebook import Casebook
from sim.cases.forecaster import MOST_ERRORS
from sim.simulation.day_sizing import levels_beside
from sim.simulation.issued import by_home
from sim.simulation.measured import Charge
from sim.simulation.progress import Advance
from sim.simulation.store import ChunkStore
from sim.simulation.walk import Earlier, PolicyDay, Walk, walk
from sim.simulation.workers import Workers
from sim.studies.measured_days import measured_dates
from sim.studies.record.entries import Scored, issued_of, scored_entry, scored_of
from sim.studies.record.ledger import Ledger

Homes = tuple[str, ...]


class GoingOn:
    """An issued day is scored with the homes that it was issued for, whoever has joined since."""

    def __init__(
        self, ledger: Ledger, casebook: Casebook, casebook_for: Callable[[Homes], Casebook]
    ) -> None:
        self._ledger, self._casebook_for = ledger, casebook_for
        scenario, dates = casebook.scenario, measured_dates(casebook)
        self._levels = levels_beside(scenario.simulation.reserve_level, bool(scenario.prices))
        self.kept = [*takewhile(set(ledger.days("scored")).__contains__, dates)]
        self.new = dates[len(self.kept) :]
        self.walked: Walk | None = None

    def __call__(
        self,
        casebook: Casebook,
        dates: list[datetime.date],
        workers: Workers,
        store: ChunkStore,
        advance: Advance,
        sized: int,
    ) -> Walk:
        """The same as `walk`, whose last date is the day of interest."""
        ledger, todo = self._ledger, dates[len(self.kept) :]
        days = [scored_of(date, ledger.get("scored", date), self._levels) for date in self.kept]
        first = min([todo[0], *casebook.eve.dates])
        entries = {d: ledger.get("issued", d) for d in ledger.days("issued") if d >= first}
        issued = {
            (d, n): own for d, entry in entries.items() for n, own in issued_of(entry).items()
        }

        def homes_on(date: datetime.date) -> Homes:
            later = (tuple(entry.about["homes"]) for own, entry in entries.items() if own >= date)
            return next(later, casebook.homes)

        for homes, group in groupby(todo, homes_on):
            own_dates = [*group]
            book = casebook if homes == casebook.homes else self._casebook_for(homes)
            measured = sum(date < casebook.date for date in own_dates)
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
                    ledger.put("scored", forecast.date, scored_entry(days[-1], self._levels))
        by_policy = {
            name: [_of_homes(day, name, casebook.homes) for day in days] for name in part.days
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


def _charges(days: list[Scored], casebook: Casebook) -> dict[str, Charge]:
    """What `days` hand on to the homes of `casebook`. A new home starts at its initial charge."""
    homes, batteries, charges = np.array(casebook.homes, object), casebook.batteries, {}

    def handed(day: Scored, own_kwh: Floats | None, otherwise_kwh: Floats) -> Floats:
        assert own_kwh is not None
        same = day.homes == casebook.homes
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
