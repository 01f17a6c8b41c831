"""What a reader must know before trusting a result's numbers."""

import datetime
import json
from typing import Any

import numpy as np
import xarray as xr

from scheduling import reserve
from scheduling.arrays import Floats
from sim.report import method_caveats as method
from sim.report.formats import Unit, level, number, percent
from sim.results.header import settings
from sim.results.schema.run import PolicySummary, RunSummary
from sim.text.wording import counted

SCOPE = "This reserve covers the homes' imbalance alone, not plant outages."
_LATE_HOUR = 21
_FEW_HISTORY_DAYS = 14
_FULL_CALIBRATION_DAYS = 300


def data_caveats(data: xr.Dataset) -> list[str]:
    attrs, found = data.attrs, []
    if attrs["data_synthetic"]:
        found.append("The homes are synthetic. Use measured ones before you decide.")
    if attrs["households"] > attrs["homes"]:
        found.append(
            f"Each home stands for {number(attrs['households'] / attrs['homes'])} households that "
            "move together, which overstates the scatter between homes."
        )
    if attrs["households"] < attrs["homes"]:
        found.append(
            f"fleet.households is below the {attrs['homes']:,} homes, so totals are scaled down, "
            "and are smoother than those of so few real homes."
        )
    return found + json.loads(attrs["data_notes"])


def operation_caveats(data: xr.Dataset) -> list[str]:
    found = []
    if settings(data)["simulation"]["foresight"] == "perfect":
        found.append(
            "Homes know the whole day's demand in advance, which no real home does. That usually "
            'flatters the reserve: set simulation.foresight = "rolling".'
        )
    if not data.attrs["lossy_homes"]:
        found.append("The batteries lose no energy (see fleet.charge_efficiency).")
    return found


def late_peak_caveats(mean_kw: Floats, hours: Floats, unit: Unit) -> list[str]:
    """For format 1, which did not note the schedule's jump. `mean_kw` is the mean imbalance."""
    late, size_kw = hours >= _LATE_HOUR, np.abs(mean_kw)
    if not late.any() or not size_kw[late].max() > 2 * size_kw[~late].max() + 1e-3:
        return []
    return [
        f"The mean imbalance reaches {unit(size_kw[late].max())} after {_LATE_HOUR}:00, against "
        f"{unit(size_kw[~late].max())} before. {method.WINDOW_REMEDY}"
    ]


