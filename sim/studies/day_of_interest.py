"""The day of interest: reach it over the measured days if need be, plan it, and simulate it."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import xarray as xr

from agents.dispatcher import DayPlan
from agents.state import FleetState
from scheduling.errors import InfeasibleError
from scheduling.planning.planners import PLANNERS
from sim.inputs.day_inputs import DayInputs
from sim.inputs.power_system import PowerSystem
from sim.inputs.reference import ADDED_REFERENCE
from sim.inputs.study_inputs import StudyInputs
from sim.results.backtest_data import backtest_dataset, with_track_record
from sim.results.dataset import plan_dataset, run_dataset, totals_of
from sim.results.fingerprint import fingerprint
from sim.results.summary import ranking
from sim.simulation.backtest import Backtest
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.memory import check_memory
from sim.simulation.model import plan_day, plan_without_limits
from sim.simulation.monte_carlo import SimulationTask, monte_carlo, warm_up
from sim.simulation.progress import OnProgress, scaled
from sim.simulation.sized_policy import SizedPolicy
from sim.simulation.totals import SimulationTotals
from sim.simulation.workers import Workers
from sim.studies.generators import system_fingerprint, with_generators
from sim.studies.measured_days import first_scored, measured_dates, measured_days_fingerprint
from sim.text.diagnostics import as_attributes, from_attributes

Resume = Callable[[Workers, CheckpointStore, OnProgress], Backtest]
"""It gives a backtest that has been through all the measured days."""


class DayOfInterestStudy:
    def __init__(self, study: StudyInputs, resume: Resume | None = None) -> None:
        """With `resume`, a record goes on from its stored days, in place of a whole backtest."""
        self.inputs, self._resume = study.day(), resume
        self._system = PowerSystem.of(study, [self.inputs.date])
        self._rates = study.promised_rates(self.inputs)
        calibrated = study.scenario.reserve.sizing == "calibrated"
        self._dates = measured_dates(study) if calibrated else []
        self._study = study if self._dates else None
        """Kept only for a backtest, so that the meter data can otherwise be freed."""
        self._first = first_scored(study, needs_margins=False) if self._dates else None
        by_bill = PLANNERS[self.inputs.settings.planner].depends_on_bill
        self._plans_differ = bool(self._dates) or by_bill
        """Whether the plan depends on the policy: through the charge it left, or its bill."""
        self.policies: list[SizedPolicy] = []
        """Each policy's plan and reserve, once the day has been simulated."""

    @property
    def activity(self) -> str:
        if self._dates:
            return f"Replaying {len(self._dates)} measured days"
        return f"Simulating {self.inputs.n_samples} days"

    def fingerprint(self) -> dict[str, str]:
        """What the result depends on. It lacks the number of samples if more can be added later."""
        digests = fingerprint(self.inputs) | system_fingerprint(self._system)
        if self._study:
            return digests | measured_days_fingerprint(self._study, self.inputs)
        settings = self.inputs.settings
        if self._plans_differ or settings.reschedule_at or settings.random_groups:
            digests["simulation.samples"] = str(self.inputs.n_samples)
        return digests

    def plan(self, on_progress: OnProgress) -> xr.Dataset:
        """The data of the plan for the first policy that has requests."""
        began, policies = perf_counter(), self.inputs.policies
        policy = next((policy for policy in policies if policy.uses_requests), policies[0])
        inputs, plan = self.inputs.for_policy(policy) if self._plans_differ else self.inputs, None
        if self._study:
            backtest = Backtest(self._study, Workers(1), CheckpointStore(None), [policy])
            backtest.run(self._dates, on_progress, sized=False)
            (day,) = self._plan_after(backtest)
            inputs, plan = day.inputs, day.plan
        plan = plan if plan and plan.dispatch else _plan(inputs)
        return with_generators(self._plan_data(inputs, plan, perf_counter() - began), self._system)

    def simulate(
        self,
        workers: Workers,
        store: CheckpointStore,
        on_progress: OnProgress,
        earlier: xr.Dataset | None = None,
    ) -> xr.Dataset:
        """The data of a whole run. `earlier` is the same run with fewer days."""
        check_memory(self.inputs)
        if self._plans_differ:
            data = self._simulate_each_plan(workers, store, on_progress)
        else:
            data = self._simulate_one_plan(workers, store, on_progress, earlier)
        return with_generators(data, self._system)

    def _simulate_one_plan(
        self,
        workers: Workers,
        store: CheckpointStore,
        on_progress: OnProgress,
        earlier: xr.Dataset | None,
    ) -> xr.Dataset:
        """All policies get the same plan, and so run on each chunk's sampled days together."""
        inputs, began = self.inputs, perf_counter()
        whole = _from_scratch(inputs, _plan_to_show(inputs))
        data = self._plan_data(inputs, whole.plan, perf_counter() - began)
        warm_up(whole)
        earlier = None if ADDED_REFERENCE in inputs.policies else earlier  # It lacks that policy.
        began, known = perf_counter(), 0 if earlier is None else earlier.sizes["day"]
        rest = {"all": replace(whole, days=range(known, inputs.n_samples))}
        (totals,) = monte_carlo(rest, workers, store, on_progress)
        if earlier is not None:
            added, totals = totals, whole.empty_totals()
            totals.add(totals_of(earlier, inputs), slice(None), slice(known))
            totals.add(added, slice(None), slice(known, None))
        alone = (replace(whole, inputs=replace(inputs, policies=(p,))) for p in inputs.policies)
        self.policies = [SizedPolicy.of(run, totals, at) for at, run in enumerate(alone)]
        return run_dataset(data, self.policies, totals, perf_counter() - began)

    def _simulate_each_plan(
        self, workers: Workers, store: CheckpointStore, on_progress: OnProgress
    ) -> xr.Dataset:
        began, share, track = perf_counter(), 1 / (len(self._dates) + 1), None
        if self._study and self._first:
            resume = self._resume or self._run_backtest
            backtest = resume(workers, store.part("backtest"), scaled(on_progress, 1 - share))
            runs = self._plan_after(backtest)
            track = backtest_dataset(self._study, backtest.days, self.inputs, self._first)
        else:
            alone = map(self.inputs.for_policy, self.inputs.policies)
            runs = [_from_scratch(day, _plan(day, day.follows_requests)) for day in alone]
        named = {f"policy-{number}": run for number, run in enumerate(runs)}
        parts = monte_carlo(named, workers, store, scaled(on_progress, share))
        totals = SimulationTotals.joined([*parts])
        self.policies = [SizedPolicy.of(run, totals, at) for at, run in enumerate(runs)]
        return self._run_data(totals, track, perf_counter() - began)

    def _run_backtest(
        self, workers: Workers, store: CheckpointStore, on_progress: OnProgress
    ) -> Backtest:
        assert self._study
        backtest = Backtest(self._study, workers, store)
        backtest.run(self._dates, on_progress, departures_from=self._first)
        return backtest

    def _plan_after(self, backtest: Backtest) -> list[SimulationTask]:
        """Each policy's day of interest, from the state that the measured days have left."""
        runs = []
        for planned in backtest.plan_day_of_interest():
            if planned.error:
                raise _with_notes(planned.error, planned.day.inputs)
            corrector = backtest.states[planned.day.inputs.policy.name].corrector
            state = replace(planned.state, corrector=corrector)
            runs.append(replace(planned.simulation, state=state, by_home=True))
        return runs

    def _run_data(
        self, totals: SimulationTotals, track: xr.Dataset | None, seconds: float
    ) -> xr.Dataset:
        """The result shows one plan: that of the best policy under which homes follow requests.

        If a baseline is best of all it is named too, since its reserve goes with its own schedule.
        """

        def showing(run: SizedPolicy) -> xr.Dataset:
            plan = run.plan if run.plan.dispatch else _plan_to_show(run.inputs)
            planned = self._plan_data(run.inputs, plan, 0.0)
            data = run_dataset(planned, self.policies, totals, seconds)
            if track is None:
                return data
            data.attrs |= as_attributes("data_notes", from_attributes("data_notes", track.attrs))
            return with_track_record(data, track, run.inputs.settings.reserve_level)

        listed = (run for run in self.policies if run.inputs.policy != ADDED_REFERENCE)
        followed = [run for run in listed if run.inputs.follows_requests]
        first = (followed or self.policies)[0]
        data = showing(first)
        if len(self.policies) == 1 and data["uses_requests"].all():
            return data
        places = ranking(data)
        best = min(followed, key=lambda run: places.index(run.inputs.policy.name), default=first)
        if best is not first:
            data = showing(best)
        if data["uses_requests"].sel(policy=places[0]):
            return data
        return data.assign_attrs(schedule_policy=places[0])

    def _plan_data(self, inputs: DayInputs, plan: DayPlan, seconds: float) -> xr.Dataset:
        assert plan.dispatch
        data = plan_dataset(inputs, plan.dispatch, self._rates, seconds)
        return data.assign_attrs(plan_policy=inputs.policy.name) if self._plans_differ else data


def _from_scratch(inputs: DayInputs, plan: DayPlan) -> SimulationTask:
    """The sampled days of a day that no measured days lead up to."""
    state = FleetState.initial(inputs.fleet.batteries, inputs.fleet.devices)
    return SimulationTask(inputs, state, plan, range(inputs.n_samples))


def _plan(inputs: DayInputs, sends_requests: bool = True) -> DayPlan:
    try:
        return plan_day(inputs, sends_requests)
    except InfeasibleError as error:
        raise _with_notes(error, inputs) from None


def _plan_to_show(inputs: DayInputs) -> DayPlan:
    """A run always shows a plan. If no home would follow it, it may drop limits that it breaks."""
    try:
        return _plan(inputs)
    except InfeasibleError:
        if inputs.follows_requests:
            raise
    return plan_without_limits(inputs)


def _with_notes(error: InfeasibleError, inputs: DayInputs) -> InfeasibleError:
    """The cause may lie in the data, and no report will show their notes."""
    notes = (f"Note: {note.message}" for note in inputs.source.notes)
    return InfeasibleError("\n".join([str(error), *notes]), code=error.code, **error.values)
