"""Schedules that follow the homes' own draw, for policies whose schedule no planner revises."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.planning.settings import DispatchSettings
from scheduling.regression import Regression

_STORED_HOURS = 2.0
"""Turns a charge into a power of like size, since the regression penalises all inputs alike."""


class Totals(NamedTuple):
    """The fleet on some days, (days, steps)."""

    draw_kw: Floats
    demand_kw: Floats
    stored_kwh: Floats
    """At the start of each step."""

    def seen(self, now: int) -> Floats:
        stored_kw = self.stored_kwh[:, now, None] / _STORED_HOURS
        return np.hstack([self.draw_kw[:, :now], self.demand_kw[:, :now], stored_kw])


@dataclass(frozen=True)
class Rescheduler:
    """At each reading, expects the draw that followed such readings on the `sampled` days."""

    sampled: Totals
    day_ahead_kw: Floats
    settings: DispatchSettings

    def schedule_kw(self, days: Totals, left_out: Ints) -> Floats:
        """The schedule in force on each of `days`, learnt without the sampled day `left_out`."""
        settings, mean_kw = self.settings, self.sampled.draw_kw.mean(axis=0)
        schedule_kw = np.tile(self.day_ahead_kw, (len(left_out), 1))
        for now in settings.reschedule_at:
            later, seen = slice(now + settings.lead_steps, None), self.sampled.seen(now)
            centre, drawn_kw = seen.mean(axis=0), (self.sampled.draw_kw - mean_kw)[:, later]
            learnt = Regression.fit(seen - centre, drawn_kw, settings.day.step_hours)
            schedule_kw[:, later] = learnt.predict(days.seen(now) - centre, left_out)
            schedule_kw[:, later] += mean_kw[later]
        return schedule_kw
