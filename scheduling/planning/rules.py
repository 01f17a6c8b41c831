"""What the dispatcher plans by."""

from dataclasses import dataclass
from typing import Literal

from scheduling.day import Day
from scheduling.periods import Periods
from scheduling.planning.costs import Costs
from scheduling.planning.margins import Margins


@dataclass(frozen=True)
class Area:
    """The homes behind one substation. Limits are in kW of the simulated homes' sum."""

    name: str
    periods: Periods
    least_draw_kw: float
    most_draw_kw: float


@dataclass(frozen=True)
class Rules:
    day: Day
    households_per_home: float
    costs: Costs
    generation_range_kw: tuple[float, float]
    """For one household."""
    group_periods: tuple[Periods, ...]
    fleet_margins: Margins
    """For the whole fleet and for areas."""
    home_margins: Margins
    terminal_soc: tuple[float, float]
    on_infeasible: Literal["relax", "error"]
    solver: Literal["native", "scs"]
    areas: tuple[Area, ...] = ()
    """Empty where the dispatcher sends its requests straight to the homes."""
    knows_who_ignores: bool = False
    reissue_steps: int | None = None
    error_decay_hours: float = 1.0
