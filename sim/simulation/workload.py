"""How long work will take on one core, guessed from the scenario alone.

A guess may be several times too high, which only makes chunks small. It is not to be more than
four times too low: `benchmarks/chunks.py` compares it with the clock.
"""

import numpy as np

from scheduling.arrays import Floats
from scheduling.billing.cvxpy_bill import CvxpyBill
from scheduling.billing.policy import Policy
from scheduling.billing.quadratic import QuadraticBill
from scheduling.billing.separable import SeparableBill
from scheduling.billing.tariffs import Habit
from scheduling.billing.with_tariff import WithTariff, request_bill
from scheduling.native.lanes import WIDTH
from sim.cases.case import Case

_CALL_SECONDS = 1.5e-5
"""Python's part of one plan of a home, for any number of days."""


def home_seconds(case: Case, days: int = 40) -> Floats:
    """One simulated day of each home, under all of the case's policies, re-issue included.

    `days` run side by side. They share each call, and fill the compiled solvers' lanes.
    """
    fleet, rules, steps = case.fleet, case.rules, case.rules.day.steps
    plans = _plans(case)
    lossy = fleet.batteries.lossy
    limited = np.isfinite(fleet.least_draw_kw).any(axis=1)
    seconds = np.full(len(fleet), len(case.policies) * _reissue_seconds(case) / len(fleet))
    for name in set(fleet.own_policy):
        own = fleet.own_policy == name
        for policy in case.policies:
            policy = case.operation.own_policies[name] if name else policy
            if (step_seconds := _step_seconds(policy, rules.solver == "native")) is None:
                # Losses and curtailment are revised until they fit, each time by a whole solve.
                each = plans * _solve_seconds(case, policy) * (1 + lossy) * (1 + limited)
            else:
                # A compiled solver plans only the rest of the day, and starts from its last plan.
                each = steps * step_seconds * (1 + (plans - 1) / 3) * (1 + limited)
                each = each * max(1, WIDTH / days) + plans * _CALL_SECONDS / days
            seconds += own * each
    return seconds


def simulating_seconds(case: Case) -> float:
    """All of the case's sampled days."""
    return case.days * float(home_seconds(case, case.days).sum())


def living_seconds(case: Case) -> float:
    """Planning one measured day, and running it as it was and as gate closure foresaw it."""
    days = 2 if case.rules.gate_steps else 1
    planning = 0.02 + 3e-6 * len(case.fleet) * case.rules.day.steps
    if case.rules.solver == "scs":
        planning *= 100
    return len(case.policies) * planning + days * float(home_seconds(case, days).sum())


def _plans(case: Case) -> float:
    steps, interval = case.rules.day.steps, case.operation.replan_steps
    return 1 + (steps / interval if interval else 0) + len(case.rules.reissue_at)


def _reissue_seconds(case: Case) -> float:
    """All revisions of one day's orders, under one policy."""
    rules, homes = case.rules, len(case.fleet)
    groups, periods = len(rules.group_periods), max(map(len, rules.group_periods))
    if rules.planner == "priced":
        each = groups * (2e-5 + 3e-8 * rules.day.steps * homes)
    elif rules.solver == "scs":
        each = 0.2 + 2e-3 * homes * periods
    else:
        cells = min(groups * periods, rules.day.steps)
        each = 5e-5 * groups + 1e-9 * cells**3 + homes * periods * (2e-7 + 1e-8 * periods)
    return len({*rules.reissue_at, *rules.reschedule_at}) * each


def _step_seconds(policy: Policy, native: bool) -> float | None:
    """One step of one home's plan, or None for a bill that no compiled solver knows."""
    if isinstance(policy, Habit):
        return 1.5e-7
    if native and isinstance(policy, SeparableBill):
        return 4e-7
    if native and type(request_bill(policy)) is QuadraticBill:
        return 2e-6 if isinstance(policy, WithTariff) else 1.5e-7
    return None


def _solve_seconds(case: Case, policy: Policy) -> float:
    """One plan by a general solver. It grows with the cost, which a user may make of any size."""
    rules = case.rules
    entries = CvxpyBill(policy, rules.group_periods[0], rules.day.clock_hours).entries()
    return 1e-3 + 5e-5 * rules.day.steps + 1e-5 * entries
