"""The ways to minimise a bill, behind one interface."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from time import perf_counter
from typing import Literal

import numpy as np

from scheduling.arrays import Flags, Floats, Ints
from scheduling.batteries import curtail_surplus, look_ahead
from scheduling.billing.cvxpy_bill import CvxpyBill
from scheduling.billing.policy import NO_PRICES, KnownPrices, Policy
from scheduling.billing.problem import Decision, HomeProblem
from scheduling.billing.quadratic import QuadraticBill
from scheduling.billing.separable import Rates, SeparableBill
from scheduling.billing.sides import Fields, SideSearch, side_search
from scheduling.billing.tariffs import RuleBasedControl
from scheduling.billing.with_tariff import WithTariff, request_bill
from scheduling.convex import Engine
from scheduling.native.home_tables import Guides, HomeTables, LastPlans
from scheduling.native.lossy import batch as lossy
from scheduling.native.lossy import homes as lossy_homes
from scheduling.native.quadratic import batch as quadratic
from scheduling.native.separable import batch as separable
from scheduling.native.separable import homes as separable_homes
from scheduling.periods import Periods
from scheduling.threads import in_blocks

SolverName = Literal["native", "scs"]
_ZERO = np.zeros((1, 1))
_MAX_PASSES = 8
_Given = tuple[Fields, Fields, Fields]
_ON_ARRAYS = (QuadraticBill, SeparableBill)


@dataclass
class SolverStats:
    """How many problems a solver has solved so far, and in how long."""

    problems: int = 0
    solved_again: int = 0
    """Problems whose first solution failed its check, and that Clarabel then solved."""
    seconds: float = 0.0


class Solver(ABC):
    """Minimises one policy's bill for homes that share their request periods."""

    _solves_concave = False

    def __init__(
        self, policy: Policy, periods: Periods, clock_hours: Floats, known: KnownPrices = NO_PRICES
    ) -> None:
        self.policy, self.periods, self._clock_hours = policy, periods, clock_hours
        self.stats, self._known = SolverStats(), known
        self._cvxpy_bills: dict[tuple[bool, bool], CvxpyBill] = {}
        rates = policy.rates(clock_hours) if isinstance(policy, SeparableBill) else Rates()
        self._follows_guide = rates.off_guide > 0
        self._dead_band_kw = rates.throughput / (2 * rates.off_guide) if rates.off_guide else 0.0
        # Curtailment is convex only under a bill that never falls as the draw rises.
        never_falls = self._solves_concave or np.min(rates.feed_in) >= 0
        is_tariff = isinstance(policy, SeparableBill) and not self._follows_guide
        self._optimises_curtailment = bool(is_tariff and never_falls)
        self.looks_to_midnight = not self._follows_guide or isinstance(policy, WithTariff)
        self._slack_kw = _slack_kw(policy, periods, clock_hours)

    @staticmethod
    @abstractmethod
    def step_seconds(policy: Policy) -> float | None:
        """A guess of the time for one step of one home's plan, or None if cvxpy must solve it."""

    def solve(self, problem: HomeProblem, decision: Decision) -> None:
        """Write the best plan into `decision`."""
        began = perf_counter()
        now, decision.end = problem.now, self._plan_end(problem.now, problem.firm_until)
        if problem.curtails and self._slack_kw is None:
            decision.demand_kw[:] = problem.demand_kw
        elif problem.curtails:
            assert self._slack_kw is not None
            target_kw = self._target_kw(problem)
            curtail_surplus(
                problem.physics,
                now,
                decision.end,
                problem.readings.stored_kwh,
                target_kw if self._slack_kw is _ZERO else target_kw - self._slack_kw,
                self._dead_band_kw,
                problem.min_draw_kw,
                problem.demand_kw,
                decision.demand_kw,
            )
        if decision.has_export_limit and not (problem.curtails or self._optimises_curtailment):
            self._solve_with_curtailment(problem, decision)
        else:
            self._solve_days(problem, decision.demand_kw, decision, decision.days.copy())
        self.stats.seconds += perf_counter() - began

    def _plan_end(self, now: int, firm_until: int | None) -> int:
        """The step up to which a home plans.

        That is only as far as its guide is firm, or it would save for shortfalls that the next
        guide removes. Under a tariff it plans to midnight, for what stored energy will save.
        """
        if self.looks_to_midnight or firm_until is None or firm_until <= now:
            return self.periods.steps
        return firm_until

    def charge(self, problem: HomeProblem) -> Floats:
        """The bill for each of the problem's days, once its readings are complete.

        Where a tariff is added to a request bill, this is the request bill alone, in its own unit.
        """
        if isinstance(bill := request_bill(self.policy), _ON_ARRAYS):
            return bill.charge(problem.as_arrays(self._clock_hours))
        return np.array([self._charging_bill.charge(problem, day) for day in range(problem.days)])

    @property
    def charges_arrays(self) -> bool:
        """Whether `charge` takes all days at once, so that each may have its own battery."""
        return isinstance(request_bill(self.policy), _ON_ARRAYS)

    @cached_property
    def _charging_bill(self) -> CvxpyBill:
        if isinstance(self.policy, WithTariff):
            return CvxpyBill(
                self.policy.request_bill, self.periods, self._clock_hours, known=self._known
            )
        return self.cvxpy_bill(lossy=False, curtails=False)

    def cvxpy_bill(self, lossy: bool, curtails: bool) -> CvxpyBill:
        if (lossy, curtails) not in self._cvxpy_bills:
            self._cvxpy_bills[lossy, curtails] = CvxpyBill(
                self.policy, self.periods, self._clock_hours, lossy, curtails, self._known
            )
        return self._cvxpy_bills[lossy, curtails]

    def _target_kw(self, problem: HomeProblem) -> Floats:
        return problem.guide_kw if self._follows_guide else problem.request_kw

    def _solve_with_curtailment(self, problem: HomeProblem, decision: Decision) -> None:
        """Take what the export limit curtails as given, and revise it until it fits the plan.

        Each guess comes from a day that the battery can follow, so each problem is feasible.
        """
        stored_kwh, min_kw = problem.readings.stored_kwh, problem.min_draw_kw
        given = (problem.physics, problem.now, decision.end, stored_kwh, min_kw)
        demand_kw, left_kw = problem.demand_kw, np.zeros(problem.demand_kw.shape)
        wanted_kw = np.maximum(self._target_kw(problem), min_kw) - demand_kw
        look_ahead(*given, wanted_kw, demand_kw, left_kw)
        unsettled: Ints = decision.days.copy()
        for _ in range(_MAX_PASSES):
            self._solve_days(problem, left_kw, decision, unsettled)
            unsettled = look_ahead(*given, decision.battery_kw, demand_kw, left_kw)
            if not len(unsettled):
                break

    def _solve_days(
        self, problem: HomeProblem, demand_kw: Floats, decision: Decision, days: Ints
    ) -> None:
        self.stats.problems += len(days)
        self.stats.solved_again += self._minimise(problem, demand_kw, decision, days)
        decision.is_warm = decision.warm_start.size > 0

    def _through_cvxpy(
        self,
        problem: HomeProblem,
        demand_kw: Floats,
        decision: Decision,
        days: Ints,
        engine: Engine,
    ) -> int:
        curtails = decision.has_export_limit and self._optimises_curtailment
        statement = self.cvxpy_bill(decision.lossy, curtails)
        return sum(not statement.solve(problem, demand_kw, decision, day, engine) for day in days)

    @abstractmethod
    def _minimise(
        self, problem: HomeProblem, demand_kw: Floats, decision: Decision, days: Ints
    ) -> int:
        """Solve `days` for `demand_kw`, and return how many needed a second solver.

        `days` may be overwritten.
        """


