"""What a reader must know before trusting a result's numbers."""

import datetime
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from scheduling import reserve
from scheduling.arrays import Floats
from sim.report import method_caveats as method
from sim.report import overloads
from sim.report.formats import Unit, level, number, percent
from sim.report.glossary import named
from sim.results.header import settings
from sim.results.schema.backtest import DAYS_TO_JUDGE
from sim.results.schema.run import PolicySummary, RunSummary
from sim.text.diagnostics import Caveat, Severity, from_attributes, weighed
from sim.text.wording import counted

SCOPE = "This reserve covers the homes' imbalance alone, not plant outages."
_LATE_HOUR = 21
_FEW_HISTORY_DAYS = 14
_FULL_CALIBRATION_DAYS = 300


def data_caveats(data: xr.Dataset) -> list[str]:
    attrs, found = data.attrs, list[str]()
    if attrs["data_synthetic"]:
        made_up = "The homes are synthetic. Use measured ones before you decide."
        found.append(Caveat(made_up, Severity.CRITICAL))
    if attrs["households"] > attrs["homes"]:
        many = (
            f"Each home stands for {number(attrs['households'] / attrs['homes'])} households that "
            "all do the same. Real households even each other out more, and may need less reserve."
        )
        found.append(Caveat(many, Severity.MAJOR))
    if attrs["households"] < attrs["homes"]:
        few = (
            f"fleet.households is below the {attrs['homes']:,} homes, so totals are scaled down. "
            "So few real homes would even each other out less, and may need more reserve."
        )
        found.append(Caveat(few, Severity.MAJOR))
    return found + from_attributes("data_notes", attrs)


def operation_caveats(data: xr.Dataset) -> list[str]:
    found: list[str] = []
    if settings(data)["simulation"]["foresight"] == "perfect":
        knowing = (
            "Homes know the whole day's demand in advance, which no real home does. That usually "
            'flatters the reserve: set simulation.foresight = "rolling".'
        )
        found.append(Caveat(knowing, Severity.MAJOR))
    if data.attrs.get("steered_homes") == 0:
        idle = (
            "No home has a battery that the policy runs. So this cannot show what a way of billing "
            "does: policies differ only in how their schedule is made."
        )
        found.append(Caveat(idle, Severity.CRITICAL))
    elif not data.attrs["lossy_homes"]:
        lossless = "These batteries lose no energy, and real ones do. See fleet.charge_efficiency."
        found.append(Caveat(lossless, Severity.MINOR))
    return found


def late_peak_caveats(mean_kw: Floats, hours: Floats, unit: Unit) -> list[str]:
    """For format 1, which did not note the schedule's jump. `mean_kw` is the mean imbalance."""
    late, size_kw = hours >= _LATE_HOUR, np.abs(mean_kw)
    if not late.any() or not size_kw[late].max() > 2 * size_kw[~late].max() + 1e-3:
        return []
    said = (
        f"The mean imbalance reaches {unit(size_kw[late].max())} after {_LATE_HOUR}:00, against "
        f"{unit(size_kw[~late].max())} before. {method.WINDOW_REMEDY}"
    )
    return [Caveat(said, Severity.MAJOR)]


