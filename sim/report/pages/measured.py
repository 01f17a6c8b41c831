"""The tables of policies that runs and backtests share."""

from collections.abc import Mapping

from sim.report.columns import cell, policy_table
from sim.report.formats import ASTERISK_NOTE, Unit, starred
from sim.report.page import Section
from sim.report.style import Ranked, Report, Style
from sim.results.schema.backtest import PolicyScores

_ROUNDING = 1e-6


def overview(policies: Mapping[str, PolicyScores], report: Report) -> Section:
    """Compare the policies. Curtailing and rescheduling lower the reserve, so they are shown."""
    currency = report.summary.currency
    keys = ["coverage_up", "coverage_down", "reserve_up_kw", "reserve_down_kw"]
    for key in ("curtailed_kwh", "moved_kwh", "total_cost"):
        keys += [key] * any(
            abs(getattr(policy, key) or 0) > _ROUNDING for policy in policies.values()
        )
    if not currency or any(policy.unplanned_days for policy in policies.values()):
        keys += ["days", "unplanned_days"]
    note = "Means over the measured days." + f" Costs are in {currency}." * bool(currency)
    return side_by_side(policies, keys, note, report)


def side_by_side(policies: Ranked, keys: list[str], note: str, style: Style) -> Section:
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
