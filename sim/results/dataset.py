"""The labelled data of a plan and of a run: the contents of results.nc."""

import json
from collections.abc import Sequence
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr

from scheduling.arrays import Floats
from scheduling.billing.policy import traits_of
from scheduling.planning.envelope import SCALE_STEPS
from scheduling.planning.generation import late_jump_kw
from scheduling.planning.infeasibility import CAUSES
from scheduling.planning.plan import DispatchPlan
from scheduling.planning.settings import Area
from scheduling.scaling import SampleEffect
from scheduling.scoring import SIDE_SIGNS
from sim.inputs.day_inputs import DayInputs
from sim.results.data_file import FORMAT_VERSION
from sim.results.money import FLAT_PRICES
from sim.results.payments import with_sampled_gains
from sim.results.schema.fields import unit_of
from sim.simulation.payments import PAID
from sim.simulation.sized_policy import SizedPolicy
from sim.simulation.totals import BY_HOME, DAILY, STATS, TRACED, SimulationTotals
from sim.text.diagnostics import Diagnostic, as_attributes

STATUSES = ("full margins", "relaxed", "passive", "no battery", "ignores requests", "soft margins")
_LIBRARIES = ("gridchorus", "mesa", "numpy", "scipy", "numba", "cvxpy", "scs", "clarabel", "xarray")


def labelled(
    variables: dict[str, Any], coords: dict[str, Any], attrs: dict[str, Any]
) -> xr.Dataset:
    """A dataset whose variables carry the unit that their names end in."""
    data = xr.Dataset(variables, coords, attrs)
    for name, variable in data.data_vars.items():
        if unit := unit_of(str(name)):
            variable.attrs["units"] = unit
    return data


def description(
    kind: str, inputs: DayInputs, notes: Sequence[Diagnostic] | None = None
) -> dict[str, Any]:
    """The attributes that every kind of result has. `notes` replace those of the day's data."""
    source, scenario, costs = inputs.source, inputs.scenario, inputs.settings.costs
    batteries = inputs.fleet.batteries
    kept = [inputs.hems_settings.fixed_policies[name] for name in inputs.fleet.fixed_policy if name]
    money: dict[str, Any] = {}
    if scenario.prices:
        money["currency"] = scenario.prices.currency
        money["prices"] = [getattr(inputs.settings.prices, name) for name in FLAT_PRICES]
    return money | {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "scenario": scenario.to_toml(),
        "versions": json.dumps({name: metadata.version(name) for name in _LIBRARIES}),
        "data_label": source.label,
        "data_synthetic": int(source.synthetic),
        "timezone": source.timezone,
        "data_credit": source.credit,
        **as_attributes("data_notes", source.notes if notes is None else notes),
        "homes": len(inputs.fleet),
        "households": scenario.fleet.households,
        "step_minutes": inputs.settings.day.step_minutes,
        "date": str(inputs.date),
        "history": json.dumps([str(date) for date in inputs.history]),
        "error_days": len(inputs.error_dates),
        "calibration_days": inputs.calibration_days,
        "household_costs": [costs.fuel_quadratic, float(np.mean(costs.fuel_linear)), costs.wear],
        "capacity_kwh": inputs.settings.households_per_home * batteries.capacity_kwh.sum(),
        "steered_homes": int((batteries.usable & (inputs.fleet.fixed_policy == "")).sum()),
        "lossy_homes": int(batteries.lossy.sum()),
        "homes_keeping_request_bills": sum(policy.uses_requests for policy in kept),
    }