def run_caveats(data: xr.Dataset, summary: RunSummary) -> list[str]:
    """For a plan, or a run."""
    unit, scenario = Unit.fitting(summary.households), settings(data)
    found = data_caveats(data) + _forecast_caveats(data) + method.price_caveats(data)
    found += _plan_caveats(data, summary) + method.plan_shape_caveats(data, unit)
    if summary.best_policy is None:
        return found
    best, figures = data.sel(policy=summary.best_policy), summary.policies[summary.best_policy]
    track = figures.track_record
    found += overloads.alerts(overloads.of_run(summary), unit)
    found += method.correction_caveats(data, track.days if track else 0)
    if track and track.days >= DAYS_TO_JUDGE:
        found += method.short_record_caveats(track.days, summary.reserve_level)
    found += method.error_day_caveats(data) + method.obedience_caveats(data, summary.best_policy)
    if best["uses_requests"] and not data.attrs.get("late_jump_kw"):
        hours = np.array([int(start[:2]) for start in data["start"].to_numpy()], float)
        mean_kw = best["imbalance_kw"].mean("day").to_numpy()
        late = [] if "late_jump_kw" in data.attrs else late_peak_caveats(mean_kw, hours, unit)
        found += late or _steady_caveats(summary.best_policy, figures)
    staggered = scenario["dispatch"]["request_groups"] > 1 and summary.plan.margin_scale is not None
    if staggered and "f1+shape" in summary.policies:
        twice = (
            "Staggered groups and f1+shape each make the homes follow the schedule's shape, so "
            "together they overdo it. Try f1+shape with one group."
        )
        found.append(Caveat(twice, Severity.MAJOR))
    found += operation_caveats(data)
    days, needed = data.sizes["day"], reserve.days_needed(summary.reserve_level)
    kind = scenario["simulation"]["demand"]
    if days < needed and not (kind == "errors" and days >= data.attrs["error_days"]):
        remedy = (
            'Set simulation.demand = "sampled"' if kind == "history" else "Raise simulation.samples"
        )
        few = (
            f"A {level(summary.reserve_level)} reserve is for rare days, and "
            f"{counted(days, 'simulated day')} may hold none. With fewer than {needed}, the "
            f"reserve may be too small and its intervals too narrow. {remedy}."
        )
        found.append(Caveat(few, Severity.MAJOR if days < needed / 4 else Severity.MINOR))
    if narrowed := int(best["reissued_relaxed"] + best["reissued_passive"]):
        found.append(
            f"Under {summary.best_policy}, {narrowed:,} of the {int(best['reissued']):,} requests "
            "that were sent during the day left the battery less room for errors than planned, and "
            f"{int(best['reissued_passive']):,} of them left none."
        )
    if again := sum(own.solved_again for own in summary.policies.values()):
        total = sum(own.problems for own in summary.policies.values())
        found.append(
            f"{again:,} of {total:,} home problems failed the solver's check and were solved "
            "again with Clarabel. None was dropped."
        )
    return [*found, *method.preset_caveats(data), SCOPE]


def _steady_caveats(name: str, own: PolicySummary) -> list[str]:
    if own.days < 5 or own.rms_mean_imbalance_kw <= 0.9 * own.rms_imbalance_kw:
        return []
    said = (
        f"Under {named(name)}, most of the imbalance is the same on every day. It comes from "
        "homes following the schedule only roughly, and not from uncertain demand."
    )
    return [Caveat(said, Severity.MINOR)]


def _both(power: str, energy: str) -> str:
    return power if power == energy else f"{power} (power) and {energy} (energy)"


def _risk_caveats(data: xr.Dataset, summary: RunSummary) -> Iterator[str]:
    """Where the plan runs a higher risk than was asked for."""
    plan, risks = summary.plan, settings(data)["dispatch"]
    asked = _both(level(risks["power_risk"]), level(risks["energy_risk"]))
    power, energy = plan.promised_power_risk, plan.promised_energy_risk
    if data.attrs["why_relaxed"]:
        yield Caveat(
            "Even all together, the batteries are too small for a bad forecast error. Their risk "
            f"of meeting a limit is {_both(percent(power.fleet), percent(energy.fleet))} in place "
            f"of {asked}.",
            Severity.CRITICAL,
        )
        yield f"{data.attrs['why_relaxed']}. Its margins were scaled to {plan.margin_scale:.2f}."
    if plan.relaxed_homes:
        median = _both(percent(power.median_relaxed_home), percent(energy.median_relaxed_home))
        worst = _both(percent(power.worst_relaxed_home), percent(energy.worst_relaxed_home))
        yield Caveat(
            f"{plan.relaxed_homes:,} of {counted(summary.homes, 'home')} have a battery too small "
            "to absorb a bad forecast error alone. The risk that it meets a limit is "
            f"{median} for the median of these and {worst} for the worst, in place of {asked}.",
            _by_share(plan.relaxed_homes, summary.homes),
        )
    if plan.passive_homes:
        yield Caveat(
            f"For {plan.passive_homes:,} of {counted(summary.homes, 'home')}, no request fitted "
            "the battery's limits, so they are only asked to draw their mean demand.",
            _by_share(plan.passive_homes, summary.homes),
        )
    for area in data["area"][data["area_relaxed"]].to_numpy() if "area" in data.dims else ():
        scale = float(data["area_margin_scale"].sel(area=area))
        yield Caveat(
            f"The batteries of area {area} keep only {percent(scale, 0)} of the room for forecast "
            "errors that was asked for.",
            Severity.MINOR,
        )


