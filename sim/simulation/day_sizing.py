"""Simulate replayed days side by side, so that the dispatcher can size each one's reserve."""

import datetime
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from time import monotonic

from agents.dispatcher import DayPlan
from agents.state import FleetState
from scheduling.errors import InfeasibleError
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.chunks import CHUNK_SECONDS
from sim.simulation.model import advance, size_reserve
from sim.simulation.monte_carlo import SimulationTask, at_published_prices, monte_carlo, simulate
from sim.simulation.outcomes import DayOutcome
from sim.simulation.replay import DayToReplay
from sim.simulation.totals import STATS, SimulationTotals
from sim.simulation.workers import Workers
from sim.simulation.workload import simulating_seconds


@dataclass(frozen=True)
class ReplayedDay:
    """One policy's day with its plan, and the state that it starts from."""

    day: DayToReplay
    state: FleetState
    plan: DayPlan
    outcome: DayOutcome
    error: InfeasibleError | None

    @property
    def simulation(self) -> SimulationTask:
        inputs = self.day.inputs
        return SimulationTask(inputs, self.state, self.plan, range(inputs.n_samples), by_home=False)


def size_days(
    dates: Sequence[datetime.date],
    replayed: Callable[[int], list[ReplayedDay]],
    workers: Workers,
    store: CheckpointStore,
    seconds: float,
) -> Generator[list[DayOutcome], None, None]:
    """The outcome of each day under each policy. `seconds` is as for `Workers.map`.

    `replayed` gives the day at a place in `dates`, and may replay it only when it is asked.
    A day that fits into a chunk is one task, sizing included. Cutting it like any other Monte
    Carlo run would make a backtest of the paper's method take 1.7 times as long.
    """
    if sum(simulating_seconds(policy.day.inputs) for policy in replayed(0)) <= CHUNK_SECONDS:
        # The caller saves the days together. Only if that takes long is each one worth a file.
        store = replace(store, saves_from=monotonic() + CHUNK_SECONDS)
        tasks = {str(date): partial(replayed, at) for at, date in enumerate(dates)}
        yield from store.results(_size_day, tasks, workers, seconds, brief=True)
        return
    days = [*map(replayed, range(len(dates)))]
    simulations = {
        f"{policy.day.inputs.date}-policy-{number}": policy.simulation
        for day in days
        for number, policy in enumerate(day)
        if not policy.error
    }
    with closing(monte_carlo(simulations, workers, store, lambda _: None)) as totals:
        for day in days:
            yield [_simulate_and_size(policy, lambda _: next(totals)) for policy in day]


def _size_day(day: list[ReplayedDay]) -> list[DayOutcome]:
    return [_simulate_and_size(policy, simulate) for policy in day]


def _simulate_and_size(
    planned: ReplayedDay, simulated: Callable[[SimulationTask], SimulationTotals]
) -> DayOutcome:
    """The day's outcome with its schedule and its reserve, unless it could not be planned."""
    day, outcome, settings = planned.day, planned.outcome, planned.day.inputs.settings
    if planned.error:
        return outcome
    totals = simulated(planned.simulation)
    sized = size_reserve(day.inputs, planned.plan, totals.for_sizing(0))
    plan = sized.plan
    assert plan.day_ahead_kw is not None
    series = outcome.series | {"day_ahead_kw": plan.day_ahead_kw}
    if day.issued or not (settings.reschedule_at and day.observations):
        series["generation_kw"] = plan.day_ahead_kw
    elif plan.draw_forecast:  # Only now can the dispatcher reschedule, so the day is run again.
        inputs = day.inputs.once_published()
        informed = at_published_prices(plan, planned.simulation)
        schedule_kw = advance(inputs, planned.state, informed, day.observations)[1].schedule_kw
        assert schedule_kw is not None
        series["generation_kw"] = settings.households_per_home * schedule_kw[0]
    assert plan.reserve
    solved_again = float(totals.stats[0, STATS.index("solved_again")])
    figures = outcome.figures | {"spread_kw": plan.reserve.spread_kw, "solved_again": solved_again}
    outcome = replace(outcome, figures=figures, series=series, reserve=plan.reserve)
    if day.issued:
        outcome = day.issued.as_held(outcome, settings.level_index)
    if sized.scaling and outcome.groups:
        series = outcome.series
        imbalance_kw = (series["draw_kw"] - series["generation_kw"])[None]
        draw_kw = series["draw_kw"] + sized.scaling.correction_kw(imbalance_kw, outcome.groups)[0]
        outcome = replace(outcome, series=series | {"draw_kw": draw_kw})
    return replace(outcome, groups=None, sample=sized.effect)
