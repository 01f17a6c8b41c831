"""The dispatcher: it plans generation a day ahead and sends the homes their requests."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import mesa
import numpy as np

from agents.area import AreaAgent
from agents.hems import Hems
from agents.premises import Premises
from scheduling.arrays import Floats
from scheduling.errors import InfeasibleError
from scheduling.fleet import Fleet
from scheduling.planning.allocation import Requests, allocate, by_group
from scheduling.planning.diagnosis import CAUSES
from scheduling.planning.generation import schedule_generation
from scheduling.planning.losses import expected_loss_kwh
from scheduling.planning.outlook import outlook, steered_batteries
from scheduling.planning.plan import Plan, Schedule
from scheduling.planning.rules import Rules
from scheduling.planning.units import Units

_LOSS_PASSES = 12
_LOSS_TOLERANCE_KWH = 1e-4
_HOMES_NAMED = 3


class Dispatcher(mesa.Agent):
    def __init__(self, model: mesa.Model, fleet: Fleet, rules: Rules) -> None:
        super().__init__(model)
        self._fleet, self._rules = fleet, rules
        members = by_group(fleet.area).values()
        self._areas = [AreaAgent(model, own, fleet.group, rules) for own in members]
        self._outlook: Units | None = None
        self.reissued = np.zeros(3, int)
        """Requests issued again to homes with a battery: all, relaxed and passive."""

    def plan_day(self) -> Plan:
        """Steps I and II. Losses depend on the plan, so it is made again until the two agree."""
        units, hours = outlook(self._fleet, self._rules), self._rules.day.step_hours
        batteries, demand_kw = steered_batteries(self._fleet, self._rules), units.forecast.mean_kw

        def loss_kwh(request_kw: Floats) -> Floats:
            if not batteries.lossy.any():
                return units.loss_kwh
            return expected_loss_kwh(
                batteries, hours, request_kw - demand_kw, units.forecast.sigma_kw
            )

        expected_kwh, error_kwh = loss_kwh(demand_kw.mean(axis=1, keepdims=True)), 0.0
        for _ in range(_LOSS_PASSES):
            units = replace(units, loss_kwh=expected_kwh)
            schedule = schedule_generation(units, self._rules)
            areas = self._request_of_areas(units, schedule)
            targets = zip(self._areas, self._targets_kw(schedule, areas), strict=True)
            parts = [area.request(units, target_kw) for area, target_kw in targets]
            homes = Requests.joined(parts, [area.homes for area in self._areas])
            expected_kwh = loss_kwh(homes.request_kw)
            if batteries.lossy.any():
                error_kwh = float(np.abs(np.cumsum(expected_kwh - units.loss_kwh, axis=1)).max())
            if error_kwh <= _LOSS_TOLERANCE_KWH:
                break

        if self._rules.on_infeasible == "error" and homes.cause.any():
            raise InfeasibleError(self._explain(homes))
        guide = self._guide(units, schedule, areas)
        return Plan(schedule, homes, areas, *guide, units.loss_kwh, error_kwh)

    def _guide(
        self, units: Units, schedule: Schedule, areas: Requests | None
    ) -> tuple[Floats, Floats]:
        """Each area's curve, and each home's share of it.

        The curve is the area's request, shaped within its periods like the schedule as far as
        its limits allow.
        """
        area, total_kw = self._fleet.area, len(units) * schedule.generation_kw
        area_kwh = np.bincount(area, units.capacity_kwh)
        home_share = units.capacity_kwh / np.where(area_kwh > 0, area_kwh, 1.0)[area]
        curve_kw = self._targets_kw(schedule, areas).copy()
        for number, own in enumerate(self._rules.areas):
            share = area_kwh[number] / (area_kwh.sum() or 1.0)
            shaped_kw = curve_kw[number] + share * own.periods.within(total_kw)
            curve_kw[number] = np.clip(shaped_kw, own.least_draw_kw, own.most_draw_kw)
        return curve_kw, home_share

    def send(self, plan: Plan, request_kw: Floats, homes: Iterable[Hems]) -> None:
        """Give each home its row of `request_kw`, and broadcast the shape of its area's curve."""
        shapes_kw = [own.within(plan.curve_kw) for own in self._rules.group_periods]
        for hems in homes:
            shape_kw = shapes_kw[self._fleet.group[hems.home]][self._fleet.area[hems.home]]
            hems.receive(request_kw[hems.home], plan.guide_share[hems.home] * shape_kw)

    def reissue(self, plan: Plan, request_kw: Floats, premises: Premises, now: int) -> None:
        """Read the batteries, and replace `request_kw` (homes, steps, days) from `now` on."""
        if self._outlook is None:
            self._outlook = replace(outlook(self._fleet, self._rules), loss_kwh=plan.loss_kwh)
        units, last = self._outlook, now - 1
        steered_kw = premises.battery_kw[:, last] * units.has_battery[:, None]
        error_kw = premises.draw_kw[:, last] - steered_kw - units.forecast.mean_kw[:, last, None]
        stored_kwh = premises.stored_kwh[:, now] * units.has_battery[:, None]
        readings = (stored_kwh, error_kw, request_kw[:, now].copy())
        targets_kw = self._targets_kw(plan.schedule, plan.areas)
        for area, target_kw in zip(self._areas, targets_kw, strict=True):
            request_kw[area.homes, now:], counts = area.request_again(
                units, target_kw, now, readings
            )
            self.reissued += counts

    def _targets_kw(self, schedule: Schedule, areas: Requests | None) -> Floats:
        return (
            len(self._fleet) * schedule.generation_kw[None] if areas is None else areas.request_kw
        )

    def _request_of_areas(self, homes: Units, schedule: Schedule) -> Requests | None:
        rules, areas = self._rules, self._rules.areas
        if not areas:
            return None
        least_kw, most_kw = np.array([(a.least_draw_kw, a.most_draw_kw) for a in areas]).T
        periods = list(dict.fromkeys(area.periods for area in areas))
        requests = allocate(
            homes.pooled(self._fleet.area, least_kw, most_kw),
            np.array([periods.index(area.periods) for area in areas]),
            periods,
            len(homes) * schedule.generation_kw,
            rules.fleet_margins,
            rules.terminal_soc,
            rules.solver,
            ceiling=schedule.margin_scale,
            binds_all=True,
        )
        refused = requests.cause > 0 if rules.on_infeasible == "error" else requests.passive
        if refused.any():
            first = int(refused.argmax())
            name = areas[first].name
            keys = (f"areas.{name}.export_limit_kw", f"areas.{name}.import_limit_kw")
            raise InfeasibleError(
                f"Area {name} {requests.sentence(first, rules.day, rules.households_per_home)}.\n"
                f"To mend it, {requests.remedy(first, *keys, fleet=True)}."
            )
        return requests

    def _explain(self, homes: Requests) -> str:
        failing = np.flatnonzero(homes.cause)
        causes = Counter(CAUSES[cause] for cause in homes.cause[failing])
        tally = ", ".join(f"{cause}: {count}" for cause, count in causes.most_common())
        lines = [f"{len(failing)} of {len(self._fleet)} homes cannot keep their limits ({tally})."]
        keys = ("fleet.request_limit_kw and fleet.export_limit_kw", "fleet.request_limit_kw")
        for home in failing[np.argsort(homes.margin_scale[failing], kind="stable")][:_HOMES_NAMED]:
            lines.append(
                f"Home {self._fleet.names[home]} {homes.sentence(home, self._rules.day)}. "
                f"To mend it, {homes.remedy(home, *keys)}."
            )
        lines.append(
            'Or set dispatch.on_infeasible = "relax"; homes.csv then lists every such home.'
        )
        return "\n".join(lines)
