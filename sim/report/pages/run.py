"""The page of a plan or a run."""

from functools import partial

import xarray as xr

from sim.report import answers
from sim.report.caveats.run import run_caveats
from sim.report.columns import cell, heading
from sim.report.figures.run import RunFigures
from sim.report.formats import Unit, number
from sim.report.page import Page, Section, Table, describe_fleet, provenance
from sim.report.pages import measured, money, run_details
from sim.report.ranking import RankingText
from sim.report.style import Style
from sim.results.header import has_hard_margins
from sim.results.policies import reference_policy
from sim.results.schema.fields import describe
from sim.results.schema.run import PlanSummary, RunSummary
from sim.text.wording import counted


def page(data: xr.Dataset, summary: RunSummary) -> Page:
    style = Style(data)
    figures, unit = RunFigures(data, summary, style), style.unit
    if summary.policies:
        title, overview = "Spinning reserve", _overview(summary, style)
        first_screen = _run_first_screen(data, summary, figures, style)
        sections = run_details.run_sections(data, summary, figures, style)
    else:
        title, overview = "Day-ahead plan", _plan_overview(data, summary.plan, unit)
        first_screen = _plan_first_screen(summary, unit)
        sections = run_details.plan_sections(data, figures)
    return Page(
        title,
        describe_fleet(data),
        *first_screen,
        [*run_caveats(data, summary, style)],
        overview,
        [*sections, *money.generator_sections(summary, summary.ranking, unit)],
        style.terms(summary.currency),
        **provenance(data),
    )


def _run_first_screen(
    data: xr.Dataset, summary: RunSummary, figures: RunFigures, style: Style
) -> tuple[str, list[Section]]:
    """The headline and the answers."""
    names, is_measured, unit = summary.ranking, summary.judged_on_measured_days, style.unit
    kind = "measured day" if is_measured and not summary.synthetic else "simulated day"
    ranking = RankingText(summary.comparison, style.named, kind, summary.currency, unit)
    best = summary.policies[names[0]].fair
    blocks = best.blocks or answers.whole_day(best.reserve_up_kw, best.reserve_down_kw)
    draw = None if best.blocks else partial(figures.whole_day, names[0])
    trust = answers.untested(summary, best.days)
    if best.track_record and best.track_record.days:
        trust = answers.trust(best.track_record, summary, unit)
    judged = summary.track_records if is_measured else summary.ranked
    more = money.generator_verdict(summary, names)
    if not summary.currency:
        spent = " and ".join(number(summary.policies[name].total_cost) for name in names[:2])
        more = [f"A day's fuel and battery wear cost {spent}, in no named currency.", *more]
    headline = f"{answers.hold_headline(summary, blocks, unit)} {ranking.headline}".strip()
    return headline + answers.compensation_warning(judged[names[0]].household), [
        answers.hold(names[0], blocks, style, draw),
        trust,
        answers.policy(ranking, judged[names[0]].costs, more, style),
        answers.household(judged, summary, style, reference_policy(data)),
    ]


def _overview(summary: RunSummary, style: Style) -> Section:
    if summary.judged_on_measured_days:
        return measured.overview(summary.track_records, summary.currency, style)
    policies = {name: policy.fair for name, policy in summary.ranked.items()}
    keys = ["reserve_up_kw", "reserve_up_ci_kw", "reserve_down_kw", "reserve_down_ci_kw"]
    note = f"On {counted(summary.comparison.days, 'simulated day')}."
    if summary.currency:
        for key in ("curtailed_kwh", "moved_kwh"):
            keys += [key] * any(getattr(policy, key) for policy in policies.values())
        note += f" Costs are in {summary.currency}."
    return measured.side_by_side(policies, [*keys, "total_cost"], note, style)


def _plan_first_screen(summary: RunSummary, unit: Unit) -> tuple[str, list[Section]]:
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
    text = " ".join([files, *money.generator_verdict(summary, [])])
    return headline, [Section("What to do with it", text)]


def _plan_overview(data: xr.Dataset, plan: PlanSummary, unit: Unit) -> Section:
    keys = ["fuel_cost", "wear_cost", "rms_request_miss_kw"]
    if has_hard_margins(data):
        keys += ["margin_scale", "relaxed_homes", "passive_homes"]
    rows = [[heading(describe(PlanSummary)[key], unit, key), cell(plan, key, unit)] for key in keys]
    return Section("The plan in figures", tables=[Table(["Figure", "Value"], rows)])
