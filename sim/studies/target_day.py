"""The day of interest: reach it over the earlier days if need be, plan it, and simulate it."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import numpy as np
import xarray as xr

from scheduling.errors import InfeasibleError
from scheduling.planning.plan import Plan
from scheduling.sizing import Correction
from sim.cases.case import Case
from sim.cases.casebook import Casebook
from sim.cases.power_system import PowerSystem
from sim.results.backtest_data import SIDES, with_track_record
from sim.results.dataset import plan_dataset, run_dataset, tally_of
from sim.results.fingerprint import fingerprint
from sim.results.summary import summarise
from sim.simulation.model import plan_day
from sim.simulation.monte_carlo import monte_carlo, warm_up
from sim.simulation.progress import Advance
from sim.simulation.store import ChunkStore
from sim.simulation.tally import Tally
from sim.simulation.walk import Walk, walk
from sim.simulation.workers import Workers
from sim.studies.generators import system_stamp, with_generators
from sim.studies.measured_days import first_scored, measured_dates, walk_data, walk_stamp
from sim.text.caveat import as_attributes, from_attributes

Start = tuple[Case, Plan | None]
"""One policy's case, and its plan unless no home listens."""


class TargetDay:
    def __init__(self, casebook: Casebook, walker: Callable[..., Walk] = walk) -> None:
        self.case, self._walker = casebook.case(), walker
        self._system = PowerSystem.of(casebook, [self.case.date])
        self._rates = casebook.promised_rates(self.case)
        calibrated = casebook.scenario.reserve.sizing == "calibrated"
        self._dates = measured_dates(casebook) if calibrated else []
        self._casebook = casebook if self._dates else None
        """Kept only for a walk, so that the meter data can otherwise be freed."""
        self._first = first_scored(casebook, needs_margins=False) if self._dates else None
        self._own_plans = bool(self._dates) or self.case.rules.planner == "priced"
        """Whether the plan depends on the policy: through the charge it left, or its bill."""

    @property
    def activity(self) -> str:
        if self._dates:
            return f"Walking {len(self._dates)} measured days"
        return f"Simulating {self.case.days} days"

    def fingerprint(self) -> dict[str, str]:
        """It leaves out the number of days only where a finished run can be given more."""
        stamp = fingerprint(self.case) | system_stamp(self._system)
        if self._casebook:
            return stamp | walk_stamp(self._casebook, self.case)
        if self._own_plans or self.case.rules.reschedule_at:
            stamp["simulation.samples"] = str(self.case.days)
        return stamp

    def planned(self, advance: Advance) -> xr.Dataset:
        """The data of the plan for the first policy that has requests."""
        began, policies = perf_counter(), self.case.policies
        policy = next((own for own in policies if own.uses_requests), policies[0])
        case = self.case.for_policy(policy) if self._own_plans else self.case
        if self._casebook:
            dates, nothing = [*self._dates, case.date], ChunkStore(None)
            case = walk(self._casebook, dates, Workers(1), nothing, advance, 0, [policy]).last[0][0]
        data = self._plan_data(case, self._plan(case, needed=True), perf_counter() - began)
        return with_generators(data, self._system)

    def simulated(
        self,
        workers: Workers,
        store: ChunkStore,
        advance: Advance,
        earlier: xr.Dataset | None = None,
    ) -> xr.Dataset:
        """The data of a whole run. `earlier` is the same run with fewer days."""
        return with_generators(self._simulated(workers, store, advance, earlier), self._system)

    def _simulated(
        self, workers: Workers, store: ChunkStore, advance: Advance, earlier: xr.Dataset | None
    ) -> xr.Dataset:
        case, began = self.case, perf_counter()
        if not self._own_plans:
            plan = self._plan(case)
            data = self._plan_data(case, plan, perf_counter() - began)
            warm_up(case, plan)
            began, known = perf_counter(), None if earlier is None else tally_of(earlier, case)
            tally = monte_carlo(case, plan, workers, store, advance, known)
            starts = [(replace(case, policies=(policy,)), plan) for policy in case.policies]
            return run_dataset(data, starts, tally, perf_counter() - began)

        share = 1 / (len(self._dates) + 1)
        walked = self._walk(workers, store, lambda done: advance((1 - share) * done))
        cases = [own for own, _ in walked.last] if walked else map(case.for_policy, case.policies)
        own_starts = [(own, self._plan(own) if own.has_listeners else None) for own in cases]
        tally = Tally.joined(
            [
                monte_carlo(
                    *start,
                    workers,
                    store.part(f"policy-{number}"),
                    lambda done: advance(share * done / len(own_starts)),
                )
                for number, start in enumerate(own_starts)
            ]
        )
        return self._run_data(own_starts, tally, walked, perf_counter() - began)

    def _walk(self, workers: Workers, store: ChunkStore, advance: Advance) -> Walk | None:
        if not self._casebook:
            return None
        dates = [*self._dates, self.case.date]
        return self._walker(
            self._casebook, dates, workers, store.part("walk"), advance, len(self._dates)
        )

    def _run_data(
        self, starts: list[Start], tally: Tally, walked: Walk | None, seconds: float
    ) -> xr.Dataset:
        """The result shows one plan: that of the best policy under which any home hears requests.

        If a baseline is best of all it is named too, since its reserve goes with its own schedule.
        """
        track = None
        if walked and self._casebook and self._first:
            track = walk_data(self._casebook, walked, self.case, self._first)

        def showing(case: Case, plan: Plan | None) -> xr.Dataset:
            planned = self._plan_data(case, plan or self._plan(case), 0.0)
            data = run_dataset(planned, starts, tally, seconds)
            if track is None:
                return data
            for name in (f"{side}_{part}" for side in SIDES for part in Correction._fields):
                data[name] = (
                    ("policy", "step"),
                    track[name].to_numpy()[:, -1, : case.rules.day.steps],
                )
            data.attrs |= as_attributes("data_notes", from_attributes("data_notes", track.attrs))
            return with_track_record(data, track, case.rules.reserve_level)

        heard = [start for start in starts if start[0].has_listeners]
        first = (heard or starts)[0]
        data = showing(*first)
        if len(starts) == 1 and data["uses_requests"].all():
            return data
        places = summarise(data).ranking
        best = min(heard, key=lambda start: places.index(start[0].policies[0].name), default=first)
        if best is not first:
            data = showing(*best)
        if data["uses_requests"].sel(policy=places[0]):
            return data
        return data.assign_attrs(schedule_policy=places[0])

    def _plan_data(self, case: Case, plan: Plan, seconds: float) -> xr.Dataset:
        data = plan_dataset(case, plan, self._rates, seconds)
        return data.assign_attrs(plan_policy=case.policies[0].name) if self._own_plans else data

    def _plan(self, case: Case, needed: bool = False) -> Plan:
        """Where no home would hear of it and it is not `needed`, there always is one."""
        try:
            return plan_day(case.fleet, case.rules)
        except InfeasibleError as error:
            if needed or case.has_listeners:
                # The cause may lie in the data, and no report will show them.
                notes = (f"Note: {note}" for note in case.source.notes)
                raise InfeasibleError("\n".join([str(error), *notes])) from None
        areas = (
            replace(own, least_draw_kw=-np.inf, most_draw_kw=np.inf) for own in case.rules.areas
        )
        unbound = replace(
            case.rules,
            generation_range_kw=(-np.inf, np.inf),
            terminal_soc=(0.0, 1.0),
            on_infeasible="relax",
            areas=tuple(areas),
        )
        return replace(plan_day(case.fleet, unbound), unbound=True)
