"""A home's problem in cvxpy: the readable statement of Step III."""

import traceback
from typing import Any

import numpy as np
from scipy import sparse

from scheduling import convex
from scheduling.arrays import Floats
from scheduling.billing.policy import HomeDay, Policy
from scheduling.billing.problem import HomeProblem
from scheduling.billing.quadratic import QuadraticBill
from scheduling.errors import InputError
from scheduling.periods import Periods


class CvxpyBill:
    """The parametrised problem of one policy, built once and solved for any home and day.

    Losses are given, as part of the idle charge. If `weighs_losses`, the cost and the floor also
    see how they change with the plan, so that a home does not trade at a loss. That is convex
    only for a cost that never rises with the charge.
    """

    def __init__(
        self, policy: Policy, periods: Periods, clock_hours: Floats, weighs_losses: bool = False
    ) -> None:
        import cvxpy as cp  # A second of start-up that the native solver seldom needs.

        steps = periods.steps
        self._name = policy.name
        self._idle, self._least, self._most, self._lowest, self._highest = (
            cp.Parameter(steps) for _ in range(5)
        )
        battery, demand = cp.Variable(steps), cp.Parameter(steps)
        stored = given = self._idle + periods.step_hours * cp.cumsum(battery)
        if weighs_losses:
            # a·max(p, 0) + b·max(−p, 0) = a·p + (a + b)·max(−p, 0), and a + b is never negative.
            self._loss_hours, self._given_loss = cp.Parameter(nonneg=True), cp.Parameter(steps)
            self._charge_loss_hours = cp.Parameter()
            loss = self._charge_loss_hours * battery + self._loss_hours * cp.neg(battery)
            stored = given + cp.cumsum(self._given_loss - loss)
        self._weighs_losses = weighs_losses
        self._home = HomeDay(
            draw_kw=demand + battery,
            battery_kw=battery,
            stored_kwh=stored,
            demand_kw=demand,
            request_kw=cp.Parameter(len(periods)),
            guide_kw=cp.Parameter(steps),
            capacity_kwh=cp.Parameter(nonneg=True),
            inverter_kw=cp.Parameter(nonneg=True),
            initial_kwh=cp.Parameter(nonneg=True),
            period_mean=periods.averaging,
            period_weight=periods.weights,
            clock_hours=clock_hours,
            step_hours=periods.step_hours,
        )
        self._cost = _convex_cost(policy, self._home)
        limits = [
            self._lowest <= stored,
            given <= self._highest,
            self._least <= battery,
            battery <= self._most,
        ]
        # Solvers stop on the objective's error, so a small weight would leave the powers loose.
        weight = policy.power_weight(periods.step_hours) if type(policy) is QuadraticBill else 0.01
        self.problem = cp.Problem(cp.Minimize(self._cost / weight), limits)

    def signature(self) -> list[Any]:
        """The cost's operations and constants. Two costs with equal signatures are equal."""
        import cvxpy as cp

        fields = {id(value): name for name, value in vars(self._home).items()}
        parts: list[Any] = []
        waiting = [self._cost]
        while waiting:
            node = waiting.pop()
            if id(node) in fields and isinstance(node, cp.Expression):
                parts.append(fields[id(node)])
            elif isinstance(node, cp.Constant | cp.Parameter):
                value = node.value
                parts += [node.shape, value.toarray() if sparse.issparse(value) else value]
            elif isinstance(node, cp.Expression):
                parts.append((type(node).__name__, len(node.args)))
                waiting += [*node.args, *(node.get_data() or ())]
            else:
                parts.append(node)
        return parts

    def solve(self, problem: HomeProblem, day: int, engine: convex.Engine) -> bool:
        """Write one day's best plan into `problem`. False if `engine` needed help."""
        self.pose(problem, day)
        unaided = convex.solve(self.problem, engine, f"a home's {self._name} bill")
        problem.battery_kw[problem.now :, day] = self._home.battery_kw.value[problem.now :]
        return unaided

    def charge(self, problem: HomeProblem, day: int) -> float:
        """The bill for one day as it stands."""
        self.pose(problem, day)
        self._home.battery_kw.value = problem.battery_kw[:, day]
        return float(self._cost.value)

    def pose(self, problem: HomeProblem, day: int) -> None:
        """Set the parameters. Past steps are pinned to what happened."""
        home, demand = self._home, problem.column(problem.demand_kw, day)
        past, happened = np.arange(len(demand)) < problem.now, problem.battery_kw[:, day]
        least = problem.column(problem.least_draw_kw, day) - demand
        home.demand_kw.value = demand
        home.request_kw.value = problem.request_kw[:, min(day, problem.request_kw.shape[1] - 1)]
        home.guide_kw.value = problem.column(problem.guide_kw, day)
        home.capacity_kwh.value, home.inverter_kw.value = problem.capacity_kwh, problem.inverter_kw
        home.initial_kwh.value = problem.column(problem.stored_kwh[:1], day)[0]
        if self._weighs_losses:
            charging, both = problem.loss_hours[0], max(sum(problem.loss_hours), 0.0)
            self._charge_loss_hours.value, self._loss_hours.value = charging, both
            self._given_loss.value = charging * happened + both * np.maximum(-happened, 0.0)
        self._idle.value = problem.column(problem.idle_kwh, day)
        self._least.value = np.where(past, happened, np.maximum(least, -problem.inverter_kw))
        self._most.value = np.where(past, happened, problem.inverter_kw)
        # A past step on its limit would be constrained twice, which slows both engines.
        self._lowest.value = problem.floor_kwh - 1.0 * past
        self._highest.value = problem.capacity_kwh + 1.0 * past


def _convex_cost(policy: Policy, home: HomeDay) -> Any:
    import cvxpy as cp

    place = f'The cost of policy "{policy.name}"'
    try:
        cost = policy.cost(home)
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[:2][-1]
        raise InputError(
            f"{place} failed at {frame.filename}, line {frame.lineno}, with "
            f"{type(error).__name__}: {error}. Build it from cvxpy operations on the fields of "
            f"`home`: {', '.join(vars(home))}."
        ) from error
    if not isinstance(cost, cp.Expression) or not cost.is_scalar():
        raise InputError(f"{place} is not one cvxpy number. Add its steps up with cvxpy.sum.")
    if not cost.is_convex():
        raise InputError(
            f"{place} is not convex by cvxpy's rules (its curvature is {cost.curvature.lower()}), "
            "so a home could not find its least bill. Build it from sums and non-negative "
            "multiples of convex atoms such as sum_squares, abs, pos and max."
        )
    if not any(variable is home.battery_kw for variable in cost.variables()):
        raise InputError(
            f"{place} does not depend on what the home does. Use home.draw_kw, "
            "home.battery_kw or home.stored_kwh in it."
        )
    if len(cost.variables()) > 1:
        raise InputError(
            f"{place} has variables of its own, so it cannot be charged for a finished day. "
            "Use atoms such as max or pos in their place."
        )
    return cost
