"""The page of a backtest, and its charts."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from sim.report import answers, overloads
from sim.report.caveats.backtest import backtest_caveats
from sim.report.chart import Axes, Chart, escape_label
from sim.report.columns import cell, policy_table
from sim.report.figures.parts import GREY, INK
from sim.report.formats import level, percent
from sim.report.page import Page, Section, Table, describe_fleet, provenance
from sim.report.pages import measured, money
from sim.report.sending import NOTHING_TO_SEND
from sim.report.style import Report
from sim.results.backtest import BREACHES, MARGINS, policy_ranking, reserve_scores
from sim.results.header import has_hard_margins, settings
from sim.results.schema.backtest import (
    BacktestSummary,
    Breaches,
    MarginScores,
    PeriodScores,
    PolicyScores,
)
from sim.results.schema.fields import describe
from sim.text.wording import counted

_DAYS_LISTED = 3
_SIZES = ("Mean reserve", "Largest shortfall", "Pinball loss")
_ENERGY = "#A0A8B4"
_SIDES = {"up": "-", "down": "--"}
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
        offer=answers.offer(report, tested),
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
        text += f" {NOTHING_TO_SEND}"
        return Section(title, text)
    return replace(answers.hold(name, day, report, NOTHING_TO_SEND), title=title)


def _sections(report: _Backtest, tested: _Policies) -> Iterator[Section]:
    data, summary, unit = report.data, report.summary, report.unit
    days = measured.MeasuredDays(data, report)
    names = [name for name in summary.policies if name in tested]
    if tested:
        yield _promise_section(report, tested)
        yield Section("Imbalance inside the reserve", measured.DAY_BY_DAY, days.day_by_day(names))
        yield _miss_section(report, tested)
    if has_hard_margins(data):
        yield _margin_section(report)
        yield _planning_section(report)
    if tested:
        text = "For each policy, this is the day on which its reserve fell short by most."
        yield Section("The worst day", text, [*days.worst_days(names)])
    if tested and settings(data)["reserve"]["sizing"] == "calibrated":
        yield measured.correction_section(tested, unit)
    scored = f"these {counted(summary.backtest.days, 'day')}"
    yield from money.cost_sections(report, [(tested, scored)])
    if tables := [*overloads.tables(summary, unit)]:
        yield Section("Areas", tables=tables)
    yield from money.generator_sections(report, [name for name in tested if tested[name].costs])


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
        [Chart("calibration", "Misses against the promise", partial(_draw_calibration, report))],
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
    charts = _by_period("Misses", partial(_draw_misses, report))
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
        _by_period("Breaches", partial(_draw_breaches, report)),
        [Table(["Margin", "Promised", "Breached", "95% interval", "Mean width"], rows)],
    )


def _planning_section(report: _Backtest) -> Section:
    keys = ["unplanned_days", "fleet_relaxed_days", "home_relaxed_days"]
    keys += ["mean_margin_scale", "mean_home_margin_scale"]
    note = "Counts of days, and mean margin scales."
    tables = [policy_table(report.summary.policies, keys, report.unit, note)]
    reasons = report.data["reason"].sel(date=report.data["scored"]).to_series()
    if failed := [[f"{day:%Y-%m-%d}", name, why] for (name, day), why in reasons.items() if why]:
        more = "The first; backtest.csv has all." if len(failed) > _DAYS_LISTED else ""
        columns = ["Day", "Policy", "Why no plan"]
        tables.append(Table(columns, failed[:_DAYS_LISTED], more, (0, 1, 2)))
    return Section("Days that were relaxed or could not be planned", tables=tables)


def _draw_calibration(report: _Backtest, axes: Axes) -> None:
    scores, promised = reserve_scores(report.data), 100 * (1 - report.data["level"].to_numpy())
    ends = [promised.min() / 2, promised.max() * 2]
    axes.plot(ends, ends, color=GREY, linewidth=1, label="As promised")
    for policy, (side, dashes) in product(report.summary.policies, _SIDES.items()):
        covered = scores[f"coverage_{side}"].sel(policy=policy).mean(["date", "step"])
        missed = 100 * (1 - covered.where(covered < 1).to_numpy())
        colour, label = report.colour[policy], escape_label(f"{policy}, {side}")
        axes.plot(promised, missed, f"o{dashes}", ms=4, color=colour, label=label)
    axes.set(xscale="log", yscale="log")
    axes.set(xlabel="Promised to miss (% of steps)", ylabel="Missed (% of steps)")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")


def _draw_misses(report: _Backtest, period: str, axes: Axes) -> None:
    """How often each reserve was too small. `period` is "month" or "hour"."""
    summary = report.summary
    for policy, (side, dashes) in product(summary.policies, _SIDES.items()):
        periods = getattr(summary.policies[policy], f"by_{period}")
        missed = {at: 1 - getattr(periods[at], f"coverage_{side}") for at in periods}
        _line(axes, period, missed, f"{policy}, {side}", report.colour[policy], dashes)
    _frame(axes, summary, period, {GREY: 1 - summary.reserve_level}, "Missed (% of steps)")


def _draw_breaches(report: _Backtest, period: str, axes: Axes) -> None:
    """How often each margin was breached. `period` is "month" or "hour"."""
    margins = report.summary.backtest
    periods, lines = getattr(margins, f"by_{period}"), product((INK, _ENERGY), _SIDES.values())
    for (name, breach), line in zip(describe(Breaches).items(), lines, strict=True):
        _line(axes, period, {at: getattr(periods[at], name) for at in periods}, breach.label, *line)
    promised = {INK: margins.promised_power_risk, _ENERGY: margins.promised_energy_risk}
    _frame(axes, report.summary, period, promised, "Breached (% of steps)")


def _line(axes: Axes, period: str, rates: dict, label: str, colour: str, dashes: str) -> None:
    places = pd.to_datetime(list(rates)) if period == "month" else list(rates)
    values = 100 * np.array(list(rates.values()))
    axes.plot(places, values, f".{dashes}", color=colour, linewidth=1.2, label=escape_label(label))


def _frame(axes: Axes, summary: BacktestSummary, period: str, promised: dict, label: str) -> None:
    """Label the axes, and draw a dotted line at the rate that `promised` gives for each colour."""
    for number, (colour, rate) in enumerate(promised.items()):
        axes.axhline(100 * rate, color=colour, ls=":", label="" if number else "Promised")
    axes.set(ylabel=label, ylim=(0, None))
    if period == "month":
        months = pd.to_datetime(list(summary.backtest.by_month))
        marked = months[:: -(-len(months) // 4)]
        axes.set(xlabel="Month", xticks=marked, xticklabels=marked.strftime("%Y-%m"))
    else:
        axes.set(xlabel="Hour of day", xticks=range(0, 25, 6))
