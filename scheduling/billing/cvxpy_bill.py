"""A home's problem in cvxpy: the readable statement of Step III."""

import traceback
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import sparse

from scheduling import convex
from scheduling.arrays import Floats
from scheduling.billing.parametrised import ParametrisedProblem, Solution, Values
from scheduling.billing.policy import NO_PRICES, HomeDay, KnownPrices, Policy
from scheduling.billing.problem import Decision, HomeProblem
from scheduling.billing.quadratic import QuadraticBill
from scheduling.billing.with_tariff import WithTariff, tariff_in_bill
from scheduling.errors import InputError
from scheduling.periods import Periods

_MAX_PASSES = 12
_SETTLED_KWH = 1e-4
_ZERO_VALUE = 1e-5
"""A kWh whose value is nearer to zero than this, in the scaled cost, has none."""


class CvxpyBill:
    """The parametrised problem of one policy, built once and solved for any home and day.

    If `lossy`, a step loses more for each kW that it discharges. That is convex only as "at least
    so much more", which would let a plan burn energy: see `solve`. If `curtails`, the draw stops
    at the export limit, which is convex only for a cost that never falls as the draw rises.
    """

    def __init__(
        self,
        policy: Policy,
        periods: Periods,
        clock_hours: Floats,
        lossy: bool = False,
        curtails: bool = False,
        known: KnownPrices = NO_PRICES,
    ) -> None:
        import cvxpy as cp  # A second of start-up that the native solvers seldom need.

        _refuse_concave_tariff(policy, clock_hours)
        steps = periods.steps
        self._name, self._lossy, self._curtails = policy.name, lossy, curtails
        self._least, self._most, self._lowest, self._highest, self._least_draw = (
            cp.Parameter(steps) for _ in range(5)
        )
        self._given_kwh, self._extra_hours = cp.Parameter(steps), cp.Parameter(steps)
        self._kept, self._per_charge = cp.Parameter(), cp.Parameter()
        battery, stored, demand = cp.Variable(steps), cp.Variable(steps), cp.Parameter(steps)
        draw = cp.maximum(demand + battery, self._least_draw) if curtails else demand + battery
        self._home = HomeDay(
            draw_kw=draw,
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
            month_peak_kw=cp.Parameter(nonneg=True),
            **known.copies(),
        )
        self._cost = _convex_cost(policy, self._home)
        before = sparse.eye(steps, k=-1) @ stored
        limits = [self._lowest <= stored, stored <= self._highest]
        limits += [self._least <= battery, battery <= self._most]
        if lossy:
            out = cp.Variable(steps)
            limits += [out >= 0, out >= -battery, out <= self._home.inverter_kw + 1]
            after = self._kept * before + self._per_charge * battery
            after -= cp.multiply(self._extra_hours, out)
        else:
            after = before + periods.step_hours * battery
        balance = stored == after + self._given_kwh
        # Solvers stop on the objective's error, so a small weight would leave the powers loose.
        weight = policy.power_weight(periods.step_hours) if type(policy) is QuadraticBill else 0.01
        weight *= max(policy.price, 1.0) if isinstance(policy, WithTariff) else 1.0
        self.problem = cp.Problem(cp.Minimize(self._cost / weight), [*limits, balance])
        self.parametrised = ParametrisedProblem(
            self.problem, [battery, stored], balance, self._given_kwh
        )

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

    def entries(self) -> int:
        """The numbers in the cost and in all its terms: a measure of a solver's work."""
        import cvxpy as cp

        count, waiting = 0, [self._cost]
        while waiting:
            node = waiting.pop()
            if isinstance(node, cp.Constant):
                value = node.value
                count += int(value.nnz if sparse.issparse(value) else np.count_nonzero(value))
            else:
                count += node.size
            waiting += node.args
        return count

    def solve(
        self,
        problem: HomeProblem,
        demand_kw: Floats,
        decision: Decision,
        day: int,
        engine: convex.Engine,
    ) -> bool:
        """Write one day's best plan for `demand_kw` into `decision`. False if `engine` needed help.

        A plan that burns nothing is the least bill. In steps where it burns, or would like to,
        the loss is taken as given instead, and revised until it fits the plan.
        """
        values = self.pose(problem, demand_kw, decision.end, day)
        ahead, first_try = slice(problem.now, decision.end), True
        for _ in range(_MAX_PASSES):
            solution = self.parametrised.solve(values, engine, f"a home's {self._name} bill")
            decision.battery_kw[ahead, day] = solution.variables[0][ahead]
            first_try &= solution.first_try
            if not self._lossy or not self._revise_losses(problem, ahead, day, solution, values):
                break
        return first_try

    def charge(self, problem: HomeProblem, day: int) -> float:
        """The bill for one finished day."""
        battery_kw, draw_kw, stored_kwh = (table[:, day] for table in problem.readings)
        self.parametrised.assign(self._home_values(problem, draw_kw - battery_kw, day))
        self._home.battery_kw.value, self._home.stored_kwh.value = battery_kw, stored_kwh[1:]
        return float(self._cost.value)

    def pose(self, problem: HomeProblem, demand_kw: Floats, end: int, day: int) -> Values:
        """The parameters. Past steps are pinned to what happened, and from `end` on to rest."""
        floor, capacity, inverter, kept, per_charge, per_discharge = problem.physics
        battery_kw, draw_kw, stored_kwh = (table[:, day] for table in problem.readings)
        step, min_draw_kw = np.arange(len(draw_kw)), problem.min_draw_kw[:, 0]
        past, open_ = step < problem.now, (problem.now <= step) & (step < end)
        demand = np.where(past, draw_kw - battery_kw, demand_kw[:, day])
        least, pinned = min_draw_kw - demand, np.where(past, battery_kw, 0.0)
        least = np.maximum(np.minimum(least, 0.0) if self._curtails else least, -inverter)
        given_kwh = past * (stored_kwh[1:] - kept * stored_kwh[:-1] - per_charge * battery_kw)
        given_kwh[0] += kept * stored_kwh[0]
        return self._home_values(problem, demand, day) | {
            self._least.id: np.where(open_, least, pinned),
            self._most.id: np.where(open_, inverter, pinned),
            self._least_draw.id: np.maximum(min_draw_kw, demand - inverter - 1),
            # A pinned step on its limit would be constrained twice, which slows both engines.
            self._lowest.id: np.where(open_, floor, -1.0),
            self._highest.id: np.where(open_, capacity, capacity + 1),
            self._kept.id: kept,
            self._per_charge.id: per_charge,
            self._extra_hours.id: open_ * (per_discharge - per_charge),
            self._given_kwh.id: given_kwh,
        }

    def _home_values(self, problem: HomeProblem, demand_kw: Floats, day: int) -> Values:
        home = self._home
        return {
            home.demand_kw.id: demand_kw,
            home.request_kw.id: problem.column(problem.request_kw, day)[problem.periods.starts],
            home.guide_kw.id: problem.column(problem.guide_kw, day),
            home.capacity_kwh.id: problem.physics[1],
            home.inverter_kw.id: problem.physics[2],
            home.initial_kwh.id: problem.readings.stored_kwh[0, day],
            home.month_peak_kw.id: problem.column(problem.month_peak_kw[None], day)[0],
        }

    def _revise_losses(
        self, problem: HomeProblem, ahead: slice, day: int, solution: Solution, values: Values
    ) -> bool:
        """False if the solution rests on its true losses. Else `values` are changed in place."""
        floor, capacity, inverter, kept, per_charge, per_discharge = problem.physics.tolist()
        start_kwh, extra = problem.readings.stored_kwh[ahead.start, day], per_discharge - per_charge
        power_kw, assumed_kwh = (variable[ahead] for variable in solution.variables)
        marginal_value = solution.marginal_value[ahead]
        min_kw, highest_kwh, extra_hours, given_kwh = (
            values[parameter.id][ahead]
            for parameter in (self._least, self._highest, self._extra_hours, self._given_kwh)
        )

        def path_kwh(gain_kwh: Floats, lowest: float, highest: float) -> Floats:
            def step(before: float, gain: float) -> float:
                return min(max(kept * before + gain, lowest), highest)

            return np.array(list(accumulate(gain_kwh.tolist(), step, initial=float(start_kwh))))

        gain_kwh = np.minimum(per_charge * power_kw, per_discharge * power_kw)
        true_kwh = path_kwh(gain_kwh, -np.inf, np.inf)[1:]
        error_kwh = np.abs(true_kwh - assumed_kwh) * (np.abs(marginal_value) > _ZERO_VALUE)
        excess_kwh = np.maximum(floor - true_kwh, true_kwh - capacity)
        valued = marginal_value > _ZERO_VALUE
        fits = max(error_kwh.max(), excess_kwh.max()) < _SETTLED_KWH
        if not extra or (fits and extra_hours[valued].all()):
            return False

        # The losses to take as given are those of the plan as far as the battery can follow it.
        followed_kwh = path_kwh(gain_kwh, floor, capacity)
        out_kw = np.maximum(kept * followed_kwh[:-1] - followed_kwh[1:], 0.0) / per_discharge
        given_kwh[:], extra_hours[:] = -extra * out_kw * ~valued, extra * valued
        # Where the export limit forces a battery to charge, smaller losses may leave it no room.
        emptying_kwh = per_charge * min_kw + given_kwh - extra_hours * inverter
        highest_kwh[:] = np.maximum(path_kwh(emptying_kwh, floor, np.inf)[1:], capacity)
        given_kwh[0] += kept * start_kwh * (ahead.start == 0)
        return True


