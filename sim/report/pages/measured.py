"""The sections that runs and backtests share: measured days, and what they cost."""

from collections.abc import Mapping
from typing import Any

from sim.report.columns import cell, policy_table
from sim.report.formats import ASTERISK_NOTE, Unit, starred
from sim.report.page import Section, Table
from sim.report.style import Style
from sim.results.schema.backtest import PolicyScores
from sim.results.schema.money import CostSummary

DAY_BY_DAY = (
    "The band is the largest reserve held on each day, and the dark line the range of its "
    "imbalance. A cross marks the worst moment at which the reserve of that hour was too small."
)
_PARTS = ("energy", "wear", "reserve", "imbalance", "shortfall", "intraday")
_ROUNDING = 1e-6


def cost_table(costs: Mapping[str, CostSummary], note: str, unit: Unit) -> Table:
    refill = ["refill"] if any(cost.refill is not None for cost in costs.values()) else []
    keys = [*_PARTS, *refill, "total", "above_best", "above_best_ci"]
    return policy_table(costs, keys, unit, note)


def overview(policies: Mapping[str, PolicyScores], currency: str | None, style: Style) -> Section:
    """Compare the policies. Curtailing and rescheduling lower the reserve, so they are shown."""
    keys = ["coverage_up", "coverage_down", "reserve_up_kw", "reserve_down_kw"]
    for key in ("curtailed_kwh", "moved_kwh", "total_cost"):
        keys += [key] * any(
            abs(getattr(policy, key) or 0) > _ROUNDING for policy in policies.values()
        )
    if not currency or any(policy.unplanned_days for policy in policies.values()):
        keys += ["days", "unplanned_days"]
    note = "Means over the measured days." + f" Costs are in {currency}." * bool(currency)
    return side_by_side(policies, keys, note, style)


def side_by_side(policies: Mapping[str, Any], keys: list[str], note: str, style: Style) -> Section:
    """A table of `keys` in which an asterisk marks the policies that have no requests."""
    rows = {starred(style.titled(name), p.uses_requests): p for name, p in policies.items()}
    note += f" {ASTERISK_NOTE}" * (not all(policy.uses_requests for policy in policies.values()))
    table = policy_table(rows, keys, style.unit, note.strip())
    return Section("All policies side by side", tables=[table])


def correction_section(policies: Mapping[str, PolicyScores], unit: Unit) -> Section:
    keys = ["uncorrected_coverage_up", "uncorrected_coverage_down", "coverage_up", "coverage_down"]
    worst = min(policies.values(), key=lambda policy: policy.worst_block_coverage or 1.0)
    return Section(
        "The correction from measured days",
        "Each day's reserve comes from that day's own simulation. It is then raised in the blocks "
        "that fell short on earlier days, and lowered a little in those that did not. The least "
        f"coverage in any block is {cell(worst, 'worst_block_coverage', unit)}.",
        tables=[policy_table(policies, [*keys, "worst_block_coverage"], unit)],
    )
