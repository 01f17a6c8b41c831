"""The priced planner: a schedule for the pooled battery, shared out among areas and homes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.periods import Periods
from scheduling.planning.allocation import Requests, by_group
from scheduling.planning.plan import DispatchPlan, Schedule
from scheduling.planning.planner import FleetReadings, Orders, Planner
from scheduling.planning.priced import requests, smoothing, tuning, virtual_battery
from scheduling.planning.priced.horizon import Horizon
from scheduling.planning.priced.members import home_members, loadings, persistence, pooled
from scheduling.planning.priced.non_followers import NonFollowers
from scheduling.planning.priced.participants import AllocationState, Participants
from scheduling.planning.priced.virtual_battery import CommittedSchedule, VirtualBattery
from scheduling.prices import Prices
from scheduling.regression import Regression


@dataclass(frozen=True)
class _SharingGroup:
    """Members that share one curve: the areas, or the homes of one area."""

    members: Participants
    period_end: Ints
    share: Floats

    @classmethod
    def of(cls, members: Participants, periods: tuple[Periods, ...]) -> "_SharingGroup":
        period_end = np.zeros((len(periods), periods[0].steps), np.intp)
        for row, group in zip(period_end, periods, strict=True):
            row[group.starts] = group.edges[1:]
        capacity_kwh = members.physics[:, 1]
        return cls(members, period_end, capacity_kwh / (capacity_kwh.sum() or 1.0))


@dataclass(frozen=True)
class _Forecasts:
    """What the planner works out a day ahead, and uses again in every revision."""

    homes: dict[int, tuple[Ints, _SharingGroup]]
    areas: _SharingGroup | None
    loading: Floats
    controlled: Floats
    """1 where the dispatcher's requests move the home's battery, else 0."""
    non_followers: NonFollowers
    persistence: Floats
    mean_kw: Floats
    """The mean home's forecast. `demand_kw` is the virtual battery's."""
    demand_kw: Floats
    predictions: dict[int, Regression]
    batteries: dict[int, VirtualBattery]
    """Both by the step at which they are needed."""
    prices: Prices
    """The prices that `batteries` hold."""
    physics: Floats
    """The virtual battery's."""
    early_limit_kw: float = 0.0


@dataclass(frozen=True)
class _Outlook:
    """What the readings say of the rest of the day. The last axis is the day."""

    now: int
    stored_kwh: Floats
    """Each home's charge."""
    error_kw: Floats
    """A household's forecast error in all steps: as read so far, and then as predicted."""
    local_kw: Floats
    """What each home's latest error adds to the fleet's."""


