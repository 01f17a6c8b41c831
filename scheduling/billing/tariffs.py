"""What homes do today, as baselines. None of them hears of a request."""

from dataclasses import dataclass

import numpy as np

from scheduling.arrays import Floats
from scheduling.billing.policy import HomeDay, Policy
from scheduling.billing.separable import Rates, SeparableBill

_TIE_BREAK = 1e-3
"""Per kW² and hour. A linear tariff has many cheapest plans; this picks the gentlest."""


@dataclass
class RuleBasedControl(Policy):
    """A fixed rule in place of a bill: aim for a draw of zero, or leave the battery idle."""

    name: str
    holds_draw: bool
    uses_requests: bool = False

    def cost(self, home: HomeDay) -> float:
        return 0.0


SELF_CONSUMPTION = RuleBasedControl("self-consumption", holds_draw=True)
NO_BATTERY = RuleBasedControl("no-battery", holds_draw=False)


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

    def rates(self, clock_hours: Floats) -> Rates:
        start, end = self.peak_hours
        in_peak = (clock_hours - start) % 24 < (end - start) % 24
        return Rates(
            feed_in=self.feed_in_price,
            premium=np.where(in_peak, self.peak_price, self.price) - self.feed_in_price,
            effort=_TIE_BREAK,
            peak=self.demand_price,
            # The day is not the last. At twice the price, a home would rather refill by midnight.
            refill=2 * self.price,
        )