def plan_dataset(
    inputs: DayInputs, plan: DispatchPlan, promised_rates: Floats, seconds: float
) -> xr.Dataset:
    fleet, settings, schedule, homes = inputs.fleet, inputs.settings, plan.schedule, plan.homes
    day, households = settings.day, inputs.households
    uncontrolled = fleet.left_out
    conditions = {
        "no battery": ~fleet.batteries.usable,
        "ignores requests": uncontrolled,
        "passive": homes.passive,
        "relaxed": homes.relaxed,
        "soft margins": np.full(len(fleet), not plan.hard_margins),
    }
    status = np.select([*conditions.values()], [STATUSES.index(name) for name in conditions])
    fleet_rates, rates = np.full(2, np.nan), np.full((2, len(fleet)), np.nan)
    if plan.hard_margins:
        fleet_rates = promised_rates[0][:, round(schedule.margin_scale * SCALE_STEPS)]
        rates = promised_rates[1][:, np.rint(homes.margin_scale * SCALE_STEPS).astype(int)]
    rates[:, ~fleet.batteries.usable | uncontrolled | homes.passive] = np.nan
    by_home = {
        "margin_scale": homes.margin_scale,
        "status": status.astype(np.int8),
        "cause": homes.cause.astype(np.int8),
        "cause_step": homes.first_step,
        "cause_end_step": homes.end_step,
        "shortfall": homes.shortfall,
        "power_risk": rates[0],
        "energy_risk": rates[1],
        "capacity_kwh": fleet.batteries.capacity_kwh,
        "inverter_kw": fleet.batteries.inverter_kw,
        "initial_kwh": fleet.batteries.initial_kwh,
        "own_policy": fleet.fixed_policy,
        "ignores_requests": fleet.ignores_requests,
        "ignored_share": fleet.ignored_share,
    }
    by_step = {
        "generation_kw": schedule.generation_kw,
        "demand_kw": schedule.demand_kw,
        "demand_sigma_kw": schedule.sigma_kw,
        "requested_kw": homes.request_kw.mean(axis=0),
        "planned_stored_kwh": schedule.stored_kwh,
        "lowest_stored_kwh": schedule.lowest_kwh,
        "highest_stored_kwh": schedule.highest_kwh,
    }
    variables: dict[str, Any] = {name: ("home", values) for name, values in by_home.items()}
    variables |= {name: ("step", households * values) for name, values in by_step.items()}
    variables |= {name: ("step", values) for name, values in inputs.step_series().items()}
    variables |= order_variables(inputs, homes.request_kw, plan.shape_kw, plan.guide_share)
    coords: dict[str, Any] = {"home": fleet.names, "step": np.arange(day.steps)}
    coords["start"] = ("step", np.array([day.label(step) for step in range(day.steps)], object))
    if plan.areas is not None:
        scale = settings.households_per_home
        coords["area"] = np.array([area.name for area in settings.areas], object)
        variables["area_request_kw"] = (("area", "step"), scale * plan.areas.request_kw)
        variables["area_margin_scale"] = ("area", plan.areas.margin_scale)
        variables["area_relaxed"] = ("area", plan.areas.relaxed)
        variables |= area_limits(settings.areas, scale)
    attrs = description("plan", inputs) | {
        "fuel_cost": households * schedule.fuel_cost,
        "wear_cost": households * schedule.wear_cost,
        "margin_scale": schedule.margin_scale,
        "why_relaxed": schedule.why_relaxed,
        "fleet_risks": fleet_rates,
        "loss_error_kwh": plan.loss_error_kwh,
        "unbound": int(plan.limits_dropped),
        "forced_export": int(plan.forced_export),
        "late_jump_kw": households * late_jump_kw(schedule, day) if plan.hard_margins else 0.0,
        "plan_seconds": seconds,
    }
    data = labelled(variables, coords, attrs)
    data["status"].attrs["meanings"] = json.dumps(STATUSES)
    data["cause"].attrs["meanings"] = json.dumps(CAUSES)
    return data


def order_variables(
    inputs: DayInputs, request_kw: Floats, shape_kw: Floats, guide_share: Floats
) -> dict[str, Any]:
    """The variables that requests.csv and guide.csv are made from. `request_kw` is by step."""
    fleet, group_periods = inputs.fleet, inputs.settings.group_periods
    by_period_kw = np.full((len(fleet), max(map(len, group_periods))), np.nan)
    period_steps = np.zeros((len(group_periods), by_period_kw.shape[1]), int)
    for group, periods in enumerate(group_periods):
        rows = np.flatnonzero(fleet.group == group)
        by_period_kw[rows, : len(periods)] = request_kw[rows[:, None], periods.starts]
        period_steps[group, : len(periods)] = periods.lengths
    return {
        "guide_share": ("home", guide_share),
        "home_group": ("home", fleet.group),
        "home_area": ("home", fleet.area),
        "request_kw": (("home", "period"), by_period_kw),
        "shape_kw": (("group", "guide_area", "step"), shape_kw),
        "period_steps": (("group", "period"), period_steps),
    }


