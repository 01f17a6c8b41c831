"""The page of a plan or a run."""

from functools import partial

import xarray as xr

from sim.report import answers
from sim.report.caveats.run import run_caveats
from sim.report.chart import Chart
from sim.report.columns import cell, figure_table, heading
from sim.report.figures.parts import held
from sim.report.figures.run import RunFigures
from sim.report.formats import OWN_SCHEDULE, Unit, colours, number, starred
from sim.report.glossary import glossary, named, titled
from sim.report.page import Page, Section, Table, credit, describe_fleet
from sim.report.pages import measured, money, run_details
from sim.report.ranking import RankingText
from sim.results.schema.described import describe
from sim.results.schema.run import PlanSummary, RunSummary
from sim.text.wording import counted


def page(data: xr.Dataset, summary: RunSummary) -> Page:
    unit, figures = Unit.fitting(summary.households), RunFigures(data, summary)
    generators, currency = summary.generators, summary.currency
    said = money.generator_verdict(generators, summary.ranking, currency)
    if summary.policies:
        title, overview = "Spinning reserve", _overview(summary, unit)
        headline, replies = _run_answers(summary, figures, said, unit)
        sections = run_details.run_sections(data, summary, figures, unit)
    else:
        title, overview = "Day-ahead plan", _plan_overview(summary, unit)
        headline, replies = _plan_answers(summary, said, unit)
        sections = run_details.plan_sections(data, summary, figures)
    return Page(
        title,
        describe_fleet(data),
        headline,
        replies,
        [*run_caveats(data, summary)],
        overview,
        sections + money.generator_sections(generators, summary.ranking, currency, unit),
        data.attrs["scenario"],
        f"gridchorus {summary.kind} scenario.toml",
        credit(data),
        glossary(summary.policies, currency=currency),
    )


def _run_answers(
    summary: RunSummary, figures: RunFigures, of_generators: list[str], unit: Unit
) -> tuple[str, list[Section]]:
    names, is_measured = summary.ranking, summary.judged_on_measured_days
    kind = "measured day" if is_measured and not summary.synthetic else "simulated day"
    ranking = RankingText(summary.comparison, named, kind, summary.currency, unit)
    best = summary.policies[names[0]].fair
    blocks = answers.blocks_of(best.blocks, best.reserve_up_kw, best.reserve_down_kw)
    draw = partial(figures.whole_day, names[0])
    if best.blocks:
        draw = partial(held, blocks, unit, colours(names)[names[0]])
    trust = answers.untested(summary, best.days)
    if best.track_record and best.track_record.days:
        trust = answers.trust(best.track_record, summary, unit)
    judged = summary.track_records if is_measured else summary.ranked
    aside, more = "", of_generators
    if costs := judged[names[0]].costs:
        aside = answers.cost_aside(costs)
    else:
        spent = " and ".join(number(summary.policies[name].total_cost) for name in names[:2])
        more = [f"A day's fuel and battery wear cost {spent}, in no named currency.", *more]
    headline = f"{answers.hold_headline(summary, blocks, unit)} {ranking.headline}".strip()
    return headline + answers.unfunded(judged[names[0]].household), [
        answers.hold(names[0], blocks, [Chart("hold", "The reserve to hold", draw, 1.9)], unit),
        trust,
        answers.policy(ranking, names, aside, more),
        answers.household({name: own.household for name, own in judged.items()}, summary),
    ]


def _overview(summary: RunSummary, unit: Unit) -> Section:
    if summary.judged_on_measured_days:
        return measured.overview(summary.track_records, summary.currency, unit)
    policies = summary.ranked
    rows = [([starred(titled(n), own.uses_requests)], own.fair) for n, own in policies.items()]
    keys = ["reserve_up_kw", "reserve_up_ci_kw", "reserve_down_kw", "reserve_down_ci_kw"]
    note = f"On {counted(rows[0][1].days, 'simulated day')}."
    if summary.currency:
        keys += [
            key for key in ("curtailed_kwh", "moved_kwh") if any(getattr(r, key) for _, r in rows)
        ]
        note += f" Costs are in {summary.currency}."
    note += f" {OWN_SCHEDULE}" * (not all(own.uses_requests for own in policies.values()))
    table = figure_table(["Policy"], rows, [*keys, "total_cost"], unit, note.strip())
    return Section(measured.OVERVIEW, tables=[table])


def _plan_answers(
    summary: RunSummary, of_generators: list[str], unit: Unit
) -> tuple[str, list[Section]]:
    plan = summary.plan
    cost = f"{number(plan.expected_cost)} {summary.currency or ''}".strip()
    headline = (
        f"For {answers.day_name(summary)}, the plan's expected cost is {cost}, and generation "
        f"peaks at {unit(plan.peak_generation_kw)}."
    )
    files = (
        "generation.csv says what to generate in each step, and requests.csv what to ask each home "
        "to draw. A plan does not say how much reserve to hold: gridchorus run does."
    )
    return headline, [Section("What to do with it", " ".join([files, *of_generators]))]


def _plan_overview(summary: RunSummary, unit: Unit) -> Section:
    keys, plan = ["fuel_cost", "wear_cost", "rms_request_miss_kw"], summary.plan
    if plan.margin_scale is not None:
        keys += ["margin_scale", "relaxed_homes", "passive_homes"]
    rows = [[heading(describe(PlanSummary)[key], unit, key), cell(plan, key, unit)] for key in keys]
    return Section("The plan in figures", tables=[Table(["Figure", "Value"], rows)])
