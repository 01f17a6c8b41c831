"""The summary of a sweep or a design."""

from dataclasses import dataclass
from typing import Annotated, Any

from sim.results.schema.backtest import MEASURED_KEYS, PolicyScores
from sim.results.schema.fields import MONEY, Description, describe
from sim.results.schema.header import Summary
from sim.results.schema.offer import OfferTerms, YearlyGains
from sim.results.schema.run import PlanSummary, PolicySummary
from sim.results.schema.shared import Updates

ROW_KEYS = (
    *("policy", "days", "reserve_up_kw", "reserve_down_kw", "reserve_total_kw", "rms_imbalance_kw"),
    *("expected_cost", "schedule_fuel_cost", "total_cost", "wear_cost", "battery_cycles"),
    *("curtailed_kwh", "relaxed_homes", "passive_homes", "solved_again"),
    *("reserve_total_low_kw", "reserve_total_high_kw"),
    *("above_best_kw", "above_best_low_kw", "above_best_high_kw", "uses_requests", "reason"),
)
"""The columns of a row: figures of its plan, of its policy, and of its `RowComparison`."""
OPTIONAL_ROW_KEYS = (
    *("moved_kwh", "above_best_cost", "above_best_low_cost", "above_best_high_cost"),
    *(f"measured_{key}" for key in MEASURED_KEYS),
    *describe(Updates),
    *(f"yearly_{key}" for key in describe(YearlyGains)),
)
"""Columns that are left out where no row has them."""


@dataclass(frozen=True, kw_only=True)
class RowComparison:
    """Describes the columns of a row that are no figure of its plan or its policy."""

    policy: Annotated[str, "Policy", "The policy's name."]
    reserve_total_low_kw: Annotated[float | None, "From", "Up plus down: its interval's low end."]
    reserve_total_high_kw: Annotated[float | None, "To", "Up plus down: its interval's high end."]
    above_best_kw: Annotated[float | None, "Above best", "Up plus down, less the best row's."]
    above_best_low_kw: Annotated[float | None, "From", "The low end of that difference's interval."]
    above_best_high_kw: Annotated[float | None, "To", "The high end of that difference's interval."]
    above_best_cost: Annotated[
        float | None, "Above best", "The cost that rows are ranked by, less the best row's.", MONEY
    ]
    above_best_low_cost: Annotated[float | None, "From", "The low end of its interval.", MONEY]
    above_best_high_cost: Annotated[float | None, "To", "The high end of its interval.", MONEY]
    reason: Annotated[str, "Reason", "Why the variant could not be run, if it could not."]


def describe_row() -> dict[str, Description]:
    known = {**describe(PlanSummary), **describe(PolicySummary), **describe(RowComparison)}
    known |= describe(Updates)
    known |= {f"yearly_{key}": figure for key, figure in describe(YearlyGains).items()}
    for key in MEASURED_KEYS:
        description = describe(PolicyScores)[key]
        known[f"measured_{key}"] = description._replace(meaning=f"`{key}` on the measured days.")
    return {key: known[key] for key in (*ROW_KEYS, *OPTIONAL_ROW_KEYS)}


@dataclass(frozen=True, kw_only=True)
class VariantsSummary(Summary):
    """A sweep or a design"""

    best_row: Annotated[int, "Best row", "The place of the winner in `rows`, counted from 0."]
    rows: Annotated[
        list[dict[str, Any]],
        "Rows",
        "For each variant and policy, the varied keys and the figures of a row. A design adds "
        "`stage` (search or confirm) and `on_front`.",
    ]
    terms: Annotated[OfferTerms | None, "Terms", "Under a guarantee, the best row's offer."] = None
