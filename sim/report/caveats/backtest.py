"""The caveats of a backtest."""

import xarray as xr

from sim.report import offers, overloads, sending
from sim.report.caveats import common
from sim.report.caveats.common import Caveats
from sim.report.formats import Unit
from sim.report.pages.money import best_terms
from sim.report.style import Style
from sim.results.header import settings
from sim.results.schema.backtest import BacktestSummary
from sim.text.diagnostics import Diagnostic, Severity
from sim.text.wording import counted

_FEW_SAMPLES = 100


def backtest_caveats(data: xr.Dataset, summary: BacktestSummary, style: Style) -> Caveats:
    unit, scored = style.unit, data.sel(date=data["scored"])
    yield from common.data_caveats(data)
    yield from common.sample_caveats(
        {n: p.sample for n, p in summary.ranked.items()}, summary.homes
    )
    yield from _large_correction_caveats(data, summary, unit)
    yield from common.operation_caveats(data)
    yield from common.price_caveats(data)
    yield from overloads.alerts(summary, style)
    yield from sending.update_alerts({name: p.updates for name, p in summary.ranked.items()})
    if "late_jump_kw" in data:
        yield from common.correction_caveats(data.isel(date=-1), summary.backtest.days)
        yield from _schedule_caveats(scored, unit)
    elif names := [name for name, p in summary.policies.items() if p.days and p.uses_requests]:
        steps = scored.sel(policy=names[0])[["imbalance_kw", "clock_hours"]].to_dataframe()
        mean_kw = steps.groupby("clock_hours")["imbalance_kw"].mean().dropna()
        yield from common.late_peak_caveats(mean_kw.to_numpy(), mean_kw.index.to_numpy(), unit)
    yield from _planning_caveats(summary)
    yield from common.generator_caveats(summary.generators, 0.0, relaxed=True)
    yield from _evidence_caveats(data, summary)
    yield from offers.offer_caveats(best_terms(summary.ranked)[1], summary)
    yield from common.scope_caveats(data)


def _evidence_caveats(data: xr.Dataset, summary: BacktestSummary) -> Caveats:
    scenario, days = settings(data), {name: p.days for name, p in summary.policies.items()}
    if len(set(days.values())) > 1:
        text = (
            "The policies are scored on different days, so their mean reserves compare only "
            "roughly. backtest.csv has each day."
        )
        yield Diagnostic("different-scored-days", Severity.MAJOR, text, days=days)
    yield from common.short_record_caveats(summary.backtest.days, summary.reserve_level)
    samples = scenario["simulation"]["samples"]
    if scenario["simulation"]["demand"] != "history" and samples < _FEW_SAMPLES:
        text = (
            f"Each day's reserve rests on only {counted(samples, 'sampled day')}, which tends to "
            "understate it. Raise simulation.samples."
        )
        yield Diagnostic("few-samples", Severity.MAJOR, text, days=samples, needed=_FEW_SAMPLES)
    yield from common.compliance_caveats(data, next(iter(summary.policies)))
    if summary.backtest.margins == "gaussian" and scenario["reserve"]["sizing"] == "sampled":
        text = 'The reserve does not learn from its misses: set reserve.sizing = "calibrated".'
        yield Diagnostic("uncorrected-reserve", Severity.MINOR, text)


def _schedule_caveats(scored: xr.Dataset, unit: Unit) -> Caveats:
    """The days on which any policy's schedule had to export, or to jump."""
    days = counted(scored.sizes["date"], "day")
    if count := int((scored["forced_export"] > 0).any("policy").sum()):
        text = (
            f"On {count} of {days} the surplus did not fit the batteries, and the schedule "
            f"exported. {common.EXPORT_REMEDY}"
        )
        yield Diagnostic("forced-export", Severity.MAJOR, text, days=count)
    if count := int((scored["late_jump_kw"] > 0).any("policy").sum()):
        jump_kw = float(scored["late_jump_kw"].max())
        text = (
            f"On {count} of {days} the schedule jumped shortly before midnight, by up to "
            f"{unit(jump_kw)}. {common.WINDOW_REMEDY}"
        )
        yield Diagnostic("late-jump", Severity.MAJOR, text, days=count, jump_kw=jump_kw)


def _large_correction_caveats(data: xr.Dataset, summary: BacktestSummary, unit: Unit) -> Caveats:
    """Where the last day's reserve is mostly correction."""
    for name in summary.policies:
        policy = data.sel(policy=name, level=summary.reserve_level)
        last, days = policy.isel(date=-1), int(policy["sampled_up_kw"].count()) - 1
        for side in ("up", "down"):
            held, sampled = (float(last[f"{kind}_{side}_kw"]) for kind in ("reserve", "sampled"))
            if held > 3 * sampled:
                text = (
                    f"Under {name}, the last {side}ward reserve is {unit(held)}, where the "
                    f"simulation gives {unit(sampled)}. The rest is a correction from the worst "
                    f"hours of {days} earlier days. The fewer they are, the more one bad day "
                    'decides it. reserve.sizing = "calibrated" bounds the correction.'
                )
                yield Diagnostic("large-correction", Severity.MAJOR, text, policy=name, side=side)


def _planning_caveats(summary: BacktestSummary) -> Caveats:
    """One caveat for each kind of event, with the days of each policy that had any."""
    scored, policies = summary.backtest.days, summary.policies

    def event(code: str, severity: Severity, text: str, counts: list[int]) -> Caveats:
        if days := {name: count for name, count in zip(policies, counts, strict=True) if count}:
            parts = (f"{n:,} of {counted(scored, 'day')} under {name}" for name, n in days.items())
            yield Diagnostic(code, severity, text.format(", and ".join(parts)), days=days)

    yield from event(
        "unplanned-days",
        Severity.CRITICAL,
        "{} could not be planned, and had no reserve to test. Homes then stored their own surplus. "
        "backtest.csv gives each reason.",
        [policy.unplanned_days for policy in policies.values()],
    )
    yield from event(
        "unscored-days",
        Severity.MINOR,
        "{} are not scored, since too few planned days came before them to correct a reserve with.",
        [scored - policy.days - policy.unplanned_days for policy in policies.values()],
    )
    yield from event(
        "fleet-relaxed-days",
        Severity.MINOR,
        "On {} the batteries together were too small for the room that the plan keeps for forecast "
        "errors, so it kept less.",
        [policy.fleet_relaxed_days for policy in policies.values()],
    )
    yield from event(
        "home-relaxed-days",
        Severity.INFO,
        "On {} at least one battery was too small to absorb a bad forecast error alone. The "
        "reserve allows for that.",
        [policy.home_relaxed_days for policy in policies.values()],
    )
    if count := sum(policy.solved_again for policy in policies.values()):
        text = f"{count:,} of the homes' problems were solved again, with a second solver."
        yield Diagnostic("solved-again", Severity.INFO, text, problems=count)
