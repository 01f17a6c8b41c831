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


@dataclass(eq=False)
class Tariff(SeparableBill):
    """A retail tariff on one day. A price per kWh is one number, or one for each step."""

    name: str
    price: Floats | float
    peak_price: float = 0.0
    peak_hours: tuple[float, float] | None = None
    feed_in_price: Floats | float = 0.0
    demand_price: float = 0.0
    """Per kW of the day's highest import."""
    monthly_peak_price: float = 0.0
    """Per kW that the day adds to the month's highest import."""
    fixed_charge: float = 0.0
    """For the day."""
    refill_price: float | None = None
    """Per kWh by which the day ends emptier than it began. By default the prices set a value."""
    uses_requests: bool = False

    def __post_init__(self) -> None:
        unit = "the tariff's money"
        self._billing_traits = Traits(unit, uses_guide=False, import_cost=self.import_cost)

    def import_cost(self, import_kw: Floats, clock_hours: Floats, step_hours: float) -> Floats:
        """What a home pays on each day for its imports, which are (steps, days)."""
        energy_cost = step_hours * self._import_price(clock_hours) @ import_kw
        return energy_cost + self.demand_price * import_kw.max(axis=0)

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

    def _import_price(self, clock_hours: Floats) -> Floats:
        if self.peak_hours is None:
            return np.full(len(clock_hours), self.price)
        start, end = self.peak_hours
        in_peak = (clock_hours - start) % 24 < (end - start) % 24
        return np.where(in_peak, self.peak_price, self.price)

    def rates(self, clock_hours: Floats) -> Rates:
        refill = self.refill_price
        return Rates(
            feed_in=self.feed_in_price,
            premium=self._import_price(clock_hours) - self.feed_in_price,
            effort=_TIE_BREAK,
            peak=self.demand_price,
            month_peak=self.monthly_peak_price,
            fixed=self.fixed_charge,
            refill=2 * max(float(np.mean(self.price)), 0.0) if refill is None else refill,
        )
