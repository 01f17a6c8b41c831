"""The caveats of a run: its forecast, its plan's risks and schedule, and its simulated days."""

import datetime
import json

import numpy as np
import xarray as xr

from scheduling.reserve import days_needed
from sim.report import offers, overloads, sending
from sim.report.caveats import common
from sim.report.caveats.common import Caveats
from sim.report.formats import Unit, level, number, percent
from sim.report.pages.money import best_terms
from sim.report.style import Style
from sim.results.clock import clock_minutes
from sim.results.dated import homes_with_request_bills
from sim.results.header import has_hard_margins, settings
from sim.results.policies import is_built_in
from sim.results.schema.backtest import DAYS_TO_JUDGE
from sim.results.schema.run import RunSummary
from sim.results.sending import planned_policies, updates
from sim.text.diagnostics import Diagnostic, Severity
from sim.text.wording import counted, listed_homes

_FEW_HISTORY_DAYS = 14
_FULL_CALIBRATION_DAYS = 300
_FEW_ERROR_DAYS = 60


def run_caveats(data: xr.Dataset, summary: RunSummary, style: Style) -> Caveats:
    """For a run, or for a plan, which is a run without policies."""
    gap = settings(data)["generators"]["gap"]
    yield from common.generator_caveats(summary.generators, gap, relaxed=False)
    yield from common.data_caveats(data)
    yield from _forecast_caveats(data)
    yield from common.price_caveats(data)
    yield from _risk_caveats(data, summary)
    yield from _request_caveats(data, summary, style.unit)
    yield from _schedule_caveats(data, style)
    if (best := summary.best_policy) is None:
        yield from _plan_update_alerts(data)
        return
    track = summary.policies[best].track_record
    yield from common.sample_caveats(
        {n: p.sample for n, p in summary.ranked.items()}, summary.homes
    )
    yield from overloads.alerts(summary, style)
    yield from sending.update_alerts({name: p.updates for name, p in summary.ranked.items()})
    yield from common.correction_caveats(data, track.days if track else 0)
    if track and track.days >= DAYS_TO_JUDGE:
        yield from common.short_record_caveats(track.days, summary.reserve_level)
    yield from _error_day_caveats(data)
    yield from common.compliance_caveats(data, best)
    yield from offers.offer_caveats(best_terms(summary.judged)[1], summary)
    yield from _imbalance_caveats(data, summary, best, style)
    yield from common.operation_caveats(data)
    yield from _sample_caveats(data, summary.reserve_level)
    yield from _solver_caveats(summary, best)
    yield from common.scope_caveats(data)


def _plan_update_alerts(data: xr.Dataset) -> Caveats:
    choices = {name: updates(data, name) for name in planned_policies(data)[:1]}
    return sending.update_alerts(choices, "plan")


def _forecast_caveats(data: xr.Dataset) -> Caveats:
    history = [*map(datetime.date.fromisoformat, json.loads(data.attrs["history"]))]
    date, scenario = datetime.date.fromisoformat(data.attrs["date"]), settings(data)
    if (date - history[0]).days > len(history) + (scenario["dispatch"]["gate_closure_hours"] > 0):
        text = (
            f"The history days ({history[0]} to {history[-1]}) are not the {len(history)} days "
            f"just before {date}, since the data lack some."
        )
        yield Diagnostic("history-gaps", Severity.MINOR, text, first=history[0], last=history[-1])
    if 0 < (days := int(data.attrs["calibration_days"])) < _FULL_CALIBRATION_DAYS:
        text = (
            f"The margins are calibrated on {days} days, less than a year, so they have not met "
            "every season."
        )
        yield Diagnostic("short-calibration", Severity.MINOR, text, days=days)
    if "track_date" not in data.dims and scenario["simulation"]["demand"] != "errors":
        short = f" of only {len(history)} days" if len(history) < _FEW_HISTORY_DAYS else ""
        text = (
            f"These figures take a forecast{short} at its word, and real days stray further. "
            "A backtest (gridchorus backtest) shows by how much, and can correct the reserve."
        )
        yield Diagnostic("untested-forecast", Severity.MAJOR, text, history_days=len(history))
    elif scenario["reserve"]["sizing"] != "calibrated":
        text = (
            'This reserve has not been tested on measured days: set reserve.sizing = "calibrated".'
        )
        yield Diagnostic("untested-reserve", Severity.CRITICAL, text)


