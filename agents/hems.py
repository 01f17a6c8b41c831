"""A home energy management system: it minimises its own home's bill."""

from dataclasses import dataclass

import mesa
import numpy as np

from agents.premises import Premises
from scheduling.arrays import Floats, Ints
from scheduling.batteries import look_ahead, spill
from scheduling.billing.problem import HomeProblem
from scheduling.billing.solvers import Solver
from scheduling.billing.tariffs import Habit
from scheduling.forecast import expect

_MOST_PASSES = 8


@dataclass(frozen=True)
class Control:
    """How every HEMS of a model operates."""

    error_decay: Floats | None
    """How much of the latest forecast error lasts 0, 1, 2 ... steps. None: the day is known."""
    curtail_to_request: bool
    replans: bool
    """Whether a home plans more than once a day."""


class Hems(mesa.Agent):
    """One home, on all of the model's days at once. Its tables are (steps, days)."""

    def __init__(
        self,
        model: mesa.Model,
        premises: Premises,
        home: int,
        expected_kw: Floats,
        solver: Solver,
        control: Control,
        lossy: bool,
    ) -> None:
        super().__init__(model)
        self.home, self.solver, self._premises, self._control = home, solver, premises, control
        self._expected_kw, self._lossy = expected_kw, lossy
        self._physics = premises.physics[home]
        self._demand_kw, self._stored_kwh = premises.demand_kw[home], premises.stored_kwh[home]
        self._least_draw_kw = premises.least_draw_kw[home, :, None]
        self._spills = control.curtail_to_request and solver.policy.uses_requests
        self._curtails = self._spills or bool(self._least_draw_kw.max() > -np.inf)
        self._read_until = 0
        premises.holds_draw[home] = solver.policy.holds_draw

        floor_kwh, capacity_kwh, inverter_kw, _, per_charge, per_discharge = self._physics
        hours = solver.periods.step_hours
        self.plans = capacity_kwh > 0 and not isinstance(solver.policy, Habit)
        """False where there is nothing to decide, and the setpoint stays at zero."""
        shape = self._demand_kw.shape
        idle_shape = shape if lossy or self._curtails else (1, shape[1])
        self._problem = HomeProblem(
            solver.periods,
            floor_kwh,
            capacity_kwh,
            inverter_kw,
            demand_kw=np.empty(shape),
            battery_kw=np.zeros(shape),
            request_kw=np.zeros((len(solver.periods), 1)),
            guide_kw=np.zeros((shape[0], 1)),
            idle_kwh=np.full(idle_shape, self._stored_kwh[0]),
            least_draw_kw=self._least_draw_kw,
            physics=self._physics,
            draw_kw=premises.draw_kw[home],
            stored_kwh=self._stored_kwh,
            loss_hours=(hours - per_charge, per_discharge - hours) if lossy else (0.0, 0.0),
        )
        if control.replans or lossy or self._curtails:
            self._problem.multipliers = np.zeros((2 * shape[0], shape[1]))

    def receive(self, request_kw: Floats, shape_kw: Floats, firm_until: int | None = None) -> None:
        """Take the requests, held over their steps, and a part of the schedule's shape.

        Both are (steps, 1 or days), and `shape_kw` may also be (steps,). From the step
        `firm_until` on they are provisional.
        """
        if not self.solver.policy.uses_requests:
            return
        self._problem.request_kw = request_kw[self.solver.periods.starts]
        self._problem.guide_kw = request_kw + shape_kw.reshape(len(shape_kw), -1)
        self._problem.firm_until = firm_until

    def plan(self, now: int, until: int) -> None:
        """Read the meter, plan the rest of the day, and set the battery up to `until`."""
        problem = self._problem
        self._read_meter(now)
        if self._control.error_decay is None:
            problem.demand_kw[now:] = self._demand_kw[now:]
        else:
            decay, latest_kw = self._control.error_decay, self._demand_kw[now]
            expect(now, self._expected_kw, decay, latest_kw, problem.demand_kw)

        demand_kw = problem.demand_kw
        if self._spills:
            demand_kw = self._spill(until)
        if (self._lossy and not self.solver.knows_losses) or (
            self._curtails and not self.solver.knows_curtailment
        ):
            demand_kw = demand_kw.copy()
            self._solve_with_losses(demand_kw)
        else:
            self.solver.solve(problem)

        setpoint_kw = self._premises.setpoint_kw[self.home, now:until]
        setpoint_kw[:] = problem.battery_kw[now:until]
        if self.solver.policy.holds_draw:
            setpoint_kw += demand_kw[now:until]

    def bill(self) -> Floats:
        """What the home is charged for each finished day."""
        if isinstance(self.solver.policy, Habit):
            return np.full(self._problem.days, np.nan)
        self._read_meter(len(self._demand_kw))
        return self.solver.charge(self._problem)

    def _read_meter(self, now: int) -> None:
        """Replace the plan for the steps that have passed by what happened."""
        problem, passed = self._problem, slice(self._read_until, now)
        problem.now = self._read_until = now
        problem.battery_kw[passed] = self._premises.battery_kw[self.home, passed]
        problem.demand_kw[passed] = self._premises.draw_kw[self.home, passed]
        problem.demand_kw[passed] -= problem.battery_kw[passed]
        if self._lossy:
            charged_kwh = problem.periods.step_hours * problem.battery_kw[:now].cumsum(axis=0)
            problem.idle_kwh[passed] = self._stored_kwh[1:][passed] - charged_kwh[passed]

    def _spill(self, until: int) -> Floats:
        """Curtail the surplus that following the requests leaves over. Returns the demand left."""
        problem, now = self._problem, self._problem.now
        demand_kw, aim_kw = problem.demand_kw.copy(), self._requested_draw_kw()
        dead_band_kw = getattr(self.solver.policy, "dead_band_kw", None)
        if dead_band_kw is not None:
            aim_kw = problem.guide_kw
        given = (self._stored_kwh, aim_kw, dead_band_kw or 0.0, self._least_draw_kw, demand_kw)
        spill(self._physics, now, len(demand_kw), *given, problem.demand_kw)
        spill_kw = problem.demand_kw[now:until] - demand_kw[now:until]
        self._premises.spill_kw[self.home, now:until] = spill_kw
        return problem.demand_kw.copy()

    def _solve_with_losses(self, demand_kw: Floats) -> None:
        """Solve with losses and curtailment as given, and revise them until they fit the plan.

        No optimiser sees that cycling the battery makes room, so none is tempted to burn energy.
        Each guess comes from a day that the battery can follow, so each problem is feasible.
        """
        self._try_requests(demand_kw, self._least_draw_kw)
        unsettled: Ints = np.arange(self._problem.days)
        for _ in range(_MOST_PASSES):
            self.solver.solve(self._problem, unsettled)
            unsettled = self._try_plan(unsettled, demand_kw, self._least_draw_kw)
            if not len(unsettled):
                break

    def _requested_draw_kw(self) -> Floats:
        request_kw = self._problem.periods.hold(self._problem.request_kw, axis=0)
        return np.maximum(request_kw, self._least_draw_kw)

    def _try_requests(self, demand_kw: Floats, least_draw_kw: Floats) -> None:
        problem, now = self._problem, self._problem.now
        problem.battery_kw[now:] = self._requested_draw_kw()[now:] - demand_kw[now:]
        self._try_plan(np.arange(problem.days), demand_kw, least_draw_kw)

    def _try_plan(self, days: Ints, demand_kw: Floats, least_draw_kw: Floats) -> Ints:
        problem = self._problem
        return look_ahead(
            self._physics,
            problem.periods.step_hours,
            problem.now,
            days,
            self._stored_kwh[problem.now],
            demand_kw,
            least_draw_kw,
            problem.battery_kw,
            problem.demand_kw,
            problem.idle_kwh,
        )
