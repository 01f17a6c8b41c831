"""What runs and backtests both say: the reserve to buy, how it has fared, and what it costs."""

import datetime
from collections.abc import Mapping, Sequence

from sim.report.columns import cell, figure_table
from sim.report.formats import Unit, number, percent, starred
from sim.report.page import Section, Table
from sim.results.schema.backtest import DAYS_TO_JUDGE, PolicyScores
from sim.results.schema.money import Block, CostSummary
from sim.text.wording import counted

_PARTS = ("energy", "wear", "reserve", "imbalance", "shortfall", "intraday")


def day_name(date: str) -> str:
    day = datetime.date.fromisoformat(date)
    return f"{day:%A} {day.day} {day:%B %Y}"


def outcome(own: PolicyScores, promised: float) -> str:
    """A wide interval is no pass: to hold, a reserve may miss at most twice what it promised."""
    if any((ends[1] or 1.0) < promised for ends in (own.coverage_up_ci, own.coverage_down_ci)):
        return "fell short"
    if own.unplanned_days:
        return f"cannot be relied on: {counted(own.unplanned_days, 'day')} had no plan"
    missed = 1 - min(own.coverage_up or 0, own.coverage_down or 0)
    if own.days < DAYS_TO_JUDGE:
        return "cannot be judged on so few days"
    if missed > 2 * (1 - promised):
        return "missed over twice as often as promised, though chance cannot be ruled out"
    return "held, within sampling error"


def track_sentence(own: PolicyScores, promised: float) -> str:
    return (
        f"Sized this way on the last {counted(own.days, 'measured day')}, the reserve was enough "
        f"{percent(own.coverage_up)} of the time upward and {percent(own.coverage_down)} downward: "
        f"it {outcome(own, promised)}."
    )


def block_table(policy: str, date: str, blocks: Sequence[Block], unit: Unit) -> Table:
    ends = [*(block.start for block in blocks[1:]), "24:00"]
    rows = [([f"{block.start}–{end}"], block) for block, end in zip(blocks, ends, strict=True)]
    note = f"The reserve to hold on {date} under {policy}."
    return figure_table(["Block"], rows, ["reserve_up_kw", "reserve_down_kw"], unit, note)


def cost_sentence(ranked: Mapping[str, CostSummary], currency: str, days: str) -> str:
    """`ranked` runs from the cheapest policy up. `days` says which days the costs are from."""
    (name, best), *others = ranked.items()
    cost = (
        f"{number(best.total)} {currency} a day, or {number(best.per_household)} for each household"
    )
    if not others:
        return f"On {days}, {name} costs {cost}."
    rival, next_best = others[0]
    low, high = next_best.above_best_ci
    lead = f"{number(next_best.above_best)} {currency} a day"
    if low is None or high is None:
        return f"On {days}, {name} costs {cost}, and {rival} {lead} more."
    interval = f"95% interval: {number(low)} to {number(high)}"
    if low <= 0:
        return (
            f"On {days}, {name} costs {cost}. {rival} costs {lead} more, but these days cannot "
            f"tell the two apart ({interval})."
        )
    return f"On {days}, {name} costs least: {cost}. That is {lead} less than {rival} ({interval})."


def cost_table(costs: Mapping[str, CostSummary], currency: str, days: str, unit: Unit) -> Table:
    refill = ["refill"] if any(own.refill is not None for own in costs.values()) else []
    keys = [*_PARTS, *refill, "total", "above_best", "above_best_ci"]
    rows = [([name], own) for name, own in costs.items()]
    return figure_table(["Policy"], rows, keys, unit, f"{currency} a day, on {days}.")


def measured_table(
    policies: Mapping[str, PolicyScores], currency: str | None, unit: Unit, note: str
) -> Table:
    """Curtailing and rescheduling both buy the reserve down, so they stand beside it."""
    rows = [([starred(name, own.uses_requests)], own) for name, own in policies.items()]
    keys = ["coverage_up", "coverage_down", "reserve_up_kw", "reserve_down_kw"]
    for key in ("curtailed_kwh", "moved_kwh", "total_cost"):
        keys += [key] * any(getattr(own, key) for own in policies.values())
    if not currency or any(own.unplanned_days for own in policies.values()):
        keys += ["days", "unplanned_days"]
    money = f" Costs are in {currency}." if currency else ""
    return figure_table(["Policy"], rows, keys, unit, f"{note}{money}".strip())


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
