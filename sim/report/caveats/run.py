"""The caveats of a run: those of its plan, and those of its simulated days."""

import xarray as xr

from scheduling.reserve import days_needed
from sim.report import overloads
from sim.report.caveats import common
from sim.report.caveats.common import Caveats
from sim.report.caveats.plan import plan_caveats
from sim.report.formats import level
from sim.report.style import Style
from sim.results.clock import clock_minutes
from sim.results.header import has_hard_margins, settings
from sim.results.policies import is_built_in
from sim.results.schema.backtest import DAYS_TO_JUDGE
from sim.results.schema.run import RunSummary
from sim.text.diagnostics import Diagnostic, Severity
from sim.text.wording import counted

_FEW_ERROR_DAYS = 60


def run_caveats(data: xr.Dataset, summary: RunSummary, style: Style) -> Caveats:
    """For a run, or for a plan, which is a run without policies."""
    yield from plan_caveats(data, summary, style)
    if (best := summary.best_policy) is None:
        return
    track = summary.policies[best].track_record
    yield from overloads.alerts(summary, style)
    yield from common.correction_caveats(data, track.days if track else 0)
    if track and track.days >= DAYS_TO_JUDGE:
        yield from common.short_record_caveats(track.days, summary.reserve_level)
    yield from _error_day_caveats(data)
    yield from common.compliance_caveats(data, best)
    yield from _imbalance_caveats(data, summary, best, style)
    yield from common.operation_caveats(data)
    yield from _sample_caveats(data, summary.reserve_level)
    yield from _solver_caveats(summary, best)
    yield from common.scope_caveats(data)


def _error_day_caveats(data: xr.Dataset) -> Caveats:
    days = int(data.attrs.get("error_days", 0))
    if settings(data)["simulation"]["demand"] == "errors" and days < _FEW_ERROR_DAYS:
        again = " They are used again, stretched at random." if data.sizes["day"] > days else ""
        text = (
            f"The forecast's errors are known for only {counted(days, 'day')}, so a rare bad day "
            f"may not be among them.{again} Add earlier data."
        )
        yield Diagnostic("few-error-days", Severity.MAJOR, text, days=days)


def _imbalance_caveats(data: xr.Dataset, summary: RunSummary, best: str, style: Style) -> Caveats:
    """Imbalance that comes from the plan, and not from uncertain demand."""
    policy, late_peak = summary.policies[best], []
    if policy.uses_requests and "late_jump_kw" not in data.attrs:
        mean_kw = data["imbalance_kw"].sel(policy=best).mean("day").to_numpy()
        late_peak = [*common.late_peak_caveats(mean_kw, clock_minutes(data) / 60, style.unit)]
    yield from late_peak
    is_steady = policy.days >= 5 and policy.rms_mean_imbalance_kw > 0.9 * policy.rms_imbalance_kw
    if policy.uses_requests and is_steady and not (late_peak or data.attrs.get("late_jump_kw")):
        text = (
            f"Under {style.named(best)}, most of the imbalance is the same on every day. It comes "
            "from homes following the schedule only roughly, and not from uncertain demand."
        )
        yield Diagnostic("steady-imbalance", Severity.MINOR, text, policy=best)
    is_staggered = settings(data)["dispatch"]["request_groups"] > 1 and has_hard_margins(data)
    if is_staggered and "f1+shape" in summary.policies and is_built_in(data, "f1+shape"):
        text = (
            "Staggered groups and f1+shape each make the homes follow the schedule's shape, so "
            "together they overdo it. Try f1+shape with one group."
        )
        yield Diagnostic("shape-followed-twice", Severity.MAJOR, text)


def _sample_caveats(data: xr.Dataset, reserve_level: float) -> Caveats:
    days, needed = data.sizes["day"], days_needed(reserve_level)
    demand = settings(data)["simulation"]["demand"]
    if days >= needed or (demand == "errors" and days >= data.attrs["error_days"]):
        return
    more = "Raise simulation.samples"
    if demand == "history":
        more = 'Set simulation.demand = "sampled"'
    text = (
        f"A {level(reserve_level)} reserve is for rare days, and {counted(days, 'simulated day')} "
        f"may hold none. With fewer than {needed}, the reserve may be too small and its intervals "
        f"too narrow. {more}."
    )
    severity = Severity.MAJOR if days < needed / 4 else Severity.MINOR
    yield Diagnostic("few-samples", severity, text, days=days, needed=needed)


def _solver_caveats(summary: RunSummary, best: str) -> Caveats:
    policy, policies = summary.policies[best], summary.policies.values()
    if count := policy.reissued_relaxed + policy.reissued_passive:
        text = (
            f"Under {best}, {count:,} of the {policy.reissued:,} requests that were sent during "
            "the day left the battery less room for errors than planned, and "
            f"{policy.reissued_passive:,} of them left none."
        )
        yield Diagnostic("reissued-relaxed", Severity.INFO, text, policy=best, requests=count)
    if count := sum(policy.solved_again for policy in policies):
        text = (
            f"{count:,} of {sum(policy.problems for policy in policies):,} home problems failed "
            "the solver's check and were solved again with Clarabel. None was dropped."
        )
        yield Diagnostic("solved-again", Severity.INFO, text, problems=count)
