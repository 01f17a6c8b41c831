"""The homes' hardware: batteries and meters, which apply what the agents decide."""

import numpy as np

from scheduling.arrays import Floats
from scheduling.batteries import Batteries, advance
from scheduling.billing.problem import Readings


class Premises:
    """All homes on many days at once. Arrays are (homes, steps, days).

    A HEMS reads its own rows and hands over setpoints. One compiled call then moves every battery.
    """

    def __init__(
        self,
        batteries: Batteries,
        step_hours: float,
        demand_kw: Floats,
        min_draw_kw: Floats,
        curtails: bool,
        initial_kwh: Floats | None = None,
    ) -> None:
        """`initial_kwh`, (homes, days), replaces the batteries' own charge at midnight."""
        homes, steps, days = demand_kw.shape
        self.physics = batteries.physics(step_hours)
        self.demand_kw = demand_kw
        self.min_draw_kw = min_draw_kw.copy()
        self.curtail_kw = np.zeros((homes, steps, days if curtails else 0))
        self.holds_draw = np.zeros(homes, np.bool_)
        self.setpoint_kw = np.zeros(demand_kw.shape)
        self.battery_kw = np.zeros(demand_kw.shape)
        self.draw_kw = np.zeros(demand_kw.shape)
        """What the meters have read."""
        self.stored_kwh = np.zeros((homes, steps + 1, days))
        self.stored_kwh[:, 0] = (
            batteries.initial_kwh[:, None] if initial_kwh is None else initial_kwh
        )

    def has_battery(self, home: int) -> bool:
        return bool(self.physics[home, 1] > 0)

    def connect(self, home: int, holds_draw: bool) -> Readings:
        """Say whether a home will set its draw or its battery's power, and get its meters."""
        self.holds_draw[home] = holds_draw
        return Readings(self.battery_kw[home], self.draw_kw[home], self.stored_kwh[home])

    def set(self, home: int, steps: slice, setpoint_kw: Floats, curtail_kw: Floats | None) -> None:
        """Take a home's setpoints for `steps`, and the PV that it chooses to curtail in them."""
        self.setpoint_kw[home, steps] = setpoint_kw
        if curtail_kw is not None:
            self.curtail_kw[home, steps] = curtail_kw

    def advance(self, step: int) -> None:
        advance(
            self.physics,
            step,
            self.setpoint_kw,
            self.holds_draw,
            self.curtail_kw,
            self.demand_kw,
            self.min_draw_kw,
            self.battery_kw,
            self.draw_kw,
            self.stored_kwh,
        )
