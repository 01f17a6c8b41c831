"""The priced planner: a schedule for the pooled battery, shared out among areas and homes."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from scheduling.arrays import Floats
from scheduling.planning.allocation import Requests
from scheduling.planning.plan import DispatchPlan, Schedule
from scheduling.planning.planner import FleetReadings, Orders, Planner
from scheduling.planning.priced import requests, smoothing, tuning, virtual_battery
from scheduling.planning.priced.forecasts import Forecasts, SharingGroup, learn
from scheduling.planning.priced.outlook import Outlook
from scheduling.planning.priced.participants import AllocationState
from scheduling.planning.priced.virtual_battery import CommittedSchedule, VirtualBattery


class PricedPlanner(Planner):
    """It minimises the expected cost at the scenario's prices, with margins that are soft."""

    hard_margins = False
    needs_prices = needs_past_errors = always_reissues = depends_on_bill = reschedules = True
    learns_who_follows = True
    _latest_outlook: Outlook | None = None

    @cached_property
    def revision_steps(self) -> tuple[int, ...]:
        settings = self.settings
        at_midnight = (0,) if settings.gate_steps and settings.reissue_at else ()
        return tuple(sorted({*at_midnight, *settings.reissue_at, *settings.reschedule_at}))

    def schedule_generation(self) -> Schedule:
        fleet, day, prices = self.fleet, self.settings.day, self.settings.prices
        assert prices
        forecasts, battery = self._learnt
        stored_kwh = (fleet.batteries.initial_kwh * forecasts.controlled)[:, None].mean(axis=0)
        free = CommittedSchedule(np.zeros((0, 1)), 0, 0.0)
        demand_kw = forecasts.demand_kw[:, None].copy()
        planned = virtual_battery.schedule((*battery,), (*free,), demand_kw, stored_kwh)
        generation_kw, planned_kwh, discharge_kw = (table[: day.steps, 0] for table in planned)
        floor_kwh, capacity_kwh = battery.physics[:2]
        return Schedule(
            generation_kw=generation_kw,
            demand_kw=forecasts.demand_kw[: day.steps],
            sigma_kw=np.sqrt(np.square(forecasts.common_kw).mean(axis=1)),
            stored_kwh=planned_kwh,
            lowest_kwh=np.full(day.steps, floor_kwh),
            highest_kwh=np.full(day.steps, capacity_kwh),
            margin_scale=np.nan,
            why_relaxed="",
            fuel_cost=day.step_hours * float(prices.energy_cost(generation_kw).sum()),
            wear_cost=day.step_hours * prices.wear * float(discharge_kw.sum()),
        )

    def allocate_requests(self, schedule: Schedule) -> DispatchPlan:
        fleet, settings, steps = self.fleet, self.settings, self.settings.day.steps
        forecasts, guide_share = self._learnt[0], np.zeros(len(fleet))
        orders = Orders(
            schedule.generation_kw[:, None].copy(),
            np.zeros((len(fleet), steps, 1)),
            np.zeros((len(settings.group_periods), len(settings.areas) or 1, steps, 1)),
            np.zeros(3, int),
            np.zeros(1),
        )
        no_errors = (np.zeros((steps, 1)), np.zeros((len(fleet), 1)), np.zeros(1))
        outlook = Outlook(0, fleet.batteries.initial_kwh[:, None], *no_errors)
        area_kw = self._issue(forecasts, orders, outlook, steps)
        for rows, level in forecasts.homes.values():
            guide_share[rows] = level.share
        self._make_up_for_ignored(forecasts, guide_share, orders, outlook, steps, partly=True)
        if settings.reissue_at and not settings.reschedule_at:
            stored_kwh = forecasts.controlled @ fleet.batteries.initial_kwh / len(fleet)
            if fleet.midnight_error_kwh.size:
                stored_kwh += forecasts.controlled @ fleet.midnight_error_kwh / len(fleet)
            power_kw = (schedule.generation_kw - schedule.demand_kw)[:, None] - forecasts.common_kw
            limit_kw = smoothing.limit_kw(forecasts.physics, power_kw, stored_kwh)
            forecasts = replace(forecasts, early_limit_kw=limit_kw)
        return DispatchPlan(
            schedule,
            Requests.unconstrained(orders.request_kw[:, :, 0]),
            None if area_kw is None else Requests.unconstrained(area_kw[:, :, 0]),
            orders.shape_kw[..., 0],
            guide_share,
            loss_kwh=np.zeros((len(fleet), 0)),
            loss_error_kwh=0.0,
            hard_margins=False,
            forecasts=forecasts,
        )

    def reschedule(self, plan: DispatchPlan, readings: FleetReadings, orders: Orders) -> None:
        forecasts, settings, now = plan.forecasts, self.settings, readings.now
        steps, lead, outlook = (
            settings.day.steps,
            settings.lead_steps,
            self._outlook(forecasts, readings),
        )
        assert settings.prices
        # Prices that came out after gate closure replace their forecast.
        current = forecasts if forecasts.prices.equals(settings.prices) else self._learnt[0]
        battery, deviation_kw = current.batteries[now], outlook.deviation_kw(forecasts)
        # Sampled days take a coarser view of the steps that will be scheduled again. In the order
        # of that view, many of them then share the solution of those steps.
        again = next((at + lead for at in settings.reschedule_at if at > now), steps)
        step_kwh = tuning.OUTLOOK_ROUNDING * (battery.physics[1] - battery.physics[0])
        if again < steps and step_kwh and len(self.fleet) <= tuning.ROUNDING_HOMES:
            later_kw, hours = deviation_kw[again - now :], (steps - again) * battery.step_hours
            np.copyto(
                later_kw, _level_out(later_kw, step_kwh / hours), where=readings.error_day >= 0
            )
        order = np.argsort(deviation_kw[-1], kind="stable")
        demand_kw = np.repeat(forecasts.demand_kw[now:, None], len(order), axis=1)
        demand_kw[: steps - now] += deviation_kw[:, order]
        committed_kw = orders.schedule_kw[now:].take(order, axis=1)
        committed_kw[lead:] = plan.schedule.generation_kw[now + lead :, None]
        tolerance = tuning.RESCHEDULING_TOLERANCE * (battery.wear + battery.empty_price[0])
        committed = CommittedSchedule(
            committed_kw, lead, settings.prices.intraday, tolerance, steps - now
        )
        given = ((*battery,), (*committed,), demand_kw, outlook.pooled_kwh[order])
        draw_kw, *_ = virtual_battery.schedule(*given)
        orders.schedule_kw[now + lead :, order] = draw_kw[lead : steps - now]

    def smooth(self, plan: DispatchPlan, readings: FleetReadings, orders: Orders) -> None:
        forecasts, now, day = plan.forecasts, readings.now, self.settings.day
        if forecasts.early_limit_kw:
            outlook = self._outlook(forecasts, readings)
            power_kw = orders.schedule_kw[now:] - forecasts.demand_kw[now : day.steps, None]
            power_kw -= outlook.deviation_kw(forecasts)
            given = (power_kw, outlook.pooled_kwh, plan.schedule.stored_kwh[now:], day.step_hours)
            needed_kw = smoothing.needed_kw(forecasts.physics, *given)
            orders.early_kw = np.minimum(needed_kw, forecasts.early_limit_kw)

    def reissue(self, plan: DispatchPlan, readings: FleetReadings, orders: Orders) -> None:
        forecasts, outlook = plan.forecasts, self._outlook(plan.forecasts, readings)
        later = (step for step in self.revision_steps if step > readings.now)
        firm_until = next(later, self.settings.day.steps)
        self._issue(forecasts, orders, outlook, firm_until)
        self._make_up_for_ignored(forecasts, plan.guide_share, orders, outlook, firm_until)
        orders.reissued[0] += int(forecasts.controlled.sum()) * readings.stored_kwh.shape[1]

    def revision_seconds(self) -> float:
        cells = self.settings.day.steps * len(self.fleet)
        return len(self.settings.group_periods) * (1e-5 + 1e-8 * cells)

    def _outlook(self, forecasts: Forecasts, readings: FleetReadings) -> Outlook:
        """It is kept for the other parts of the same revision."""
        if not (self._latest_outlook and self._latest_outlook.now == readings.now):
            self._latest_outlook = Outlook.of(forecasts, self.fleet.forecast.mean_kw, readings)
        return self._latest_outlook

    def _make_up_for_ignored(
        self,
        forecasts: Forecasts,
        share: Floats,
        orders: Orders,
        outlook: Outlook,
        firm_until: int,
        partly: bool = False,
    ) -> None:
        """Add to each area's broadcast curve what its homes are expected not to do of their guides.

        With `partly`, homes that the plan left out are taken to draw just what it expects.
        """
        others, fleet, steps = forecasts.non_followers, self.fleet, slice(outlook.now, firm_until)
        if not len(rows := others.rows):
            return
        shape_kw = orders.shape_kw[fleet.group[rows], fleet.area[rows], steps]
        guide_kw = orders.request_kw[rows, steps] + share[rows, None, None] * shape_kw
        guide_kw[others.ignored == 1] = others.planned_kw[others.ignored == 1, steps, None]
        ignored = others.ignored * (others.ignored < 1 if partly else 1)
        undone_kw = ignored[:, None, None] * (guide_kw - outlook.ignoring_kw(forecasts, steps))
        for area in np.unique(fleet.area[rows]):
            inside = fleet.area[rows] == area
            answering = 1 - ignored[inside] @ share[rows[inside]]
            orders.shape_kw[:, area, steps] += undone_kw[inside].sum(axis=0) / answering

    def _issue(
        self, forecasts: Forecasts, orders: Orders, outlook: Outlook, firm_until: int
    ) -> Floats | None:
        """Share the schedule out from now on. Returns the areas' requests, if there are areas."""
        settings, now, others = self.settings, outlook.now, forecasts.non_followers
        until = (
            settings.day.steps if orders.to_midnight else min(firm_until + 1, settings.day.steps)
        )
        stored_kwh, local_kw = outlook.stored_kwh * forecasts.controlled[:, None], outlook.local_kw
        if len(others.rows):
            local_kw = local_kw.copy()
            local_kw[others.rows[others.ignored == 1]] = 0.0  # Their batteries hide their errors.

        def share_out(
            level: SharingGroup, target_kw: Floats, state: list[Floats], request_kw: Floats
        ) -> Floats:
            timing = (now, firm_until, until, settings.day.step_hours, level.period_end)
            errors = (outlook.error_kw, state[1], forecasts.persistence)
            at = AllocationState(*timing, settings.homes_curtail, target_kw, state[0], *errors)
            return requests.issue(level.members, at, level.share, request_kw)

        targets_kw, area_kw = len(self.fleet) * (orders.schedule_kw + orders.early_kw)[None], None
        if forecasts.areas is not None:
            level, homes = forecasts.areas, [rows for rows, _ in forecasts.homes.values()]
            sums = [
                np.array([s[rows].sum(axis=0) for rows in homes]) for s in (stored_kwh, local_kw)
            ]
            # An area's period that has begun keeps what its homes were asked for.
            area_kw = np.array([orders.request_kw[rows].sum(axis=0) for rows in homes])
            shape_kw = share_out(level, targets_kw[0], sums, area_kw)
            targets_kw = np.clip(
                area_kw + level.share[:, None, None] * shape_kw,
                level.members.min_draw_kw[:, :, None],
                level.members.max_draw_kw[:, :, None],
            )
        for (area, (rows, level)), target_kw in zip(
            forecasts.homes.items(), targets_kw, strict=True
        ):
            request_kw = orders.request_kw if area_kw is None else orders.request_kw[rows]
            state = [s if area_kw is None else s[rows] for s in (stored_kwh, local_kw)]
            shape_kw = share_out(level, target_kw, state, request_kw)
            orders.shape_kw[:, area, now:until] = shape_kw[now:until]
            if area_kw is not None:
                orders.request_kw[rows] = request_kw
        return area_kw

    @cached_property
    def _learnt(self) -> tuple[Forecasts, VirtualBattery]:
        return learn(self.fleet, self.settings, self.revision_steps)


def _level_out(deviation_kw: Floats, step_kw: float) -> Floats:
    """Each day's mean of (steps, days), rounded to a multiple of `step_kw`."""
    return np.asarray(step_kw * np.round(deviation_kw.sum(axis=0) / (len(deviation_kw) * step_kw)))
