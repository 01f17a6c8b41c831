"""The page of a backtest."""

from collections import defaultdict
from dataclasses import replace
from functools import partial

import xarray as xr

from sim.report import answers, overloads
from sim.report.caveats.backtest import backtest_caveats
from sim.report.chart import Chart
from sim.report.columns import cell, figure_table
from sim.report.figures.backtest import BacktestFigures
from sim.report.figures.days import MeasuredDays
from sim.report.figures.parts import held
from sim.report.formats import Unit, colours, level, percent
from sim.report.glossary import glossary, named
from sim.report.page import Page, Section, Table, credit, describe_fleet
from sim.report.pages import measured, money
from sim.report.ranking import RankingText
from sim.results.backtest import BREACHES, MARGINS, policy_ranking
from sim.results.header import settings
from sim.results.schema.backtest import BacktestSummary, MarginScores, PolicyScores
from sim.results.schema.described import describe
from sim.text.wording import counted

_DAYS_LISTED = 3
_Policies = dict[str, PolicyScores]


def page(data: xr.Dataset, summary: BacktestSummary) -> Page:
    unit, test, currency = Unit.fitting(summary.households), summary.backtest, summary.currency
    tested = {name: own for name, own in summary.ranked.items() if own.days}
    headline, replies = _answers(data, summary, tested, unit)
    return Page(
        "Backtest",
        f"{describe_fleet(data)}; {counted(test.days, 'day')} from {test.first_day} to "
        f"{test.last_day}",
        headline,
        replies,
        [*backtest_caveats(data, summary)],
        measured.overview(summary.ranked, currency, unit),
        _sections(data, summary, tested, unit),
        data.attrs["scenario"],
        "gridchorus backtest scenario.toml",
        credit(data),
        glossary(summary.policies, costs=False, currency=currency),
    )


def _answers(
    data: xr.Dataset, summary: BacktestSummary, tested: _Policies, unit: Unit
) -> tuple[str, list[Section]]:
    if not tested:
        why = "backtest.csv says why each day had none."
        return "No day had a reserve to test.", [Section(answers.TRUST, why)]
    names, promised = [*tested], summary.reserve_level
    best, kind = tested[names[0]], "synthetic day" if summary.synthetic else "measured day"
    ranking = RankingText(policy_ranking(data, summary), named, kind, summary.currency, unit)
    aside = answers.cost_aside(best.costs) if best.costs else ""
    by_outcome = defaultdict(list)
    for name, own in tested.items():
        by_outcome[answers.outcome(own, promised)].append(named(name))
    others = [f"Under {' and '.join(own)} the reserve {how}." for how, own in by_outcome.items()][
        1:
    ]
    under = "every policy" if names[1:] and not others else named(names[0])
    headline = f"Under {under}, the {level(promised)} reserve {answers.outcome(best, promised)}."
    of_generators = money.generator_verdict(summary.generators, names, summary.currency)
    return f"{headline} {ranking.headline}".strip() + answers.unfunded(best.household), [
        _ahead(summary, names[0], unit),
        answers.trust(best, summary, unit),
        answers.policy(ranking, names, aside, others + of_generators),
        answers.household({name: own.household for name, own in tested.items()}, summary),
    ]


def _ahead(summary: BacktestSummary, name: str, unit: Unit) -> Section:
    """The reserve for the day after the scored ones."""
    own = summary.policies[name]
    day, title = own.day_of_interest, f"{answers.HOLD} on {answers.day_name(summary)}"
    if day is None or day.reserve_up_kw is None or day.reserve_down_kw is None:
        why = "It was not planned: the files of prices, drivers or forecasts end before it."
        if day:
            why = f"That day has no plan. {day.reason}".strip()
        mean = f"{unit(own.reserve_up_kw)} upward and {unit(own.reserve_down_kw)} downward"
        return Section(title, f"{why} On the other days, {named(name)} held a mean of {mean}.")
    blocks = answers.blocks_of(day.blocks, day.reserve_up_kw, day.reserve_down_kw)
    draw = partial(held, blocks, unit, colours(summary.policies)[name])
    charts = [Chart("hold", "The reserve to hold", draw, 1.9)]
    return replace(answers.hold(name, blocks, charts, unit), title=title)


