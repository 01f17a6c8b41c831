"""Simulate many days in chunks, keeping each finished chunk."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial

from scheduling.billing.policy import Policy
from scheduling.billing.quadratic import QuadraticBill
from scheduling.billing.separable import SeparableBill
from scheduling.billing.tariffs import Habit
from scheduling.billing.with_tariff import request_bill
from scheduling.planning.plan import Plan
from sim.cases.case import Case
from sim.simulation.chunks import Chunk, simulate, split
from sim.simulation.memory import check_memory, naming_memory
from sim.simulation.store import ChunkStore
from sim.simulation.tally import Tally
from sim.simulation.workers import Workers


def chunk_of(case: Case, plan: Plan | None, homes: slice, days: slice) -> Chunk:
    traced, sample = case.scenario.simulation.trace_homes, case.sample(range(days.start, days.stop))
    fleet, plan = case.fleet.of(homes), plan and plan.of(homes)
    return Chunk(fleet, case.rules, case.operation, plan, case.policies, traced, sample)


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

    home_day_seconds = rough_seconds(case) / (homes * case.days)
    places = list(split(homes, range(first_day, case.days), case.rules, home_day_seconds))
    names = [f"days-{d.start}-{d.stop}-homes-{h.start}-{h.stop}" for h, d in places]
    tasks = {
        name: partial(chunk_of, case, plan, *place)
        for name, place in zip(names, places, strict=True)
    }
    seconds = rough_seconds(case) * (1 - first_day / case.days)
    with closing(store.results(simulate, tasks, workers, seconds)) as parts:
        for part, (block, days) in zip(parts, places, strict=True):
            tally.add(part, block, days)
            advance((block.stop - block.start) * (days.stop - days.start) / (homes * case.days))
    return tally


def rough_seconds(case: Case) -> float:
    """The work on one core, to within a factor of a few."""
    steps, rules = case.rules.day.steps, case.rules
    replans = steps / case.operation.replan_steps if case.operation.replan_steps else 0
    plans = 1 + (replans + len(rules.reissue_at)) / 3
    per_step = sum(_step_seconds(policy, rules.solver == "native") for policy in case.policies)
    each = 1e-4 + 1e-5 * len(case.fleet)
    if rules.planner == "priced":
        each = 2e-5 + 3e-8 * steps * len(case.fleet)
    reissuing = len(rules.reissue_at) * len(rules.group_periods) * len(case.policies) * each
    return case.days * (len(case.fleet) * steps * plans * per_step + reissuing)


def _step_seconds(policy: Policy, native: bool) -> float:
    """One step of one home's plan."""
    if isinstance(policy, Habit) or (native and isinstance(request_bill(policy), QuadraticBill)):
        return 1.5e-7
    return 4e-7 if native and isinstance(policy, SeparableBill) else 2e-4
