"""The dispatcher agent: it plans the day, sizes the reserve, and revises its orders as it goes."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import mesa
import numpy as np

from agents.area import AreaAgent
from agents.premises import Premises
from agents.sample import SampleScaling
from agents.sent import SentLog
from agents.state import DayInProgress
from scheduling.arrays import Flags, Floats
from scheduling.batteries import BATTERY, CURTAILED
from scheduling.billing.policy import Policy
from scheduling.correction import SampledReserve
from scheduling.direct_control import AreaLimits, IdleFleet, direct_setpoints
from scheduling.draw_forecast import DrawForecast, FleetSeries
from scheduling.errors import InfeasibleError
from scheduling.fleet import Fleet
from scheduling.native.home_tables import Guides
from scheduling.planning.plan import DispatchPlan
from scheduling.planning.planner import FleetReadings, Orders
from scheduling.planning.planners import PLANNERS, planner_for
from scheduling.planning.settings import DispatchSettings
from scheduling.reserve import unpredictable_kw
from scheduling.scaling import GroupSeries, SampleEffect
from scheduling.sizing import Sizing

_LOSS_PASSES = 12
_LOSS_TOLERANCE_KWH = 1e-4


@dataclass(frozen=True)
class DayPlan:
    """All that is decided at gate closure. `size_reserve` adds the schedule and the reserve."""

    min_draw_kw: Floats
    """Minus each home's export limit, (homes, steps)."""
    dispatch: DispatchPlan | None = None
    """The outcome of Steps I and II. It is None where no home would follow requests."""
    day_ahead_kw: Floats | None = None
    """The schedule for all households. A baseline's is its expected draw."""
    reserve: SampledReserve | None = None
    draw_forecast: DrawForecast | None = None
    """If the planner cannot reschedule, the dispatcher moves the schedule to this forecast."""
    sent: SentLog | None = None
    """If the day was issued, these orders take the place of the dispatcher's own revisions."""

    def subset(self, homes: slice) -> "DayPlan":
        """What some of the homes need to run the day."""
        return DayPlan(self.min_draw_kw[homes], self.dispatch and self.dispatch.subset(homes))


class SimulatedDays(NamedTuple):
    """What the dispatcher reads of the days that were simulated under a plan."""

    fleet: FleetSeries
    rescheduled_kw: Floats
    """The planner's schedule in force on those days."""
    groups: GroupSeries
    """It has no rows unless the homes are a sample."""
    discharged_kwh: Floats
    """By each home on a mean day."""


@dataclass(frozen=True)
class SizedPlan:
    """A plan with its schedule and reserve. Tables are (days, steps), for all households."""

    plan: DayPlan
    moved_kw: Floats
    """How far rescheduling moved the schedule."""
    scaling: SampleScaling | None = None
    """This and the rest are for homes that are a sample."""
    correction_kw: Floats | float = 0.0
    """How much more the fleet is estimated to draw than copies of the homes."""
    effect: SampleEffect | None = None


def follows_draw_forecast(policy: Policy, planner: str) -> bool:
    """Whether a new schedule is the expected draw, since the planner makes none for `policy`."""
    return not (policy.uses_requests and PLANNERS[planner].reschedules)


