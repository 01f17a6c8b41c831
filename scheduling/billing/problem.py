"""The problem that a home poses to a solver."""

from dataclasses import dataclass, field

import numpy as np

from scheduling.arrays import Floats
from scheduling.periods import Periods


@dataclass(slots=True)
class HomeProblem:
    """One home on many days, from midnight to midnight, with the steps before `now` settled.

    Tables are (steps, days), and an axis of length 1 stands for all steps or all days.
    The battery power p must keep

        floor ≤ idle + κ·cumsum(p) ≤ capacity,    |p| ≤ inverter,    demand + p ≥ least draw.
    """

    periods: Periods
    floor_kwh: float
    capacity_kwh: float
    inverter_kw: float
    demand_kw: Floats
    """Net demand after curtailment: measured before `now`, expected from then on."""
    battery_kw: Floats
    """Charging power: measured before `now`. A solver writes its plan into the later rows."""
    request_kw: Floats
    """(periods, days)"""
    guide_kw: Floats
    """The request, shaped within each period like the generation schedule."""
    idle_kwh: Floats
    """The charge at midnight less all losses up to the end of each step."""
    least_draw_kw: Floats
    """Minus the export limit."""
    physics: Floats = field(default_factory=lambda: np.zeros(6))
    """The home's row of `Batteries.physics`."""
    draw_kw: Floats = field(default_factory=lambda: np.zeros((1, 1)))
    """What the meter read before `now`."""
    stored_kwh: Floats = field(default_factory=lambda: np.zeros((1, 1)))
    """(steps + 1, days): the charge at the start of each step, known up to `now`."""
    loss_hours: tuple[float, float] = (0.0, 0.0)
    """The kWh that a step loses for each kW of charging, and of discharging."""
    now: int = 0
    firm_until: int | None = None
    """The step from which requests and guide are provisional, if they will be issued again."""
    multipliers: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """Give (2 × steps, days) zeros if the problem will be solved again: a solver's notes."""
    planned: bool = False
    """Whether there are such notes."""

    @property
    def days(self) -> int:
        return self.battery_kw.shape[1]

    def column(self, table: Floats, day: int) -> Floats:
        """One day of one of the tables by step, (steps,)."""
        return np.broadcast_to(table, self.battery_kw.shape)[:, day]
