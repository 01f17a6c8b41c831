"""The first screen of a run or a backtest: a manager's questions, each with its answer."""

import datetime
from collections.abc import Sequence
from functools import partial

from scheduling.billing.tariffs import SELF_CONSUMPTION
from sim.report import offers
from sim.report.chart import Chart, Draw
from sim.report.columns import figure_table
from sim.report.figures.parts import reserve_blocks
from sim.report.formats import Unit, level, number, percent
from sim.report.page import Section
from sim.report.pages import money
from sim.report.ranking import RankingText
from sim.report.style import Ranked, Report, Style
from sim.results.policies import reference_policy, traits
from sim.results.ranking import Ranking
from sim.results.schema.backtest import DAYS_TO_JUDGE, DayOfInterest, PolicyScores
from sim.results.schema.header import Summary
from sim.results.schema.run import ReserveSummary
from sim.results.schema.shared import ReserveBlock
from sim.text.wording import counted

HOLD, TRUST = "What to hold", "How often that was enough"
_SIDES = (
    "Upward reserve is for homes that draw more than was scheduled, and downward reserve for "
    "homes that draw less. Neither covers plant outages."
)


def day_name(summary: Summary) -> str:
    if summary.synthetic:
        return "the simulated day"
    day = datetime.date.fromisoformat(summary.day)
    return f"{day:%A} {day.day} {day:%B %Y}"


def hold(
    policy: str,
    reserve: ReserveSummary | DayOfInterest,
    style: Style,
    files: str,
    draw: Draw | None = None,
) -> Section:
    """The reserve as a table and a chart. Without `draw`, the chart has a bar for each block.

    `files` says which files to send.
    """
    up_kw, down_kw = reserve.reserve_up_kw or 0.0, reserve.reserve_down_kw or 0.0
    blocks = reserve.blocks or [
        ReserveBlock(start="00:00", minutes=1440, reserve_up_kw=up_kw, reserve_down_kw=down_kw)
    ]
    ends = [*(block.start for block in blocks[1:]), "24:00"]
    rows = [([f"{block.start}–{end}"], block) for block, end in zip(blocks, ends, strict=True)]
    table = figure_table(["Time"], rows, ["reserve_up_kw", "reserve_down_kw"], style.unit)
    draw = draw or partial(reserve_blocks, blocks, style.unit, style.colour[policy])
    text = f"This is the reserve under {style.named(policy)}. {_SIDES} {files}"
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


def trust(scores: PolicyScores, summary: Summary, unit: Unit, real_days: int = 0) -> Section:
    """`real_days` are those of the scored days on which real batteries were read."""
    real = f", except for {counted(real_days, 'day')} with readings of real ones" * bool(real_days)
    kind = "synthetic day" if summary.synthetic else "measured day"
    worst_kw = max(scores.largest_shortfall_up_kw or 0.0, scores.largest_shortfall_down_kw or 0.0)
    short = "It was never too small."
    if scores.short_days:
        short = (
            f"On {scores.short_days:,} of those days it was too small for a while, by up to "
            f"{unit(worst_kw)}."
        )
    estimate = (
        f" This track record is an estimate for all {summary.households:,} households, from a "
        f"sample of {summary.homes:,}."
    ) * bool(scores.sample)
    return Section(
        TRUST,
        f"We sized the reserve this way for {counted(scores.days, kind)}, knowing only the days "
        f"before each, with simulated batteries{real}. It was enough "
        f"{percent(scores.coverage_up)} of the time upward and {percent(scores.coverage_down)} "
        f"downward. The aim is {level(summary.reserve_level)}, and the reserve "
        f"{outcome(scores, summary.reserve_level)}. {short}{estimate}",
    )


def untested(summary: Summary, days: int) -> Section:
    return Section(
        TRUST,
        "This is not known: the reserve has not been tested on measured days. It was sized to be "
        f"enough {level(summary.reserve_level)} of the time on each side, on "
        f"{counted(days, 'simulated day')}, and real days often stray further.",
    )


def choice(
    report: Report, ranking: Ranking[str], judged: Ranked, day_kind: str, more: Sequence[str]
) -> tuple[str, list[Section]]:
    """The headline's words on the best policy, and the answers on it and on the households.

    `judged` holds the figures behind the `ranking`. The sentences `more` follow those on it.
    """
    summary, best = report.summary, next(iter(judged.values()))
    text = RankingText(ranking, report.named, day_kind, summary.currency, report.unit)
    aside = ""
    if costs := best.costs:
        aside = f" in energy, wear and reserve, or {number(costs.per_household)} for each household"
    gains = best.household.yearly if best.household else None
    headline = f"{text.headline} {offers.losers(gains, summary)}"
    answer = " ".join([text.sentences(aside), *more, *money.generator_verdict(report, [*judged])])
    return headline.strip(), [
        Section("Which policy to offer", answer, note=report.explained([*ranking.entries][:2])),
        Section(offers.WHO_GAINS, _who_gains(report, judged)),
    ]


def offer(report: Report, judged: Ranked) -> Section | None:
    """The terms of the best policy under a guarantee, if it has a saving to share."""
    name, terms = money.best_terms(judged)
    if not terms or terms.yearly_reward <= 0:
        return None
    is_direct = not traits(report.data, name).is_billed
    return offers.terms_section(report.named(name), terms, report.summary, is_direct)


def _who_gains(report: Report, judged: Ranked) -> str:
    """Who gains by the best policy, or by the runner-up if the best leaves batteries alone."""
    bills = {name: figures.household for name, figures in judged.items() if figures.household}
    if not bills:
        return (
            'This result has no household bills in money. They need preset = "practice", or '
            "[prices] in the scenario."
        )
    best, reference = next(iter(bills)), reference_policy(report.data)
    name = next((name for name in bills if name != reference), best)
    text = "Batteries run as most do today. " * (best == reference)
    if gains := (bill := bills[name]).yearly:
        split = offers.split(gains, report.summary, isinstance(judged[name], PolicyScores))
        remedy = offers.remedy(gains, bill.terms, judged[name].uses_requests)
        return f"{text}Under {name}, {split}{remedy}"
    cost = report.money(bills[best].total)
    text += f"The average household pays {cost} a day in retail bills and battery wear."
    ask = f" To see who gains and who loses, add {SELF_CONSUMPTION.name} to simulation.policies."
    return text + ask * (reference is None)
