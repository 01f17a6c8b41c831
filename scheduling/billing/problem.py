"""The problem that a home poses to a solver, and the answer."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from scheduling.arrays import Floats
from scheduling.billing.policy import HomeDay
from scheduling.periods import Periods


class MeterReadings(NamedTuple):
    """A home's meters, (steps, days). Only the steps that have passed are filled in."""

    battery_kw: Floats
    draw_kw: Floats
    stored_kwh: Floats
    """The charge at the start of each step, and at the end of the last."""


@dataclass(slots=True)
class HomeProblem:
    """One home on many days, with the steps before `now` settled. A solver only reads it.

    Tables are (steps, days), and an axis of length 1 stands for all days. The battery's power
    must keep the limits of `physics`, and may not push the draw below `min_draw_kw`.
    """

    periods: Periods
    physics: Floats
    """The home's row of `Batteries.physics`."""
    min_draw_kw: Floats
    """Minus the export limit."""
    readings: MeterReadings
    demand_kw: Floats
    """Net demand as the home expects it from `now` on."""
    request_kw: Floats
    """Held over the steps of each period."""
    guide_kw: Floats
    """The request, shaped within each period like the generation schedule."""
    curtails: bool = False
    """Whether the home curtails a surplus that would take it from its request or guide."""
    now: int = 0
    firm_until: int | None = None
    """The step from which request and guide are provisional, if they will be issued again."""
    month_peak_kw: Floats = field(default_factory=lambda: np.zeros(1))
    """The highest import on the month's earlier days, (1 or days,). Only more is charged."""

    @property
    def days(self) -> int:
        return self.demand_kw.shape[1]

    def column(self, table: Floats, day: int) -> Floats:
        """One day of one of the tables, (steps,)."""
        return table[:, min(day, table.shape[1] - 1)]

    def as_arrays(self, clock_hours: Floats) -> HomeDay:
        """The days that the readings hold, as the built-in bills take them."""
        periods, (battery_kw, draw_kw, stored_kwh) = self.periods, self.readings
        return HomeDay(
            draw_kw=draw_kw,
            battery_kw=battery_kw,
            stored_kwh=stored_kwh[1:],
            demand_kw=None,  # No built-in bill reads it.
            request_kw=self.request_kw[periods.starts],
            guide_kw=self.guide_kw,
            capacity_kwh=self.physics[1],
            inverter_kw=self.physics[2],
            initial_kwh=stored_kwh[0],
            period_mean=periods.averaging,
            period_weight=periods.weights,
            clock_hours=clock_hours,
            step_hours=periods.step_hours,
            month_peak_kw=self.month_peak_kw,
        )


class Decision:
    """A solver's plan for one home. Each solve starts from it, and overwrites it in place.

    Tables are (steps, days), and hold from the problem's `now` up to `end`.
    """

    def __init__(self, problem: HomeProblem, replans: bool) -> None:
        """`replans` is whether the problem will be solved more than once."""
        steps, days = problem.demand_kw.shape
        kept, per_charge, per_discharge = problem.physics[3:].tolist()
        self.lossy = kept < 1 or per_charge < per_discharge
        self.has_export_limit = bool(problem.min_draw_kw.max() > -np.inf)
        self.battery_kw = np.zeros((steps, days))
        self.demand_kw = np.zeros((steps, days)) if problem.curtails else problem.demand_kw
        """The demand that is left after what the home curtails."""
        self.days, self.end = np.arange(days), steps
        starts_warm = replans or self.has_export_limit
        self.warm_start = np.zeros((2 * steps, days if starts_warm else 0))
        """What the solver keeps for its next call, such as multipliers. It chooses the layout."""
        self.is_warm = False
        """Whether `battery_kw` and `warm_start` hold an earlier solution."""