class CvxpySolver(Solver):
    """Any convex bill, one day at a time."""

    engine: Engine = "CLARABEL"

    @staticmethod
    def step_seconds(policy: Policy) -> float | None:
        # A home under a fixed rule never calls its solver.
        return 1.5e-7 if isinstance(policy, RuleBasedControl) else None

    def _minimise(
        self, problem: HomeProblem, demand_kw: Floats, decision: Decision, days: Ints
    ) -> int:
        return self._through_cvxpy(problem, demand_kw, decision, days, self.engine)


class ScsSolver(CvxpySolver):
    engine = "SCS"


class CompiledSolver(Solver):
    """Solves many days in one call of a kernel. Days that fail its check go to Clarabel."""

    _reads_guide = _solves_concave = True
    starts_warm = False
    """Whether `solve_homes` starts from each home's last plan."""

    def solves_together(self, curtails: bool, has_export_limit: bool, lossy: bool) -> bool:
        """Whether `solve_homes` can plan such homes, which takes one pass of a kernel."""
        revises_curtailment = has_export_limit and not (curtails or self._optimises_curtailment)
        return self._has_kernel_for_homes(lossy) and not (revises_curtailment or self._sides)

    def solve_homes(
        self,
        homes: Ints,
        tables: HomeTables,
        guides: Guides,
        steps: range,
        firm_until: int | None,
        curtails: bool,
        last_plans: LastPlans,
    ) -> list[int]:
        """Plan `homes`, and set them for `steps`. Returns those that `solve` must plan again."""
        began, days = perf_counter(), tables.demand_kw.shape[2]
        timing = (steps.start, self._plan_end(steps.start, firm_until), steps.stop)
        bill = (self._dead_band_kw, self.policy.holds_draw, curtails, self._optimises_curtailment)
        terms = (*timing, self.periods.step_hours, *bill)  # The fields of `PlanTerms`.
        given = ((*tables,), (*guides,), terms)

        def plan(block: slice) -> Ints:
            some, (planned_kw, warm_start, is_warm) = homes[block], last_plans
            last = (planned_kw[block], warm_start[block], is_warm[block])
            return some[self._plan_homes(some, given, last)]

        failed = [home for block in in_blocks(plan, len(homes)) for home in block.tolist()]
        self.stats.problems += (len(homes) - len(failed)) * days
        self.stats.seconds += perf_counter() - began
        return failed

    @abstractmethod
    def _has_kernel_for_homes(self, lossy: bool) -> bool:
        """Whether `_plan_homes` knows this bill, for such batteries."""

    @abstractmethod
    def _plan_homes(self, homes: Ints, given: _Given, last_plans: LastPlans) -> Flags:
        """Call the kernel for many homes, whose next arguments are `given`."""

    def _minimise(
        self, problem: HomeProblem, demand_kw: Floats, decision: Decision, days: Ints
    ) -> int:
        fields = (  # Of a `BillBatch`.
            problem.now,
            self.periods.step_hours,
            problem.physics,
            demand_kw,
            problem.request_kw,
            problem.guide_kw if self._reads_guide else _ZERO,
            problem.min_draw_kw,
            *problem.readings,
            decision.battery_kw,
            decision.warm_start,
            decision.is_warm,
        )
        curtails = decision.has_export_limit and self._optimises_curtailment
        if self._sides and problem.now < self._sides.end:
            solve = partial(self._run_kernel, fields, problem, decision)
            return self._sides.minimise(solve, fields, problem, decision, days, curtails)
        failed = self._run_kernel(fields, problem, decision, days, _ZERO)
        if failed and self._sides:
            self._sides.plan_roughly(fields, problem, days[:failed], curtails, decision.battery_kw)
        elif failed:
            self._through_cvxpy(problem, demand_kw, decision, days[:failed], "CLARABEL")
        return failed

    @cached_property
    def _sides(self) -> SideSearch | None:
        return side_search(self.policy, self.periods, self._clock_hours)

    @abstractmethod
    def _run_kernel(
        self, fields: Fields, problem: HomeProblem, decision: Decision, days: Ints, sides_kw: Floats
    ) -> int:
        """Return how many days failed the optimality test, and leave those first in `days`."""


