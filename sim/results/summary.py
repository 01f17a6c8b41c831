"""The figures of a plan or a run, from its labelled data: the contents of summary.json."""

from dataclasses import replace

import numpy as np
import xarray as xr

from scheduling import reserve
from scheduling.arrays import Floats
from scheduling.planning.costs import Costs
from sim.results import backtest, money, sending
from sim.results.backtest_data import scored_days, track_record
from sim.results.clock import blocks
from sim.results.generators import generator_summaries
from sim.results.header import float_or_none, header, percentiles
from sim.results.households import comparable_bills, household_summaries
from sim.results.overloads import is_overload, overloads
from sim.results.policies import by_policy
from sim.results.policy_days import PolicyDays
from sim.results.ranking import Estimate, compare, confidence, pick_best
from sim.results.schema.backtest import DAYS_TO_JUDGE
from sim.results.schema.run import (
    AreaSummary,
    PlanSummary,
    PolicySummary,
    PromisedRisk,
    ReserveSummary,
    RunSummary,
)
from sim.results.schema.shared import cost_ranking
from sim.results.tables import meanings
from sim.results.uncertainty import cost_resampling, luck, sample_summary

Estimates = dict[str, Estimate]
"""The figures that a policy can be ranked by, under their columns' names in a sweep."""


def summarise(data: xr.Dataset) -> RunSummary:
    return summarise_with_estimates(data)[0]


def ranking(data: xr.Dataset) -> list[str]:
    """The summary's ranking. Where the measured days' costs decide, nothing else is worked out."""
    costs = backtest.scored_costs(track) if (track := track_record(data)) else {}
    days = min((np.isfinite(money.total(daily)).sum() for daily in costs.values()), default=0)
    if track and days >= DAYS_TO_JUDGE:
        return [*cost_ranking(money.cost_summaries(costs, scored_days(track))).entries]
    return summarise(data).ranking


def summarise_with_estimates(data: xr.Dataset) -> tuple[RunSummary, dict[str, Estimates]]:
    """The summary, and for each policy what it takes to compare it with those of other runs."""
    head, policies, reserves, costs = header(data), {}, {}, {}
    for name, policy in by_policy(data).items():
        policies[name], reserves[name] = _policy(policy, head.reserve_level)
        if head.currency:
            costs[name] = PolicyDays(policy).costs()
    track = track_record(data)
    scores, measured = backtest.policy_scores(track) if track else ({}, {})
    if any(policy.days < DAYS_TO_JUDGE for policy in scores.values()):
        measured = {}

    best = pick_best(money.daily_totals(measured or costs)) or pick_best(reserves)
    priced = money.cost_summaries(costs, data, best)
    households, estimates = household_summaries(data, costs), {}
    resampling = cost_resampling(data) if costs else None
    for name, entry in compare(reserves, best).items():
        policies[name] = replace(
            policies[name],
            total_cost=priced[name].total if priced else policies[name].total_cost,
            costs=priced.get(name),
            by_level=PolicyDays(data.sel(policy=name)).by_level() if priced and not track else None,
            household=households.get(name),
            track_record=scores.get(name),
            above_best_kw=entry.gap or 0.0,
            above_best_ci_kw=entry.gap_ci,
            updates=sending.updates(data, name),
            sample=sample_summary(data.sel(policy=name)),
        )
        estimates[name] = {"reserve_total_kw": reserves[name]}
        if resampling:
            estimates[name]["total_cost"] = resampling.estimate(money.total(costs[name]), name)
        if track and measured:
            daily, dates = money.total(measured[name]), track["date"][track["scored"]]
            by_luck = luck(track.sel(policy=name, date=dates), "cost")
            estimates[name]["measured_total_cost"] = Estimate.on_dates(daily, dates, by_luck)
    summary = RunSummary(
        **vars(head),
        plan=_plan(data),
        policies=policies,
        best_policy=best,
        plan_policy=data.attrs.get("plan_policy"),
        generators=generator_summaries(data),
        files=sending.files_to_send(data, best),
    )
    return summary, estimates


