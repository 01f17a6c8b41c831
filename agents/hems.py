"""A home energy management system: it reads its meter, decides, and hands over a setpoint."""

from dataclasses import dataclass

import mesa
import numpy as np

from agents.premises import Premises
from scheduling.arrays import Floats
from scheduling.billing.problem import Decision, HomeProblem
from scheduling.billing.solvers import Solver
from scheduling.billing.tariffs import RuleBasedControl
from scheduling.forecast import expect


@dataclass(frozen=True)
class Control:
    """How every HEMS of a model operates."""

    error_decay: Floats | None
    """How much of the latest forecast error lasts 0, 1, 2 ... steps. None: the day is known."""
    curtail_to_request: bool
    replans: bool
    """Whether a home plans more than once a day."""


class HemsAgent(mesa.Agent):
    """One home, on all of the model's days at once. Its tables are (steps, days)."""

    def __init__(
        self,
        model: mesa.Model,
        premises: Premises,
        home: int,
        expected_kw: Floats,
        solver: Solver,
        control: Control,
    ) -> None:
        super().__init__(model)
        self.home, self.solver, self._premises = home, solver, premises
        self._expected_kw, self._error_decay = expected_kw, control.error_decay
        self._demand_kw, policy = premises.demand_kw[home], solver.policy
        self.plans = premises.has_battery(home) and not isinstance(policy, RuleBasedControl)
        """False where there is nothing to decide, and the setpoint stays at zero."""

        known, unasked_kw = control.error_decay is None, np.zeros((len(expected_kw), 1))
        self._problem = HomeProblem(
            solver.periods,
            premises.physics[home],
            premises.min_draw_kw[home, :, None],
            premises.connect(home, policy.holds_draw),
            demand_kw=self._demand_kw if known else np.zeros(self._demand_kw.shape),
            request_kw=unasked_kw,
            guide_kw=unasked_kw,
            curtails=control.curtail_to_request and policy.uses_requests,
        )
        self._decision = Decision(self._problem, again=control.replans)

    def receive(self, request_kw: Floats, shape_kw: Floats, firm_until: int) -> None:
        """Take the requests, held over their steps, and a part of the schedule's shape.

        Both are (steps, 1 or days). From the step `firm_until` on they are provisional.
        """
        self._problem.request_kw = request_kw.copy()
        self._problem.guide_kw = np.add(request_kw, shape_kw, order="C")
        self._problem.firm_until = firm_until

    def plan(self, now: int, until: int) -> None:
        """Read the meter, plan the rest of the day, and set the battery up to `until`."""
        self._read_meter(now)
        self.solver.solve(self._problem, self._decision)
        self._hand_over(slice(now, until))

    def bill(self) -> Floats:
        """What the home is charged for each finished day."""
        if isinstance(self.solver.policy, RuleBasedControl):
            return np.full(self._problem.days, np.nan)
        return self.solver.charge(self._problem)

    def _read_meter(self, now: int) -> None:
        """Move on to `now`, and expect the rest of the day from the demand of this step."""
        problem = self._problem
        problem.now = now
        if self._error_decay is not None:
            latest_kw = self._demand_kw[now]
            expect(now, self._expected_kw, self._error_decay, latest_kw, problem.demand_kw)

    def _hand_over(self, steps: slice) -> None:
        problem, decision = self._problem, self._decision
        setpoint_kw, curtail_kw = decision.battery_kw[steps], None
        if self.solver.policy.holds_draw:
            setpoint_kw = setpoint_kw + decision.demand_kw[steps]
        if problem.curtails:
            curtail_kw = decision.demand_kw[steps] - problem.demand_kw[steps]
        self._premises.set(self.home, steps, setpoint_kw, curtail_kw)