class QuadraticSolver(CompiledSolver):
    """The f1 bills, alone or with a tariff."""

    methods, starts_warm = quadratic.COLD_METHODS, True

    def __init__(
        self, policy: Policy, periods: Periods, clock_hours: Floats, known: KnownPrices = NO_PRICES
    ) -> None:
        super().__init__(policy, periods, clock_hours, known)
        bill, hours = request_bill(policy), periods.step_hours
        assert isinstance(bill, QuadraticBill)
        on_battery, weight = bill.smoothed == "battery", bill.power_weight(hours)
        stiffness = periods.weights / periods.lengths**2 / weight
        self._prices: Floats = np.zeros((3, 0))
        self._tariff: tuple[float, ...] = (0.0, 0.0, 0.0, -1.0)
        if isinstance(policy, WithTariff):
            rates, scale = policy.tariff.rates(clock_hours), 2 * weight * policy.price / hours
            numbers, self._prices = rates.scaled(periods.steps, scale)
            self._tariff = (2 * rates.effort / scale, *numbers[-3:].tolist())
        self._terms = (np.array(periods.edges), stiffness, 1.0 - on_battery)
        self._reads_guide = bill.smoothed == "off_guide"
        self._memory = lossy.workspace(periods.steps)

    @staticmethod
    def step_seconds(policy: Policy) -> float:
        return 2e-6 if isinstance(policy, WithTariff) else 1.5e-7

    def _has_kernel_for_homes(self, lossy: bool) -> bool:
        return lossy and not self._prices.size

    def _plan_homes(self, homes: Ints, given: _Given, last_plans: LastPlans) -> Flags:
        bill = (self._terms, self._reads_guide, self.methods)
        return lossy_homes.plan_homes(homes, *given, last_plans, *bill)

    def _run_kernel(
        self, fields: Fields, problem: HomeProblem, decision: Decision, days: Ints, sides_kw: Floats
    ) -> int:
        methods = self.methods | quadratic.QUICK_ACTIVE_SET * decision.is_warm
        if self._prices.size:
            methods = quadratic.INTERIOR_POINT
        elif not decision.lossy:
            # The lossy solver could do this too, but under rolling control it takes 1.3 times as
            # long, and 1.7 times where the battery's limits often bind.
            return quadratic.solve_days(fields, self._terms, days, methods, self._memory)
        tariff = (self._prices, sides_kw, *self._tariff)
        return lossy.solve_days(fields, self._terms, days, methods, self._memory, tariff)