class DispatcherAgent(mesa.Agent):
    """The utility under one policy. During the day it serves all of the model's days at once."""

    def __init__(
        self,
        model: mesa.Model,
        date: datetime.date,
        fleet: Fleet,
        settings: DispatchSettings,
        areas: Sequence[AreaAgent],
    ) -> None:
        super().__init__(model)
        self._date, self._settings, self._areas = date, settings, areas
        self._fleet = fleet.with_devices_as_load(settings.day)

    def plan_day(self, sends_requests: bool) -> DayPlan:
        """Collect the areas' limits, and then schedule generation and allocate the requests.

        Where the settings allow it, a surplus that fits nowhere is exported.
        """
        fleet, settings = self._fleet, self._settings
        if settings.network is not None:
            fleet = replace(fleet, min_draw_kw=np.empty(fleet.min_draw_kw.shape))
            for area in self._areas:
                fleet.min_draw_kw[area.homes] = area.plan_limits(self._date, self._fleet)
        if not sends_requests:
            return DayPlan(fleet.min_draw_kw)
        try:
            dispatch = self._run_steps_one_and_two(fleet, settings)
        except InfeasibleError as error:
            if not settings.may_export:
                raise
            _, max_kw = settings.generation_range_kw
            opened = replace(settings, generation_range_kw=(-np.inf, max_kw))
            try:
                dispatch = replace(self._run_steps_one_and_two(fleet, opened), forced_export=True)
            except InfeasibleError:
                raise error from None
        return DayPlan(fleet.min_draw_kw, dispatch)

    @staticmethod
    def _run_steps_one_and_two(fleet: Fleet, settings: DispatchSettings) -> DispatchPlan:
        """Battery losses depend on the plan, so it is made again until the two agree."""
        planner = planner_for(fleet, settings)
        for _ in range(_LOSS_PASSES):
            schedule = planner.schedule_generation()  # Step I
            plan = planner.allocate_requests(schedule)  # Step II
            if plan.loss_error_kwh <= _LOSS_TOLERANCE_KWH:
                break
        planner.check(plan)
        return plan

    def size_reserve(self, policy: Policy, plan: DayPlan, simulated: SimulatedDays) -> SizedPlan:
        """Complete `plan` from the days that were simulated under it."""
        sampled = simulated.fleet
        settings, scale = self._settings, self._settings.households_per_home
        dispatch, days = plan.dispatch if policy.uses_requests else None, len(sampled.draw_kw)
        day_ahead_kw: Floats = sampled.draw_kw.mean(axis=0)
        if dispatch is not None:
            day_ahead_kw = dispatch.schedule.generation_kw * len(self._fleet)
        schedule_kw = np.tile(day_ahead_kw, (days, 1))
        if settings.reschedule_at and not follows_draw_forecast(policy, settings.planner):
            schedule_kw = simulated.rescheduled_kw
        elif settings.reschedule_at:
            draw_forecast = DrawForecast.fit(sampled, settings)
            plan = replace(plan, draw_forecast=draw_forecast)
            # Each day is predicted from the others, so that it is no easier than a new one.
            for now in settings.reschedule_at:
                draw_forecast.reschedule(sampled.until(now), schedule_kw, np.arange(days))

        imbalance_kw: Floats = scale * (sampled.draw_kw - schedule_kw)
        scaling, groups = None, simulated.groups
        correction_kw: Floats = np.zeros(1)
        if settings.random_groups:
            given = (self._fleet, settings, plan.draw_forecast, imbalance_kw, groups)
            scaling = SampleScaling.fit(*given)
            correction_kw = scaling.correction_kw(imbalance_kw, groups)
            imbalance_kw += correction_kw
        if dispatch is None:  # This schedule was itself taken from the simulated days.
            imbalance_kw = unpredictable_kw(imbalance_kw)
        block, from_past_errors = settings.reserve_block, settings.samples_past_errors
        sizing = Sizing(block, settings.reserve_level, from_past_errors)
        reserve_kw = sizing.reserves_kw(imbalance_kw, settings.reserve_levels)
        spread_kw = max(float(np.sqrt(np.mean(imbalance_kw**2))), 1e-9)
        reserve = SampledReserve(self._date, block, reserve_kw, spread_kw)
        plan = replace(plan, day_ahead_kw=scale * day_ahead_kw, reserve=reserve)
        found = (simulated.discharged_kwh, imbalance_kw, reserve_kw[..., settings.level_index])
        effect = scaling.effect(self._fleet, groups, *found) if scaling else None
        return SizedPlan(plan, scale * (schedule_kw - day_ahead_kw), scaling, correction_kw, effect)

    def start(
        self, plan: DayPlan, premises: Premises, stopped: DayInProgress | None, stops_early: bool
    ) -> None:
        """Put the plan's orders in force, or those of a day that was `stopped`."""
        days, self._plan, self._premises = premises.log.draw_kw.shape[2], plan, premises
        fleet = replace(self._fleet, min_draw_kw=plan.min_draw_kw)
        self._planner = planner_for(fleet, self._settings)
        followed = {h.solver for area in self._areas for h in area.followers if h.controls_battery}
        revises = plan.dispatch is not None and bool(followed or self._planner.reschedules)
        self._reissue_at = self._planner.revision_steps if revises else ()
        self._has_followers = bool(followed) or not self._settings.direct_control
        self.orders: Orders | None = None
        self.forecast_schedule_kw: Floats | None = None
        if plan.dispatch is not None:
            self.orders = Orders.of(plan.dispatch, days if self._reissue_at or plan.sent else 1)
        if plan.draw_forecast is not None and plan.day_ahead_kw is not None:
            day_ahead_kw = plan.day_ahead_kw / self._settings.households_per_home
            self.forecast_schedule_kw = np.tile(day_ahead_kw, (days, 1))
        if stopped is not None:
            self.orders, self.forecast_schedule_kw = stopped.orders, stopped.forecast_schedule_kw
            self._send_orders(stopped.now - 1)
        if self.orders is not None:
            self.orders.to_midnight = stops_early or any(s.looks_to_midnight for s in followed)

    @property
    def schedule_kw(self) -> Floats | None:
        """The schedule in force for the simulated homes, (1 or days, steps), if there is one."""
        if self.forecast_schedule_kw is not None or self.orders is None:
            return self.forecast_schedule_kw
        return len(self._fleet) * self.orders.schedule_kw.T

    def step(self) -> None:
        """Reschedule generation and re-issue the requests, as far as either is due."""
        now, sent = self._premises.now, self._plan.sent
        reschedules, reissues = now in self._settings.reschedule_at, now in self._reissue_at
        if (reschedules or reissues) and not (sent and sent.binds(now).all()):
            readings = self._premises.read_meters()
            if reschedules:
                self._reschedule(readings)
            if reissues and (plan := self._plan.dispatch) and self.orders:
                self._planner.smooth(plan, readings, self.orders)
                if self._has_followers:
                    self._planner.reissue(plan, readings, self.orders)  # Step II again
        if sent:
            self._keep_to(sent, now)
        if reissues or now == 0 or (sent and now in sent.updates):
            self._send_orders(now)

    def set_batteries(self, homes: Flags) -> None:
        """Direct control: from the fleet's present draw, set the batteries of `homes`."""
        now, log, settings = self._premises.now, self._premises.log, self._settings
        tables = (log.state[BATTERY], log.demand_kw, log.draw_kw, log.min_draw_kw)
        idle = IdleFleet(self._premises.inverter.physics, *(table[:, now] for table in tables))
        areas = [
            AreaLimits(self._fleet.area == number, area.min_draw_kw, area.max_draw_kw)
            for number, area in enumerate(settings.areas)
            if area.limited
        ]
        assert self.orders
        schedule_kw = len(self._fleet) * (self.orders.schedule_kw[now] + self.orders.early_kw)
        curtails = settings.homes_curtail
        battery_kw, curtail_kw = direct_setpoints(idle, homes, schedule_kw, areas, curtails)
        log.setpoint_kw[BATTERY][homes, now] = battery_kw[homes]
        if curtails:
            log.setpoint_kw[CURTAILED][homes, now] = curtail_kw[homes]

    def _keep_to(self, sent: SentLog, now: int) -> None:
        """Put in force what was really sent by `now`, on the days for which that is known."""
        days, (generation_kw, *tables) = sent.binds(now), sent.in_force(now)
        if self.forecast_schedule_kw is not None:
            self.forecast_schedule_kw[days] = generation_kw / self._settings.households_per_home
        if orders := self.orders:
            in_force = (orders.schedule_kw, orders.request_kw, orders.shape_kw)
            for table, sent_kw in zip(in_force, tables, strict=True):
                if sent_kw.shape == table.shape[:-1]:  # See `Issued.fits`.
                    table[..., now:, days] = sent_kw[..., now:, None]

    def _reschedule(self, readings: FleetReadings) -> None:
        """Have the planner run Step I again. If it cannot, follow the forecast of the draw."""
        if self._plan.dispatch and self.orders:
            self._planner.reschedule(self._plan.dispatch, readings, self.orders)
        if self._plan.draw_forecast and (schedule_kw := self.forecast_schedule_kw) is not None:
            tables = (readings.draw_kw, readings.demand_kw, readings.stored_kwh[:, None])
            so_far = FleetSeries(*(table.sum(axis=0).T for table in tables))
            self._plan.draw_forecast.reschedule(so_far, schedule_kw, np.full(len(schedule_kw), -1))

    def _send_orders(self, now: int) -> None:
        """Send the orders in force, which are firm until the first re-issue after `now`."""
        firm_until = next((at for at in self._reissue_at if at > now), self._settings.day.steps)
        if (plan := self._plan.dispatch) and (orders := self.orders):
            places = (self._fleet.group, self._fleet.area, plan.guide_share)
            for area in self._areas:
                area.deliver(Guides(orders.request_kw, orders.shape_kw, *places), firm_until)