def run_caveats(data: xr.Dataset, summary: RunSummary) -> list[str]:
    """For a plan, or a run."""
    unit, scenario = Unit.fitting(summary.households), settings(data)
    found = data_caveats(data) + method.plan_shape_caveats(data, unit)
    found += _plan_caveats(data, summary) + _forecast_caveats(data) + method.price_caveats(data)
    if summary.best_policy is None:
        return found
    best, figures = data.sel(policy=summary.best_policy), summary.policies[summary.best_policy]
    track = figures.track_record
    found += method.correction_caveats(data, track.days if track else 0)
    found += method.error_day_caveats(data)
    if best["uses_requests"] and not data.attrs.get("late_jump_kw"):
        hours = np.array([int(start[:2]) for start in data["start"].to_numpy()], float)
        mean_kw = best["imbalance_kw"].mean("day").to_numpy()
        late = [] if "late_jump_kw" in data.attrs else late_peak_caveats(mean_kw, hours, unit)
        found += late or _steady_caveats(summary.best_policy, figures)
    staggered = scenario["dispatch"]["request_groups"] > 1 and summary.plan.margin_scale is not None
    if staggered and "f1+shape" in summary.policies:
        found.append(
            "Staggered groups and f1+shape each supply the schedule's shape, so together they "
            "supply it twice. Try f1+shape with one group."
        )
    found += operation_caveats(data)
    days, needed = data.sizes["day"], reserve.days_needed(summary.reserve_level)
    kind = scenario["simulation"]["demand"]
    if days < needed and not (kind == "errors" and days >= data.attrs["error_days"]):
        found.append(
            f"{counted(days, 'day')} cannot fix a {level(summary.reserve_level)} level: the "
            f"figure by day needs {needed}, and the intervals may be too narrow. "
            + (
                'Set simulation.demand = "sampled".'
                if kind == "history"
                else "Raise simulation.samples."
            )
        )
    if narrowed := best["reissued_relaxed"] + best["reissued_passive"]:
        found.append(
            f"Under {summary.best_policy}, {percent(float(narrowed / best['reissued']))} of the "
            "re-issued requests could not keep full margins, and "
            f"{percent(float(best['reissued_passive'] / best['reissued']))} were passive."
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
    return [
        f"Under {name}, most of the imbalance is the same on every day: it comes from how "
        "requests and bill follow the schedule, and not from uncertain demand."
    ]


def _both(power: str, energy: str) -> str:
    return power if power == energy else f"{power} (power) and {energy} (energy)"


def _plan_caveats(data: xr.Dataset, summary: RunSummary) -> list[str]:
    plan, risks, found = summary.plan, settings(data)["dispatch"], []
    asked = _both(level(risks["power_risk"]), level(risks["energy_risk"]))
    power, energy = plan.promised_power_risk, plan.promised_energy_risk
    if data.attrs["why_relaxed"]:
        fleet = _both(percent(power.fleet), percent(energy.fleet))
        found.append(
            f"{data.attrs['why_relaxed']}. Its margins were scaled to {plan.margin_scale:.2f}, "
            f"so its risk of passing a limit is {fleet} in place of {asked}."
        )
    if plan.relaxed_homes:
        median = _both(percent(power.median_relaxed_home), percent(energy.median_relaxed_home))
        worst = _both(percent(power.worst_relaxed_home), percent(energy.worst_relaxed_home))
        found.append(
            f"Margins were relaxed for {plan.relaxed_homes:,} of "
            f"{counted(summary.homes, 'home')}. In place of {asked}, the risk of passing a "
            f"battery limit is {median} for the median of these, and "
            f"{worst} for the worst."
        )
    if plan.passive_homes:
        found.append(
            f"{counted(plan.passive_homes, 'home')} did not fit the limits even without "
            "margins, and got their mean demand as their request."
        )
    if plan.homes_ignoring_requests:
        knowing = "allows" if risks["knows_who_ignores"] else "does not allow"
        found.append(
            f"Requests are ignored by {counted(plan.homes_ignoring_requests, 'home')} with a "
            f"battery, and the plan {knowing} for that."
        )
    for area in data["area"][data["area_relaxed"]].to_numpy() if "area" in data.dims else ():
        scale = float(data["area_margin_scale"].sel(area=area))
        found.append(f"Area {area} could not keep its margins, which were scaled to {scale:.2f}.")
    if data.attrs["loss_error_kwh"] > 0.01:
        found.append(
            "The plan's allowance for losses is off by up to "
            f"{number(data.attrs['loss_error_kwh'])} kWh for one home, because requests and losses "
            "did not settle on each other."
        )
    hard = plan.margin_scale is not None  # The priced planner's guide makes up what requests miss.
    if hard and plan.rms_request_miss_kw > 0.25 * np.abs(data["generation_kw"]).mean():
        miss = Unit.fitting(summary.households)(plan.rms_request_miss_kw)
        found.append(f"The requests themselves miss the schedule by {miss} (root mean square).")
    return found


def _untested(scenario: dict[str, Any]) -> list[str]:
    if scenario["reserve"]["sizing"] == "calibrated":
        return []
    return ['This reserve has not been tested on measured days: set reserve.sizing = "calibrated".']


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
        return found + _untested(scenario)
    margins = "The margins are calibrated, but the" if calibrated else "The"
    short = f" of only {len(history)} days" if len(history) < _FEW_HISTORY_DAYS else ""
    found.append(
        f"{margins} figures take a forecast{short} at its word, and real days stray further. "
        "A backtest (gridchorus backtest) shows by how much, and can correct the reserve."
    )
    return found
