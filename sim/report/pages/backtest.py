"""The page of a backtest."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import xarray as xr

from sim.report import answers, overloads
from sim.report.caveats.backtest import backtest_caveats
from sim.report.chart import Axes, Chart
from sim.report.columns import cell, policy_table
from sim.report.figures.backtest import BacktestFigures
from sim.report.figures.days import MeasuredDays
from sim.report.formats import Unit, level, percent
from sim.report.page import Page, Section, Table, describe_fleet, provenance
from sim.report.pages import measured, money
from sim.report.ranking import RankingText
from sim.report.style import Style
from sim.results.backtest import BREACHES, MARGINS, policy_ranking
from sim.results.header import has_hard_margins, settings
from sim.results.policies import reference_policy
from sim.results.schema.backtest import BacktestSummary, MarginScores, PolicyScores
from sim.results.schema.fields import describe
from sim.text.wording import counted

_DAYS_LISTED = 3
_Policies = dict[str, PolicyScores]


def page(data: xr.Dataset, summary: BacktestSummary) -> Page:
    style, margins = Style(data), summary.backtest
    tested = {name: policy for name, policy in summary.ranked.items() if policy.days}
    return Page(
        "Backtest",
        f"{describe_fleet(data)}; {counted(margins.days, 'day')} from {margins.first_day} to "
        f"{margins.last_day}",
        *_first_screen(data, summary, tested, style),
        [*backtest_caveats(data, summary, style)],
        measured.overview(summary.ranked, summary.currency, style),
        [*_sections(data, summary, tested, style)],
        style.terms(summary.currency, has_costs=False),
        **provenance(data),
    )


def _first_screen(
    data: xr.Dataset, summary: BacktestSummary, tested: _Policies, style: Style
) -> tuple[str, list[Section]]:
    """The headline and the answers."""
    if not tested:
        why = "backtest.csv says why each day had none."
        return "No day had a reserve to test.", [Section(answers.TRUST, why)]
    names, promised = [*tested], summary.reserve_level
    best, kind = tested[names[0]], "synthetic day" if summary.synthetic else "measured day"
    ranking = policy_ranking(data, summary)
    text = RankingText(ranking, style.named, kind, summary.currency, style.unit)
    by_outcome = defaultdict(list)
    for name, policy in tested.items():
        by_outcome[answers.outcome(policy, promised)].append(style.named(name))
    outcome, *others = by_outcome
    under = "every policy" if names[1:] and not others else style.named(names[0])
    headline = f"Under {under}, the {level(promised)} reserve {outcome}. {text.headline}".strip()
    more = [f"Under {' and '.join(by_outcome[other])} the reserve {other}." for other in others]
    more += money.generator_verdict(summary, names)
    return headline + answers.compensation_warning(best.household), [
        _next_day(summary, names[0], style),
        answers.trust(best, summary, style.unit),
        answers.policy(text, best.costs, more, style),
        answers.household(tested, summary, style, reference_policy(data)),
    ]


def _next_day(summary: BacktestSummary, name: str, style: Style) -> Section:
    """The reserve for the day after the scored ones."""
    policy, unit = summary.policies[name], style.unit
    day, title = policy.day_of_interest, f"{answers.HOLD} on {answers.day_name(summary)}"
    if day is None or day.reserve_up_kw is None or day.reserve_down_kw is None:
        why = "It was not planned: the files of prices, drivers or forecasts end before it."
        if day:
            why = f"That day has no plan. {day.reason}".strip()
        mean = f"{unit(policy.reserve_up_kw)} upward and {unit(policy.reserve_down_kw)} downward"
        text = f"{why} On the other days, {style.named(name)} held a mean of {mean}."
        return Section(title, text)
    blocks = day.blocks or answers.whole_day(day.reserve_up_kw, day.reserve_down_kw)
    return replace(answers.hold(name, blocks, style), title=title)


def _sections(
    data: xr.Dataset, summary: BacktestSummary, tested: _Policies, style: Style
) -> Iterator[Section]:
    figures, days = BacktestFigures(data, summary, style), MeasuredDays(data, summary, style)
    names, unit = [name for name in summary.policies if name in tested], style.unit
    if tested:
        yield from _reserve_sections(tested, days.day_by_day(names), figures, unit)
    if has_hard_margins(data):
        yield _margin_section(summary.backtest, figures, unit)
        yield _planning_section(data, summary, unit)
    if tested:
        text = "For each policy, this is the day on which its reserve fell short by most."
        yield Section("The worst day", text, [*days.worst_days(names)])
    if tested and settings(data)["reserve"]["sizing"] == "calibrated":
        yield measured.correction_section(tested, unit)
    if costs := {name: policy.costs for name, policy in tested.items() if policy.costs}:
        scored = f"these {counted(summary.backtest.days, 'day')}"
        table = measured.cost_table(costs, f"{summary.currency} a day, on {scored}.", unit)
        yield Section("What the utility pays", tables=[table])
        yield from money.policy_sections(tested, summary, scored, style)
    if tables := [*overloads.tables(overloads.of_backtest(summary), unit)]:
        yield Section("Areas", tables=tables)
    yield from money.generator_sections(summary, [*costs], unit)


def _reserve_sections(
    policies: _Policies, day_charts: list[Chart], figures: BacktestFigures, unit: Unit
) -> list[Section]:
    sizes = ("reserve_{}_kw", "largest_shortfall_{}_kw", "pinball_{}_kw")
    keys = ("coverage_{}", "coverage_{}_ci", *sizes)
    overall = [
        [name, side, *(cell(scores, key.format(side), unit) for key in keys)]
        for name, scores in policies.items()
        for side in ("up", "down")
    ]
    monthly = [
        [
            *(month, name, f"{percent(scores.coverage_up)} / {percent(scores.coverage_down)}"),
            *(
                " / ".join(cell(scores, f"{size}_{side}_kw", unit) for side in ("up", "down"))
                for size in ("reserve", "shortfall", "pinball")
            ),
        ]
        for name in policies
        for month, scores in policies[name].by_month.items()
    ]
    columns, note = ["Mean reserve", "Largest shortfall", "Pinball loss"], f"Sizes in {unit.power}."
    table = Table(["Month", "Policy", "Covered", *columns], monthly, f"Up / down. {note}", (0, 1))
    return [
        Section(
            "Was the promise kept?",
            "Each day's reserve was sized the day before, from earlier days only. The chart tries "
            "several levels: a point above the line missed more often than it promised. The "
            "pinball loss charges for both too little and too much reserve, so lower is better.",
            [Chart("calibration", "Misses against the promise", figures.calibration)],
            [Table(["Policy", "Side", "Covered", "95% interval", *columns], overall, note, (0, 1))],
        ),
        Section("Imbalance inside the reserve", measured.DAY_BY_DAY, day_charts),
        Section(
            "When the reserve was too small", "", _by_period("Misses", figures.misses), [table]
        ),
    ]


def _by_period(title: str, draw: Callable[[str, Axes], None]) -> list[Chart]:
    return [
        Chart(f"{title.lower()}-by-{key}", f"{title} by {words}", partial(draw, key))
        for key, words in (("month", "month"), ("hour", "time of day"))
    ]


def _margin_section(margins: MarginScores, figures: BacktestFigures, unit: Unit) -> Section:
    known, rates = describe(MarginScores), [cell(margins, name, unit) for name in BREACHES]
    rows = [
        [
            known[name].label,
            level(margins.promised_power_risk if "power" in name else margins.promised_energy_risk),
            *(cell(margins, name, unit), cell(margins, f"{name}_ci", unit)),
            cell(margins, f"mean_{margin}", unit)
            + f" {unit.energy if 'kwh' in margin else unit.power}",
        ]
        for name, margin in zip(BREACHES, MARGINS, strict=True)
    ]
    return Section(
        "Margins on measured days",
        "A margin is room that the plan keeps in the batteries for forecast errors. It is breached "
        "when the homes' demand (power), or their demand added up since midnight (energy), strays "
        f"from the forecast by more than that. Demand passed its power margin in {rates[0]} of "
        f"steps upward and {rates[1]} downward (promised: {level(margins.promised_power_risk)}), "
        f"and its energy margin in {rates[2]} and {rates[3]} (promised: "
        f"{level(margins.promised_energy_risk)}).",
        _by_period("Breaches", figures.breaches),
        [Table(["Margin", "Promised", "Breached", "95% interval", "Mean width"], rows)],
    )


def _planning_section(data: xr.Dataset, summary: BacktestSummary, unit: Unit) -> Section:
    keys = ["unplanned_days", "fleet_relaxed_days", "home_relaxed_days"]
    keys += ["mean_margin_scale", "mean_home_margin_scale"]
    tables = [policy_table(summary.policies, keys, unit, "Counts of days, and mean margin scales.")]
    reasons = data["reason"].sel(date=data["scored"]).to_series()
    if failed := [[f"{day:%Y-%m-%d}", name, why] for (name, day), why in reasons.items() if why]:
        more = "The first; backtest.csv has all." if len(failed) > _DAYS_LISTED else ""
        columns = ["Day", "Policy", "Why no plan"]
        tables.append(Table(columns, failed[:_DAYS_LISTED], more, (0, 1, 2)))
    return Section("Days that were relaxed or could not be planned", tables=tables)
