"""The schedule in force on simulated days, whoever revises it."""

import numpy as np

from scheduling.arrays import Floats
from scheduling.planning.plan import Plan
from scheduling.planning.planners import PLANNERS
from scheduling.planning.settings import DispatchSettings
from scheduling.schedules import Rescheduler, Totals
from sim.simulation.totals import READINGS, SimulationTotals


class Revision:
    """One policy's schedules, as sums over the simulated homes, given its `sampled` days.

    Without a `plan` the day-ahead schedule is the policy's own mean draw.
    """

    def __init__(
        self, sampled: SimulationTotals, policy: int, settings: DispatchSettings, plan: Plan | None
    ) -> None:
        self._sampled, self._policy, self._settings = sampled, policy, settings
        self._by_planner = plan is not None and PLANNERS[settings.planner].reschedules
        if plan is None:
            self.day_ahead_kw = sampled.draw_kw[policy].sum(axis=0).mean(axis=0)
        else:
            self.day_ahead_kw = sampled.by_home.shape[1] * plan.schedule.generation_kw

    def moved_kw(self, measured: SimulationTotals | None = None) -> Floats:
        """The schedule in force less the day-ahead one, on the `measured` or the sampled days."""
        days = self._sampled if measured is None else measured
        count = days.daily.shape[1]
        if not self._settings.reschedule_at:
            return np.zeros((count, len(self.day_ahead_kw)))
        if self._by_planner:
            return self._reading(days, "schedule_kw") - self.day_ahead_kw
        rescheduler = Rescheduler(self._totals(self._sampled), self.day_ahead_kw, self._settings)
        left_out = np.arange(count) if measured is None else np.full(count, -1)
        return rescheduler.schedule_kw(self._totals(days), left_out) - self.day_ahead_kw

    def _totals(self, days: SimulationTotals) -> Totals:
        draw_kw = days.draw_kw[self._policy].sum(axis=0)
        return Totals(draw_kw, self._reading(days, "demand_kw"), self._reading(days, "stored_kwh"))

    def _reading(self, days: SimulationTotals, name: str) -> Floats:
        return days.readings[self._policy, :, READINGS.index(name)]
