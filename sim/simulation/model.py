"""The Mesa model: a dispatcher, and homes that live through the day step by step."""

from types import TracebackType
from typing import Self

import mesa
import numpy as np

from agents.dispatcher import Dispatcher
from agents.hems import Control, Hems
from agents.premises import Premises
from scheduling.arrays import Floats
from scheduling.billing.policy import Policy
from scheduling.billing.solvers import Solver, make_solver
from scheduling.billing.tariffs import NO_BATTERY
from scheduling.fleet import Fleet
from scheduling.forecast import error_decay
from scheduling.planning.plan import Plan
from scheduling.planning.rules import Rules
from sim.cases.case import Operation


def release(model: mesa.Model) -> None:
    """Let a model that has all its agents be freed. Mesa 3.3 holds it in a class attribute."""
    getattr(mesa.Agent, "_ids", {}).pop(model, None)


class _Model(mesa.Model):
    def __init__(self, fleet: Fleet, rules: Rules) -> None:
        super().__init__(rng=0)
        self.dispatcher = Dispatcher(self, fleet, rules)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        release(self)
        # Agents and model refer to each other, so their arrays would wait for the collector.
        for agent in list(self.agents):
            vars(agent).clear()
        self.__dict__.clear()


def plan_day(fleet: Fleet, rules: Rules) -> Plan:
    """Steps I and II."""
    with _Model(fleet, rules) as model:
        return model.dispatcher.plan_day()


class DayModel(_Model):
    """One policy on the days of `demand_kw`, (homes, steps, days). A Mesa step is one time step.

    Unless requests are re-issued, homes do not affect each other, and `fleet` and `plan` may be
    any block of the whole.
    """

    def __init__(
        self,
        fleet: Fleet,
        rules: Rules,
        operation: Operation,
        plan: Plan,
        policy: Policy,
        demand_kw: Floats,
    ) -> None:
        super().__init__(fleet, rules)
        day, days = rules.day, demand_kw.shape[2]
        self._rules, self._operation, self._plan, self.now = rules, operation, plan, 0
        policies = [operation.own_policies[name] if name else policy for name in fleet.own_policy]
        if policy.name == NO_BATTERY.name:
            policies = [policy] * len(fleet)
        self.batteries = fleet.batteries.without(
            np.array([own.name == NO_BATTERY.name for own in policies])
        )

        self._reissues: tuple[int, ...] = ()
        if rules.reissue_steps:  # By the wall clock, like the edges of the periods.
            self._reissues = day.periods(rules.reissue_steps * day.step_minutes).edges[1:-1]
        request_days = days if rules.reissue_steps else 1
        self.request_kw = np.repeat(plan.homes.request_kw[:, :, None], request_days, axis=2)
        self.premises = Premises(
            self.batteries,
            day.step_hours,
            demand_kw,
            fleet.least_draw_kw,
            operation.curtail_to_request,
        )

        decay = error_decay(day.steps, day.step_hours, rules.error_decay_hours)
        control = Control(
            decay if operation.replan_steps else None,
            operation.curtail_to_request,
            replans=bool(operation.replan_steps or rules.reissue_steps),
        )
        self.solvers: dict[tuple[str, int], Solver] = {}
        expected_kw = fleet.forecast.mean_kw
        for home, (own, group) in enumerate(zip(policies, fleet.group, strict=True)):
            if (own.name, group) not in self.solvers:
                periods = rules.group_periods[group]
                self.solvers[own.name, group] = make_solver(
                    rules.solver, own, periods, day.clock_hours
                )
            solver = self.solvers[own.name, group]
            Hems(self, self.premises, home, expected_kw[home], solver, control)
        self.homes = self.agents_by_type[Hems]
        self._planning = self.homes.select(lambda hems: hems.plans)
        self._listening = self._planning.select(lambda hems: hems.solver.policy.uses_requests)

    def step(self) -> None:
        now, steps = self.now, self._rules.day.steps
        interval = self._operation.replan_steps or steps
        reissued = now in self._reissues
        if reissued and len(self._listening):
            self.dispatcher.reissue(self._plan, self.request_kw, self.premises, now)
        if reissued or now == 0:
            self.dispatcher.send(self._plan, self.request_kw, self.homes)
        if reissued or now % interval == 0:
            deciding = self._listening if now % interval else self._planning
            deciding.do("plan", now, now - now % interval + interval)
        self.premises.advance(now)
        self.now += 1
        self.running = self.now < steps
