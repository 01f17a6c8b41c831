"""The Mesa model: a dispatcher, and homes that live through the day step by step."""

from types import TracebackType
from typing import Self

import mesa
import numpy as np

from agents.dispatcher import DispatcherAgent
from agents.hems import Control, HemsAgent
from agents.premises import Premises
from scheduling.arrays import Floats, Ints
from scheduling.billing.policy import Policy
from scheduling.billing.solvers import Solver, make_solver
from scheduling.billing.tariffs import NO_BATTERY
from scheduling.fleet import Fleet
from scheduling.forecast import error_decay
from scheduling.planning.plan import Plan
from scheduling.planning.planners import planner_for
from scheduling.planning.settings import DispatchSettings
from sim.inputs.day_inputs import HemsSettings


def release(model: mesa.Model) -> None:
    """Let a model that has all its agents be freed. Mesa 3.3 holds it in a class attribute."""
    getattr(mesa.Agent, "_ids", {}).pop(model, None)


def plan_day(fleet: Fleet, settings: DispatchSettings) -> Plan:
    """The day-ahead schedule and requests."""
    return planner_for(fleet, settings).plan_day()


class DayModel(mesa.Model):
    """One policy on the days of `demand_kw`, (homes, steps, days). A Mesa step is one time step.

    Unless `settings.couples_homes`, `fleet` and `plan` may be any block of the whole. Homes that
    hear no requests need no plan. The last three arguments are the fields of `Days`.
    """

    def __init__(
        self,
        fleet: Fleet,
        settings: DispatchSettings,
        hems_settings: HemsSettings,
        plan: Plan | None,
        policy: Policy,
        demand_kw: Floats,
        initial_kwh: Floats | None = None,
        error_day: Ints | None = None,
    ) -> None:
        super().__init__(rng=0)
        day, days = settings.day, demand_kw.shape[2]
        self._settings, self._hems_settings, self.now = settings, hems_settings, 0
        policies = [
            hems_settings.fixed_policies[name] if name else policy for name in fleet.fixed_policy
        ]
        if policy.name == NO_BATTERY.name:
            policies = [policy] * len(fleet)
        self.batteries = fleet.batteries.without(
            np.array([own.name == NO_BATTERY.name for own in policies])
        )

        self.premises = Premises(
            self.batteries,
            day.step_hours,
            demand_kw,
            fleet.min_draw_kw,
            hems_settings.curtail_to_request,
            None if initial_kwh is None else initial_kwh * self.batteries.usable[:, None],
        )

        decay = error_decay(day.steps, day.step_hours, settings.error_decay_hours)
        control = Control(
            decay if hems_settings.replan_steps else None,
            hems_settings.curtail_to_request,
            replans=bool(hems_settings.replan_steps or settings.couples_homes),
        )
        self.solvers: dict[tuple[str, int], Solver] = {}
        expected_kw = fleet.forecast.mean_kw
        for home, (own, group) in enumerate(zip(policies, fleet.group, strict=True)):
            if (own.name, group) not in self.solvers:
                periods = settings.group_periods[group]
                self.solvers[own.name, group] = make_solver(
                    settings.solver, own, periods, day.clock_hours
                )
            solver = self.solvers[own.name, group]
            HemsAgent(self, self.premises, home, expected_kw[home], solver, control)
        self.homes = self.agents_by_type[HemsAgent]
        self._planning = self.homes.select(lambda hems: hems.plans)
        self._listening = self._planning.select(lambda hems: hems.solver.policy.uses_requests)
        self.dispatcher: DispatcherAgent | None = None
        if plan is not None:
            error_day = np.full(days, -1) if error_day is None else error_day
            planner = planner_for(fleet, settings)
            self.dispatcher = DispatcherAgent(self, planner, plan, self.homes, error_day)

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

    @property
    def request_kw(self) -> Floats:
        """The requests in force, (homes, steps, 1 or days). They are zero without a plan."""
        if self.dispatcher is None:
            return np.zeros((*self.premises.demand_kw.shape[:2], 1))
        return self.dispatcher.orders.request_kw

    def step(self) -> None:
        now, steps = self.now, self._settings.day.steps
        interval = self._hems_settings.replan_steps or steps
        news = self.dispatcher is not None and self.dispatcher.act(self.premises, now)
        if news or now % interval == 0:
            deciding = self._listening if now % interval else self._planning
            deciding.do("plan", now, now - now % interval + interval)
        self.premises.advance(now)
        self.now += 1
        self.running = self.now < steps
