"""What homes do today, as baselines. None of them follows requests."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from scheduling.arrays import Floats
from scheduling.billing.policy import HomeDay, Policy, Traits
from scheduling.billing.separable import Rates, SeparableBill

_TIE_BREAK = 2e-5
"""Per kW² and hour, as a share of the mean price. A linear tariff has many cheapest plans; this
picks the gentlest."""
_REFILL_TIE_BREAK = 1e-3
"""The same in money, for a tariff with a `refill_price`, whose few prices lie far apart."""
_NIGHT_HOURS = 6
_NIGHT_SHARE, _LOSS_MARGIN, _SURPLUS_WEIGHT = 0.25, 0.2, 0.25
"""What the charge at midnight is worth, if the next night has the prices of today's first hours.

A quarter of the battery serves the night. Its value is the import price plus a margin for losses,
so it is worth buying. The rest may be displaced by the next day's sun. Its value lies a quarter of
the way from the feed-in price to the import price, and at least that margin below the import
price. So it is stored from PV, and used before the home imports.
"""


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


@dataclass(eq=False)
class Tariff(SeparableBill):
    """A retail tariff on one day. A price per kWh is one number, or one for each step."""

    name: str
    price: Floats | float
    _: KW_ONLY
    feed_in_price: Floats | float = 0.0
    demand_price: float = 0.0
    """Per kW of the day's highest import."""
    monthly_peak_price: float = 0.0
    """Per kW that the day adds to the month's highest import."""
    fixed_charge: float = 0.0
    """For the day."""
    refill_price: float | None = None
    """Per kWh by which the day ends emptier than it began. It is part of the bill, as the
    tie-break then is. Without it the prices value the last charge, and the bill is money alone."""
    uses_requests: bool = False
    _billing_traits = Traits("the tariff's money", uses_guide=False)

    def payments(
        self, draw_kw: Floats, step_hours: float, month_peak_kw: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        """What is paid for imports, with all charges, and for exports, which is mostly negative.

        `draw_kw` is (..., steps, days). `month_peak_kw` and the results are (..., days).
        """
        import_kw, hours = np.maximum(draw_kw, 0.0), np.full(draw_kw.shape[-2], step_hours)
        peak_kw = import_kw.max(axis=-2)
        charges = self.fixed_charge + self.demand_price * peak_kw
        charges += self.monthly_peak_price * np.maximum(peak_kw - month_peak_kw, 0.0)
        exports = (hours * self.feed_in_price) @ (draw_kw - import_kw)
        return (hours * self.price) @ import_kw + charges, exports

    def charge(self, home: HomeDay) -> Floats:
        if self.refill_price is not None:
            return super().charge(home)
        return np.add(*self.payments(home.draw_kw, home.step_hours, home.month_peak_kw))

    def rates(self, clock_hours: Floats) -> Rates:
        prices = np.empty((2, len(clock_hours)))
        prices[0], prices[1] = self.price, self.feed_in_price
        typical = np.abs(prices).max(axis=0).mean()
        typical = max(typical, (self.demand_price + self.monthly_peak_price) / 24) or 1.0
        rates = Rates(
            feed_in=self.feed_in_price,
            premium=prices[0] - prices[1],
            effort=_TIE_BREAK * float(typical),
            peak=self.demand_price,
            month_peak=self.monthly_peak_price,
            fixed=self.fixed_charge,
        )
        if self.refill_price is not None:
            return replace(rates, effort=_REFILL_TIE_BREAK, refill=self.refill_price)
        night = clock_hours < clock_hours[0] + _NIGHT_HOURS
        price, feed_in = np.maximum(prices[:, night].mean(axis=1), 0.0).tolist()
        stored = min(feed_in + _SURPLUS_WEIGHT * (price - feed_in), (1 - _LOSS_MARGIN) * price)
        refill = (1 + _LOSS_MARGIN) * price - stored
        return replace(rates, stored=stored, refill=refill, refill_share=_NIGHT_SHARE)
