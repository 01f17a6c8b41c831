"""The paper's planner: chance constraints, and a window for the charge at the end of the day."""

from collections import Counter
from dataclasses import replace

import numpy as np

from scheduling.arrays import Floats
from scheduling.errors import InfeasibleError
from scheduling.fleet import Fleet
from scheduling.planning.allocation import Requests, allocate, by_group
from scheduling.planning.diagnosis import CAUSES
from scheduling.planning.generation import schedule_generation
from scheduling.planning.losses import expected_loss_kwh
from scheduling.planning.outlook import controlled_batteries, outlook
from scheduling.planning.plan import Plan, Schedule
from scheduling.planning.planner import Orders, Planner, Readings
from scheduling.planning.reissue import reissue
from scheduling.planning.settings import DispatchSettings
from scheduling.planning.units import Units

_LOSS_PASSES = 12
_LOSS_TOLERANCE_KWH = 1e-4
_HOMES_NAMED = 3


class ChancePlanner(Planner):
    def __init__(self, fleet: Fleet, settings: DispatchSettings) -> None:
        super().__init__(fleet, settings)
        self._members = list(by_group(fleet.area).values())
        self._outlook: Units | None = None

    def plan_day(self) -> Plan:
        """Steps I and II. Where the rules allow it, a surplus that fits nowhere is exported."""
        try:
            return self._plan_day()
        except InfeasibleError as error:
            if not self.settings.may_export:
                raise
            opened = (-np.inf, self.settings.generation_range_kw[1])
            exporting = ChancePlanner(
                self.fleet, replace(self.settings, generation_range_kw=opened)
            )
            try:
                return replace(exporting._plan_day(), forced_export=True)
            except InfeasibleError:
                raise error from None

    def _plan_day(self) -> Plan:
        """Losses depend on the plan, so it is made again until the two agree."""
        units, hours = outlook(self.fleet, self.settings), self.settings.day.step_hours
        batteries, demand_kw = (
            controlled_batteries(self.fleet, self.settings),
            units.forecast.mean_kw,
        )

        def loss_kwh(request_kw: Floats) -> Floats:
            if not batteries.lossy.any():
                return units.loss_kwh
            return expected_loss_kwh(
                batteries, hours, request_kw - demand_kw, units.forecast.sigma_kw
            )

        expected_kwh, error_kwh = loss_kwh(demand_kw.mean(axis=1, keepdims=True)), 0.0
        for _ in range(_LOSS_PASSES):
            units = replace(units, loss_kwh=expected_kwh)
            schedule = schedule_generation(units, self.settings)
            areas = self._request_of_areas(units, schedule)
            homes = self._request_of_homes(units, self._targets_kw(schedule, areas))
            expected_kwh = loss_kwh(homes.request_kw)
            if batteries.lossy.any():
                error_kwh = float(np.abs(np.cumsum(expected_kwh - units.loss_kwh, axis=1)).max())
            if error_kwh <= _LOSS_TOLERANCE_KWH:
                break

        if self.settings.on_infeasible == "error" and homes.cause.any():
            raise InfeasibleError(self._explain(homes))
        guide = self._guide(units, schedule, areas)
        return Plan(schedule, homes, areas, *guide, units.loss_kwh, error_kwh)

    def _guide(
        self, units: Units, schedule: Schedule, areas: Requests | None
    ) -> tuple[Floats, Floats]:
        """The curve that is broadcast to each group in each area, and each home's share of it.

        It is the shape, within the group's periods, of the area's request. That request is
        itself shaped like the schedule, as far as the area's limits allow.
        """
        area, total_kw = self.fleet.area, len(units) * schedule.generation_kw
        area_kwh = np.bincount(area, units.capacity_kwh)
        home_share = units.capacity_kwh / np.where(area_kwh > 0, area_kwh, 1.0)[area]
        curve_kw = self._targets_kw(schedule, areas).copy()
        for number, own in enumerate(self.settings.areas):
            share = area_kwh[number] / (area_kwh.sum() or 1.0)
            shaped_kw = curve_kw[number] + share * own.periods.within(total_kw)
            curve_kw[number] = np.clip(shaped_kw, own.min_draw_kw, own.max_draw_kw)
        return np.array([own.within(curve_kw) for own in self.settings.group_periods]), home_share

    def revise(self, plan: Plan, readings: Readings, orders: Orders) -> None:
        """Step II again, from the batteries' charge. Generation stays as it is."""
        if self._outlook is None:
            self._outlook = replace(outlook(self.fleet, self.settings), loss_kwh=plan.loss_kwh)
        units, now = self._outlook, readings.now
        steered_kw = readings.battery_kw[:, -1] * units.has_battery[:, None]
        error_kw = readings.draw_kw[:, -1] - steered_kw - units.forecast.mean_kw[:, now - 1, None]
        stored_kwh = readings.stored_kwh * units.has_battery[:, None]
        targets_kw = self._targets_kw(plan.schedule, plan.areas)
        for own, target_kw in zip(self._members, targets_kw, strict=True):
            state = (stored_kwh[own], error_kw[own], orders.request_kw[own, now])
            orders.request_kw[own, now:], counts = reissue(
                units.of(own), self.fleet.group[own], self.settings, now, target_kw, *state
            )
            orders.reissued += counts

    def _request_of_homes(self, homes: Units, targets_kw: Floats) -> Requests:
        """Step II in each area."""
        settings = self.settings
        parts = [
            allocate(
                homes.of(own),
                self.fleet.group[own],
                settings.group_periods,
                target_kw,
                settings.home_margins,
                settings.terminal_soc,
                settings.solver,
            )
            for own, target_kw in zip(self._members, targets_kw, strict=True)
        ]
        return Requests.joined(parts, self._members)

    def _targets_kw(self, schedule: Schedule, areas: Requests | None) -> Floats:
        return len(self.fleet) * schedule.generation_kw[None] if areas is None else areas.request_kw

    def _request_of_areas(self, homes: Units, schedule: Schedule) -> Requests | None:
        settings, areas = self.settings, self.settings.areas
        if not areas:
            return None
        min_kw, max_kw = np.array([(a.min_draw_kw, a.max_draw_kw) for a in areas]).T
        periods = list(dict.fromkeys(area.periods for area in areas))
        requests = allocate(
            homes.pooled(self.fleet.area, min_kw, max_kw),
            np.array([periods.index(area.periods) for area in areas]),
            periods,
            len(homes) * schedule.generation_kw,
            settings.fleet_margins,
            settings.terminal_soc,
            settings.solver,
            ceiling=schedule.margin_scale,
            binds_all=True,
        )
        refused = requests.cause > 0 if settings.on_infeasible == "error" else requests.passive
        if refused.any():
            first = int(refused.argmax())
            name = areas[first].name
            keys = (f"areas.{name}.export_limit_kw", f"areas.{name}.import_limit_kw")
            raise InfeasibleError(
                f"Area {name} {requests.sentence(first, settings.day, settings.households_per_home)}.\n"
                f"To mend it, {requests.remedy(first, *keys, fleet=True)}."
            )
        return requests

    def _explain(self, homes: Requests) -> str:
        failing = np.flatnonzero(homes.cause)
        causes = Counter(CAUSES[cause] for cause in homes.cause[failing])
        tally = ", ".join(f"{cause}: {count}" for cause, count in causes.most_common())
        lines = [f"{len(failing)} of {len(self.fleet)} homes cannot keep their limits ({tally})."]
        keys = ("fleet.request_limit_kw and fleet.export_limit_kw", "fleet.request_limit_kw")
        for home in failing[np.argsort(homes.margin_scale[failing], kind="stable")][:_HOMES_NAMED]:
            lines.append(
                f"Home {self.fleet.names[home]} {homes.sentence(home, self.settings.day)}. "
                f"To mend it, {homes.remedy(home, *keys)}."
            )
        lines.append(
            'Or set dispatch.on_infeasible = "relax"; homes.csv then lists every such home.'
        )
        return "\n".join(lines)
