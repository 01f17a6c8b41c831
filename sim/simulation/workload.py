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
from scheduling.billing.tariffs import RuleBasedControl
from scheduling.billing.with_tariff import WithTariff, request_bill
from scheduling.native.lanes import WIDTH
from sim.inputs.day_inputs import DayInputs

_CALL_SECONDS = 1.5e-5
"""Python's part of one plan of a home, for any number of days."""


def home_seconds(inputs: DayInputs, days: int = 40) -> Floats:
    """One simulated day of each home, under all of the case's policies, re-issue included.

    `days` run side by side. They share each call, and fill the compiled solvers' lanes.
    """
    fleet, settings, steps = inputs.fleet, inputs.settings, inputs.settings.day.steps
    plans = _plans(inputs)
    lossy = fleet.batteries.lossy
    limited = np.isfinite(fleet.min_draw_kw).any(axis=1)
    seconds = np.full(len(fleet), len(inputs.policies) * _reissue_seconds(inputs) / len(fleet))
    for name in set(fleet.fixed_policy):
        own = fleet.fixed_policy == name
        for policy in inputs.policies:
            policy = inputs.hems_settings.fixed_policies[name] if name else policy
            if (step_seconds := _step_seconds(policy, settings.solver == "native")) is None:
                # Losses and curtailment are revised until they fit, each time by a whole solve.
                each = plans * _solve_seconds(inputs, policy) * (1 + lossy) * (1 + limited)
            else:
                # A compiled solver plans only the rest of the day, and starts from its last plan.
                each = steps * step_seconds * (1 + (plans - 1) / 3) * (1 + limited)
                each = each * max(1, WIDTH / days) + plans * _CALL_SECONDS / days
            seconds += own * each
    return seconds


def simulating_seconds(inputs: DayInputs) -> float:
    """All of the case's sampled days."""
    return inputs.days * float(home_seconds(inputs, inputs.days).sum())


def living_seconds(inputs: DayInputs) -> float:
    """Planning one measured day, and running it as it was and as gate closure foresaw it."""
    days = 2 if inputs.settings.gate_steps else 1
    planning = 0.02 + 3e-6 * len(inputs.fleet) * inputs.settings.day.steps
    if inputs.settings.solver == "scs":
        planning *= 100
    return len(inputs.policies) * planning + days * float(home_seconds(inputs, days).sum())


def _plans(inputs: DayInputs) -> float:
    steps, interval = inputs.settings.day.steps, inputs.hems_settings.replan_steps
    return 1 + (steps / interval if interval else 0) + len(inputs.settings.reissue_at)


def _reissue_seconds(inputs: DayInputs) -> float:
    """All revisions of one day's orders, under one policy."""
    settings, homes = inputs.settings, len(inputs.fleet)
    groups, periods = len(settings.group_periods), max(map(len, settings.group_periods))
    if settings.planner == "priced":
        each = groups * (2e-5 + 3e-8 * settings.day.steps * homes)
    elif settings.solver == "scs":
        each = 0.2 + 2e-3 * homes * periods
    else:
        cells = min(groups * periods, settings.day.steps)
        each = 5e-5 * groups + 1e-9 * cells**3 + homes * periods * (2e-7 + 1e-8 * periods)
    return len({*settings.reissue_at, *settings.reschedule_at}) * each


def _step_seconds(policy: Policy, native: bool) -> float | None:
    """One step of one home's plan, or None for a bill that no compiled solver knows."""
    if isinstance(policy, RuleBasedControl):
        return 1.5e-7
    if native and isinstance(policy, SeparableBill):
        return 4e-7
    if native and type(request_bill(policy)) is QuadraticBill:
        return 2e-6 if isinstance(policy, WithTariff) else 1.5e-7
    return None


def _solve_seconds(inputs: DayInputs, policy: Policy) -> float:
    """One plan by a general solver. It grows with the cost, which a user may make of any size."""
    settings = inputs.settings
    entries = CvxpyBill(policy, settings.group_periods[0], settings.day.clock_hours).entries()
    return 1e-3 + 5e-5 * settings.day.steps + 1e-5 * entries
