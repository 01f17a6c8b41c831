"""The dispatcher: it sends out its planner's orders, and has them revised as the day goes on."""

from collections.abc import Iterable

import mesa

from agents.area import AreaAgent
from agents.hems import HemsAgent
from agents.premises import Premises
from scheduling.arrays import Ints
from scheduling.planning.plan import Plan
from scheduling.planning.planner import Orders, Planner, Readings


class DispatcherAgent(mesa.Agent):
    """On all of the model's days at once."""

    def __init__(
        self,
        model: mesa.Model,
        planner: Planner,
        plan: Plan,
        homes: Iterable[HemsAgent],
        error_day: Ints,
    ) -> None:
        super().__init__(model)
        self._planner, self._plan, self._error_day = planner, plan, error_day
        members: dict[int, list[HemsAgent]] = {}
        follows_requests = planner.reschedules
        for hems in homes:
            if hems.solver.policy.uses_requests:
                members.setdefault(planner.fleet.area[hems.home], []).append(hems)
                follows_requests |= hems.plans
        self._areas = [AreaAgent(model, number, own) for number, own in members.items()]
        self._revisions = planner.revision_steps if follows_requests else ()
        self.orders = Orders.of(plan, len(error_day) if self._revisions else 1)

    def act(self, premises: Premises, now: int) -> bool:
        """Do what is due at the start of the step `now`. True if the homes got new orders."""
        if now in self._revisions:
            self._planner.revise(self._plan, self._read(premises, now), self.orders)
        elif now > 0:
            return False
        steps, group = self._planner.settings.day.steps, self._planner.fleet.group
        firm_until = next((step for step in self._revisions if step > now), steps)
        for area in self._areas:
            area.deliver(self.orders, group, self._plan.guide_share, firm_until)
        return True

    def _read(self, premises: Premises, now: int) -> Readings:
        return Readings(
            demand_kw=premises.demand_kw[:, :now],
            battery_kw=premises.battery_kw[:, :now],
            draw_kw=premises.draw_kw[:, :now],
            stored_kwh=premises.stored_kwh[:, now],
            error_day=self._error_day,
        )
