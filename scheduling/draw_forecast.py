"""A forecast of the fleet's draw during the day, for rescheduling where no planner does it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.planning.settings import DispatchSettings
from scheduling.regression import Regression

_STORED_HOURS = 2.0
"""Turns a charge into a power of like size, since the regression penalises all inputs alike."""


class FleetSeries(NamedTuple):
    """The sums over all homes that rescheduling reads, (days, steps)."""

    draw_kw: Floats
    demand_kw: Floats
    stored_kwh: Floats
    """At the start of each step."""

    def until(self, now: int) -> "FleetSeries":
        """All that can be read at the start of the step `now`."""
        stored_kwh = self.stored_kwh[:, now, None]
        return FleetSeries(self.draw_kw[:, :now], self.demand_kw[:, :now], stored_kwh)

    @property
    def regressors(self) -> Floats:
        return np.hstack([self.draw_kw, self.demand_kw, self.stored_kwh / _STORED_HOURS])


@dataclass(frozen=True)
class DrawForecast:
    """It is learnt a day ahead, from what followed similar readings on the simulated days."""

    mean_kw: Floats
    regressions: dict[int, tuple[Floats, Regression]]
    """By the step of the reading: the mean of what is seen then, and the regression on the rest."""

    @classmethod
    def fit(cls, sampled: FleetSeries, settings: DispatchSettings) -> "DrawForecast":
        mean_kw, regressions = sampled.draw_kw.mean(axis=0), {}
        for now in settings.reschedule_at:
            later_kw = (sampled.draw_kw - mean_kw)[:, now + settings.lead_steps :]
            centre = (seen := sampled.until(now).regressors).mean(axis=0)
            regression = Regression.fit(
                seen - centre, later_kw, settings.day.step_hours, settings.ridge_penalty
            )
            regressions[now] = centre, regression
        return cls(mean_kw, regressions)

    def reschedule(self, so_far: FleetSeries, schedule_kw: Floats, left_out: Ints) -> None:
        """Set `schedule_kw` (days, steps) to the expected draw, from the end of the lead time on.

        Each day is predicted without the simulated day `left_out`, unless that is -1.
        """
        centre, regression = self.regressions[so_far.draw_kw.shape[1]]
        change_kw = regression.predict(so_far.regressors - centre, left_out)
        later = slice(-change_kw.shape[1], None)
        schedule_kw[:, later] = self.mean_kw[later] + change_kw
