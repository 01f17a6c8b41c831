"""What homes do today, as baselines. None of them follows requests."""

from dataclasses import dataclass, replace

import numpy as np

from scheduling.arrays import Floats
from scheduling.billing.policy import HomeDay, Policy, Traits
from scheduling.billing.separable import Rates, SeparableBill

_TIE_BREAK = 1e-3
"""Per kW² and hour. A linear tariff has many cheapest plans; this picks the gentlest."""


@dataclass
class RuleBasedControl(Policy):
    """A fixed rule in place of a bill: aim for a draw of zero, or leave the battery idle."""

    name: str
    holds_draw: bool
    _billing_traits: Traits
    uses_requests: bool = False

    def cost(self, home: HomeDay) -> float:
        return 0.0


_RULE = Traits("", is_billed=False, uses_guide=False)
SELF_CONSUMPTION = RuleBasedControl("self-consumption", True, replace(_RULE, is_reference=True))
NO_BATTERY = RuleBasedControl("no-battery", False, replace(_RULE, uses_battery=False))


@dataclass
class Tariff(SeparableBill):
    """Prices on energy drawn and fed in, and a charge on the day's highest draw."""

    name: str
    price: float
    peak_price: float
    peak_hours: tuple[float, float]
    feed_in_price: float
    demand_price: float
    uses_requests: bool = False

    def __post_init__(self) -> None:
        unit = "the tariff's money"
        self._billing_traits = Traits(unit, uses_guide=False, import_cost=self.import_cost)

    def import_cost(self, import_kw: Floats, clock_hours: Floats, step_hours: float) -> Floats:
        """What a home pays on each day for its imports, which are (steps, days)."""
        energy_cost = step_hours * self._import_price(clock_hours) @ import_kw
        return energy_cost + self.demand_price * import_kw.max(axis=0)

    def _import_price(self, clock_hours: Floats) -> Floats:
        start, end = self.peak_hours
        in_peak = (clock_hours - start) % 24 < (end - start) % 24
        return np.where(in_peak, self.peak_price, self.price)

    def rates(self, clock_hours: Floats) -> Rates:
        return Rates(
            feed_in=self.feed_in_price,
            premium=self._import_price(clock_hours) - self.feed_in_price,
            effort=_TIE_BREAK,
            peak=self.demand_price,
            # The day is not the last. At twice the price, a home would rather refill by midnight.
            refill=2 * self.price,
        )
