"""The day of interest: reach it over the earlier days if need be, plan it, and simulate it."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import numpy as np
import xarray as xr

from scheduling.errors import InfeasibleError
from scheduling.planning.plan import Plan
from scheduling.sizing import Correction
from sim.inputs.day_inputs import DayInputs
from sim.inputs.power_system import PowerSystem
from sim.inputs.study_inputs import StudyInputs
from sim.results.backtest_data import SIDES, with_track_record
from sim.results.dataset import plan_dataset, run_dataset, totals_of
from sim.results.fingerprint import fingerprint
from sim.results.summary import summarise
from sim.simulation.backtest import Walk, walk
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.model import plan_day
from sim.simulation.monte_carlo import monte_carlo, warm_up
from sim.simulation.progress import Advance
from sim.simulation.totals import SimulationTotals
from sim.simulation.workers import Workers
from sim.studies.generators import system_stamp, with_generators
from sim.studies.measured_days import first_scored, measured_dates, walk_data, walk_stamp
from sim.text.diagnostics import as_attributes, from_attributes

Start = tuple[DayInputs, Plan | None]
"""One policy's case, and its plan unless no home listens."""


class TargetDay:
    def __init__(self, study: StudyInputs, walker: Callable[..., Walk] = walk) -> None:
        self.inputs, self._walker = study.day(), walker
        self._system = PowerSystem.of(study, [self.inputs.date])
        self._rates = study.promised_rates(self.inputs)
        calibrated = study.scenario.reserve.sizing == "calibrated"
        self._dates = measured_dates(study) if calibrated else []
        self._study = study if self._dates else None
        """Kept only for a walk, so that the meter data can otherwise be freed."""
        self._first = first_scored(study, needs_margins=False) if self._dates else None
        self._own_plans = bool(self._dates) or self.inputs.settings.planner == "priced"
        """Whether the plan depends on the policy: through the charge it left, or its bill."""

    @property
    def activity(self) -> str:
        if self._dates:
            return f"Walking {len(self._dates)} measured days"
        return f"Simulating {self.inputs.days} days"

    def fingerprint(self) -> dict[str, str]:
        """It leaves out the number of days only where a finished run can be given more."""
        stamp = fingerprint(self.inputs) | system_stamp(self._system)
        if self._study:
            return stamp | walk_stamp(self._study, self.inputs)
        if self._own_plans or self.inputs.settings.reschedule_at:
            stamp["simulation.samples"] = str(self.inputs.days)
        return stamp

    def planned(self, advance: Advance) -> xr.Dataset:
        """The data of the plan for the first policy that has requests."""
        began, policies = perf_counter(), self.inputs.policies
        policy = next((own for own in policies if own.uses_requests), policies[0])
        inputs = self.inputs.for_policy(policy) if self._own_plans else self.inputs
        if self._study:
            dates, nothing = [*self._dates, inputs.date], CheckpointStore(None)
            inputs = walk(self._study, dates, Workers(1), nothing, advance, 0, [policy]).last[0][0]
        data = self._plan_data(inputs, self._plan(inputs, needed=True), perf_counter() - began)
        return with_generators(data, self._system)

    def simulated(
        self,
        workers: Workers,
        store: CheckpointStore,
        advance: Advance,
        earlier: xr.Dataset | None = None,
    ) -> xr.Dataset:
        """The data of a whole run. `earlier` is the same run with fewer days."""
        return with_generators(self._simulated(workers, store, advance, earlier), self._system)

    def _simulated(
        self, workers: Workers, store: CheckpointStore, advance: Advance, earlier: xr.Dataset | None
    ) -> xr.Dataset:
        inputs, began = self.inputs, perf_counter()
        if not self._own_plans:
            plan = self._plan(inputs)
            data = self._plan_data(inputs, plan, perf_counter() - began)
            warm_up(inputs, plan)
            began, known = perf_counter(), None if earlier is None else totals_of(earlier, inputs)
            totals = monte_carlo(inputs, plan, workers, store, advance, known)
            starts = [(replace(inputs, policies=(policy,)), plan) for policy in inputs.policies]
            return run_dataset(data, starts, totals, perf_counter() - began)

        share = 1 / (len(self._dates) + 1)
        walked = self._walk(workers, store, lambda done: advance((1 - share) * done))
        cases = (
            [own for own, _ in walked.last] if walked else map(inputs.for_policy, inputs.policies)
        )
        own_starts = [(own, self._plan(own) if own.follows_requests else None) for own in cases]
        totals = SimulationTotals.joined(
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
        return self._run_data(own_starts, totals, walked, perf_counter() - began)

    def _walk(self, workers: Workers, store: CheckpointStore, advance: Advance) -> Walk | None:
        if not self._study:
            return None
        dates = [*self._dates, self.inputs.date]
        return self._walker(
            self._study, dates, workers, store.part("walk"), advance, len(self._dates)
        )

    def _run_data(
        self, starts: list[Start], totals: SimulationTotals, walked: Walk | None, seconds: float
    ) -> xr.Dataset:
        """The result shows one plan: that of the best policy under which any home hears requests.

        If a baseline is best of all it is named too, since its reserve goes with its own schedule.
        """
        track = None
        if walked and self._study and self._first:
            track = walk_data(self._study, walked, self.inputs, self._first)

        def showing(inputs: DayInputs, plan: Plan | None) -> xr.Dataset:
            planned = self._plan_data(inputs, plan or self._plan(inputs), 0.0)
            data = run_dataset(planned, starts, totals, seconds)
            if track is None:
                return data
            for name in (f"{side}_{part}" for side in SIDES for part in Correction._fields):
                data[name] = (
                    ("policy", "step"),
                    track[name].to_numpy()[:, -1, : inputs.settings.day.steps],
                )
            data.attrs |= as_attributes("data_notes", from_attributes("data_notes", track.attrs))
            return with_track_record(data, track, inputs.settings.reserve_level)

        heard = [start for start in starts if start[0].follows_requests]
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

    def _plan_data(self, inputs: DayInputs, plan: Plan, seconds: float) -> xr.Dataset:
        data = plan_dataset(inputs, plan, self._rates, seconds)
        return data.assign_attrs(plan_policy=inputs.policies[0].name) if self._own_plans else data

    def _plan(self, inputs: DayInputs, needed: bool = False) -> Plan:
        """Where no home would hear of it and it is not `needed`, there always is one."""
        try:
            return plan_day(inputs.fleet, inputs.settings)
        except InfeasibleError as error:
            if needed or inputs.follows_requests:
                # The cause may lie in the data, and no report will show them.
                notes = (f"Note: {note}" for note in inputs.source.notes)
                raise InfeasibleError("\n".join([str(error), *notes])) from None
        areas = (
            replace(own, min_draw_kw=-np.inf, max_draw_kw=np.inf) for own in inputs.settings.areas
        )
        unbound = replace(
            inputs.settings,
            generation_range_kw=(-np.inf, np.inf),
            terminal_soc=(0.0, 1.0),
            on_infeasible="relax",
            areas=tuple(areas),
        )
        return replace(plan_day(inputs.fleet, unbound), unbound=True)
