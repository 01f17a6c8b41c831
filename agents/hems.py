"""A home energy management system: it reads its meter, minimises its bill and sets its battery."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import mesa
import numpy as np

from agents.hems_inputs import HemsInputs
from scheduling.arrays import Floats
from scheduling.batteries import BATTERY, CURTAILED
from scheduling.billing.problem import Decision, HomeProblem
from scheduling.billing.solvers import CompiledSolver, Solver
from scheduling.forecast import update_forecast
from scheduling.native.home_tables import Guides, HomeTables

WarmStart = tuple[Any, Any, Any]
_NO_ROWS = np.zeros(0, np.intp)
_NO_GUIDES = Guides(np.zeros((0, 0, 1)), np.zeros((0, 0, 0, 1)), _NO_ROWS, _NO_ROWS, np.zeros(0))


class HemsAgent(mesa.Agent):
    """Step III for one home, on all of the model's days at once. Its tables are (steps, days)."""

    def __init__(
        self, model: mesa.Model, inputs: HemsInputs, home: int, solver: Solver, controls: bool
    ) -> None:
        super().__init__(model)
        self.home, self.solver, self._inputs, self._has_news = home, solver, inputs, False
        self.controls_battery = controls
        """False where there is nothing to decide, and the setpoint stays at zero."""

    def step(self) -> None:
        """Plan if the last plan has run out, or if new requests or limits have come."""
        if self.controls_battery and (self._has_news or self._inputs.is_plan_due()):
            self.plan()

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
        problem, decision, log = self._problem, self._decision, self._inputs.premises.log
        problem.now = now = self._inputs.premises.now
        if self._has_news and self.solver.policy.uses_requests:
            self._inputs.read_orders(self.home, problem)
        self._has_news = False
        if self._inputs.settings.replan_steps is not None:
            self._update_forecast(log.demand_kw[self.home, now])
        self.solver.solve(problem, decision)
        steps = slice(now, self._inputs.steps_to_set().stop)
        setpoint_kw = decision.battery_kw[steps]
        if self.solver.policy.holds_draw:
            setpoint_kw = setpoint_kw + decision.demand_kw[steps]
        log.setpoint_kw[BATTERY][self.home, steps] = setpoint_kw
        if problem.curtails:
            curtail_kw = decision.demand_kw[steps] - problem.demand_kw[steps]
            log.setpoint_kw[CURTAILED][self.home, steps] = curtail_kw

    def plan_afresh(self) -> None:
        """Plan from the orders in force alone, and keep nothing for the next plan."""
        self.plan()
        del self._problem, self._decision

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


class HemsBatch(mesa.Agent):
    """HEMS that share a compiled solver and plan at the same times. One call solves them all.

    It takes its members' turns and messages, so that a step costs no Python for each home.
    """

    controls_battery = True

    def __init__(
        self, inputs: HemsInputs, solver: CompiledSolver, members: Sequence[HemsAgent]
    ) -> None:
        super().__init__(members[0].model)
        self._inputs, self.solver, self._has_news = inputs, solver, False
        self._members = members
        self._homes = np.array([hems.home for hems in members])
        log, forecasts = inputs.premises.log, inputs.forecasts
        device_kw = np.zeros((0, 0)) if forecasts.device_kw is None else forecasts.device_kw
        self._tables = HomeTables(
            inputs.premises.inverter.physics[:, :, None],
            np.ascontiguousarray(forecasts.demand_kw)[:, :, None],
            np.array(device_kw[:, :, None], order="C"),
            forecasts.error_decay,
            log.demand_kw,
            log.min_draw_kw,
            log.power_kw[BATTERY],
            log.draw_kw,
            log.state[BATTERY],
            log.setpoint_kw[BATTERY],
            log.setpoint_kw[CURTAILED],
        )
        count, (_, steps, days) = len(members) * solver.starts_warm, log.draw_kw.shape
        tables = np.zeros((count, steps, days)), np.zeros((count, 2 * steps, days))
        self.warm_start: WarmStart = (*tables, np.zeros(count, np.bool_))

    def step(self) -> None:
        """As `HemsAgent.step`. A home that finds no optimum plans again by itself."""
        inputs, policy = self._inputs, self.solver.policy
        if not (self._has_news or inputs.is_plan_due()):
            return
        self._has_news = False
        guides = (inputs.guides or self._zero_guides()) if policy.uses_requests else _NO_GUIDES
        firm_until = inputs.firm_until if policy.uses_requests else None
        curtails = inputs.settings.curtails(policy)
        given = (self._tables, guides, inputs.steps_to_set(), firm_until, curtails)
        for home in self.solver.solve_homes(self._homes, *given, self.warm_start):
            self._members[int(np.searchsorted(self._homes, home))].plan_afresh()

    def _zero_guides(self) -> Guides:
        """Like a single HEMS, a batch that has had no orders takes them to be zero."""
        homes, steps, _ = self._tables.draw_kw.shape
        first, tables = np.zeros(homes, np.intp), ((homes, steps, 1), (1, 1, steps, 1))
        return Guides(np.zeros(tables[0]), np.zeros(tables[1]), first, first, np.zeros(homes))

    def receive_requests(self) -> None:
        self._has_news = True

    def receive_limits(self) -> None:
        self._has_news = True
        self.warm_start[2][:] = False

    def resume(self, warm_start: WarmStart | None) -> None:
        self.warm_start, self._has_news = warm_start or self.warm_start, False


Controller = HemsAgent | HemsBatch
