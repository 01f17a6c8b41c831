"""The page of a plan or a run."""

from functools import partial

import xarray as xr

from sim.report import answers
from sim.report.caveats.run import run_caveats
from sim.report.columns import cell, heading
from sim.report.figures.run import RunReport
from sim.report.formats import number
from sim.report.page import Page, Section, Table, describe_fleet, provenance
from sim.report.pages import measured, money, run_details
from sim.report.sending import files_text
from sim.results.backtest_data import track_record
from sim.results.header import has_hard_margins
from sim.results.schema.fields import describe
from sim.results.schema.run import PlanSummary, RunSummary
from sim.text.wording import counted


def page(data: xr.Dataset, summary: RunSummary) -> Page:
    report = RunReport(data, summary)
    if summary.policies:
        title, overview = "Spinning reserve", _overview(report)
        first_screen, sections = _run_first_screen(report), run_details.run_sections(report)
    else:
        title, overview = "Day-ahead plan", _plan_overview(report)
        first_screen, sections = _plan_first_screen(report), run_details.plan_sections(report)
    return Page(
        title,
        describe_fleet(data),
        *first_screen,
        [*run_caveats(data, summary, report)],
        overview,
        [*sections, *money.generator_sections(report, summary.ranking)],
        report.terms(summary.currency),
        **provenance(data),
        offer=answers.offer(report, summary.judged),
    )


def _real_days(report: RunReport, policy: str) -> int:
    """The scored days on which any real battery was read under `policy`."""
    if (track := track_record(report.data)) is None or "home_departure_kwh" not in track:
        return 0
    was_read = track["home_departure_kwh"].sel(policy=policy).notnull().any("metered_home")
    return int((was_read & track["scored"]).sum())


def _run_first_screen(report: RunReport) -> tuple[str, list[Section]]:
    """The headline and the answers."""
    summary, unit = report.summary, report.unit
    names, is_measured = summary.ranking, summary.judged_on_measured_days
    best = summary.policies[names[0]].fair
    draw = None if best.blocks else partial(report.whole_day, names[0])
    trust = answers.untested(summary, best.days)
    if best.track_record and best.track_record.days:
        trust = answers.trust(best.track_record, summary, unit, _real_days(report, names[0]))
    kind = "measured day" if is_measured and not summary.synthetic else "simulated day"
    spent = " and ".join(number(summary.policies[name].total_cost) for name in names[:2])
    unpriced = f"A day's fuel and battery wear cost {spent}, in no named currency."
    more = [] if summary.currency else [unpriced]
    verdict, choice = answers.choice(report, summary.comparison, summary.judged, kind, more)
    average = " on average, in the blocks below" if len(best.blocks or ()) > 1 else ""
    headline = (
        f"For {answers.day_name(summary)}, hold {unit(best.reserve_up_kw)} of upward and "
        f"{unit(best.reserve_down_kw)} of downward reserve{average}. {verdict}"
    )
    hold = answers.hold(names[0], best, report, files_text(summary.files, names[0]), draw)
    return headline.strip(), [hold, trust, *choice]


def _overview(report: RunReport) -> Section:
    summary = report.summary
    if summary.judged_on_measured_days:
        return measured.overview(summary.track_records, report)
    policies = {name: policy.fair for name, policy in summary.ranked.items()}
    keys = ["reserve_up_kw", "reserve_up_ci_kw", "reserve_down_kw", "reserve_down_ci_kw"]
    note = f"On {counted(summary.comparison.days, 'simulated day')}."
    if summary.currency:
        for key in ("curtailed_kwh", "moved_kwh"):
            keys += [key] * any(getattr(policy, key) for policy in policies.values())
        note += f" Costs are in {summary.currency}."
    return measured.side_by_side(policies, [*keys, "total_cost"], note, report)


def _plan_first_screen(report: RunReport) -> tuple[str, list[Section]]:
    day, plan = answers.day_name(report.summary), report.summary.plan
    headline = (
        f"For {day}, the plan's expected cost is {report.money(plan.expected_cost)}, and "
        f"generation peaks at {report.unit(plan.peak_generation_kw)}."
    )
    files = (
        "generation.csv says what to generate in each step, and the other files what to ask each "
        f"home to draw. {files_text(report.summary.files, None)} A plan does not say how "
        "much reserve to hold: gridchorus run does."
    )
    text = " ".join([files, *money.generator_verdict(report, [])])
    return headline, [Section("What to do with it", text)]


def _plan_overview(report: RunReport) -> Section:
    plan, unit = report.summary.plan, report.unit
    keys = ["fuel_cost", "wear_cost", "rms_request_miss_kw"]
    if has_hard_margins(report.data):
        keys += ["margin_scale", "relaxed_homes", "passive_homes"]
    rows = [[heading(describe(PlanSummary)[key], unit, key), cell(plan, key, unit)] for key in keys]
    return Section("The plan in figures", tables=[Table(["Figure", "Value"], rows)])
