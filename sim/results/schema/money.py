"""Records that runs and backtests share: costs in the user's money, and reserve by block."""

from dataclasses import dataclass
from typing import Annotated

from sim.results.schema.described import MONEY, Interval


@dataclass(frozen=True, kw_only=True)
class CostSummary:
    """Costs under `[prices]`"""

    energy: Annotated[float, "Energy", "Energy for what the homes drew.", MONEY]
    wear: Annotated[float, "Wear", "Wear on what each battery discharged.", MONEY]
    reserve: Annotated[float, "Reserve", "The reserve that was held.", MONEY]
    imbalance: Annotated[float, "Imbalance", "The distance of the draw from the schedule.", MONEY]
    shortfall: Annotated[float, "Shortfall", "Imbalance that passed the reserve.", MONEY]
    intraday: Annotated[float, "Intraday", "Changes to the day-ahead schedule.", MONEY]
    refill: Annotated[
        float | None, "Refill", "On sampled days: energy to put back the charge used up.", MONEY
    ] = None
    total: Annotated[float, "Total", "The sum of the parts.", MONEY]
    total_ci: Annotated[Interval, "95% interval", "The interval of the total.", MONEY]
    per_household: Annotated[float, "A household", "The total over the households.", MONEY]
    above_best: Annotated[
        float | None, "Above best", "The total less the best policy's, on the same days.", MONEY
    ]
    above_best_ci: Annotated[Interval, "95% interval", "That difference's interval.", MONEY]


@dataclass(frozen=True, kw_only=True)
class Block:
    """A block of the reserve"""

    start: Annotated[str, "From", "Its start by the wall clock, as HH:MM."]
    minutes: Annotated[int, "Length", "Its length, which a clock change can alter.", "min"]
    reserve_up_kw: Annotated[float, "Up", "The upward reserve to hold in it."]
    reserve_down_kw: Annotated[float, "Down", "The downward reserve to hold in it."]
