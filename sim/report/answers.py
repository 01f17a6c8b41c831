"""The first screen of a run or a backtest: a manager's questions, each with its answer."""

import datetime
from collections.abc import Mapping, Sequence
from functools import partial

from scheduling.billing.tariffs import SELF_CONSUMPTION
from sim.report.chart import Chart, Draw
from sim.report.columns import figure_table
from sim.report.figures.parts import reserve_blocks
from sim.report.formats import Unit, level, number, percent
from sim.report.page import Section
from sim.report.ranking import RankingText
from sim.report.style import Style
from sim.results.schema.backtest import DAYS_TO_JUDGE, PolicyScores
from sim.results.schema.header import Summary
from sim.results.schema.money import CostSummary, HouseholdSummary, ReserveBlock
from sim.results.schema.run import PolicySummary
from sim.text.wording import counted

HOLD, TRUST = "What to hold", "How often that was enough"
POLICY, HOUSEHOLD = "Which policy to offer", "What it means for a household"
_SIDES = (
    "Upward reserve is for homes that draw more than was scheduled, and downward reserve for "
    "homes that draw less. Neither covers plant outages."
)


def day_name(summary: Summary) -> str:
    if summary.synthetic:
        return "the simulated day"
    day = datetime.date.fromisoformat(summary.day)
    return f"{day:%A} {day.day} {day:%B %Y}"


def whole_day(up_kw: float, down_kw: float) -> list[ReserveBlock]:
    return [ReserveBlock(start="00:00", minutes=1440, reserve_up_kw=up_kw, reserve_down_kw=down_kw)]


def hold_headline(summary: Summary, blocks: Sequence[ReserveBlock], unit: Unit) -> str:
    minutes = sum(block.minutes for block in blocks)
    up_kw = sum(block.minutes * block.reserve_up_kw for block in blocks) / minutes
    down_kw = sum(block.minutes * block.reserve_down_kw for block in blocks) / minutes
    return (
        f"For {day_name(summary)}, hold {unit(up_kw)} of upward and {unit(down_kw)} of downward "
        f"reserve{' on average, in the blocks below' * (len(blocks) > 1)}."
    )


def hold(
    policy: str, blocks: Sequence[ReserveBlock], style: Style, draw: Draw | None = None
) -> Section:
    """The reserve as a table and a chart. Without `draw`, the chart has a bar for each block."""
    ends = [*(block.start for block in blocks[1:]), "24:00"]
    rows = [([f"{block.start}–{end}"], block) for block, end in zip(blocks, ends, strict=True)]
    table = figure_table(["Time"], rows, ["reserve_up_kw", "reserve_down_kw"], style.unit)
    draw = draw or partial(reserve_blocks, blocks, style.unit, style.colour[policy])
    text = f"This is the reserve under {style.named(policy)}. {_SIDES}"
    return Section(HOLD, text, [Chart("hold", "The reserve to hold", draw, 1.9)], [table])


def outcome(scores: PolicyScores, promised: float) -> str:
    """Say how the reserve did. However wide its interval, twice the promised misses is a fail."""
    if any(
        (ends[1] or 1.0) < promised for ends in (scores.coverage_up_ci, scores.coverage_down_ci)
    ):
        return "fell short"
    if scores.unplanned_days:
        return f"cannot be relied on: {counted(scores.unplanned_days, 'day')} had no plan"
    missed = 1 - min(scores.coverage_up or 0, scores.coverage_down or 0)
    if scores.days < DAYS_TO_JUDGE:
        return "cannot be judged on so few days"
    if missed > 2 * (1 - promised):
        return "missed over twice as often as promised, though chance cannot be ruled out"
    return "held up, allowing for chance"


def trust(scores: PolicyScores, summary: Summary, unit: Unit) -> Section:
    kind = "synthetic day" if summary.synthetic else "measured day"
    worst_kw = max(scores.largest_shortfall_up_kw or 0.0, scores.largest_shortfall_down_kw or 0.0)
    short = "It was never too small."
    if scores.short_days:
        short = (
            f"On {scores.short_days:,} of those days it was too small for a while, by up to "
            f"{unit(worst_kw)}."
        )
    return Section(
        TRUST,
        f"We sized the reserve this way for {counted(scores.days, kind)}, knowing only the days "
        f"before each, with simulated batteries. It was enough {percent(scores.coverage_up)} of "
        f"the time upward and {percent(scores.coverage_down)} downward. The aim is "
        f"{level(summary.reserve_level)}, and the reserve "
        f"{outcome(scores, summary.reserve_level)}. {short}",
    )


def untested(summary: Summary, days: int) -> Section:
    return Section(
        TRUST,
        "This is not known: the reserve has not been tested on measured days. It was sized to be "
        f"enough {level(summary.reserve_level)} of the time on each side, on "
        f"{counted(days, 'simulated day')}, and real days often stray further.",
    )


def policy(
    ranking: RankingText, costs: CostSummary | None, more: Sequence[str], style: Style
) -> Section:
    """`costs` are the best policy's, and the sentences `more` follow those on the ranking."""
    aside = ""
    if costs:
        aside = f" in energy, wear and reserve, or {number(costs.per_household)} for each household"
    text = " ".join([ranking.sentences(aside), *more])
    return Section(POLICY, text, note=style.explained([*ranking.ranking.entries][:2]))


def compensation_warning(bill: HouseholdSummary | None) -> str:
    """A sentence for the headline if the utility's saving would not cover the households' loss."""
    lacking = bill and bill.payment and bill.saving_covers_payment is False
    text = " The utility would not gain enough to compensate households with a flat payment."
    return text * bool(lacking)


def household(
    ranked: Mapping[str, PolicySummary | PolicyScores],
    summary: Summary,
    style: Style,
    reference: str | None,
) -> Section:
    """What a household pays under the best policy, against the `reference` of batteries alone."""
    bills = {name: figures.household for name, figures in ranked.items() if figures.household}
    if not bills:
        return Section(
            HOUSEHOLD,
            'This result has no household bills in money. They need preset = "practice", or '
            "[prices] in the scenario.",
        )
    (name, best), *others = bills.items()
    text = (
        f"The average household pays {number(best.total)} {summary.currency} a day in retail bills "
        "and battery wear."
    )
    if name == reference:
        text += " Its battery runs as most do today."
        for rival, bill in others[:1]:
            text += f" Under {style.named(rival)} {_against_reference(bill, best, summary)}"
    elif alone := bills.get(reference or ""):
        text += f" Against leaving its battery alone, {_against_reference(best, alone, summary)}"
    else:
        text += f" To see who is better off, add {SELF_CONSUMPTION.name} to simulation.policies."
    return Section(HOUSEHOLD, text)


def _against_reference(bill: HouseholdSummary, alone: HouseholdSummary, summary: Summary) -> str:
    extra, currency = bill.total - alone.total, summary.currency
    better = round((bill.better_off_share or 0.0) * summary.homes)
    text = (
        f"it would pay {number(abs(extra))} {currency} a day {'less' if extra < 0 else 'more'}, "
        f"and {better or 'none'} of the {counted(summary.homes, 'home')} would be better off."
    )
    if bill.payment and bill.utility_saving is not None:
        gain = f"{'lose' if bill.utility_saving < 0 else 'gain'} {number(abs(bill.utility_saving))}"
        text += (
            f" To compensate 90% of homes would take a flat {number(bill.payment)} {currency} a "
            f"day each. Counting the homes' bills, the utility would {gain} on each."
        )
    return text
