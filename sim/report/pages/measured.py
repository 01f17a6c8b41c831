"""The sections that runs and backtests share: measured days, and what they cost."""

from collections.abc import Mapping, Sequence
from functools import partial

from sim.report.chart import Chart
from sim.report.columns import cell, figure_table
from sim.report.figures.days import MeasuredDays
from sim.report.formats import OWN_SCHEDULE, Unit, starred
from sim.report.glossary import titled
from sim.report.page import Section, Table
from sim.results.schema.backtest import PolicyScores
from sim.results.schema.money import CostSummary

OVERVIEW = "All policies side by side"
DAY_BY_DAY = (
    "The band is the largest reserve held on each day, and the dark line the range of its "
    "imbalance. A cross marks the worst moment at which the reserve of that hour was too small."
)
_PARTS = ("energy", "wear", "reserve", "imbalance", "shortfall", "intraday")
_ROUNDING = 1e-6


def day_charts(days: MeasuredDays, policies: Sequence[str]) -> list[Chart]:
    return [Chart(f"days-{p}", f"Day by day under {p}", partial(days.year, p)) for p in policies]


def worst_day_charts(days: MeasuredDays, policies: Sequence[str]) -> list[Chart]:
    return [
        Chart(
            f"worst-day-{name}",
            f"The worst day under {name}: {days.worst_date(name)}",
            partial(days.worst_day, name),
        )
        for name in policies
    ]


def cost_table(costs: Mapping[str, CostSummary], currency: str, days: str, unit: Unit) -> Table:
    refill = ["refill"] if any(own.refill is not None for own in costs.values()) else []
    keys = [*_PARTS, *refill, "total", "above_best", "above_best_ci"]
    rows = [([name], own) for name, own in costs.items()]
    return figure_table(["Policy"], rows, keys, unit, f"{currency} a day, on {days}.")


def overview(policies: Mapping[str, PolicyScores], currency: str | None, unit: Unit) -> Section:
    """Curtailing and rescheduling both buy the reserve down, so they stand beside it."""
    rows = [([starred(titled(name), own.uses_requests)], own) for name, own in policies.items()]
    keys = ["coverage_up", "coverage_down", "reserve_up_kw", "reserve_down_kw"]
    for key in ("curtailed_kwh", "moved_kwh", "total_cost"):
        keys += [key] * any(abs(getattr(own, key) or 0) > _ROUNDING for own in policies.values())
    if not currency or any(own.unplanned_days for own in policies.values()):
        keys += ["days", "unplanned_days"]
    note = "Means over the measured days." + f" Costs are in {currency}." * bool(currency)
    note += f" {OWN_SCHEDULE}" * (not all(own.uses_requests for own in policies.values()))
    return Section(OVERVIEW, tables=[figure_table(["Policy"], rows, keys, unit, note.strip())])


def correction_section(policies: Mapping[str, PolicyScores], unit: Unit) -> Section:
    keys = ["uncorrected_coverage_up", "uncorrected_coverage_down", "coverage_up", "coverage_down"]
    rows = [([name], own) for name, own in policies.items()]
    worst = min((own for own in policies.values()), key=lambda own: own.worst_block_coverage or 1.0)
    return Section(
        "The correction from measured days",
        "Each day's reserve comes from that day's own simulation. It is then raised in the blocks "
        "that fell short on earlier days, and lowered a little in those that did not. The least "
        f"coverage in any block is {cell(worst, 'worst_block_coverage', unit)}.",
        tables=[figure_table(["Policy"], rows, [*keys, "worst_block_coverage"], unit)],
    )