def _risk_caveats(data: xr.Dataset, summary: RunSummary) -> Caveats:
    """Where the plan runs a higher risk than was asked for."""
    plan, dispatch, homes = summary.plan, settings(data)["dispatch"], counted(summary.homes, "home")
    asked = _both(level(dispatch["power_risk"]), level(dispatch["energy_risk"]))
    power, energy = plan.promised_power_risk, plan.promised_energy_risk

    def severity(count: int) -> Severity:
        return Severity.MAJOR if count > summary.homes / 10 else Severity.MINOR

    if data.attrs["why_relaxed"]:
        text = (
            "Even all together, the batteries are too small for a bad forecast error. Their risk "
            f"of meeting a limit is {_both(percent(power.fleet), percent(energy.fleet))} in place "
            f"of {asked}."
        )
        risks = {"power_risk": power.fleet, "energy_risk": energy.fleet}
        yield Diagnostic("fleet-relaxed", Severity.CRITICAL, text, **risks)
        text = f"{data.attrs['why_relaxed']}. Its margins were scaled to {plan.margin_scale:.2f}."
        yield Diagnostic("fleet-margin-scale", Severity.INFO, text, scale=plan.margin_scale)
    if count := plan.relaxed_homes:
        median = _both(percent(power.median_relaxed_home), percent(energy.median_relaxed_home))
        worst = _both(percent(power.worst_relaxed_home), percent(energy.worst_relaxed_home))
        text = (
            f"{count:,} of {homes} have a battery too small to absorb a bad forecast error alone. "
            f"The risk that it meets a limit is {median} for the median of these and {worst} for "
            f"the worst, in place of {asked}."
        )
        risks = {"power_risk": power.worst_relaxed_home, "energy_risk": energy.worst_relaxed_home}
        yield Diagnostic("homes-relaxed", severity(count), text, homes=count, **risks)
    if count := plan.passive_homes:
        text = (
            f"For {count:,} of {homes}, no request fitted the battery's limits, so they are only "
            "asked to draw their mean demand."
        )
        yield Diagnostic("homes-passive", severity(count), text, homes=count)
    for area in data["area"][data["area_relaxed"]].to_numpy() if "area" in data.dims else ():
        scale = float(data["area_margin_scale"].sel(area=area))
        text = (
            f"The batteries of area {area} keep only {percent(scale, 0)} of the room for forecast "
            "errors that was asked for."
        )
        yield Diagnostic("area-relaxed", Severity.MINOR, text, area=area, scale=scale)


def _both(power: str, energy: str) -> str:
    return power if power == energy else f"{power} (power) and {energy} (energy)"


def _request_caveats(data: xr.Dataset, summary: RunSummary, unit: Unit) -> Caveats:
    is_known = settings(data)["dispatch"]["knows_who_ignores"]
    if homes := data["home"].to_numpy()[np.flatnonzero(data.get("ignored_share", 0))].tolist():
        text = (
            f"Requests are expected to be ignored, in whole or in part, by {listed_homes(homes)}. "
            "The plan allows for that, and homes.csv gives each one's ignored_share."
        )
        yield Diagnostic("requests-ignored", Severity.MINOR, text, homes=len(homes))
    elif count := summary.plan.homes_ignoring_requests:
        allows = "allows" if is_known else "does not allow"
        text = (
            f"Requests are ignored by {counted(count, 'home')} with a battery, and the plan "
            f"{allows} for that."
        )
        yield Diagnostic("requests-ignored", Severity.INFO, text, homes=count)
    if (error_kwh := float(data.attrs["loss_error_kwh"])) > 0.01:
        text = (
            "The plan allows for the batteries' losses, but for one home that allowance is off by "
            f"{number(error_kwh)} kWh."
        )
        yield Diagnostic("loss-allowance-off", Severity.INFO, text, error_kwh=error_kwh)
    miss_kw = summary.plan.rms_request_miss_kw
    # A planner with soft margins sends a guide, which makes up what the requests miss.
    if has_hard_margins(data) and miss_kw > 0.25 * np.abs(data["generation_kw"]).mean():
        text = (
            "Even if homes kept their requests, they would typically miss the schedule by "
            f"{unit(miss_kw)}."
        )
        yield Diagnostic("requests-miss-schedule", Severity.MINOR, text, miss_kw=miss_kw)


def _schedule_caveats(data: xr.Dataset, style: Style) -> Caveats:
    if data.attrs.get("unbound"):
        text = (
            "No plan keeps this day's limits. These policies need none, so the dispatcher's "
            "schedule is shown without those limits, for comparison only."
        )
        yield Diagnostic("schedule-without-limits", Severity.MAJOR, text)
        return
    if data.attrs.get("forced_export"):
        export_kw = -float(data["generation_kw"].min())
        text = (
            "The day's surplus does not fit the batteries, so the schedule exports up to "
            f"{style.unit(export_kw)}. {common.EXPORT_REMEDY}"
        )
        yield Diagnostic("forced-export", Severity.MAJOR, text, export_kw=export_kw)
    if policy := data.attrs.get("schedule_policy"):
        yield from _baseline_caveats(data, policy, style)
    if jump_kw := float(data.attrs.get("late_jump_kw", 0)):
        text = f"The schedule jumps by {style.unit(jump_kw)} shortly before midnight. "
        yield Diagnostic("late-jump", Severity.MAJOR, text + common.WINDOW_REMEDY, jump_kw=jump_kw)


def _baseline_caveats(data: xr.Dataset, policy: str, style: Style) -> Caveats:
    """For a run whose best policy has no requests, and whose files hold that policy's schedule."""
    send = ""
    if homes := homes_with_request_bills(data):
        send = (
            f" The exception is {listed_homes(homes)}, whose own bill has requests. The reserve "
            "counts on those."
        )
    text = (
        f"Under {style.named(policy)} the homes get no requests, and generation.csv schedules just "
        f"what they are expected to draw.{send}"
    )
    yield Diagnostic("baseline-schedule", Severity.MAJOR, text, policy=policy, request_homes=homes)
    scenario = settings(data)
    flexible = scenario["fleet"]["curtail_to_request"] or scenario["dispatch"]["reschedule_minutes"]
    if data["uses_requests"].any() and not flexible:
        text = (
            "Sending requests may cost less after all if homes may turn their solar down, or "
            "if you can change generation during the day. Neither was allowed here: try "
            "fleet.curtail_to_request or dispatch.reschedule_minutes."
        )
        yield Diagnostic("flexibility-untried", Severity.MAJOR, text)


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
