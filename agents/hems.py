"""A home energy management system: it reads its meter, minimises its bill and sets its battery."""

from functools import cached_property
from typing import Any

import mesa
import numpy as np

from agents.hems_inputs import HemsInputs
from scheduling.arrays import Floats
from scheduling.batteries import BATTERY, CURTAILED
from scheduling.billing.problem import Decision, HomeProblem
from scheduling.billing.solvers import SeparableSolver, Solver
from scheduling.forecast import update_forecast
from scheduling.native.separable.homes import Guides, HomeTables

WarmStart = tuple[Any, Any, bool]
_NO_ROWS = np.zeros(0, np.intp)
_NO_GUIDES = Guides(np.zeros((0, 0, 1)), np.zeros((0, 0, 0, 1)), _NO_ROWS, _NO_ROWS, np.zeros(0))


class HemsAgent(mesa.Agent):
    """Step III for one home, on all of the model's days at once. Its tables are (steps, days)."""

    def __init__(
        self,
        model: mesa.Model,
        inputs: HemsInputs,
        home: int,
        solver: Solver,
        controls_battery: bool,
        queue: "PlanQueue | None",
    ) -> None:
        """With a `queue`, its plans are solved in one call with those of the other homes there."""
        super().__init__(model)
        self.home, self.solver, self._inputs, self._queue = home, solver, inputs, queue
        self.controls_battery = controls_battery
        """False where there is nothing to decide, and the setpoint stays at zero."""
        self._premises, self._has_news = inputs.premises, False
        self._interval = inputs.settings.replan_steps or inputs.premises.day.steps

    def step(self) -> None:
        """Plan if the last plan has run out, or if new requests or limits have come."""
        if self.controls_battery and (self._has_news or self._premises.now % self._interval == 0):
            if self._queue is None:
                self.plan()
            else:
                self._has_news = False
                self._queue.homes.append(self.home)

    def receive_requests(self) -> None:
        """Take note that new orders have been delivered."""
        self._has_news = True

    def receive_limits(self) -> None:
        """Take note that the export limits in the log have changed."""
        self.__dict__.pop("_decision", None)
        self._has_news = True

    @property
    def warm_start(self) -> WarmStart | None:
        if (decision := vars(self).get("_decision")) is None:
            return None
        return decision.battery_kw, decision.warm_start, decision.is_warm

    def resume(self, warm_start: WarmStart | None) -> None:
        """Go on with a stopped day. The orders in force are no news."""
        if warm_start is not None:
            decision = self._decision
            decision.battery_kw, decision.warm_start, decision.is_warm = warm_start
        self._has_news = False

    def plan(self) -> None:
        """Minimise the bill for the rest of the day, and set the battery until the next plan."""
        problem, decision, log = self._problem, self._decision, self._premises.log
        problem.now = now = self._premises.now
        if (self._has_news or self._queue) and self.solver.policy.uses_requests:
            self._inputs.read_orders(self.home, problem)
        self._has_news = False
        if self._inputs.settings.replan_steps is not None:
            self._update_forecast(log.demand_kw[self.home, now])
        self.solver.solve(problem, decision)
        steps = slice(now, now - now % self._interval + self._interval)
        setpoint_kw = decision.battery_kw[steps]
        if self.solver.policy.holds_draw:
            setpoint_kw = setpoint_kw + decision.demand_kw[steps]
        log.setpoint_kw[BATTERY][self.home, steps] = setpoint_kw
        if problem.curtails:
            curtail_kw = decision.demand_kw[steps] - problem.demand_kw[steps]
            log.setpoint_kw[CURTAILED][self.home, steps] = curtail_kw

    @cached_property
    def _problem(self) -> HomeProblem:
        return self._inputs.problem(self.home, self.solver)

    @cached_property
    def _decision(self) -> Decision:
        inputs = self._inputs
        return Decision(self._problem, bool(inputs.settings.replan_steps or inputs.expects_news))

    def _update_forecast(self, latest_kw: Floats) -> None:
        """Expect the rest of the day from the demand of the present step."""
        forecasts, problem = self._inputs.forecasts, self._problem
        mean_kw, now = forecasts.demand_kw[self.home], problem.now
        update_forecast(now, mean_kw, forecasts.error_decay, latest_kw, problem.demand_kw)
        if forecasts.device_kw is not None:
            problem.demand_kw[now:] += forecasts.device_kw[self.home, now:, None]


class PlanQueue:
    """The homes that are to plan in this step, among some that share a compiled solver."""

    def __init__(self, inputs: HemsInputs, solver: SeparableSolver) -> None:
        self._inputs, self._solver, self.homes = inputs, solver, list[int]()
        log, forecasts = inputs.premises.log, inputs.forecasts
        device_kw = np.zeros((0, 0)) if forecasts.device_kw is None else forecasts.device_kw
        self._tables = HomeTables(
            inputs.premises.inverter.physics,
            np.ascontiguousarray(forecasts.demand_kw),
            np.array(device_kw, order="C"),
            forecasts.error_decay,
            log.demand_kw,
            log.min_draw_kw,
            log.power_kw[BATTERY],
            log.draw_kw,
            log.state[BATTERY],
            log.setpoint_kw[BATTERY],
            log.setpoint_kw[CURTAILED],
        )

    def solve(self) -> list[int]:
        """Plan and set the homes' batteries. Returns those that must plan again by themselves."""
        inputs, policy, homes, self.homes = self._inputs, self._solver.policy, self.homes, []
        if not homes:
            return []
        guides = inputs.guides if policy.uses_requests and inputs.guides else _NO_GUIDES
        firm_until = inputs.firm_until if policy.uses_requests else None
        given = (self._tables, guides, inputs.steps_to_set(), firm_until, inputs.curtails(policy))
        return [*self._solver.solve_homes(np.array(homes), *given)]
