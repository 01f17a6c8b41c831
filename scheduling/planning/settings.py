"""What the dispatcher plans by."""

from dataclasses import dataclass, field
from typing import Literal

from scheduling.arrays import Ints
from scheduling.day import MINUTES_PER_DAY, Day
from scheduling.network import Network
from scheduling.periods import Periods
from scheduling.planning.costs import Costs
from scheduling.planning.margins import Margins
from scheduling.prices import Prices
from scheduling.retail import RetailPrices
from scheduling.sizing import reserve_levels


@dataclass(frozen=True)
class Area:
    """The homes behind one substation. Limits are in kW of the simulated homes' sum."""

    name: str
    periods: Periods
    min_draw_kw: float
    max_draw_kw: float

    @property
    def limited(self) -> bool:
        return self.max_draw_kw < float("inf") or self.min_draw_kw > -float("inf")


@dataclass(frozen=True)
class DispatchSettings:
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
    reissue_at: tuple[int, ...] = ()
    """The steps at whose start requests are issued again."""
    error_decay_hours: float = 1.0
    planner: str = "chance"
    may_export: bool = False
    """Whether a day that has no plan within the generation range may go below it."""
    reschedule_at: tuple[int, ...] = ()
    """The steps at whose start the meters are read for a new schedule."""
    lead_steps: int = 0
    gate_steps: int = 0
    """How long before midnight the day-ahead schedule is fixed."""
    homes_curtail: bool = False
    reserve_level: float = 0.99
    block_minutes: int = MINUTES_PER_DAY
    samples_past_errors: bool = False
    """Whether the simulated days are made of measured forecast errors."""
    network: Network | None = None
    direct_control: bool = False
    """Whether the dispatcher may set batteries itself, under any of the policies."""
    prices: Prices | None = None
    random_groups: int = 0
    """How many groups the homes are dealt into, if they are a sample of the households."""
    has_total: bool = False
    """Whether the sample's demand has been matched to the whole fleet's measured total."""
    retail: RetailPrices = field(default_factory=RetailPrices)
    margin_sigmas: float = 4.0
    margin_weight: float = 0.5
    """The width of soft margins, and the part of a reserve's price that passing them costs."""

    @property
    def ridge_penalty(self) -> float:
        """How strongly forecasts of the rest of a day are shrunk towards the day-ahead forecast."""
        return 0.05 if self.planner == "priced" else 0.2

    @property
    def reserve_levels(self) -> tuple[float, ...]:
        return reserve_levels(self.reserve_level, self.prices is not None)

    @property
    def level_index(self) -> int:
        """The place of `reserve_level` among `reserve_levels`."""
        return self.reserve_levels.index(self.reserve_level)

    @property
    def reserve_block(self) -> Ints:
        """The block of the reserve that each step lies in."""
        return self.day.clock_minutes // self.block_minutes

    @property
    def limits_revised_at(self) -> tuple[int, ...]:
        return self.network.revision_steps if self.network else ()

    @property
    def couples_homes(self) -> bool:
        """Whether orders or limits may change during the day, so that all homes need one model."""
        revised = (self.reissue_at, self.reschedule_at, self.limits_revised_at)
        return any((*revised, self.gate_steps, self.direct_control))
