"""A home energy management system: it reads its meter, minimises its bill and sets its battery."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import mesa
import numpy as np

from agents.premises import Premises
from scheduling.arrays import Floats
from scheduling.batteries import BATTERY, CURTAILED
from scheduling.billing.policy import Policy, traits_of
from scheduling.billing.problem import Decision, HomeProblem, MeterReadings
from scheduling.billing.solvers import Solver
from scheduling.forecast import update_forecast
from scheduling.retail import MonthPeaks


@dataclass(frozen=True)
class HemsSettings:
    """How every HEMS operates."""

    replan_steps: int | None
    """Steps between plans under model predictive control. None stands for perfect foresight."""
    curtail_to_request: bool
    fixed_policies: Mapping[str, Policy]
    """The policies that single homes may keep whichever is compared, by name."""


@dataclass(frozen=True)
class HomeForecasts:
    """What the homes expect of the day. Arrays are (homes, steps)."""

    demand_kw: Floats
    device_kw: Floats | None
    """The load of the added devices, if there are any."""
    error_decay: Floats
    """How much of the latest forecast error lasts 0, 1, 2 ... steps."""


class HemsAgent(mesa.Agent):
    """Step III for one home, on all of the model's days at once. Its tables are (steps, days)."""

    def __init__(
        self,
        model: mesa.Model,
        premises: Premises,
        home: int,
        solver: Solver,
        settings: HemsSettings,
        forecasts: HomeForecasts,
        expects_news: bool,
        month: MonthPeaks,
    ) -> None:
        """`expects_news` is whether new requests or limits may come during the day."""
        super().__init__(model)
        self.home, self.solver, self._premises, self._forecasts = home, solver, premises, forecasts
        log, physics, policy = premises.log, premises.inverter.physics[home], solver.policy
        has_battery = bool(premises.inverter.batteries.capacity_kwh[home] > 0)
        self.controls_battery = has_battery and traits_of(policy).is_billed
        """False where there is nothing to decide, and the setpoint stays at zero."""
        self._rolling, self._has_news = settings.replan_steps is not None, False
        self._interval = settings.replan_steps or premises.day.steps
        self._replans = self._rolling or expects_news

        demand_kw, no_request_kw = log.demand_kw[home], np.zeros((premises.day.steps, 1))
        if self._rolling:
            demand_kw = np.zeros(demand_kw.shape)
        elif forecasts.device_kw is not None:
            demand_kw = demand_kw + forecasts.device_kw[home, :, None]
        self.problem = HomeProblem(
            solver.periods,
            physics,
            log.min_draw_kw[home],
            MeterReadings(log.power_kw[BATTERY][home], log.draw_kw[home], log.state[BATTERY][home]),
            demand_kw=demand_kw,
            request_kw=no_request_kw,
            guide_kw=no_request_kw,
            curtails=settings.curtail_to_request and policy.uses_requests,
            month_peak_kw=month.peak_kw[home].copy(),
        )
        self._decision = Decision(self.problem, replans=self._replans)

    def step(self) -> None:
        """Plan if the last plan has run out, or if new requests or limits have come."""
        if self.controls_battery and (self._has_news or self._premises.now % self._interval == 0):
            self._plan(self._premises.now)

    def receive_requests(self, request_kw: Floats, shape_kw: Floats, firm_until: int) -> None:
        """Take the requests, held over their steps, and this home's part of the schedule's shape.

        Both are (steps, 1 or days). From the step `firm_until` on they are provisional.
        """
        self.problem.request_kw = request_kw.copy()
        self.problem.guide_kw = np.add(request_kw, shape_kw, order="C")
        self.problem.firm_until, self._has_news = firm_until, True

    def receive_limits(self) -> None:
        """Take note that the export limits in the log have changed."""
        self._decision, self._has_news = Decision(self.problem, replans=self._replans), True

    @property
    def warm_start(self) -> tuple[Floats, Floats, bool]:
        return self._decision.battery_kw, self._decision.warm_start, self._decision.is_warm

    def resume(self, warm_start: tuple[Any, Any, bool]) -> None:
        """Go on with a stopped day. The orders in force are no news."""
        self._decision.battery_kw, self._decision.warm_start, self._decision.is_warm = warm_start
        self._has_news = False

    def _plan(self, now: int) -> None:
        """Minimise the bill for the rest of the day, and set the battery until the next plan."""
        problem, decision, log = self.problem, self._decision, self._premises.log
        problem.now, self._has_news = now, False
        if self._rolling:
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

    def _update_forecast(self, latest_kw: Floats) -> None:
        """Expect the rest of the day from the demand of the present step."""
        forecasts, now, demand_kw = self._forecasts, self.problem.now, self.problem.demand_kw
        mean_kw = forecasts.demand_kw[self.home]
        update_forecast(now, mean_kw, forecasts.error_decay, latest_kw, demand_kw)
        if forecasts.device_kw is not None:
            demand_kw[now:] += forecasts.device_kw[self.home, now:, None]
