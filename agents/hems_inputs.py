"""What the homes' energy management systems read: their meters, forecasts and orders."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from agents.premises import Premises
from scheduling.arrays import Floats
from scheduling.batteries import BATTERY
from scheduling.billing.policy import Policy
from scheduling.billing.problem import HomeProblem, MeterReadings
from scheduling.billing.solvers import Solver
from scheduling.native.home_tables import Guides
from scheduling.retail import MonthPeaks


@dataclass(frozen=True)
class HemsSettings:
    """How every HEMS operates."""

    replan_steps: int | None
    """Steps between plans under model predictive control. None stands for perfect foresight."""
    curtail_to_request: bool
    fixed_policies: Mapping[str, Policy]
    """The policies that single homes may keep whichever is compared, by name."""

    def curtails(self, policy: Policy) -> bool:
        return self.curtail_to_request and policy.uses_requests


@dataclass(frozen=True)
class HomeForecasts:
    """What the homes expect of the day. Arrays are (homes, steps)."""

    demand_kw: Floats
    device_kw: Floats | None
    """The load of the added devices, if there are any."""
    error_decay: Floats
    """How much of the latest forecast error lasts 0, 1, 2 ... steps."""


@dataclass
class HemsInputs:
    """The tables of all homes. Each HEMS reads only its own rows."""

    premises: Premises
    settings: HemsSettings
    forecasts: HomeForecasts
    month: MonthPeaks
    expects_news: bool
    """Whether new requests or limits may come during the day."""
    guides: Guides | None = None
    """The orders that were last delivered."""
    firm_until: int | None = None
    """From this step on those orders are provisional."""

    def is_plan_due(self) -> bool:
        """Whether the last plan has run out."""
        return self.premises.now % (self.settings.replan_steps or self.premises.day.steps) == 0

    def steps_to_set(self) -> range:
        """The steps from now until the next plan is due."""
        now, interval = self.premises.now, self.settings.replan_steps or self.premises.day.steps
        return range(now, min(now - now % interval + interval, self.premises.day.steps))

    def problem(self, home: int, solver: Solver) -> HomeProblem:
        """The home's problem under the orders in force. Under rolling control it has no demand."""
        log, device_kw = self.premises.log, self.forecasts.device_kw
        demand_kw, no_request_kw = log.demand_kw[home], np.zeros((self.premises.day.steps, 1))
        if self.settings.replan_steps is not None:
            demand_kw = np.zeros(demand_kw.shape)
        elif device_kw is not None:
            demand_kw = demand_kw + device_kw[home, :, None]
        problem = HomeProblem(
            solver.periods,
            self.premises.inverter.physics[home],
            log.min_draw_kw[home],
            MeterReadings(log.power_kw[BATTERY][home], log.draw_kw[home], log.state[BATTERY][home]),
            demand_kw=demand_kw,
            request_kw=no_request_kw,
            guide_kw=no_request_kw,
            curtails=self.settings.curtails(solver.policy),
            month_peak_kw=self.month.peak_kw[home].copy(),
        )
        if solver.policy.uses_requests:
            self.read_orders(home, problem)
        return problem

    def read_orders(self, home: int, problem: HomeProblem) -> None:
        """A home's guide is its request plus its share of the curve that is broadcast to all."""
        if (guides := self.guides) is not None:
            shape_kw = guides.share[home] * guides.shape_kw[guides.group[home], guides.area[home]]
            problem.request_kw, problem.firm_until = guides.request_kw[home], self.firm_until
            problem.guide_kw = np.add(problem.request_kw, shape_kw, order="C")
