"""Two ways to minimise a bill, behind one interface."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from time import perf_counter
from typing import Literal

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.billing.cvxpy_bill import CvxpyBill
from scheduling.billing.policy import HomeDay, Policy
from scheduling.billing.problem import HomeProblem
from scheduling.billing.quadratic import QuadraticBill
from scheduling.billing.separable import SeparableBill
from scheduling.billing.tariffs import Tariff
from scheduling.convex import Engine
from scheduling.native.quadratic.batch import COLD_METHODS, QUICK_ACTIVE_SET, solve_days, workspace
from scheduling.native.separable import batch as separable
from scheduling.periods import Periods

SolverName = Literal["native", "scs"]
_NO_GUIDE = np.zeros((1, 1))


@dataclass
class Effort:
    """What a solver has done so far."""

    problems: int = 0
    solved_again: int = 0
    """Problems whose first solution failed its check, and that Clarabel then solved."""
    seconds: float = 0.0


class Solver(ABC):
    """Minimises one policy's bill for homes that share their request periods."""

    knows_losses = False
    """Whether losses are in the solver's own model."""
    knows_curtailment = False

    def __init__(self, policy: Policy, periods: Periods, clock_hours: Floats) -> None:
        self.policy, self.periods, self._clock_hours = policy, periods, clock_hours
        self.effort = Effort()
        self._cvxpy_bills: dict[bool, CvxpyBill] = {}

    def solve(self, problem: HomeProblem, days: Ints | None = None) -> None:
        """Write the best plan for `days` (default: all) into `problem.battery_kw`."""
        began = perf_counter()
        pending = np.arange(problem.days) if days is None else days.copy()
        self.effort.problems += len(pending)
        self.effort.solved_again += self._solve(problem, pending)
        problem.planned = problem.multipliers.size > 0
        self.effort.seconds += perf_counter() - began

    def charge(self, problem: HomeProblem) -> Floats:
        """The bill for each of the problem's days as it stands."""
        if isinstance(self.policy, QuadraticBill | SeparableBill):
            return self.policy.charge(_as_arrays(problem, self._clock_hours))
        statement = self.cvxpy_bill(problem)
        return np.array([statement.charge(problem, day) for day in range(problem.days)])

    def cvxpy_bill(self, problem: HomeProblem) -> CvxpyBill:
        weighs = isinstance(self.policy, Tariff) and any(problem.loss_hours)
        if weighs not in self._cvxpy_bills:
            self._cvxpy_bills[weighs] = CvxpyBill(
                self.policy, self.periods, self._clock_hours, weighs
            )
        return self._cvxpy_bills[weighs]

    @abstractmethod
    def _solve(self, problem: HomeProblem, days: Ints) -> int:
        """Solve `days`, and return how many needed a second solver."""


class CvxpySolver(Solver):
    """Any convex bill, one day at a time."""

    def __init__(
        self, policy: Policy, periods: Periods, clock_hours: Floats, engine: Engine
    ) -> None:
        super().__init__(policy, periods, clock_hours)
        self.engine = engine

    def _solve(self, problem: HomeProblem, days: Ints) -> int:
        return sum(not self.cvxpy_bill(problem).solve(problem, day, self.engine) for day in days)


class NativeSolver(Solver):
    """Quadratic bills, many days at a time."""

    methods = COLD_METHODS

    def __init__(self, policy: QuadraticBill, periods: Periods, clock_hours: Floats) -> None:
        super().__init__(policy, periods, clock_hours)
        on_battery = policy.smoothed == "battery"
        stiffness = periods.weights / periods.lengths**2 / policy.power_weight(periods.step_hours)
        self._shape = (periods.step_hours, np.array(periods.edges), stiffness, 1.0 - on_battery)
        self._guided = policy.smoothed == "off_guide"
        self._memory = workspace(periods.steps)

    def _solve(self, problem: HomeProblem, days: Ints) -> int:
        fields = (
            problem.now,
            *self._shape,
            problem.floor_kwh,
            problem.capacity_kwh,
            problem.inverter_kw,
            problem.demand_kw,
            problem.request_kw,
            problem.guide_kw if self._guided else _NO_GUIDE,
            problem.idle_kwh,
            problem.least_draw_kw,
            problem.battery_kw,
            problem.multipliers,
            problem.planned,
        )
        methods = self.methods | QUICK_ACTIVE_SET * problem.planned
        failed = solve_days(fields, days, methods, self._memory)
        for day in days[:failed]:
            self.cvxpy_bill(problem).solve(problem, day, "CLARABEL")
        return failed


class SeparableSolver(Solver):
    """Separable bills, many days at a time."""

    knows_losses = True

    def __init__(self, policy: SeparableBill, periods: Periods, clock_hours: Floats) -> None:
        super().__init__(policy, periods, clock_hours)
        rates = policy.rates(clock_hours)
        self.knows_curtailment = not rates.off_guide
        self._shape = (periods.step_hours, *rates.scaled(periods.steps), self.knows_curtailment)
        self._memory = separable.workspace(periods.steps)

    def _solve(self, problem: HomeProblem, days: Ints) -> int:
        firm = not self.knows_curtailment and (problem.firm_until or 0) > problem.now
        fields = (
            problem.now,
            problem.firm_until if firm else self.periods.steps,
            *self._shape,
            problem.physics,
            problem.demand_kw,
            problem.guide_kw,
            problem.least_draw_kw,
            problem.draw_kw,
            problem.stored_kwh,
            problem.battery_kw,
            problem.multipliers[:1] if problem.multipliers.size else np.zeros((1, problem.days)),
        )
        failed = separable.solve_days(fields, days, self._memory)
        for day in days[:failed]:
            self.cvxpy_bill(problem).solve(problem, day, "CLARABEL")
        return failed


def make_solver(name: SolverName, policy: Policy, periods: Periods, clock_hours: Floats) -> Solver:
    """The solver called `name`. Under "native", bills that the kernel lacks go to Clarabel."""
    if name == "native" and type(policy) is QuadraticBill:
        return NativeSolver(policy, periods, clock_hours)
    if name == "native" and isinstance(policy, SeparableBill):
        return SeparableSolver(policy, periods, clock_hours)
    return CvxpySolver(policy, periods, clock_hours, "SCS" if name == "scs" else "CLARABEL")


def _as_arrays(problem: HomeProblem, clock_hours: Floats) -> HomeDay:
    periods = problem.periods
    return HomeDay(
        draw_kw=problem.demand_kw + problem.battery_kw,
        battery_kw=problem.battery_kw,
        stored_kwh=problem.stored_kwh[1:],
        demand_kw=problem.demand_kw,
        request_kw=problem.request_kw,
        guide_kw=problem.guide_kw,
        capacity_kwh=problem.capacity_kwh,
        inverter_kw=problem.inverter_kw,
        initial_kwh=problem.stored_kwh[0],
        period_mean=periods.averaging,
        period_weight=periods.weights,
        clock_hours=clock_hours,
        step_hours=periods.step_hours,
    )
