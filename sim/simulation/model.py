"""The Mesa model, and the three calls through which every study uses it.

`plan_day` and `size_reserve` are the dispatcher's work at gate closure, and `advance` runs the day.
"""

import copy
import datetime
from dataclasses import replace
from functools import partial
from typing import Self

import mesa
import numpy as np

from agents.area import AreaAgent
from agents.dispatcher import DayPlan, DispatcherAgent, SimulatedDays, SizedPlan
from agents.hems_inputs import HemsInputs, HomeForecasts
from agents.premises import Premises, open_meters
from agents.state import DayInProgress, FleetState
from scheduling.baselines import DirectControl, min_draw_under
from scheduling.batteries import BATTERY, Inverter
from scheduling.billing.policy import traits_of
from scheduling.forecast import error_decay
from scheduling.observations import Observations
from scheduling.planning.allocation import by_group
from scheduling.planning.planners import planner_for
from scheduling.retail import MonthPeaks
from sim.inputs.day_inputs import DayInputs
from sim.simulation.day_log import DayLog
from sim.simulation.equipment import add_hems


def plan_day(inputs: DayInputs, sends_requests: bool = True) -> DayPlan:
    """The homes' limits and, if it `sends_requests`, the dispatcher's schedule and requests."""
    with FleetModel(inputs) as model:
        return model.dispatcher.plan_day(sends_requests)


def plan_without_limits(inputs: DayInputs) -> DayPlan:
    """A plan for a day that has none within its limits on generation, charge and areas."""
    areas = (replace(a, min_draw_kw=-np.inf, max_draw_kw=np.inf) for a in inputs.settings.areas)
    unbound = replace(
        inputs.settings,
        generation_range_kw=(-np.inf, np.inf),
        terminal_soc=(0.0, 1.0),
        on_infeasible="relax",
        areas=tuple(areas),
    )
    plan = plan_day(replace(inputs, settings=unbound))
    return replace(plan, dispatch=plan.dispatch and replace(plan.dispatch, limits_dropped=True))


def revision_steps(inputs: DayInputs) -> list[int]:
    """The steps at whose start the dispatcher sends new requests or a new schedule."""
    reissues = planner_for(inputs.fleet, inputs.settings).revision_steps
    return sorted({*inputs.settings.reschedule_at, *(reissues if inputs.follows_requests else ())})


def size_reserve(inputs: DayInputs, plan: DayPlan, simulated: SimulatedDays) -> SizedPlan:
    """Have the dispatcher size the reserve, as `DispatcherAgent.size_reserve` describes."""
    with FleetModel(inputs) as model:
        return model.dispatcher.size_reserve(inputs.policy, plan, simulated)


def advance(
    inputs: DayInputs,
    state: FleetState,
    plan: DayPlan,
    observations: Observations,
    until: int | None = None,
) -> tuple[FleetState, DayLog]:
    """Step the agents from `state` to the start of the step `until`, or else to midnight.

    `state` is left as it is. The one that is returned can be stored, and advanced further under
    the same inputs and plan. Observations of the steps that have passed are then ignored.

    Unless `settings.couples_homes`, all arguments may be for any block of homes.
    """
    steps = inputs.settings.day.steps
    with FleetModel(inputs) as model:
        model.start(state, plan, observations, until is not None)
        premises, dispatcher = model.premises, model.dispatcher
        while premises.now < (steps if until is None else min(until, steps)):
            model.step()
        now, meters, orders = premises.now, premises.log, dispatcher.orders
        devices = {name: table[:, now].copy() for name, table in meters.state.items()}
        devices |= (model.month if now < steps else model.month.after(meters.draw_kw)).as_states()
        state = replace(
            state, date=inputs.date + datetime.timedelta(1), device_states=devices, today=None
        )
        if now < steps:
            warm_starts = [hems.warm_start for hems in model.controllers]
            today = DayInProgress(now, meters, orders, dispatcher.forecast_schedule_kw, warm_starts)
            state = replace(state, date=inputs.date, today=today)
        solvers = [hems.solver for hems in model.homes]
        return state, DayLog(model.hems_inputs, solvers, orders, dispatcher.schedule_kw)