def _plan(data: xr.Dataset) -> PlanSummary:
    attrs, status = data.attrs, meanings(data["status"])

    def promised(name: str, of_fleet: float) -> PromisedRisk:
        relaxed = data[name].to_numpy()[status == "relaxed"]
        return PromisedRisk(
            fleet=float_or_none(of_fleet),
            median_relaxed_home=float(np.median(relaxed)) if len(relaxed) else None,
            worst_relaxed_home=float(relaxed.max()) if len(relaxed) else None,
        )

    return PlanSummary(
        expected_cost=float(attrs["fuel_cost"] + attrs["wear_cost"]),
        fuel_cost=float(attrs["fuel_cost"]),
        wear_cost=float(attrs["wear_cost"]),
        peak_generation_kw=float(data["generation_kw"].max()),
        rms_request_miss_kw=_rms((data["requested_kw"] - data["generation_kw"]).to_numpy()),
        margin_scale=float_or_none(attrs["margin_scale"]),
        relaxed_homes=int((status == "relaxed").sum()),
        passive_homes=int((status == "passive").sum()),
        homes_without_battery=int((status == "no battery").sum()),
        homes_ignoring_requests=int((data["ignores_requests"] & (status != "no battery")).sum()),
        promised_power_risk=promised("power_risk", attrs["fleet_risks"][0]),
        promised_energy_risk=promised("energy_risk", attrs["fleet_risks"][1]),
    )


def _policy(policy: xr.Dataset, level: float) -> tuple[PolicySummary, Estimate]:
    """One policy's figures as if it were the best, and the total reserve that it is ranked by."""
    days, uses_requests = PolicyDays(policy, own_schedule=False), bool(policy["uses_requests"])
    imbalance_kw, mean_kw = days.imbalance_kw, days.imbalance_kw.mean(axis=0)
    as_planned, planned_total = _reserve(policy, days)
    as_expected, expected_total = _reserve(policy, PolicyDays(policy, own_schedule=True))
    moved_kwh = np.abs(days.moved_kw).sum(axis=-1).mean() * policy.attrs["step_minutes"] / 60
    has_battery = policy["capacity_kwh"].to_numpy() > 0
    cycles = policy["home_discharged_kwh"][has_battery] / policy["capacity_kwh"][has_battery]
    deviation_kw = np.sqrt(policy["home_squared_deviation"].to_numpy())
    fuel_cost, wear_cost, refill_cost = _running_costs(policy, days)
    areas = policy["area"].to_numpy() if "area" in policy.dims else ()
    figures = PolicySummary(
        days=len(imbalance_kw),
        uses_requests=uses_requests,
        **vars(as_planned),
        rms_mean_imbalance_kw=_rms(mean_kw),
        own_schedule=as_expected,
        fuel_cost=fuel_cost,
        wear_cost=wear_cost,
        refill_cost=refill_cost,
        total_cost=fuel_cost + wear_cost + refill_cost,
        stored_change_kwh=float(days.gained_kwh.mean()),
        curtailed_kwh=float(policy["curtailed_kwh"].mean()),
        moved_kwh=float(moved_kwh) if "moved_kw" in policy else None,
        lost_kwh=float(policy["lost_kwh"].mean()),
        battery_cycles=_mean(cycles.to_numpy()),
        hours_at_limit=_mean(policy["home_hours_at_limit"].to_numpy()[has_battery]),
        bill_percentiles=percentiles(comparable_bills(policy)) or None,
        deviation_percentiles_kw=percentiles(deviation_kw) or None,
        problems=int(policy["problems"]),
        solved_again=int(policy["solved_again"]),
        reissued=int(policy["reissued"]),
        reissued_relaxed=int(policy["reissued_relaxed"]),
        reissued_passive=int(policy["reissued_passive"]),
        areas={name: _area(policy.sel(area=name), level) for name in areas} or None,
        overloads=overloads(policy),
        above_best_kw=0.0,
        above_best_ci_kw=[None, None],
    )
    return figures, planned_total if uses_requests else expected_total