def _refuse_concave_tariff(policy: Policy, clock_hours: Floats) -> None:
    tariff = tariff_in_bill(policy)
    if tariff and np.min(tariff.rates(clock_hours).premium) < 0:
        raise InputError(
            f'Under policy "{policy.name}" the feed-in price is above the import price, so the '
            "bill is not convex, and cvxpy cannot minimise it. Use a built-in policy with "
            'simulation.solver = "native", or lower feed_in_price.',
            code="tariff-not-convex",
            policy=policy.name,
        )


def _convex_cost(policy: Policy, home: HomeDay) -> Any:
    import cvxpy as cp

    place = f'The cost of policy "{policy.name}"'
    try:
        cost = policy.cost(home)
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[:2][-1]
        raise InputError(
            f"{place} failed at {frame.filename}, line {frame.lineno}, with "
            f"{type(error).__name__}: {error}. Build it from cvxpy operations on the fields of "
            f"`home`: {', '.join(vars(home))}.",
            code="cost-raised",
            error=type(error).__name__,
        ) from error
    if not isinstance(cost, cp.Expression) or not cost.is_scalar():
        message = f"{place} is not one cvxpy number. Add its steps up with cvxpy.sum."
        raise InputError(message, code="cost-not-scalar")
    if not cost.is_convex():
        raise InputError(
            f"{place} is not convex by cvxpy's rules (its curvature is {cost.curvature.lower()}), "
            "so a home could not find its least bill. Build it from sums and non-negative "
            "multiples of convex atoms such as sum_squares, abs, pos and max.",
            code="cost-not-convex",
            curvature=cost.curvature.lower(),
        )
    decided = [var for var in cost.variables() if var is home.battery_kw or var is home.stored_kwh]
    if not decided:
        raise InputError(
            f"{place} does not depend on what the home does. Use home.draw_kw, "
            "home.battery_kw or home.stored_kwh in it.",
            code="cost-constant",
        )
    if len(cost.variables()) > len(decided):
        raise InputError(
            f"{place} has variables of its own, so it cannot be charged for a finished day. "
            "Use atoms such as max or pos in their place."
        )
    return cost