def run_dataset(
    planned: xr.Dataset, runs: Sequence[SizedPolicy], totals: SimulationTotals, seconds: float
) -> xr.Dataset:
    """The plan's data with the simulated days added. Totals cover all households.

    A policy that uses no requests is set against the schedule in `planned`.
    """
    inputs, policies = runs[0].inputs, [run.inputs.policy for run in runs]
    scale, axes = inputs.settings.households_per_home, ("policy", "day", "step")
    shown_kw, moved_kw = planned["generation_kw"].to_numpy(), [run.sized.moved_kw for run in runs]
    day_ahead_kw = [
        run.plan.day_ahead_kw if run.inputs.policy.uses_requests else shown_kw for run in runs
    ]
    imbalance_kw = scale * totals.draw_kw.sum(axis=1) - np.array(day_ahead_kw)[:, None] - moved_kw
    for by_day_kw, run in zip(imbalance_kw, runs, strict=True):
        by_day_kw += run.sized.correction_kw
    variables: dict[str, Any] = {
        "imbalance_kw": (axes, imbalance_kw),
        "day_ahead_kw": (("policy", "step"), day_ahead_kw),
        "stored_kwh": (axes, scale * totals.stored_kwh),
        "midnight_kwh": (axes[:2], [_midnight_kwh(run.inputs) for run in runs]),
        "uses_requests": ("policy", [bool(policy.uses_requests) for policy in policies]),
    }
    variables |= reserve_variables(np.array([run.reserve for run in runs]), ("policy", "step"))
    variables |= sample_variables([run.sized.effect for run in runs], {"policy": len(runs)})
    if inputs.settings.reschedule_at:
        variables["moved_kw"] = (axes, moved_kw)
    for number, name in enumerate(DAILY):
        variables[name] = (axes[:2], scale * totals.daily[..., number])
    for number, name in enumerate(BY_HOME):
        variables[f"home_{name}"] = (
            ("policy", "home"),
            totals.by_home[..., number] / inputs.n_samples,
        )
    for number, name in enumerate(STATS):
        variables[name] = ("policy", totals.stats[:, number])
    coords = {
        "policy": np.array([p.name for p in policies], object),
        "day": range(inputs.n_samples),
    }
    if inputs.settings.prices:
        coords["part"] = np.array(PAID, object)
        variables["home_paid"] = (("policy", "home", "part"), totals.paid / inputs.n_samples)
    if inputs.settings.areas:
        variables["area_draw_kw"] = (("policy", "area", *axes[1:]), scale * totals.draw_kw)
        areas = [run.plan.dispatch and run.plan.dispatch.areas for run in runs]
        area_kw = [scale * a.request_kw if a else planned["area_request_kw"] for a in areas]
        variables["own_area_request_kw"] = (("policy", "area", "step"), area_kw)
    if devices := inputs.fleet.devices:
        coords["device"] = np.array([device.name for device in devices], object)
        variables["device_kwh"] = ((*axes[:2], "device"), scale * totals.device_kwh)
    if traced := inputs.scenario.simulation.trace_homes:
        coords["traced_home"] = np.array(traced, object)
        for number, name in enumerate(TRACED):
            dims = ("policy", "traced_home", *axes[1:])
            variables[f"trace_{name}"] = (dims, totals.traces[:, :, number])
    data = planned.merge(labelled(variables, coords, {}), compat="override", join="exact")
    return with_sampled_gains(data.assign_attrs(kind="run", simulate_seconds=seconds), inputs)


def area_limits(areas: Sequence[Area], scale: float) -> dict[str, Any]:
    return {
        "area_import_limit_kw": ("area", [scale * area.max_draw_kw for area in areas]),
        "area_export_limit_kw": ("area", [-scale * area.min_draw_kw for area in areas]),
    }


def reserve_variables(reserves: Floats, dims: tuple[str, ...]) -> dict[str, Any]:
    """Name the parts of `CorrectedReserve`s, which are (..., parts, sides, steps), side by side."""
    names = ("uncorrected_{}_kw", "{}_factor", "{}_ceiling_kw", "held_{}_kw")
    return {
        name.format(side): (dims, reserves[..., part, at, :])
        for part, name in enumerate(names)
        for at, side in enumerate(SIDE_SIGNS)
    }


def sample_variables(
    effects: Sequence[SampleEffect | None], sizes: dict[str, int]
) -> dict[str, Any]:
    """What estimates owe to a sample, if any rests on one. `effects` run through the `sizes`."""
    if (known := next(filter(None, effects), None)) is None:
        return {}
    blank = SampleEffect(np.nan, np.nan, np.nan * known.influence)
    variables: dict[str, Any] = {"figure": ("figure", np.array(["reserve", "cost"], object))}
    for name in SampleEffect._fields:
        table = np.array([getattr(effect or blank, name) for effect in effects])
        dims = (*sizes, "figure", "random_group")[: len(sizes) + table.ndim - 1]
        variables[f"sample_{name}"] = (dims, table.reshape(*sizes.values(), *table.shape[1:]))
    return variables


def _midnight_kwh(inputs: DayInputs) -> Floats:
    """All households' charge at the start of each simulated day."""
    days = inputs.n_samples if inputs.settings.gate_steps else 1
    start_kwh = inputs.sample(range(days)).initial_kwh(inputs.fleet).sum(axis=0)
    scale = inputs.settings.households_per_home * traits_of(inputs.policy).uses_battery
    return scale * np.broadcast_to(start_kwh, inputs.n_samples)


def totals_of(data: xr.Dataset, inputs: DayInputs) -> SimulationTotals:
    """The inverse of `run_dataset`, so that a finished run can be given more days."""
    scale, days = inputs.settings.households_per_home, data.sizes["day"]
    totals = SimulationTotals.zeros(inputs, days)

    def stacked(names: tuple[str, ...], prefix: str = "", axis: int = -1) -> Floats:
        return np.stack([data[prefix + name].to_numpy() for name in names], axis=axis)

    total_kw = (data["imbalance_kw"] + data["day_ahead_kw"]).to_numpy()[:, None]
    draw_kw = data["area_draw_kw"].to_numpy() if inputs.settings.areas else total_kw
    totals.draw_kw = draw_kw / scale
    totals.stored_kwh = data["stored_kwh"].to_numpy() / scale
    totals.daily, totals.stats = stacked(DAILY) / scale, stacked(STATS)
    totals.by_home = stacked(BY_HOME, "home_") * days
    if inputs.settings.prices:
        totals.paid = data["home_paid"].to_numpy() * days
    if inputs.fleet.devices:
        totals.device_kwh = data["device_kwh"].to_numpy() / scale
    if inputs.scenario.simulation.trace_homes:
        totals.traces = stacked(TRACED, "trace_", axis=2)
    return totals