def _reserve(policy: xr.Dataset, simulated: PolicyDays) -> tuple[ReserveSummary, Estimate]:
    """The reserve against the schedule of `simulated`, and the estimate of up plus down."""
    imbalance_kw, sizing = simulated.imbalance_kw, simulated.sizing
    held_kw = simulated.held_kw
    day_blocks = blocks(policy, *held_kw)
    up, down = map(float, held_kw.mean(axis=1) if day_blocks[1:] else held_kw[:, 0])
    daily_up, daily_down = map(float, reserve.daily_reserve_kw(imbalance_kw, sizing.level))
    resampled, days = sizing.resampled_kw(imbalance_kw, simulated.factor), len(imbalance_kw)
    resampled *= np.exp(luck(policy, "reserve"))
    total = Estimate(up + down, resampled.sum(axis=0), days)
    figures = ReserveSummary(
        reserve_up_kw=up,
        reserve_down_kw=down,
        reserve_total_kw=total.value,
        reserve_up_ci_kw=confidence(resampled[0], days),
        reserve_down_ci_kw=confidence(resampled[1], days),
        reserve_total_ci_kw=total.ci,
        daily_reserve_up_kw=daily_up,
        daily_reserve_down_kw=daily_down,
        rms_imbalance_kw=_rms(imbalance_kw),
        schedule_fuel_cost=_fuel_cost(policy, simulated.day_ahead_kw),
        blocks=day_blocks if day_blocks[1:] else None,
    )
    return figures, total


def _costs(policy: xr.Dataset) -> Costs:
    """One household's costs. Under prices, the price of energy is the fuel's linear term."""
    quadratic, linear, wear = policy.attrs["household_costs"]
    return Costs(quadratic, np.asarray(policy.get("energy_price", linear)), wear)


def _fuel_cost(policy: xr.Dataset, power_kw: Floats) -> float:
    """The mean cost of a day's `power_kw`, whose last axis is the step."""
    households = policy.attrs["households"]
    per_hour = households * _costs(policy).fuel(power_kw / households)
    return float(per_hour.sum(axis=-1).mean() * policy.attrs["step_minutes"] / 60)


def _running_costs(policy: xr.Dataset, days: PolicyDays) -> tuple[float, float, float]:
    """The costs of fuel, wear and refill.

    A policy that leaves the batteries emptier has not saved that fuel, and pays for it.
    """
    households, costs = policy.attrs["households"], _costs(policy)
    mean_kw = float(policy["generation_kw"].mean()) / households
    price = np.mean(costs.fuel_linear) + 2 * costs.fuel_quadratic * mean_kw
    wear_cost = float(costs.wear * policy["discharged_kwh"].mean())
    return _fuel_cost(policy, days.draw_kw), wear_cost, float(-price * days.gained_kwh.mean())


def _area(area: xr.Dataset, level: float) -> AreaSummary:
    draw_kw = area["area_draw_kw"].to_numpy()
    imbalance_kw = draw_kw - area.get("own_area_request_kw", area["area_request_kw"]).to_numpy()
    if not area["uses_requests"]:
        imbalance_kw = reserve.unpredictable_kw(imbalance_kw)
    up, down = reserve.reserve_kw(imbalance_kw, level)
    max_kw, min_kw = float(area["area_import_limit_kw"]), -float(area["area_export_limit_kw"])
    overload_kw = np.maximum(np.maximum(draw_kw - max_kw, min_kw - draw_kw), 0.0)
    return AreaSummary(
        reserve_up_kw=float(up),
        reserve_down_kw=float(down),
        overloaded_share=float(is_overload(overload_kw, draw_kw).mean()),
        largest_overload_kw=float(overload_kw.max()),
        overload_kwh=float(overload_kw.sum(axis=1).mean() * area.attrs["step_minutes"] / 60),
    )


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else 0.0
