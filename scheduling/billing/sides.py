"""Tariffs that are not convex: feed-in above the import price, or a negative price.

A dynamic programme chooses each step's side of its concave corners. On those sides the bill is
convex, and the usual solver finds the gentlest of the cheapest plans. For a tariff alone that is
the least bill. With a request bill, sides and plan are revised in turn until they agree, which is
the concave-convex procedure.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.billing.policy import Policy, traits_of
from scheduling.billing.problem import Decision, HomeProblem, MeterReadings
from scheduling.billing.quadratic import QuadraticBill
from scheduling.billing.separable import Rates, SeparableBill
from scheduling.billing.with_tariff import WithTariff, tariff_in_bill
from scheduling.native.batching import BillBatch
from scheduling.native.nonconvex import batch as nonconvex
from scheduling.periods import Periods

Fields = tuple[Any, ...]
"""The fields of a `BillBatch`."""
ConvexSolve = Callable[[Ints, Floats], int]
"""Solves days on the sides of given powers. Returns how many failed, and leaves those first."""
_MAX_PASSES = 8
_MISS_SHARES = (1.0, 0.1, 0.0)
"""An f1 bill charges a period's mean, so single steps can stray for less than a separable bill
would charge. Each start takes one of these shares of its price."""


class SideSearch:
    """Minimises a bill whose steps before `end` may have concave corners."""

    def __init__(
        self, policy: Policy, rates: list[Rates], clock_hours: Floats, concave: Ints
    ) -> None:
        """Each of `rates` is a separable bill whose best plan is one start of the search."""
        self._policy, self._clock_hours, self._concave = policy, clock_hours, concave
        self._starts = [start.scaled(len(clock_hours)) for start in rates]
        self._is_exact = not rates[0].off_guide
        self._reads_guide = traits_of(policy).uses_guide
        self.end = int(concave[-1]) + 1

    def minimise(
        self,
        solve: ConvexSolve,
        fields: Fields,
        problem: HomeProblem,
        decision: Decision,
        days: Ints,
        curtails: bool,
    ) -> int:
        """Write the plans into `decision`. Returns how many the convex solver could not finish."""
        if not self._is_exact:
            return self._descend(solve, fields, problem, decision, days, curtails)
        sides_kw, peak_kw = np.empty(decision.battery_kw.shape), problem.month_peak_kw[None]
        nonconvex.solve_days(fields, *self._starts[0], curtails, peak_kw, days, True, sides_kw)
        if failed := solve(days, sides_kw):
            self.plan_roughly(fields, problem, days[:failed], curtails, decision.battery_kw)
        return failed

    def plan_roughly(
        self,
        fields: Fields,
        problem: HomeProblem,
        days: Ints,
        curtails: bool,
        battery_kw: Floats,
        start: int = 0,
    ) -> None:
        """Write the plans of the dynamic programme alone, which breaks ties anyhow."""
        bills, peak_kw = BillBatch(*fields), problem.month_peak_kw[None]
        if not self._reads_guide:
            fields = tuple(bills._replace(guide_kw=problem.request_kw))
        nonconvex.solve_days(
            fields, *self._starts[start], curtails, peak_kw, days, False, battery_kw
        )

    def _descend(
        self,
        solve: ConvexSolve,
        fields: Fields,
        problem: HomeProblem,
        decision: Decision,
        days: Ints,
        curtails: bool,
    ) -> int:
        demand_kw, found_kw = BillBatch(*fields).demand_kw, decision.battery_kw
        steps, plans, failures = self._concave[self._concave >= problem.now], [], set()
        for start in range(len(self._starts)):
            plan_kw, unsettled = found_kw.copy(), days
            self.plan_roughly(fields, problem, days, curtails, plan_kw, start)
            for _ in range(_MAX_PASSES):
                pending = unsettled.copy()
                failed = pending[: solve(pending, plan_kw)]
                failures.update(failed.tolist())
                solved = np.setdiff1d(unsettled, failed, assume_unique=True)
                cells = np.ix_(steps, solved)
                before, after = (demand_kw[cells] + kw[cells] > 0 for kw in (plan_kw, found_kw))
                plan_kw[:, solved] = found_kw[:, solved]
                if not len(unsettled := solved[(before != after).any(axis=0)]):
                    break
            plans.append(plan_kw)
        found_kw[:] = plans[0]
        if len(plans) > 1:
            bills = [self._bill(problem, demand_kw, plan_kw) for plan_kw in plans]
            found_kw[:] = np.choose(np.argmin(bills, axis=0), plans)
        return len(failures)

    def _bill(self, problem: HomeProblem, demand_kw: Floats, plan_kw: Floats) -> Floats:
        """Each day's f1 bill and tariff, if the rest of it goes as planned."""
        policy, now = self._policy, problem.now
        assert isinstance(policy, WithTariff)
        assert isinstance(policy.request_bill, QuadraticBill)
        battery_kw, draw_kw, stored_kwh = (table.copy() for table in problem.readings)
        battery_kw[now:], draw_kw[now:] = plan_kw[now:], demand_kw[now:] + plan_kw[now:]
        kept, per_charge, per_discharge = problem.physics[3:]
        gain_kwh = np.minimum(per_charge * plan_kw[now:], per_discharge * plan_kw[now:])
        retention = kept ** np.arange(len(gain_kwh), -1, -1)
        stored_kwh[-1] = retention[0] * stored_kwh[now] + retention[1:] @ gain_kwh
        readings = MeterReadings(battery_kw, draw_kw, stored_kwh)
        home = replace(problem, readings=readings).as_arrays(self._clock_hours)
        retail: Floats = policy.tariff.rates(self._clock_hours).total(home, np)
        return retail + policy.price * policy.request_bill.charge(home)


def side_search(policy: Policy, periods: Periods, clock_hours: Floats) -> SideSearch | None:
    """The search that `policy` needs, or None if its convex solver is enough."""
    if (tariff := tariff_in_bill(policy)) is None:
        return None
    if isinstance(policy, SeparableBill):
        starts = [policy.rates(clock_hours)]
    else:
        assert isinstance(policy, WithTariff)
        rates, price = tariff.rates(clock_hours), policy.miss_price(periods, clock_hours)
        starts = [replace(rates, off_guide=share * price) for share in _MISS_SHARES]
    # Under a request bill, a home takes no credit for its losses: see `battery.marginal_value`.
    negative = np.less(starts[0].feed_in, 0) & (not starts[0].off_guide)
    concave = np.flatnonzero(np.full(periods.steps, np.less(starts[0].premium, 0) | negative))
    return SideSearch(policy, starts, clock_hours, concave) if len(concave) else None
