"""What a planner decides a day ahead."""

from dataclasses import dataclass, replace
from typing import Any

from scheduling.arrays import Floats
from scheduling.planning.allocation import Requests


@dataclass(frozen=True)
class Schedule:
    """The generation schedule for one household. Series have one entry for each step."""

    generation_kw: Floats
    demand_kw: Floats
    sigma_kw: Floats
    stored_kwh: Floats
    """The planned mean charge at the end of each step, and below, its tightened limits."""
    lowest_kwh: Floats
    highest_kwh: Floats
    margin_scale: float
    """The share of the hard margins that was kept. Soft margins have none, and leave it NaN."""
    why_relaxed: str
    fuel_cost: float
    wear_cost: float


@dataclass(frozen=True)
class DispatchPlan:
    """The schedule of Step I, and the requests of Step II."""

    schedule: Schedule
    homes: Requests
    areas: Requests | None
    shape_kw: Floats
    """The curve that is broadcast to each group in each area, (groups, areas or 1, steps)."""
    guide_share: Floats
    """Each home's share of the batteries that follow requests in its area."""
    loss_kwh: Floats
    """The loss that the plan allows for, (homes, steps)."""
    loss_error_kwh: float
    """The most by which a home's losses under these requests differ from `loss_kwh` in sum."""
    hard_margins: bool = True
    forced_export: bool = False
    """Whether generation was allowed below zero because the day had no plan otherwise."""
    limits_dropped: bool = False
    """Whether the limits were dropped, for a day with no plan whose homes follow no requests."""
    forecasts: Any = None
    """What the planner has worked out, and needs again to revise this plan."""

    def subset(self, homes: slice) -> "DispatchPlan":
        return replace(
            self,
            homes=self.homes.subset(homes),
            guide_share=self.guide_share[homes],
            loss_kwh=self.loss_kwh[homes],
        )
