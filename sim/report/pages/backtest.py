"""The page of a backtest."""

from functools import partial

import xarray as xr

from sim.report.backtest_caveats import backtest_caveats
from sim.report.columns import cell, figure_table
from sim.report.figures.backtest import BacktestFigures
from sim.report.formats import Unit, level, percent
from sim.report.glossary import glossary
from sim.report.page import Chart, Page, Section, Table, credit, describe_fleet
from sim.report.pages import buying, money
from sim.report.pages.comparison import OWN_SCHEDULE
from sim.results.backtest import BREACHES, MARGINS
from sim.results.header import settings
from sim.results.schema.backtest import BacktestSummary, MarginScores
from sim.results.schema.described import Interval, describe
from sim.results.schema.money import CostSummary
from sim.text.wording import counted

_DAYS_LISTED = 3


def page(data: xr.Dataset, summary: BacktestSummary) -> Page:
    unit, figures, test = (
        Unit.fitting(summary.households),
        BacktestFigures(data, summary),
        summary.backtest,
    )
    days = f"{counted(test.days, 'day')} from {test.first_day} to {test.last_day}"
    scenario, tested = settings(data), {n: own for n, own in summary.policies.items() if own.days}
    hard, sections = scenario["dispatch"]["planner"] == "chance", []
    verdict, costs = _verdict(summary, unit), _ranked_costs(summary)
    if costs and summary.currency:
        scored = f"these {counted(test.days, 'day')}"
        verdict.insert(0, buying.cost_sentence(costs, summary.currency, scored))
        table = buying.cost_table(costs, summary.currency, scored, unit)
        sections.append(Section("Costs on measured days", tables=[table]))
        ranked = {name: summary.policies[name] for name in costs}
        sections += money.policy_sections(ranked, summary, scored, unit)
    verdict += money.generator_verdict(summary.generators, [*costs], summary.currency)
    sections += money.generator_sections(summary.generators, [*costs], summary.currency, unit)
    sections.append(_reserve_section(summary, figures, unit))
    if tested and scenario["reserve"]["sizing"] == "calibrated":
        sections.append(buying.correction_section(tested, unit))
    if hard:
        verdict.append(_breach_sentence(test, unit))
        sections += [_margin_section(test, figures, unit), _planning_section(data, summary, unit)]
    note = "" if all(own.uses_requests for own in summary.policies.values()) else OWN_SCHEDULE
    return Page(
        "Backtest of margins and reserve" if hard else "Backtest of the reserve",
        f"{describe_fleet(data)}; {days}" + f", {test.margins} margins" * hard,
        verdict + _ahead(summary, unit),
        buying.measured_table(summary.policies, summary.currency, unit, note.strip()),
        backtest_caveats(data, summary),
        sections,
        data.attrs["scenario"],
        "gridchorus backtest scenario.toml",
        credit(data),
        glossary(summary.policies, costs=False, currency=summary.currency),
    )


def _ranked_costs(summary: BacktestSummary) -> dict[str, CostSummary]:
    costs = {name: own.costs for name, own in summary.policies.items() if own.costs}
    return dict(sorted(costs.items(), key=lambda pair: pair[1].above_best or 0.0))


def _verdict(summary: BacktestSummary, unit: Unit) -> list[str]:
    promised, test, sentences = summary.reserve_level, summary.backtest, []
    tested = {name: own for name, own in summary.policies.items() if own.days}
    held_kw = {
        n: (own.reserve_up_kw or 0) + (own.reserve_down_kw or 0) for n, own in tested.items()
    }
    for name in _ranked_costs(summary) or sorted(tested, key=held_kw.__getitem__):
        own = tested[name]
        some = own.days < test.days
        days = f"On the {own.days} of {test.days} days that had one, it" if some else "It"
        up = f"{percent(own.coverage_up)} of steps upward{_bracketed(own.coverage_up_ci)}"
        down = f"{percent(own.coverage_down)} downward{_bracketed(own.coverage_down_ci)}"
        outcome = buying.outcome(own, promised)
        sentences.append(f"Under {name} the {level(promised)} reserve {outcome}.")
        sentences.append(
            f"{days} covered {up} and {down}, at a mean of {unit(own.reserve_up_kw)} and "
            f"{unit(own.reserve_down_kw)}."
        )
    return sentences or ["No day had a reserve to test."]


def _breach_sentence(test: MarginScores, unit: Unit) -> str:
    rates = [cell(test, name, unit) for name in BREACHES]
    return (
        f"Demand passed its power margin in {rates[0]} of steps upward and {rates[1]} downward "
        f"(promised: {level(test.promised_power_risk)}), and its energy margin in {rates[2]} "
        f"and {rates[3]} (promised: {level(test.promised_energy_risk)})."
    )


def _ahead(summary: BacktestSummary, unit: Unit) -> list[str]:
    ahead = [
        f"{name} needs {unit(day.reserve_up_kw)} up and {unit(day.reserve_down_kw)} down"
        for name, own in summary.policies.items()
        if (day := own.day_of_interest) and day.reserve_up_kw is not None
    ]
    said = f"For {summary.day}, the same method, with that record, says: {'; '.join(ahead)}."
    return [said] if ahead else []


def _bracketed(ends: Interval) -> str:
    return "" if None in ends else f" ({percent(ends[0])} to {percent(ends[1])})"


def _reserve_section(summary: BacktestSummary, figures: BacktestFigures, unit: Unit) -> Section:
    policies = {name: own for name, own in summary.policies.items() if own.days}
    if not policies:
        return Section("Reserve on measured days", "No day had a reserve to test.")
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
    return Section(
        "Reserve on measured days",
        "Each day's reserve was sized the evening before, from earlier days only. Points above "
        "the line of the calibration plot miss more often than promised. The pinball loss charges "
        "for both shortfall and excess, so lower is better.",
        [
            Chart("calibration", "Calibration of the reserve", figures.calibration, 3.8),
            *(
                Chart(f"days-{p}", f"Day by day under {p}", partial(figures.days, p), 3.8)
                for p in policies
            ),
            Chart("misses-by-month", "Misses by month", partial(figures.misses, "month"), 3.8),
            Chart("misses-by-hour", "Misses by time of day", partial(figures.misses, "hour"), 3.8),
        ],
        [
            Table(["Policy", "Side", "Covered", "95% interval", *columns], overall, note, (0, 1)),
            Table(["Month", "Policy", "Covered", *columns], monthly, f"Up / down. {note}", (0, 1)),
        ],
    )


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
        "A breach is a step in which the fleet's demand (power), or its sum since midnight "
        "(energy), lay beyond the forecast and its full margin.",
        [
            Chart(
                "breaches-by-month", "Breaches by month", partial(figures.breaches, "month"), 3.6
            ),
            Chart(
                "breaches-by-hour",
                "Breaches by time of day",
                partial(figures.breaches, "hour"),
                3.6,
            ),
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