def _sections(
    data: xr.Dataset, summary: BacktestSummary, tested: _Policies, unit: Unit
) -> list[Section]:
    scenario, figures, sections = settings(data), BacktestFigures(data, summary), []
    days = MeasuredDays(data, summary, colours(summary.policies))
    names = [name for name in summary.policies if name in tested]
    if tested:
        sections += _reserve_sections(tested, measured.day_charts(days, names), figures, unit)
    if scenario["dispatch"]["planner"] == "chance":
        sections += [_margin_section(summary.backtest, figures, unit)]
        sections += [_planning_section(data, summary, unit)]
    if tested:
        text = "For each policy, this is the day on which its reserve fell short by most."
        sections.append(Section("The worst day", text, measured.worst_day_charts(days, names)))
    if tested and scenario["reserve"]["sizing"] == "calibrated":
        sections.append(measured.correction_section(tested, unit))
    costs = {name: own.costs for name, own in tested.items() if own.costs}
    if costs and summary.currency:
        scored = f"these {counted(summary.backtest.days, 'day')}"
        table = measured.cost_table(costs, summary.currency, scored, unit)
        sections.append(Section("What the utility pays", tables=[table]))
        sections += money.policy_sections(tested, summary, scored, unit)
    if tables := [*overloads.tables(overloads.of_backtest(summary), unit)]:
        sections.append(Section("Areas", tables=tables))
    return sections + money.generator_sections(summary.generators, [*costs], summary.currency, unit)


def _breach_sentence(test: MarginScores, unit: Unit) -> str:
    rates = [cell(test, name, unit) for name in BREACHES]
    return (
        f"Demand passed its power margin in {rates[0]} of steps upward and {rates[1]} downward "
        f"(promised: {level(test.promised_power_risk)}), and its energy margin in {rates[2]} "
        f"and {rates[3]} (promised: {level(test.promised_energy_risk)})."
    )


def _reserve_sections(
    policies: _Policies, day_charts: list[Chart], figures: BacktestFigures, unit: Unit
) -> list[Section]:
    sizes = ("reserve_{}_kw", "largest_shortfall_{}_kw", "pinball_{}_kw")
    keys = ("coverage_{}", "coverage_{}_ci", *sizes)
    overall = [
        [name, side, *(cell(own, key.format(side), unit) for key in keys)]
        for name, own in policies.items()
        for side in ("up", "down")
    ]
    monthly = [
        [
            *(month, name, f"{percent(own.coverage_up)} / {percent(own.coverage_down)}"),
            *(
                " / ".join(cell(own, f"{size}_{side}_kw", unit) for side in ("up", "down"))
                for size in ("reserve", "shortfall", "pinball")
            ),
        ]
        for name in policies
        for month, own in policies[name].by_month.items()
    ]
    columns, note = ["Mean reserve", "Largest shortfall", "Pinball loss"], f"Sizes in {unit.power}."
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
            "When the reserve was too small",
            charts=[
                Chart("misses-by-month", "Misses by month", partial(figures.misses, "month")),
                Chart("misses-by-hour", "Misses by time of day", partial(figures.misses, "hour")),
            ],
            tables=[
                Table(
                    ["Month", "Policy", "Covered", *columns], monthly, f"Up / down. {note}", (0, 1)
                )
            ],
        ),
    ]


def _margin_section(test: MarginScores, figures: BacktestFigures, unit: Unit) -> Section:
    known = describe(MarginScores)
    rows = [
        [
            known[name].label,
            level(test.promised_power_risk if "power" in name else test.promised_energy_risk),
            *(cell(test, name, unit), cell(test, f"{name}_ci", unit)),
            cell(test, f"mean_{margin}", unit)
            + f" {unit.energy if 'kwh' in margin else unit.power}",
        ]
        for name, margin in zip(BREACHES, MARGINS, strict=True)
    ]
    return Section(
        "Margins on measured days",
        "A margin is room that the plan keeps in the batteries for forecast errors. It is breached "
        "when the homes' demand (power), or their demand added up since midnight (energy), strays "
        f"from the forecast by more than that. {_breach_sentence(test, unit)}",
        [
            Chart("breaches-by-month", "Breaches by month", partial(figures.breaches, "month")),
            Chart("breaches-by-hour", "Breaches by time of day", partial(figures.breaches, "hour")),
        ],
        [Table(["Margin", "Promised", "Breached", "95% interval", "Mean width"], rows)],
    )


def _planning_section(data: xr.Dataset, summary: BacktestSummary, unit: Unit) -> Section:
    rows = [([name], own) for name, own in summary.policies.items()]
    keys = ["unplanned_days", "fleet_relaxed_days", "home_relaxed_days"]
    keys += ["mean_margin_scale", "mean_home_margin_scale"]
    tables = [figure_table(["Policy"], rows, keys, unit, "Counts of days, and mean margin scales.")]
    reasons = data["reason"].sel(date=data["scored"]).to_series()
    if failed := [[f"{day:%Y-%m-%d}", name, why] for (name, day), why in reasons.items() if why]:
        more = "The first; backtest.csv has all." if len(failed) > _DAYS_LISTED else ""
        tables.append(
            Table(["Day", "Policy", "Why no plan"], failed[:_DAYS_LISTED], more, (0, 1, 2))
        )
    return Section("Days that were relaxed or could not be planned", tables=tables)
