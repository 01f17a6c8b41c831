"""The first screen of a run or a backtest: a manager's questions, each with its answer."""

import datetime
from collections.abc import Mapping, Sequence

from scheduling.billing.tariffs import SELF_CONSUMPTION
from sim.report.chart import Chart
from sim.report.columns import figure_table
from sim.report.formats import Unit, level, number, percent
from sim.report.glossary import explained, named
from sim.report.page import Section
from sim.report.ranking import RankingText
from sim.results.schema.backtest import DAYS_TO_JUDGE, PolicyScores
from sim.results.schema.header import Summary
from sim.results.schema.money import CostSummary, HouseholdSummary, ReserveBlock
from sim.text.wording import counted

HOLD, TRUST = "What to hold", "How often that was enough"
POLICY, HOUSEHOLD = "Which policy to offer", "What it means for a household"
_SIDES = (
    "Upward reserve is for homes that draw more than was scheduled, and downward reserve for "
    "homes that draw less. Neither covers plant outages."
)
_ALONE = SELF_CONSUMPTION.name


def day_name(summary: Summary) -> str:
    if summary.synthetic:
        return "the simulated day"
    day = datetime.date.fromisoformat(summary.day)
    return f"{day:%A} {day.day} {day:%B %Y}"


def blocks_of(
    blocks: Sequence[ReserveBlock] | None, up_kw: float, down_kw: float
) -> Sequence[ReserveBlock]:
    """Without `blocks`, the whole day is one."""
    whole = ReserveBlock(start="00:00", minutes=1440, reserve_up_kw=up_kw, reserve_down_kw=down_kw)
    return blocks or [whole]


def hold_headline(summary: Summary, blocks: Sequence[ReserveBlock], unit: Unit) -> str:
    minutes = sum(block.minutes for block in blocks)
    up_kw = sum(block.minutes * block.reserve_up_kw for block in blocks) / minutes
    down_kw = sum(block.minutes * block.reserve_down_kw for block in blocks) / minutes
    return (
        f"For {day_name(summary)}, hold {unit(up_kw)} of upward and {unit(down_kw)} of downward "
        f"reserve{' on average, in the blocks below' * (len(blocks) > 1)}."
    )


def hold(
    policy: str, blocks: Sequence[ReserveBlock], charts: Sequence[Chart], unit: Unit
) -> Section:
    ends = [*(block.start for block in blocks[1:]), "24:00"]
    rows = [([f"{block.start}–{end}"], block) for block, end in zip(blocks, ends, strict=True)]
    table = figure_table(["Time"], rows, ["reserve_up_kw", "reserve_down_kw"], unit)
    return Section(HOLD, f"This is the reserve under {named(policy)}. {_SIDES}", charts, [table])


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
    return "held up, allowing for chance"


def trust(own: PolicyScores, summary: Summary, unit: Unit) -> Section:
    kind = "synthetic day" if summary.synthetic else "measured day"
    worst_kw = max(own.largest_shortfall_up_kw or 0.0, own.largest_shortfall_down_kw or 0.0)
    short = "It was never too small."
    if own.short_days:
        short = (
            f"On {own.short_days:,} of those days it was too small for a while, by up to "
            f"{unit(worst_kw)}."
        )
    return Section(
        TRUST,
        f"We sized the reserve this way for {counted(own.days, kind)}, knowing only the days "
        f"before each, with simulated batteries. It was enough {percent(own.coverage_up)} of "
        f"the time upward and {percent(own.coverage_down)} downward. The aim is "
        f"{level(summary.reserve_level)}, and the reserve {outcome(own, summary.reserve_level)}. "
        + short,
    )


def untested(summary: Summary, days: int) -> Section:
    return Section(
        TRUST,
        "This is not known: the reserve has not been tested on measured days. It was sized to be "
        f"enough {level(summary.reserve_level)} of the time on each side, on "
        f"{counted(days, 'simulated day')}, and real days often stray further.",
    )


def cost_aside(costs: CostSummary) -> str:
    return f" in energy, wear and reserve, or {number(costs.per_household)} for each household"


def policy(
    ranking: RankingText, names: Sequence[str], aside: str, more: Sequence[str] = ()
) -> Section:
    """`names` are the ranked policies' keys."""
    said = [ranking.sentences(aside), *more]
    return Section(POLICY, " ".join(said), note=explained(names[:2]))


def unfunded(own: HouseholdSummary | None) -> str:
    """For a headline: the utility's own costs are not the whole of the decision."""
    lacking = own and own.payment and own.saving_covers_payment is False
    said = " The utility would not gain enough to compensate households with a flat payment."
    return said * bool(lacking)


def household(ranked: Mapping[str, HouseholdSummary | None], summary: Summary) -> Section:
    """Under the best policy, and where that changes nothing, under the next."""
    known = {name: own for name, own in ranked.items() if own}
    if not known:
        return Section(
            HOUSEHOLD,
            'This result has no household bills in money. They need preset = "practice", or '
            "[prices] in the scenario.",
        )
    (name, own), *others = known.items()
    money = summary.currency
    said = (
        f"The average household pays {number(own.total)} {money} a day in retail bills and "
        "battery wear."
    )
    if name == _ALONE:
        said += " Its battery runs as most do today."
        if others:
            said += f" Under {named(others[0][0])} {_against_alone(others[0][1], own, summary)}"
    elif _ALONE in known:
        said += f" Against leaving its battery alone, {_against_alone(own, known[_ALONE], summary)}"
    else:
        said += f" To see who is better off, add {_ALONE} to simulation.policies."
    return Section(HOUSEHOLD, said)


def _against_alone(own: HouseholdSummary, alone: HouseholdSummary, summary: Summary) -> str:
    extra, money = own.total - alone.total, summary.currency
    better = round((own.better_off_share or 0.0) * summary.homes)
    said = (
        f"it would pay {number(abs(extra))} {money} a day {'less' if extra < 0 else 'more'}, and "
        f"{better or 'none'} of the {counted(summary.homes, 'home')} would be better off."
    )
    if own.payment and own.utility_saving is not None:
        gain = f"{'lose' if own.utility_saving < 0 else 'gain'} {number(abs(own.utility_saving))}"
        said += (
            f" To compensate 90% of homes would take a flat {number(own.payment)} {money} a day "
            f"each. Counting the homes' bills, the utility would {gain} on each."
        )
    return said
