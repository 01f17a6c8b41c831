"""The bills that charge for missing the request and for changing a power quickly, eq. (40)."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from scheduling.arrays import Floats
from scheduling.billing.policy import HomeDay, Policy, Traits

Smoothed = Literal["draw", "battery", "off_guide"]
SMOOTHED_BY_NAME: dict[str, Smoothed] = {
    "f1+f2": "draw",
    "f1+f3": "battery",
    "f1+shape": "off_guide",
}


@dataclass
class QuadraticBill(Policy):
    """F1 plus `weight` times the squared changes of one series from step to step."""

    name: str
    weight: float = 0.01

    def __post_init__(self) -> None:
        self.smoothed = SMOOTHED_BY_NAME[self.name]
        self.holds_draw = self.smoothed != "battery"
        uses_guide, is_strict = self.smoothed == "off_guide", self.weight <= QuadraticBill.weight
        self._billing_traits = Traits("kW²", uses_guide=uses_guide, is_strict=is_strict)

    def power_weight(self, step_hours: float) -> float:
        """The weight on a change of 1 kW. F3 is stated in energy per step."""
        return self.weight * (step_hours**2 if self.smoothed == "battery" else 1.0)

    def terms(self, home: HomeDay) -> tuple[Any, Any]:
        """Two series whose squares add up to the bill.

        `home` may hold cvxpy expressions, or arrays with a further axis of days.
        """
        if self.smoothed == "battery":
            series = home.step_hours * home.battery_kw
        else:
            series = home.draw_kw if self.smoothed == "draw" else home.draw_kw - home.guide_kw
        miss = home.period_mean @ home.draw_kw - home.request_kw
        change = series[1:] - series[:-1]
        return np.diag(np.sqrt(home.period_weight)) @ miss, np.sqrt(self.weight) * change

    def cost(self, home: HomeDay) -> Any:
        import cvxpy as cp

        return sum(cp.sum_squares(term) for term in self.terms(home))

    def charge(self, home: HomeDay) -> Floats:
        """The bill of each day, for a `home` that holds arrays."""
        miss, change = (np.einsum("td,td->d", term, term) for term in self.terms(home))
        return miss + change
