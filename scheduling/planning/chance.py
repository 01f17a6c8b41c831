"""The paper's planner: chance constraints, and a window for the charge at the end of the day."""

from collections import Counter
from dataclasses import replace
from functools import cached_property

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.errors import InfeasibleError
from scheduling.planning.allocation import Requests, allocate, by_group
from scheduling.planning.generation import schedule_generation
from scheduling.planning.infeasibility import CAUSES
from scheduling.planning.losses import expected_loss_kwh
from scheduling.planning.plan import DispatchPlan, Schedule
from scheduling.planning.planner import FleetReadings, Orders, Planner
from scheduling.planning.reissue import reissue
from scheduling.planning.unit_forecast import controlled_batteries, forecast_units
from scheduling.planning.units import DispatchUnits

_HOMES_NAMED = 3


class ChancePlanner(Planner):
    """Losses depend on the plan, so each Step II renews those that the next Step I allows for."""

    @cached_property
    def _area_homes(self) -> list[Ints]:
        return list(by_group(self.fleet.area).values())

    @cached_property
    def _lossless(self) -> DispatchUnits:
        return forecast_units(self.fleet, self.settings)

    @cached_property
    def _units(self) -> DispatchUnits:
        """The homes with their expected losses, at first those of a flat request."""
        flat_kw = self._lossless.forecast.mean_kw.mean(axis=1, keepdims=True)
        return replace(self._lossless, loss_kwh=self._loss_kwh(flat_kw))

    def schedule_generation(self) -> Schedule:
        return schedule_generation(self._units, self.settings)

    def allocate_requests(self, schedule: Schedule) -> DispatchPlan:
        units = self._units
        areas = self._request_of_areas(units, schedule)
        homes = self._request_of_homes(units, self._targets_kw(schedule, areas))
        loss_kwh, error_kwh = self._loss_kwh(homes.request_kw), 0.0
        if loss_kwh is not units.loss_kwh:
            error_kwh = float(np.abs(np.cumsum(loss_kwh - units.loss_kwh, axis=1)).max())
        self._units = replace(units, loss_kwh=loss_kwh)
        guide = self._guide(units, schedule, areas)
        return DispatchPlan(schedule, homes, areas, *guide, units.loss_kwh, error_kwh)

    def check(self, plan: DispatchPlan) -> None:
        if self.settings.on_infeasible == "error" and plan.homes.cause.any():
            homes = self.fleet.names[plan.homes.cause > 0].tolist()
            raise InfeasibleError(self._explain(plan.homes), code="homes-infeasible", homes=homes)

    def revision_seconds(self) -> float:
        settings, homes = self.settings, len(self.fleet)
        groups, periods = len(settings.group_periods), max(map(len, settings.group_periods))
        if settings.solver == "scs":
            return 0.2 + 2e-3 * homes * periods
        cells = min(groups * periods, settings.day.steps)
        return 5e-5 * groups + 1e-9 * cells**3 + homes * periods * (2e-7 + 1e-8 * periods)

    def _loss_kwh(self, request_kw: Floats) -> Floats:
        batteries = controlled_batteries(self.fleet)
        if not batteries.lossy.any():
            return self._lossless.loss_kwh
        forecast, hours = self._lossless.forecast, self.settings.day.step_hours
        return expected_loss_kwh(batteries, hours, request_kw - forecast.mean_kw, forecast.sigma_kw)

    def _guide(
        self, units: DispatchUnits, schedule: Schedule, areas: Requests | None
    ) -> tuple[Floats, Floats]:
        """The curve that is broadcast to each group in each area, and each home's share of it.

        It is the shape, within the group's periods, of the area's request. That request is
        itself shaped like the schedule, as far as the area's limits allow.
        """
        area, total_kw = self.fleet.area, len(units) * schedule.generation_kw
        area_kwh = np.bincount(area, units.capacity_kwh)
        home_share = units.capacity_kwh / np.where(area_kwh > 0, area_kwh, 1.0)[area]
        curve_kw = self._targets_kw(schedule, areas).copy()
        for number, limits in enumerate(self.settings.areas):
            share = area_kwh[number] / (area_kwh.sum() or 1.0)
            shaped_kw = curve_kw[number] + share * limits.periods.within(total_kw)
            curve_kw[number] = np.clip(shaped_kw, limits.min_draw_kw, limits.max_draw_kw)
        shape_kw = [periods.within(curve_kw) for periods in self.settings.group_periods]
        return np.array(shape_kw), home_share

    def reissue(self, plan: DispatchPlan, readings: FleetReadings, orders: Orders) -> None:
        units, now = replace(self._lossless, loss_kwh=plan.loss_kwh), readings.now
        battery_kw = readings.battery_kw[:, -1] * units.has_battery[:, None]
        error_kw = readings.draw_kw[:, -1] - battery_kw - units.forecast.mean_kw[:, now - 1, None]
        stored_kwh = readings.stored_kwh * units.has_battery[:, None]
        targets_kw = self._targets_kw(plan.schedule, plan.areas)
        for rows, target_kw in zip(self._area_homes, targets_kw, strict=True):
            state = (stored_kwh[rows], error_kw[rows], orders.request_kw[rows, now])
            orders.request_kw[rows, now:], counts = reissue(
                units.subset(rows), self.fleet.group[rows], self.settings, now, target_kw, *state
            )
            orders.reissued += counts

    def _request_of_homes(self, homes: DispatchUnits, targets_kw: Floats) -> Requests:
        """Step II in each area."""
        settings = self.settings
        parts = [
            allocate(
                homes.subset(rows),
                self.fleet.group[rows],
                settings.group_periods,
                target_kw,
                settings.home_margins,
                settings.terminal_soc,
                settings.solver,
            )
            for rows, target_kw in zip(self._area_homes, targets_kw, strict=True)
        ]
        return Requests.joined(parts, self._area_homes)

    def _targets_kw(self, schedule: Schedule, areas: Requests | None) -> Floats:
        return len(self.fleet) * schedule.generation_kw[None] if areas is None else areas.request_kw

    def _request_of_areas(self, homes: DispatchUnits, schedule: Schedule) -> Requests | None:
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
            problem = requests.sentence(first, settings.day, settings.households_per_home)
            raise InfeasibleError(
                f"Area {name} {problem}.\nTo mend it, {requests.remedy(first, *keys, fleet=True)}.",
                code="area-infeasible",
                area=name,
            )
        return requests

    def _explain(self, homes: Requests) -> str:
        failing = np.flatnonzero(homes.cause)
        causes = Counter(CAUSES[cause] for cause in homes.cause[failing])
        counts = ", ".join(f"{cause}: {count}" for cause, count in causes.most_common())
        lines = [f"{len(failing)} of {len(self.fleet)} homes cannot keep their limits ({counts})."]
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