class FleetModel(mesa.Model):
    """A dispatcher, its areas and, once the day has started, a HEMS for each home.

    A Mesa step is one time step. Each agent carries many alternative days as arrays.
    """

    def __init__(self, inputs: DayInputs) -> None:
        super().__init__(rng=0)
        self._inputs, fleet, settings = inputs, inputs.fleet, inputs.settings
        self.areas = [
            AreaAgent(self, homes, settings.network) for homes in by_group(fleet.area).values()
        ]
        self.dispatcher = DispatcherAgent(self, inputs.date, fleet, settings, self.areas)

    def start(
        self, state: FleetState, plan: DayPlan, observations: Observations, stops_early: bool
    ) -> None:
        """Set up the homes as `state` has them."""
        stopped = copy.deepcopy(state.today)
        if stopped and state.date != self._inputs.date:
            raise ValueError(f"This state was stopped on {state.date}, not on {self._inputs.date}.")
        self.month = MonthPeaks.on(
            self._inputs.date, state.device_states, state.date, len(plan.min_draw_kw)
        )
        names = (*(device.name for device in self._inputs.fleet.devices), BATTERY)
        state = replace(state, device_states={name: state.device_states[name] for name in names})
        self.premises = self._build_premises(state, stopped, plan, observations)
        self.hems_inputs = self._hems_inputs()
        self.homes, by_home = add_hems(self, self._inputs, self.hems_inputs)
        acting = {hems for hems in by_home if hems.controls_battery}
        self.controllers = self.agents.select(acting.__contains__)
        for area in self.areas:
            area.start(self.hems_inputs, by_home)
        self.dispatcher.start(plan, self.premises, stopped, stops_early)
        if stopped:
            for hems, warm_start in zip(self.controllers, stopped.warm_starts, strict=True):
                hems.resume(warm_start)
        direct = np.array([isinstance(hems.solver.policy, DirectControl) for hems in self.homes])
        direct &= self.premises.inverter.batteries.usable
        self._control = partial(self.dispatcher.set_batteries, direct) if direct.any() else None

    def step(self) -> None:
        for area in self.areas:
            area.step()
        self.dispatcher.step()
        if self.hems_inputs.expects_news or self.hems_inputs.is_plan_due():
            self.controllers.do("step")
        self.premises.step(self._control)

    def _build_premises(
        self,
        state: FleetState,
        stopped: DayInProgress | None,
        plan: DayPlan,
        observations: Observations,
    ) -> Premises:
        inputs, settings, policies = self._inputs, self._inputs.settings, self._inputs.home_policies
        unused = np.array([not traits_of(policy).uses_battery for policy in policies])
        batteries = inputs.fleet.batteries.without(unused)
        holds_draw = np.array([policy.holds_draw for policy in policies], np.bool_)
        inverter = Inverter(batteries, settings.day.step_hours, holds_draw)
        hardware = (settings.day, inputs.fleet.devices, inverter, observations)
        if stopped is not None:
            for name, device_state in state.device_states.items():  # They may have been measured.
                stopped.meters.state[name][:, stopped.now] = device_state
            return Premises(*hardware, stopped.meters, stopped.now)
        demand_kw, caps_kw = observations.demand_kw, np.array([*map(min_draw_under, policies)])
        min_draw_kw = np.maximum(plan.min_draw_kw, caps_kw[:, None])[:, :, None]
        if settings.limits_revised_at:
            min_draw_kw = np.broadcast_to(min_draw_kw, demand_kw.shape)
        states = state.with_charge(
            state.device_states[BATTERY] * batteries.usable[:, None]
        ).device_states
        curtails = inputs.hems_settings.curtail_to_request
        return Premises(*hardware, open_meters(demand_kw, min_draw_kw, states, curtails))

    def _hems_inputs(self) -> HemsInputs:
        fleet, settings = self._inputs.fleet, self._inputs.settings
        forecasts = HomeForecasts(
            fleet.forecast.mean_kw,
            fleet.device_load_kw(settings.day) if fleet.devices else None,
            error_decay(settings.day.steps, settings.day.step_hours, settings.error_decay_hours),
        )
        given = (self.premises, self._inputs.hems_settings, forecasts, self.month)
        return HemsInputs(*given, settings.couples_homes)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Free the arrays at once. Agents and model refer to each other, and Mesa 3.3 holds on."""
        getattr(mesa.Agent, "_ids", {}).pop(self, None)
        for agent in list(self.agents):
            vars(agent).clear()
        self.__dict__.clear()
