"""The priced planner: a schedule for the pooled battery, shared out among areas and homes."""

from dataclasses import dataclass

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.periods import Periods
from scheduling.planning.allocation import Requests, by_group
from scheduling.planning.plan import Plan, Schedule
from scheduling.planning.planner import Orders, Planner, Readings
from scheduling.planning.priced import pool, requests
from scheduling.planning.priced.horizon import Horizon
from scheduling.planning.priced.members import home_members, persistence, pooled
from scheduling.planning.priced.pool import CommittedSchedule, VirtualBattery
from scheduling.planning.priced.requests import AllocationState, Participants
from scheduling.regression import Regression


@dataclass(frozen=True)
class _Level:
    """Members that share one curve: the areas, or the homes of one area."""

    members: Participants
    period_end: Ints
    share: Floats

    @classmethod
    def of(cls, members: Participants, periods: tuple[Periods, ...]) -> "_Level":
        period_end = np.zeros((len(periods), periods[0].steps), np.intp)
        for row, own in zip(period_end, periods, strict=True):
            row[own.starts] = own.edges[1:]
        capacity_kwh = members.physics[:, 1]
        return cls(members, period_end, capacity_kwh / (capacity_kwh.sum() or 1.0))


@dataclass(frozen=True)
class _Notes:
    """All that does not depend on how the day turns out."""

    homes: dict[int, tuple[Ints, _Level]]
    areas: _Level | None
    loading: Floats
    steered: Floats
    """1 where the dispatcher's requests move the home's battery, else 0."""
    follows_errors: Floats
    """0 for a home whose own battery hides its errors from the meter, else 1."""
    persistence: Floats
    demand_kw: Floats
    predictions: dict[int, Regression]
    pools: dict[int, VirtualBattery]
    """Both by the step at which they are needed."""