class PricedPlanner(Planner):
    """It minimises the expected cost at the scenario's prices, with margins that are soft."""

    hard_margins = False
    needs_prices = needs_past_errors = always_reissues = depends_on_bill = reschedules = True
    learns_who_follows = True
    _latest_outlook: _Outlook | None = None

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
            sigma_kw=np.sqrt(np.square(self._common_kw).mean(axis=1)),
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
        no_errors = (np.zeros((steps, 1)), np.zeros((len(fleet), 1)))
        outlook = _Outlook(0, fleet.batteries.initial_kwh[:, None], *no_errors)
        area_kw = self._issue(forecasts, orders, outlook, steps)
        for rows, level in forecasts.homes.values():
            guide_share[rows] = level.share
        self._make_up_for_ignored(forecasts, guide_share, orders, outlook, steps, partly=True)
        if settings.reissue_at and not settings.reschedule_at:
            stored_kwh = forecasts.controlled @ fleet.batteries.initial_kwh / len(fleet)
            if fleet.midnight_error_kwh.size:
                stored_kwh += forecasts.controlled @ fleet.midnight_error_kwh / len(fleet)
            power_kw = (schedule.generation_kw - schedule.demand_kw)[:, None] - self._common_kw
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
        steps, lead = settings.day.steps, settings.lead_steps
        stored_kwh, demand_kw = self._pooled(forecasts, self._outlook(forecasts, readings))
        committed_kw = orders.schedule_kw[now:].copy()
        committed_kw[lead:] = plan.schedule.generation_kw[now + lead :, None]
        assert settings.prices
        # Prices that came out after gate closure replace their forecast.
        current = forecasts if forecasts.prices.equals(settings.prices) else self._learnt[0]
        battery = current.batteries[now]
        tolerance = tuning.RESCHEDULING_TOLERANCE * (battery.wear + battery.empty_price[0])
        committed = CommittedSchedule(
            committed_kw, lead, settings.prices.intraday, tolerance, steps - now
        )
        draw_kw, *_ = virtual_battery.schedule((*battery,), (*committed,), demand_kw, stored_kwh)
        orders.schedule_kw[now + lead :] = draw_kw[lead : steps - now]

    def smooth(self, plan: DispatchPlan, readings: FleetReadings, orders: Orders) -> None:
        forecasts, now, day = plan.forecasts, readings.now, self.settings.day
        if forecasts.early_limit_kw:
            stored_kwh, demand_kw = self._pooled(forecasts, self._outlook(forecasts, readings))
            power_kw = orders.schedule_kw[now:] - demand_kw[: day.steps - now]
            given = (power_kw, stored_kwh, plan.schedule.stored_kwh[now:], day.step_hours)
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
        return len(self.settings.group_periods) * (2e-5 + 3e-8 * cells)

    def _outlook(self, forecasts: _Forecasts, readings: FleetReadings) -> _Outlook:
        """It is kept for the other parts of the same revision."""
        now, mean_kw = readings.now, self.fleet.forecast.mean_kw
        if self._latest_outlook and self._latest_outlook.now == now:
            return self._latest_outlook
        seen_kw = readings.mean_demand_kw - forecasts.mean_kw[:now, None]
        later_kw = forecasts.predictions[now].predict(seen_kw.T, readings.error_day)
        error_kw, local_kw = np.vstack([seen_kw, later_kw.T]), np.zeros(readings.stored_kwh.shape)
        if now:
            local_kw = readings.demand_kw[:, -1] - mean_kw[:, now - 1, None]
            local_kw -= np.outer(forecasts.loading, error_kw[now - 1])
        error_kw = np.ascontiguousarray(error_kw)
        self._latest_outlook = _Outlook(now, readings.stored_kwh, error_kw, local_kw)
        return self._latest_outlook

    def _pooled(self, forecasts: _Forecasts, outlook: _Outlook) -> tuple[Floats, Floats]:
        """The virtual battery's charge, and its demand from now to the end of its horizon."""
        others, today = forecasts.non_followers, slice(outlook.now, self.settings.day.steps)
        error_kw, homes = outlook.error_kw[today], len(self.fleet)
        demand_kw = np.repeat(forecasts.demand_kw[outlook.now :, None], error_kw.shape[1], axis=1)
        loading = forecasts.loading.sum() - others.loading[others.ignored == 1].sum()
        demand_kw[: len(error_kw)] += loading / homes * error_kw
        if len(others.rows):
            draw_kw = self._ignoring_kw(forecasts, outlook, today)
            demand_kw[: len(error_kw)] += others.unplanned_kw(today, draw_kw) / homes
        return (outlook.stored_kwh * forecasts.controlled[:, None]).mean(axis=0), demand_kw

    def _ignoring_kw(self, forecasts: _Forecasts, outlook: _Outlook, steps: slice) -> Floats:
        errors = (outlook.error_kw, outlook.local_kw, forecasts.persistence)
        return forecasts.non_followers.draw_kw(steps, outlook.stored_kwh, *errors)

    def _make_up_for_ignored(
        self,
        forecasts: _Forecasts,
        share: Floats,
        orders: Orders,
        outlook: _Outlook,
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
        undone_kw = ignored[:, None, None] * (
            guide_kw - self._ignoring_kw(forecasts, outlook, steps)
        )
        for area in np.unique(fleet.area[rows]):
            inside = fleet.area[rows] == area
            answering = 1 - ignored[inside] @ share[rows[inside]]
            orders.shape_kw[:, area, steps] += undone_kw[inside].sum(axis=0) / answering

    def _issue(
        self, forecasts: _Forecasts, orders: Orders, outlook: _Outlook, firm_until: int
    ) -> Floats | None:
        """Share the schedule out from now on. Returns the areas' requests, if there are areas."""
        settings, now, error_kw, others = (
            self.settings,
            outlook.now,
            outlook.error_kw,
            forecasts.non_followers,
        )
        until = (
            settings.day.steps if orders.to_midnight else min(firm_until + 1, settings.day.steps)
        )
        stored_kwh, local_kw = (
            outlook.stored_kwh * forecasts.controlled[:, None],
            outlook.local_kw.copy(),
        )
        local_kw[others.rows[others.ignored == 1]] = 0.0  # Their batteries hide their errors.

        def share_out(
            level: _SharingGroup, target_kw: Floats, state: list[Floats], request_kw: Floats
        ) -> Floats:
            shape_kw = np.zeros(target_kw.shape)
            timing = (
                now,
                firm_until,
                until,
                settings.day.step_hours,
                level.period_end,
                settings.homes_curtail,
            )
            at = AllocationState(
                *timing, target_kw, state[0], error_kw, state[1], forecasts.persistence
            )
            requests.issue((*level.members,), (*at,), level.share, request_kw, shape_kw)
            return shape_kw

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
            shape_kw = share_out(level, target_kw, [stored_kwh[rows], local_kw[rows]], request_kw)
            orders.shape_kw[:, area, now:until] = shape_kw[now:until]
            if area_kw is not None:
                orders.request_kw[rows] = request_kw
        return area_kw

    @cached_property
    def _common_kw(self) -> Floats:
        """The mean household's past errors, (steps, days)."""
        return np.asarray(self.fleet.error_kw.mean(axis=0, dtype=float))

    @cached_property
    def _learnt(self) -> tuple[_Forecasts, VirtualBattery]:
        """What the past errors teach, and the virtual battery of the day-ahead problem."""
        fleet, settings, hours = self.fleet, self.settings, self.settings.day.step_hours
        assert settings.prices
        loading = loadings(fleet, self._common_kw)
        homes, areas = home_members(fleet, settings, loading), None
        if settings.areas:
            periods = tuple(dict.fromkeys(area.periods for area in settings.areas))
            group = np.array([periods.index(area.periods) for area in settings.areas])
            limits = np.array([(area.min_draw_kw, area.max_draw_kw) for area in settings.areas]).T
            areas = _SharingGroup.of(pooled(homes, fleet.area, group, *limits), periods)
        parts = homes if areas is None else areas.members

        error_kw = self._common_kw.T
        horizon = Horizon.of(parts, homes, error_kw, settings)
        predictions = {
            now: Regression.fit(error_kw[:, :now], error_kw[:, now:], hours, settings.ridge_penalty)
            for now in self.revision_steps
        }
        controlled = 1.0 * (homes.physics[:, 1] > 0)
        forecasts = _Forecasts(
            homes={
                area: (
                    rows,
                    _SharingGroup.of(
                        Participants._make(table[rows] for table in homes), settings.group_periods
                    ),
                )
                for area, rows in by_group(fleet.area).items()
            },
            areas=areas,
            loading=loading,
            controlled=controlled,
            non_followers=NonFollowers.of(fleet, homes, loading, self._common_kw, hours),
            persistence=persistence(fleet, loading, self._common_kw, hours),
            mean_kw=fleet.forecast.mean_kw.mean(axis=0),
            demand_kw=horizon.demand_kw,
            predictions=predictions,
            batteries={
                now: horizon.battery_from(now, predictions[now].residuals)
                for now in settings.reschedule_at
            },
            prices=settings.prices,
            physics=horizon.battery.physics,
        )
        unknown_kwh = None
        if fleet.midnight_error_kwh.size:
            unknown_kwh = -controlled @ fleet.midnight_error_kwh / len(fleet)
        return forecasts, horizon.battery_from(0, error_kw, unknown_kwh)
