"""Simulate many days in chunks, keeping each finished chunk."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial

from scheduling.planning.plan import Plan
from sim.cases.case import Case
from sim.simulation.chunks import Chunk, simulate, split
from sim.simulation.memory import check_memory, naming_memory
from sim.simulation.store import ChunkStore
from sim.simulation.tally import Tally
from sim.simulation.workers import Workers
from sim.simulation.workload import home_seconds


def chunk_of(case: Case, plan: Plan | None, homes: slice, days: slice) -> Chunk:
    traced, sample = case.scenario.simulation.trace_homes, case.sample(range(days.start, days.stop))
    fleet, plan = case.fleet.of(homes), plan and plan.of(homes)
    return Chunk(fleet, case.rules, case.operation, plan, case.policies, traced, sample)


def chunk_name(homes: slice, days: slice) -> str:
    return f"days-{days.start}-{days.stop}-homes-{homes.start}-{homes.stop}"


def warm_up(case: Case, plan: Plan | None) -> None:
    """Compile the kernels, once and before the clock starts, by simulating one home for a day."""
    home = int(case.fleet.batteries.usable.argmax())
    chunk = chunk_of(case, plan, slice(home, home + 1), slice(0, 1))
    steps = case.rules.day.steps
    once = replace(case.operation, replan_steps=case.operation.replan_steps and steps)
    rules = replace(case.rules, reissue_at=(), reschedule_at=())
    simulate(replace(chunk, rules=rules, operation=once))


def monte_carlo(
    case: Case,
    plan: Plan | None,
    workers: Workers,
    store: ChunkStore,
    advance: Callable[[float], None],
    earlier: Tally | None = None,
) -> Tally:
    """Simulate the days that `earlier` and `store` lack. `advance` hears of each share done."""
    check_memory(case)
    homes, traced = len(case.fleet), len(case.scenario.simulation.trace_homes)
    with naming_memory(case, case.days):
        tally = Tally.zeros(len(case.policies), case.rules, homes, case.days, traced)
    first_day = 0 if earlier is None else earlier.daily.shape[1]
    if earlier is not None:
        tally.add(earlier, slice(None), slice(0, first_day))
        advance(first_day / case.days)

    places = list(split(partial(home_seconds, case), range(first_day, case.days), case.rules))
    tasks = {chunk_name(*place): partial(chunk_of, case, plan, *place) for place in places}
    seconds = float(home_seconds(case).sum()) * (case.days - first_day)
    with closing(store.results(simulate, tasks, workers, seconds)) as parts:
        for part, (block, days) in zip(parts, places, strict=True):
            tally.add(part, block, days)
            advance((block.stop - block.start) * (days.stop - days.start) / (homes * case.days))
    return tally
