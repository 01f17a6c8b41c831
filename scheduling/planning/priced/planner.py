"""The priced planner: a schedule for the pooled battery, shared out among areas and homes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.periods import Periods
from scheduling.planning.allocation import Requests, by_group
from scheduling.planning.plan import DispatchPlan, Schedule
from scheduling.planning.planner import FleetReadings, Orders, Planner
from scheduling.planning.priced import requests, virtual_battery
from scheduling.planning.priced.horizon import Horizon
from scheduling.planning.priced.members import home_members, persistence, pooled
from scheduling.planning.priced.requests import AllocationState, Participants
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
    follows_errors: Floats
    """0 for a home whose own battery hides its errors from the meter, else 1."""
    persistence: Floats
    demand_kw: Floats
    predictions: dict[int, Regression]
    batteries: dict[int, VirtualBattery]
    """Both by the step at which they are needed."""
    prices: Prices
    """The prices that `batteries` hold."""


class PricedPlanner(Planner):
    """It minimises the expected cost at the scenario's prices, with margins that are soft."""

    hard_margins = False
    needs_prices = needs_past_errors = always_reissues = depends_on_bill = reschedules = True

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
            sigma_kw=np.sqrt(np.square(fleet.error_kw.mean(axis=0), dtype=float).mean(axis=1)),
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
        )
        stored_kwh = (fleet.batteries.initial_kwh * forecasts.controlled)[:, None]
        no_errors = (np.zeros((steps, 1)), np.zeros((len(fleet), 1)))
        area_kw = self._issue(forecasts, orders, 0, steps, stored_kwh, *no_errors)
        for rows, level in forecasts.homes.values():
            guide_share[rows] = level.share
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
        error_kw = self._fleet_error_kw(plan, readings)
        demand_kw = np.repeat(forecasts.demand_kw[now:, None], error_kw.shape[1], axis=1)
        demand_kw[: steps - now] += forecasts.loading.mean() * error_kw[now:]
        committed_kw = orders.schedule_kw[now:].copy()
        committed_kw[lead:] = plan.schedule.generation_kw[now + lead :, None]
        assert settings.prices
        committed = CommittedSchedule(committed_kw, lead, settings.prices.intraday)
        stored_kwh = (readings.stored_kwh * forecasts.controlled[:, None]).mean(axis=0)
        # Prices that came out after gate closure replace their forecast.
        current = forecasts if forecasts.prices.equals(settings.prices) else self._learnt[0]
        battery = current.batteries[now]
        draw_kw, *_ = virtual_battery.schedule((*battery,), (*committed,), demand_kw, stored_kwh)
        orders.schedule_kw[now + lead :] = draw_kw[lead : steps - now]

    def reissue(self, plan: DispatchPlan, readings: FleetReadings, orders: Orders) -> None:
        forecasts, now = plan.forecasts, readings.now
        error_kw = self._fleet_error_kw(plan, readings)
        stored_kwh = readings.stored_kwh * forecasts.controlled[:, None]
        local_kw = np.zeros(stored_kwh.shape)
        if now:
            local_kw = readings.demand_kw[:, -1] - self.fleet.forecast.mean_kw[:, now - 1, None]
            local_kw *= forecasts.follows_errors[:, None]
            local_kw -= np.outer(forecasts.loading, error_kw[now - 1])
        later = (step for step in self.revision_steps if step > now)
        firm_until = next(later, self.settings.day.steps)
        self._issue(forecasts, orders, now, firm_until, stored_kwh, error_kw, local_kw)
        orders.reissued[0] += int(forecasts.controlled.sum()) * error_kw.shape[1]

    def revision_seconds(self) -> float:
        cells = self.settings.day.steps * len(self.fleet)
        return len(self.settings.group_periods) * (2e-5 + 3e-8 * cells)

    def _fleet_error_kw(self, plan: DispatchPlan, readings: FleetReadings) -> Floats:
        """A household's forecast error, (steps, days): as read so far, and then as predicted."""
        now, mean_kw = readings.now, self.fleet.forecast.mean_kw
        seen_kw = readings.mean_demand_kw - mean_kw[:, :now, None].mean(axis=0)
        later_kw = plan.forecasts.predictions[now].predict(seen_kw.T, readings.error_day)
        return np.vstack([seen_kw, later_kw.T])

    def _issue(
        self,
        forecasts: _Forecasts,
        orders: Orders,
        now: int,
        firm_until: int,
        stored_kwh: Floats,
        error_kw: Floats,
        local_kw: Floats,
    ) -> Floats | None:
        """Share the schedule out from `now` on. Returns the areas' requests, if there are areas.

        `error_kw` is the fleet's error, and `local_kw` what each home's latest error adds to it.
        """
        settings, error_kw = self.settings, np.ascontiguousarray(error_kw)

        def share_out(
            level: _SharingGroup, target_kw: Floats, state: list[Floats], request_kw: Floats
        ) -> Floats:
            shape_kw = np.zeros(target_kw.shape)
            timing = (
                now,
                firm_until,
                settings.day.step_hours,
                level.period_end,
                settings.homes_curtail,
            )
            at = AllocationState(
                *timing, target_kw, state[0], error_kw, state[1], forecasts.persistence
            )
            requests.issue((*level.members,), (*at,), level.share, request_kw, shape_kw)
            return shape_kw

        targets_kw, area_kw = len(self.fleet) * orders.schedule_kw[None], None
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
            orders.shape_kw[:, area, now:] = shape_kw[now:]
            if area_kw is not None:
                orders.request_kw[rows] = request_kw
        return area_kw

    @cached_property
    def _learnt(self) -> tuple[_Forecasts, VirtualBattery]:
        """What the past errors teach, and the virtual battery of the day-ahead problem."""
        fleet, settings, hours = self.fleet, self.settings, self.settings.day.step_hours
        assert settings.prices
        homes, areas = home_members(fleet, settings), None
        if settings.areas:
            periods = tuple(dict.fromkeys(area.periods for area in settings.areas))
            group = np.array([periods.index(area.periods) for area in settings.areas])
            limits = np.array([(area.min_draw_kw, area.max_draw_kw) for area in settings.areas]).T
            areas = _SharingGroup.of(pooled(homes, fleet.area, group, *limits), periods)
        parts = homes if areas is None else areas.members

        error_kw = fleet.error_kw.mean(axis=0, dtype=float).T
        horizon = Horizon.of(parts, homes, error_kw, settings)
        predictions = {
            now: Regression.fit(error_kw[:, :now], error_kw[:, now:], hours)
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
            loading=homes.loading,
            controlled=controlled,
            follows_errors=1.0 - (fleet.batteries.usable - controlled),
            persistence=persistence(fleet, homes.loading, hours),
            demand_kw=horizon.demand_kw,
            predictions=predictions,
            batteries={
                now: horizon.battery_from(now, predictions[now].residuals)
                for now in settings.reschedule_at
            },
            prices=settings.prices,
        )
        unknown_kwh = None
        if fleet.midnight_error_kwh.size:
            unknown_kwh = -controlled @ fleet.midnight_error_kwh / len(fleet)
        return forecasts, horizon.battery_from(0, error_kw, unknown_kwh)
