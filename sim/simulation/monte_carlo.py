"""Simulate a planned day many times, in chunks that are kept as they are finished."""

from collections.abc import Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from agents.dispatcher import DayPlan
from agents.state import FleetState
from scheduling.billing.policy import traits_of
from scheduling.draw_forecast import DrawForecast
from scheduling.observations import Observations
from scheduling.retail import peaks_as_foreseen
from sim.inputs.day_inputs import DayInputs
from sim.inputs.prices import DayPrices
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.chunks import Tile, model_tiles, split
from sim.simulation.model import advance
from sim.simulation.progress import OnProgress
from sim.simulation.totals import SimulationTotals
from sim.simulation.workers import Workers, one_thread
from sim.simulation.workload import fills_threads, home_seconds, is_batch_solved, workers_for

_BRIEF_SECONDS = 1.0


@dataclass(frozen=True)
class SimulationTask:
    """Some homes on some sampled days, under each policy of `inputs`."""

    inputs: DayInputs
    state: FleetState
    plan: DayPlan
    days: range
    by_home: bool = True
    """Whether each home's own figures are wanted."""

    def subset(self, homes: slice, days: slice) -> "SimulationTask":
        inputs = replace(self.inputs, fleet=self.inputs.fleet.subset(homes))
        state, plan = self.state.subset(homes), self.plan.subset(homes)
        return SimulationTask(inputs, state, plan, self.days[days], self.by_home)

    def sample(self) -> tuple[FleetState, Observations]:
        """The state that each day starts from, and its demand."""
        fleet, sample = self.inputs.fleet, self.inputs.sample(self.days)
        state = replace(self.state, device_states=peaks_as_foreseen(self.state.device_states))
        return state.with_charge(sample.initial_kwh(fleet)), sample.observations(fleet)

    def empty_totals(self) -> SimulationTotals:
        return SimulationTotals.zeros(self.inputs, len(self.days), self.by_home)


def simulate(chunk: SimulationTask) -> SimulationTotals:
    """Run one chunk in this process."""
    # After freeing a large block, glibc keeps freed memory, so each model need not fault it in.
    np.empty(30_000_000, np.uint8)
    totals = chunk.empty_totals()
    with one_thread():
        for tile, prices in _tiles(chunk):
            part = chunk.subset(*tile)
            (state, observations), part_totals = part.sample(), part.empty_totals()
            for number, policy in enumerate(part.inputs.policies):
                inputs = replace(part.inputs, policies=(policy,)).as_expected()
                priced = inputs.at_prices(prices) if prices else inputs
                _, log = advance(priced, state, part.plan, observations)
                part_totals.record(number, log, inputs, chunk.by_home)
                del log  # The next model can then use the same memory.
            totals.add(part_totals, *tile)
            del observations
    return totals


def _tiles(chunk: SimulationTask) -> Iterator[tuple[Tile, DayPrices | None]]:
    """The parts that one model runs, each with the prices that its days turn out to have."""
    settings, priced = chunk.inputs.settings, chunk.inputs.possible_prices or (None,)
    size = (len(chunk.inputs.fleet), len(chunk.days))
    for homes, days in model_tiles(*size, settings, fills_threads(chunk.inputs)):
        for first in range(days.start, days.stop)[: len(priced)]:
            yield (
                (homes, slice(first, days.stop, len(priced))),
                priced[chunk.days[first] % len(priced)],
            )


def at_published_prices(plan: DayPlan, simulation: SimulationTask) -> DayPlan:
    """`plan`, with the forecast of the draw that it reschedules by learnt at the true prices."""
    if not (plan.draw_forecast and simulation.inputs.possible_prices):
        return plan
    inputs = simulation.inputs.once_published()
    sampled = simulate(replace(simulation, inputs=inputs)).for_sizing(0).fleet
    return replace(plan, draw_forecast=DrawForecast.fit(sampled, inputs.settings))


def warm_up(simulation: SimulationTask) -> None:
    """Compile the kernels, once and before the clock starts, by simulating one home for a day."""
    home = int(simulation.inputs.fleet.batteries.usable.argmax())
    chunk = simulation.subset(slice(home, home + 1), slice(0, 1))
    settings, hems = chunk.inputs.settings, chunk.inputs.hems_settings
    hems = replace(hems, replan_steps=hems.replan_steps and settings.day.steps)
    settings = replace(settings, reissue_at=(), reschedule_at=(), network=None)
    simulate(replace(chunk, inputs=replace(chunk.inputs, settings=settings, hems_settings=hems)))


def compile_bills(inputs: DayInputs) -> None:
    """Compile each policy's solver without the planner's kernels, by one step of the homes."""
    state = FleetState.initial(inputs.fleet.batteries, inputs.fleet.devices)
    plan, expected_kw = DayPlan(inputs.fleet.min_draw_kw), inputs.fleet.forecast.mean_kw[:, :, None]
    for policy in inputs.policies:
        if traits_of(policy).is_billed and is_batch_solved(policy, inputs):
            advance(inputs.for_policy(policy), state, plan, Observations(expected_kw.copy()), 1)


def monte_carlo(
    simulations: Mapping[str, SimulationTask],
    workers: Workers,
    store: CheckpointStore,
    on_progress: OnProgress,
) -> Generator[SimulationTotals, None, None]:
    """The totals of each named simulation in turn. `on_progress` hears of each share that is done.

    The chunks of all go to the workers together, so that none waits for a simulation to end.
    """
    tasks, tiles, seconds = {}, {}, 0.0
    for name, run in simulations.items():
        guess, is_large = partial(home_seconds, run.inputs), fills_threads(run.inputs)
        tiles[name] = [*split(guess, len(run.days), run.inputs.settings, is_large)]
        seconds += float(home_seconds(run.inputs).sum()) * len(run.days)
        for homes, days in tiles[name]:
            first, last = run.days[days][0], run.days[days][-1]
            place = f"days-{first}-{last + 1}-homes-{homes.start}-{homes.stop}"
            tasks[f"{name}-{place}"] = partial(run.subset, homes, days)
    workers = workers_for(workers, (run.inputs for run in simulations.values()))
    brief = seconds <= _BRIEF_SECONDS * len(tasks)
    with closing(store.results(simulate, tasks, workers, seconds, brief)) as parts:
        for name, run in simulations.items():
            totals, size = run.empty_totals(), len(run.inputs.fleet) * len(run.days)
            for homes, days in tiles[name]:
                totals.add(next(parts), homes, days)
                done = (homes.stop - homes.start) * (days.stop - days.start)
                on_progress(done / size / len(simulations))
            yield totals
