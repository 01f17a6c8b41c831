"""The outcome of Steps I and II."""

from dataclasses import dataclass, replace

from scheduling.arrays import Floats
from scheduling.planning.allocation import Requests


@dataclass(frozen=True)
class Schedule:
    """Step I's result for one household. Series have one entry for each step."""

    generation_kw: Floats
    demand_kw: Floats
    sigma_kw: Floats
    stored_kwh: Floats
    """The planned mean charge at the end of each step, and below, its tightened limits."""
    lowest_kwh: Floats
    highest_kwh: Floats
    margin_scale: float
    why_relaxed: str
    fuel_cost: float
    wear_cost: float


@dataclass(frozen=True)
class Plan:
    schedule: Schedule
    homes: Requests
    areas: Requests | None
    curve_kw: Floats
    """The curve whose shape each area's homes are guided by, (areas or 1, steps)."""
    guide_share: Floats
    """Each home's share of the batteries that follow requests in its area."""
    loss_kwh: Floats
    """The loss that the plan allows for, (homes, steps)."""
    loss_error_kwh: float
    """The most by which a home's losses under these requests differ from `loss_kwh` in sum."""

    def of(self, homes: slice) -> "Plan":
        return replace(
            self,
            homes=self.homes.of(homes),
            guide_share=self.guide_share[homes],
            loss_kwh=self.loss_kwh[homes],
        )
