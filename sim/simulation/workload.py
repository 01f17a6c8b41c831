"""How long work will take on one core, guessed from the scenario alone.

A guess may be several times too high, which only makes chunks small. It is not to be more than
four times too low: `benchmarks/chunks.py` compares it with the clock.
"""

from collections.abc import Iterable

import numpy as np

from scheduling.arrays import Floats
from scheduling.billing.cvxpy_bill import CvxpyBill
from scheduling.billing.policy import Policy, traits_of
from scheduling.billing.separable import SeparableBill
from scheduling.billing.solvers import solver_type
from scheduling.native.lanes import WIDTH
from scheduling.planning.planners import planner_for
from scheduling.threads import BLOCK_HOMES
from sim.inputs.day_inputs import DayInputs
from sim.simulation.equipment import is_batched, solver_for
from sim.simulation.workers import Workers

_CALL_SECONDS = 1.5e-5
"""Python's part of one plan of a home, for any number of days."""
_MANY_CORES = 8
_FIRST_STEP_SECONDS = 3e-8
"""For each step that a home of a batch looks ahead, under a separable bill."""


def home_seconds(inputs: DayInputs, days: int = 40) -> Floats:
    """One simulated day of each home, under all the policies, re-issue included.

    `days` run side by side. They share each call, and fill the compiled solvers' lanes.
    """
    fleet, settings, steps = inputs.fleet, inputs.settings, inputs.settings.day.steps
    plans, days = _plans(inputs), -(-days // (len(inputs.possible_prices) or 1))
    lossy = fleet.batteries.lossy
    limited = np.isfinite(fleet.min_draw_kw).any(axis=1)
    revisions = len({*settings.reissue_at, *settings.reschedule_at}) * len(inputs.policies)
    revising = revisions * planner_for(fleet, settings).revision_seconds()
    seconds = np.full(len(fleet), revising / len(fleet))
    for name in set(fleet.fixed_policy):
        homes = fleet.fixed_policy == name
        for policy in inputs.policies:
            policy = inputs.hems_settings.fixed_policies[name] if name else policy
            policy = settings.retail.priced(policy)
            if (step_seconds := _step_seconds(policy, inputs)) is None:
                # Losses and curtailment are revised until they fit, each time by a whole solve.
                each = plans * _solve_seconds(inputs, policy) * (1 + lossy) * (1 + limited)
            elif isinstance(policy, SeparableBill) and is_batch_solved(policy, inputs):
                # Only the first step is sought, and only as far ahead as a guide is firm.
                periods = 1 + len(settings.reissue_at) * policy.uses_requests
                each = steps * _FIRST_STEP_SECONDS * (2 + steps / periods / 2)
            else:
                # A compiled solver plans only the rest of the day, and starts from its last plan.
                each = steps * step_seconds * (1 + (plans - 1) / 3) * (1 + limited)
                each = each * max(1, WIDTH / days) + plans * _CALL_SECONDS / days
            seconds += homes * each
    return seconds


def simulating_seconds(inputs: DayInputs) -> float:
    """All the sampled days of one plan."""
    return inputs.n_samples * float(home_seconds(inputs, inputs.n_samples).sum())


def replaying_seconds(inputs: DayInputs) -> float:
    """Planning one measured day, and running it as it was and as gate closure foresaw it."""
    days = 2 if inputs.settings.gate_steps else 1
    planning = 0.006 + 3e-6 * len(inputs.fleet) * inputs.settings.day.steps
    if inputs.settings.solver == "scs":
        planning *= 300
    return len(inputs.policies) * planning + days * float(home_seconds(inputs, days).sum())


def fills_threads(inputs: DayInputs, cores: int = _MANY_CORES) -> bool:
    """Whether one model holds all homes, and their blocks keep so many threads busy.

    A HEMS that plans by itself runs Python, which one thread at a time can do. A fleet that fills
    `_MANY_CORES` is too large to be copied for each process, however many cores there are.
    """
    if not (
        inputs.settings.couples_homes
        and len(inputs.fleet) >= 2 * min(cores, _MANY_CORES) * BLOCK_HOMES
    ):
        return False
    return all(is_batch_solved(p, inputs) or not traits_of(p).is_billed for p in inputs.policies)


def workers_for(workers: Workers, fleets: Iterable[DayInputs]) -> Workers:
    """`workers`, or this process alone where its threads do better than copies of the fleet."""
    if workers.scheduler or not all(fills_threads(inputs, workers.cores) for inputs in fleets):
        return workers
    return Workers(1)


def is_batch_solved(policy: Policy, inputs: DayInputs) -> bool:
    """Whether a `HemsBatch` plans for the fleet's homes under `policy`."""
    fleet, solver = inputs.fleet, solver_for(policy, 0, inputs.settings)
    kinds = bool(fleet.min_draw_kw.max() > -np.inf), bool(fleet.batteries.lossy.any())
    return is_batched(solver, inputs.hems_settings, inputs.settings, *kinds)


def _plans(inputs: DayInputs) -> float:
    steps, interval = inputs.settings.day.steps, inputs.hems_settings.replan_steps
    return 1 + (steps / interval if interval else 0) + len(inputs.settings.reissue_at)


def _step_seconds(policy: Policy, inputs: DayInputs) -> float | None:
    return solver_type(inputs.settings.solver, policy).step_seconds(policy)


def _solve_seconds(inputs: DayInputs, policy: Policy) -> float:
    """One plan by a general solver. It grows with the cost, which a user may make of any size."""
    settings = inputs.settings
    periods, known = settings.group_periods[0], settings.retail.known
    entries = CvxpyBill(policy, periods, settings.day.clock_hours, known=known).entries()
    return 1e-3 + 5e-5 * settings.day.steps + 1e-5 * entries