class PricedPlanner(Planner):
    hard_margins = False
    reschedules = True

    @property
    def revision_steps(self) -> tuple[int, ...]:
        settings = self.settings
        at_midnight = (0,) if settings.gate_steps and settings.reissue_at else ()
        return tuple(sorted({*at_midnight, *settings.reissue_at, *settings.reschedule_at}))

    def plan_day(self) -> Plan:
        fleet, settings, steps = self.fleet, self.settings, self.settings.day.steps
        assert settings.prices
        notes, day_ahead = self._study()
        stored_kwh = (fleet.batteries.initial_kwh * notes.steered)[:, None]
        free = CommittedSchedule(np.zeros((0, 1)), 0, 0.0)
        planned = pool.schedule(
            (*day_ahead,), (*free,), notes.demand_kw[:, None].copy(), stored_kwh.mean(axis=0)
        )
        generation_kw, planned_kwh, discharge_kw = (own[:steps, 0] for own in planned)
        orders = Orders(
            generation_kw[:, None].copy(),
            np.zeros((len(fleet), steps, 1)),
            np.zeros((len(settings.group_periods), len(settings.areas) or 1, steps, 1)),
            np.zeros(3, int),
        )
        no_errors = (np.zeros((steps, 1)), np.zeros((len(fleet), 1)))
        area_kw = self._issue(notes, orders, 0, steps, stored_kwh, *no_errors)

        floor_kwh, capacity_kwh = day_ahead.physics[:2]
        schedule = Schedule(
            generation_kw=generation_kw,
            demand_kw=notes.demand_kw[:steps],
            sigma_kw=np.sqrt(np.square(fleet.error_kw.mean(axis=0), dtype=float).mean(axis=1)),
            stored_kwh=planned_kwh,
            lowest_kwh=np.full(steps, floor_kwh),
            highest_kwh=np.full(steps, capacity_kwh),
            margin_scale=np.nan,
            why_relaxed="",
            fuel_cost=settings.day.step_hours
            * float(settings.prices.energy_cost(generation_kw).sum()),
            wear_cost=settings.day.step_hours * settings.prices.wear * float(discharge_kw.sum()),
        )
        guide_share = np.zeros(len(fleet))
        for own, level in notes.homes.values():
            guide_share[own] = level.share
        return Plan(
            schedule,
            Requests.unconstrained(orders.request_kw[:, :, 0]),
            None if area_kw is None else Requests.unconstrained(area_kw[:, :, 0]),
            orders.shape_kw[..., 0],
            guide_share,
            loss_kwh=np.zeros((len(fleet), 0)),
            loss_error_kwh=0.0,
            notes=notes,
        )

    def revise(self, plan: Plan, readings: Readings, orders: Orders) -> None:
        notes, settings, now = plan.notes, self.settings, readings.now
        steps, mean_kw = settings.day.steps, self.fleet.forecast.mean_kw
        seen_kw = readings.demand_kw.mean(axis=0) - mean_kw[:, :now, None].mean(axis=0)
        error_kw = np.vstack(
            [seen_kw, notes.predictions[now].predict(seen_kw.T, readings.error_day).T]
        )
        stored_kwh, own_kw = readings.stored_kwh * notes.steered[:, None], 0 * readings.stored_kwh
        if now:
            own_kw = readings.demand_kw[:, -1] - mean_kw[:, now - 1, None]
            own_kw = notes.follows_errors[:, None] * own_kw - np.outer(notes.loading, seen_kw[-1])

        if now in settings.reschedule_at:
            demand_kw = np.repeat(notes.demand_kw[now:, None], seen_kw.shape[1], axis=1)
            demand_kw[: steps - now] += notes.loading.mean() * error_kw[now:]
            held_kw, lead = orders.schedule_kw[now:].copy(), settings.lead_steps
            held_kw[lead:] = plan.schedule.generation_kw[now + lead :, None]
            assert settings.prices
            held = CommittedSchedule(held_kw, lead, settings.prices.intraday)
            draw_kw, *_ = pool.schedule(
                (*notes.pools[now],), (*held,), demand_kw, stored_kwh.mean(axis=0)
            )
            orders.schedule_kw[now + lead :] = draw_kw[lead : steps - now]

        firm_until = next((step for step in self.revision_steps if step > now), steps)
        self._issue(notes, orders, now, firm_until, stored_kwh, error_kw, own_kw)
        orders.reissued[0] += int(notes.steered.sum()) * seen_kw.shape[1]

    def _issue(
        self,
        notes: _Notes,
        orders: Orders,
        now: int,
        firm_until: int,
        stored_kwh: Floats,
        error_kw: Floats,
        own_kw: Floats,
    ) -> Floats | None:
        """Share the schedule out from `now` on. Returns the areas' requests, if there are areas."""
        settings, error_kw = self.settings, np.ascontiguousarray(error_kw)

        def share_out(
            level: _Level, target_kw: Floats, state: list[Floats], request_kw: Floats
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
                *timing, target_kw, state[0], error_kw, state[1], notes.persistence
            )
            requests.issue((*level.members,), (*at,), level.share, request_kw, shape_kw)
            return shape_kw

        targets_kw, area_kw = len(self.fleet) * orders.schedule_kw[None], None
        if notes.areas is not None:
            level, homes = notes.areas, [own for own, _ in notes.homes.values()]
            sums = [np.array([s[own].sum(axis=0) for own in homes]) for s in (stored_kwh, own_kw)]
            # An area's period that has begun keeps what its homes were asked for.
            area_kw = np.array([orders.request_kw[own].sum(axis=0) for own in homes])
            shape_kw = share_out(level, targets_kw[0], sums, area_kw)
            targets_kw = np.clip(
                area_kw + level.share[:, None, None] * shape_kw,
                level.members.min_draw_kw[:, :, None],
                level.members.max_draw_kw[:, :, None],
            )
        for (area, (own, level)), target_kw in zip(notes.homes.items(), targets_kw, strict=True):
            request_kw = orders.request_kw if area_kw is None else orders.request_kw[own]
            shape_kw = share_out(level, target_kw, [stored_kwh[own], own_kw[own]], request_kw)
            orders.shape_kw[:, area, now:] = shape_kw[now:]
            if area_kw is not None:
                orders.request_kw[own] = request_kw
        return area_kw

    def _study(self) -> tuple[_Notes, VirtualBattery]:
        """Learn from the past errors. Also returns the day-ahead problem."""
        fleet, settings, hours = self.fleet, self.settings, self.settings.day.step_hours
        homes, areas = home_members(fleet, settings), None
        if settings.areas:
            periods = tuple(dict.fromkeys(area.periods for area in settings.areas))
            group = np.array([periods.index(area.periods) for area in settings.areas])
            limits = np.array([(area.min_draw_kw, area.max_draw_kw) for area in settings.areas]).T
            areas = _Level.of(pooled(homes, fleet.area, group, *limits), periods)
        parts = homes if areas is None else areas.members

        error_kw = fleet.error_kw.mean(axis=0, dtype=float).T
        horizon = Horizon.of(parts, homes, error_kw, settings)
        predictions = {
            now: Regression.fit(error_kw[:, :now], error_kw[:, now:], hours)
            for now in self.revision_steps
        }
        steered = 1.0 * (homes.physics[:, 1] > 0)
        notes = _Notes(
            homes={
                area: (
                    own,
                    _Level.of(
                        Participants._make(table[own] for table in homes), settings.group_periods
                    ),
                )
                for area, own in by_group(fleet.area).items()
            },
            areas=areas,
            loading=homes.loading,
            steered=steered,
            follows_errors=1.0 - (fleet.batteries.usable - steered),
            persistence=persistence(fleet, homes.loading, hours),
            demand_kw=horizon.demand_kw,
            predictions=predictions,
            pools={
                now: horizon.pool_from(now, predictions[now].residuals)
                for now in settings.reschedule_at
            },
        )
        unknown_kwh = None
        if fleet.midnight_error_kwh.size:
            unknown_kwh = -steered @ fleet.midnight_error_kwh / len(fleet)
        return notes, horizon.pool_from(0, error_kw, unknown_kwh)
