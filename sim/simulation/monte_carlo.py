"""Simulate many days in chunks, keeping each finished chunk."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial

from scheduling.planning.plan import Plan
from sim.inputs.day_inputs import DayInputs
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.chunks import Chunk, simulate, split
from sim.simulation.memory import check_memory, naming_memory
from sim.simulation.totals import SimulationTotals
from sim.simulation.workers import Workers
from sim.simulation.workload import home_seconds


def chunk_of(inputs: DayInputs, plan: Plan | None, homes: slice, days: slice) -> Chunk:
    traced, sample = (
        inputs.scenario.simulation.trace_homes,
        inputs.sample(range(days.start, days.stop)),
    )
    fleet, plan = inputs.fleet.of(homes), plan and plan.of(homes)
    return Chunk(
        fleet, inputs.settings, inputs.hems_settings, plan, inputs.policies, traced, sample
    )


def chunk_name(homes: slice, days: slice) -> str:
    return f"days-{days.start}-{days.stop}-homes-{homes.start}-{homes.stop}"


def warm_up(inputs: DayInputs, plan: Plan | None) -> None:
    """Compile the kernels, once and before the clock starts, by simulating one home for a day."""
    home = int(inputs.fleet.batteries.usable.argmax())
    chunk = chunk_of(inputs, plan, slice(home, home + 1), slice(0, 1))
    steps = inputs.settings.day.steps
    once = replace(inputs.hems_settings, replan_steps=inputs.hems_settings.replan_steps and steps)
    settings = replace(inputs.settings, reissue_at=(), reschedule_at=())
    simulate(replace(chunk, settings=settings, hems_settings=once))


def monte_carlo(
    inputs: DayInputs,
    plan: Plan | None,
    workers: Workers,
    store: CheckpointStore,
    advance: Callable[[float], None],
    earlier: SimulationTotals | None = None,
) -> SimulationTotals:
    """Simulate the days that `earlier` and `store` lack. `advance` hears of each share done."""
    check_memory(inputs)
    homes, traced = len(inputs.fleet), len(inputs.scenario.simulation.trace_homes)
    with naming_memory(inputs, inputs.days):
        totals = SimulationTotals.zeros(
            len(inputs.policies), inputs.settings, homes, inputs.days, traced
        )
    first_day = 0 if earlier is None else earlier.daily.shape[1]
    if earlier is not None:
        totals.add(earlier, slice(None), slice(0, first_day))
        advance(first_day / inputs.days)

    places = list(
        split(partial(home_seconds, inputs), range(first_day, inputs.days), inputs.settings)
    )
    tasks = {chunk_name(*place): partial(chunk_of, inputs, plan, *place) for place in places}
    seconds = float(home_seconds(inputs).sum()) * (inputs.days - first_day)
    with closing(store.results(simulate, tasks, workers, seconds)) as parts:
        for part, (block, days) in zip(parts, places, strict=True):
            totals.add(part, block, days)
            advance((block.stop - block.start) * (days.stop - days.start) / (homes * inputs.days))
    return totals
