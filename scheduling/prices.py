"""What a day costs the utility, in money. The priced planner minimises these same costs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scheduling.arrays import Floats
from scheduling.scoring import excess_kw


class Flows(NamedTuple):
    """Some days of one household, in kW. The last axis is the step, and all broadcast."""

    day_ahead_kw: Floats
    schedule_kw: Floats
    """The schedule in force."""
    draw_kw: Floats
    discharge_kw: Floats
    reserve_up_kw: Floats
    reserve_down_kw: Floats


@dataclass(frozen=True)
class Prices:
    """Money per kWh, or per kW and hour. Arrays have one entry for each step."""

    energy: Floats
    slope: float
    """Energy costs `energy·v + slope·v²` an hour, for a household's draw v."""
    reserve_up: Floats
    reserve_down: Floats
    wear: float
    imbalance: float
    shortfall: float
    intraday: float

    def equals(self, other: "Prices") -> bool:
        return all(map(np.array_equal, vars(self).values(), vars(other).values()))

    def energy_cost(self, draw_kw: Floats) -> Floats:
        return (self.energy + self.slope * draw_kw) * draw_kw

    def marginal_price(self, draw_kw: Floats) -> Floats:
        return self.energy + 2 * self.slope * draw_kw

    def hourly_costs(self, flows: Flows) -> dict[str, Floats]:
        """Each part of the cost, per hour of each step."""
        imbalance_kw = flows.draw_kw - flows.schedule_kw
        beyond_kw = excess_kw(imbalance_kw, flows.reserve_up_kw, flows.reserve_down_kw)
        return {
            "energy": self.energy_cost(flows.draw_kw),
            "wear": self.wear * flows.discharge_kw,
            "reserve": self.reserve_up * flows.reserve_up_kw
            + self.reserve_down * flows.reserve_down_kw,
            "imbalance": self.imbalance * np.abs(imbalance_kw),
            "shortfall": self.shortfall * np.maximum(beyond_kw, 0.0),
            "intraday": self.intraday * np.abs(flows.schedule_kw - flows.day_ahead_kw),
        }