class SeparableSolver(CompiledSolver):
    """Bills that price each step by itself: the tariffs, and guide+wear."""

    def __init__(
        self,
        policy: SeparableBill,
        periods: Periods,
        clock_hours: Floats,
        known: KnownPrices = NO_PRICES,
    ) -> None:
        super().__init__(policy, periods, clock_hours, known)
        rates = policy.rates(clock_hours)
        self._rates, self._prices = rates.scaled(periods.steps)
        self._seeks_peak = bool(rates.peak or rates.month_peak)
        self._memory = separable.workspace(periods.steps)

    @staticmethod
    def step_seconds(policy: Policy) -> float:
        return 4e-7

    def _has_kernel_for_homes(self, lossy: bool) -> bool:
        return not self._seeks_peak

    def _plan_homes(self, homes: Ints, given: _Given, last_plans: LastPlans) -> Flags:
        return separable_homes.plan_homes(homes, *given, self._rates, self._prices)

    def _run_kernel(
        self, fields: Fields, problem: HomeProblem, decision: Decision, days: Ints, sides_kw: Floats
    ) -> int:
        curtails = decision.has_export_limit and self._optimises_curtailment
        peak_kw = problem.month_peak_kw[None]
        return separable.solve_days(
            fields,
            self._rates,
            self._prices,
            curtails,
            peak_kw,
            days,
            decision.end,
            sides_kw,
            self._memory,
        )


def solver_type(name: SolverName, policy: Policy) -> type[Solver]:
    """The class that solves `policy`. Under "native", bills that no kernel knows go to Clarabel."""
    if name == "scs":
        return ScsSolver
    if isinstance(policy, SeparableBill):
        return SeparableSolver
    return QuadraticSolver if type(request_bill(policy)) is QuadraticBill else CvxpySolver


def make_solver(
    name: SolverName,
    policy: Policy,
    periods: Periods,
    clock_hours: Floats,
    known: KnownPrices = NO_PRICES,
) -> Solver:
    """A solver for one date. It keeps what it compiles, so other prices need another solver."""
    return solver_type(name, policy)(policy, periods, clock_hours, known)


def _slack_kw(policy: Policy, periods: Periods, clock_hours: Floats) -> Floats | None:
    """How far below its aim a home exports before curtailing saves it more than the feed-in.

    It is (steps, 1), or None for a home that has no price on missing its aim.
    """
    if not isinstance(policy, WithTariff):
        return _ZERO
    per_hour = policy.miss_price(periods, clock_hours)
    feed_in = np.full(periods.steps, policy.tariff.feed_in_price)
    return feed_in[:, None] / (2 * per_hour) if per_hour else None
