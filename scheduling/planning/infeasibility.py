"""Why a unit cannot keep its limits: the first limit that fails, when, and by how much."""

from dataclasses import dataclass

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.day import Day
from scheduling.planning.envelope import TOLERANCE, ChanceConstraints

CAUSES = (
    "",
    "power margin",
    "import limit",
    "export limit",
    "energy margin",
    "end-of-day margin",
    "cannot charge enough",
    "cannot discharge enough",
)
SHORTFALL_UNITS = ("", "kW", "kW", "kW", "kWh", "kWh", "kWh", "kWh")
_SENTENCES = (
    "",
    "cannot keep its power margin from {start} to {end}: it needs {need} kW and its inverter "
    "has {have} kW",
    "cannot keep within its limit on import from {start} to {end}: it must draw {need} kW and "
    "may draw {have} kW",
    "cannot keep within its limit on export from {start} to {end}: it must export {need} kW and "
    "may export {have} kW",
    "cannot keep its energy margins at {end}: they take {need} kWh and its battery has {have} kWh",
    "cannot keep its end-of-day margins: they take {need} kWh and the window is {have} kWh wide",
    "cannot charge enough by {end}: it must hold {need} kWh and can reach {have} kWh",
    "cannot discharge enough by {end}: it will hold {need} kWh and may hold {have} kWh",
)
_REMEDIES = (
    "",
    "{lengthen}raise dispatch.power_risk or fleet.inverter_kw",
    "raise {upper}",
    "allow more export in {lower}",
    "raise dispatch.energy_risk or fleet.capacity_kwh",
    "widen dispatch.terminal_soc or raise dispatch.terminal_risk",
    "raise {upper}, fleet.inverter_kw or fleet.initial_soc, or widen dispatch.terminal_soc",
    "allow more export in {lower}, lower fleet.initial_soc, or widen dispatch.terminal_soc",
)


@dataclass(frozen=True)
class Infeasibility:
    """One entry for each unit. `cause` indexes `CAUSES`, and is 0 where all limits can be kept."""

    cause: Ints
    first_step: Ints
    end_step: Ints
    need: Floats
    have: Floats

    @property
    def shortfall(self) -> Floats:
        """In the cause's entry of `SHORTFALL_UNITS`."""
        return self.need - self.have

    def sentence(self, unit: int, day: Day, scale: float = 1.0) -> str:
        """What follows the unit's name in a message. Sizes are multiplied by `scale`."""
        return _SENTENCES[self.cause[unit]].format(
            start=day.label(self.first_step[unit]),
            end=day.label(self.end_step[unit]),
            need=_size(scale * self.need[unit]),
            have=_size(scale * self.have[unit]),
        )

    def remedy(self, unit: int, lower: str, upper: str, fleet: bool = False) -> str:
        """What to change, where the keys `lower` and `upper` limit the unit's draw."""
        lengthen = "" if fleet else "lengthen dispatch.request_minutes, or "
        return _REMEDIES[self.cause[unit]].format(lower=lower, upper=upper, lengthen=lengthen)


def _size(value: float) -> str:
    return f"{value + 0.0:,.{0 if abs(value) >= 1000 else 2}f}"


def diagnose(chance: ChanceConstraints, scale: Floats) -> Infeasibility:
    """Carry each unit's reachable energy forward to the first limit that it misses."""
    limits = chance.limits(scale)
    broken, edges = limits.broken(), np.array(chance.periods.edges)
    rows, period = np.arange(len(scale)), broken.argmax(axis=1)
    if not broken.any():
        return Infeasibility(0 * period, edges[period], edges[period + 1], 0 * scale, 0 * scale)
    least, most = limits.reach_kwh()

    def there(table: Floats) -> Floats:
        return table[rows, period if table.shape[1] > 1 else 0]

    demand, inverter, idle = map(there, (chance.demand_kw, chance.inverter_kw, chance.idle_kwh))
    discharge = scale * there(chance.discharge_margin_kw)
    charge = scale * there(chance.charge_margin_kw)
    energy = scale * there(chance.empty_margin_kwh + chance.full_margin_kwh)
    width = there(chance.highest_kwh - chance.lowest_kwh)
    last = period == len(chance.periods) - 1
    comparisons = [  # In the order of CAUSES.
        (0 * scale, 0 * scale),
        ((discharge + charge) / 2, inverter),
        (demand + discharge - inverter, there(chance.max_draw_kw)),
        (charge - demand - inverter, -there(chance.min_draw_kw)),
        (np.where(last, 0.0, energy), width),
        (energy, width),
        (idle + there(limits.energy_low_kwh), idle + there(most)),
        (idle + there(least), idle + there(most)),
    ]
    need, have = np.array(comparisons).transpose(1, 0, 2)
    cause = (need > have + TOLERANCE / 4).argmax(axis=0) * broken.any(axis=1)
    return Infeasibility(
        cause, edges[period], edges[period + 1], need[cause, rows], have[cause, rows]
    )
