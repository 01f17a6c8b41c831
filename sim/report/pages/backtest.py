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
from sim.report.figures import backtest as figures
from sim.report.figures.days import DAY_BY_DAY, MeasuredDays
from sim.report.formats import Unit, level, percent
from sim.report.page import Page, Section, Table, describe_fleet, provenance
from sim.report.pages import measured, money
from sim.report.style import Report
from sim.results.backtest import BREACHES, MARGINS, policy_ranking
from sim.results.header import has_hard_margins, settings
from sim.results.schema.backtest import BacktestSummary, MarginScores, PeriodScores, PolicyScores
from sim.results.schema.fields import describe
from sim.text.wording import counted

_DAYS_LISTED = 3
_SIZES = ("Mean reserve", "Largest shortfall", "Pinball loss")
_Policies = dict[str, PolicyScores]
_Backtest = Report[BacktestSummary]


def page(data: xr.Dataset, summary: BacktestSummary) -> Page:
    report, margins = Report(data, summary), summary.backtest
    tested = {name: policy for name, policy in summary.ranked.items() if policy.days}
    return Page(
        "Backtest",
        f"{describe_fleet(data)}; {counted(margins.days, 'day')} from {margins.first_day} to "
        f"{margins.last_day}",
        *_first_screen(report, tested),
        [*backtest_caveats(data, summary, report)],
        measured.overview(summary.ranked, report),
        [*_sections(report, tested)],
        report.terms(summary.currency, has_costs=False),
        **provenance(data),
    )


def _first_screen(report: _Backtest, tested: _Policies) -> tuple[str, list[Section]]:
    """The headline and the answers."""
    if not tested:
        why = "backtest.csv says why each day had none."
        return "No day had a reserve to test.", [Section(answers.TRUST, why)]
    summary, (best, *rivals) = report.summary, tested
    by_outcome = defaultdict(list)
    for name, policy in tested.items():
        by_outcome[answers.outcome(policy, summary.reserve_level)].append(report.named(name))
    outcome, *others = by_outcome
    under = "every policy" if rivals and not others else report.named(best)
    more = [f"Under {' and '.join(by_outcome[other])} the reserve {other}." for other in others]
    kind = "synthetic day" if summary.synthetic else "measured day"
    ranking = policy_ranking(report.data, summary)
    verdict, choice = answers.choice(report, ranking, tested, kind, more)
    headline = f"Under {under}, the {level(summary.reserve_level)} reserve {outcome}. {verdict}"
    trust = answers.trust(tested[best], summary, report.unit)
    return headline.strip(), [_next_day(report, best), trust, *choice]


def _next_day(report: _Backtest, name: str) -> Section:
    """The reserve for the day after the scored ones."""
    policy, unit = report.summary.policies[name], report.unit
    day, title = policy.day_of_interest, f"{answers.HOLD} on {answers.day_name(report.summary)}"
    if day is None or day.reserve_up_kw is None or day.reserve_down_kw is None:
        why = "It was not planned: the files of prices, drivers or forecasts end before it."
        if day:
            why = f"That day has no plan. {day.reason}".strip()
        mean = f"{unit(policy.reserve_up_kw)} upward and {unit(policy.reserve_down_kw)} downward"
        text = f"{why} On the other days, {report.named(name)} held a mean of {mean}."
        return Section(title, text)
    return replace(answers.hold(name, day, report), title=title)


def _sections(report: _Backtest, tested: _Policies) -> Iterator[Section]:
    data, summary, unit = report.data, report.summary, report.unit
    days, names = MeasuredDays(data, report), [name for name in summary.policies if name in tested]
    if tested:
        yield _promise_section(report, tested)
        yield Section("Imbalance inside the reserve", DAY_BY_DAY, days.day_by_day(names))
        yield _miss_section(report, tested)
    if has_hard_margins(data):
        yield _margin_section(report)
        yield _planning_section(data, summary, unit)
    if tested:
        text = "For each policy, this is the day on which its reserve fell short by most."
        yield Section("The worst day", text, [*days.worst_days(names)])
    if tested and settings(data)["reserve"]["sizing"] == "calibrated":
        yield measured.correction_section(tested, unit)
    scored = f"these {counted(summary.backtest.days, 'day')}"
    yield from money.cost_sections(report, [(tested, scored)])
    if tables := [*overloads.tables(summary, unit)]:
        yield Section("Areas", tables=tables)
    yield from money.generator_sections(summary, [n for n in tested if tested[n].costs], unit)


def _promise_section(report: _Backtest, policies: _Policies) -> Section:
    sizes = ("reserve_{}_kw", "largest_shortfall_{}_kw", "pinball_{}_kw")
    keys = ("coverage_{}", "coverage_{}_ci", *sizes)
    rows = [
        [name, side, *(cell(scores, key.format(side), report.unit) for key in keys)]
        for name, scores in policies.items()
        for side in ("up", "down")
    ]
    columns = ["Policy", "Side", "Covered", "95% interval", *_SIZES]
    return Section(
        "Was the promise kept?",
        "Each day's reserve was sized the day before, from earlier days only. The chart tries "
        "several levels: a point above the line missed more often than it promised. The "
        "pinball loss charges for both too little and too much reserve, so lower is better.",
        [Chart("calibration", "Misses against the promise", partial(figures.calibration, report))],
        [Table(columns, rows, f"Sizes in {report.unit.power}.", (0, 1))],
    )


def _miss_section(report: _Backtest, policies: _Policies) -> Section:
    def both(scores: PeriodScores, size: str) -> str:
        return " / ".join(cell(scores, f"{size}_{side}_kw", report.unit) for side in ("up", "down"))

    rows = [
        [month, name, f"{percent(scores.coverage_up)} / {percent(scores.coverage_down)}"]
        + [both(scores, size) for size in ("reserve", "shortfall", "pinball")]
        for name in policies
        for month, scores in policies[name].by_month.items()
    ]
    note = f"Up / down. Sizes in {report.unit.power}."
    table = Table(["Month", "Policy", "Covered", *_SIZES], rows, note, (0, 1))
    charts = _by_period("Misses", partial(figures.misses, report))
    return Section("When the reserve was too small", "", charts, [table])


def _by_period(title: str, draw: Callable[[str, Axes], None]) -> list[Chart]:
    return [
        Chart(f"{title.lower()}-by-{period}", f"{title} by {words}", partial(draw, period))
        for period, words in (("month", "month"), ("hour", "time of day"))
    ]


def _margin_section(report: _Backtest) -> Section:
    margins, unit = report.summary.backtest, report.unit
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
        _by_period("Breaches", partial(figures.breaches, report)),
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