def _by_share(homes: int, of: int) -> Severity:
    return Severity.MAJOR if homes > of / 10 else Severity.MINOR


def _plan_caveats(data: xr.Dataset, summary: RunSummary) -> list[str]:
    plan, found = summary.plan, [*_risk_caveats(data, summary)]
    if plan.homes_ignoring_requests:
        knowing = "allows" if settings(data)["dispatch"]["knows_who_ignores"] else "does not allow"
        found.append(
            f"Requests are ignored by {counted(plan.homes_ignoring_requests, 'home')} with a "
            f"battery, and the plan {knowing} for that."
        )
    if data.attrs["loss_error_kwh"] > 0.01:
        found.append(
            "The plan allows for the batteries' losses, but for one home that allowance is off by "
            f"{number(data.attrs['loss_error_kwh'])} kWh."
        )
    hard = plan.margin_scale is not None  # The priced planner's guide makes up what requests miss.
    if hard and plan.rms_request_miss_kw > 0.25 * np.abs(data["generation_kw"]).mean():
        miss = Unit.fitting(summary.households)(plan.rms_request_miss_kw)
        said = (
            f"Even if homes kept their requests, they would typically miss the schedule by {miss}."
        )
        found.append(Caveat(said, Severity.MINOR))
    return found


def _untested(scenario: dict[str, Any]) -> list[str]:
    if scenario["reserve"]["sizing"] == "calibrated":
        return []
    said = 'This reserve has not been tested on measured days: set reserve.sizing = "calibrated".'
    return [Caveat(said, Severity.CRITICAL)]


def _forecast_caveats(data: xr.Dataset) -> list[str]:
    history = [datetime.date.fromisoformat(text) for text in json.loads(data.attrs["history"])]
    date, calibrated = (
        datetime.date.fromisoformat(data.attrs["date"]),
        data.attrs["calibration_days"],
    )
    found = []
    scenario = settings(data)
    if (date - history[0]).days > len(history) + (scenario["dispatch"]["gate_closure_hours"] > 0):
        found.append(
            f"The history days ({history[0]} to {history[-1]}) are not the {len(history)} days "
            f"just before {date}, since the data lack some."
        )
    if 0 < calibrated < _FULL_CALIBRATION_DAYS:
        found.append(
            f"The margins are calibrated on {calibrated} days, less than a year, so they have not "
            "met every season."
        )
    if "track_date" in data.dims or scenario["simulation"]["demand"] == "errors":
        return weighed(Severity.MINOR, found) + _untested(scenario)
    short = f" of only {len(history)} days" if len(history) < _FEW_HISTORY_DAYS else ""
    trusting = (
        f"These figures take a forecast{short} at its word, and real days stray further. "
        "A backtest (gridchorus backtest) shows by how much, and can correct the reserve."
    )
    return [*weighed(Severity.MINOR, found), Caveat(trusting, Severity.MAJOR)]
