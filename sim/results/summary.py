"""The figures of a plan or a run, from its labelled data: the contents of summary.json."""

import tomllib
from typing import Any

import numpy as np
import xarray as xr

from scheduling import reserve
from scheduling.arrays import Floats
from scheduling.planning.costs import Costs
from sim.results.dataset import STATUSES
from sim.simulation.tally import EFFORT

Summary = dict[str, Any]
_PERCENTILES = (5, 50, 95)


def settings(data: xr.Dataset) -> dict[str, Any]:
    """The stored scenario as plain tables."""
    return tomllib.loads(data.attrs["scenario"])


def header(data: xr.Dataset) -> Summary:
    """The keys that every kind of summary starts with."""
    attrs = data.attrs
    return {
        "format_version": int(attrs["format_version"]),
        "kind": attrs["kind"],
        "data": attrs["data_label"],
        "synthetic": bool(attrs["data_synthetic"]),
        "homes": int(attrs["homes"]),
        "households": int(attrs["households"]),
        "step_minutes": int(attrs["step_minutes"]),
        "day": attrs["date"],
        "reserve_level": settings(data)["simulation"]["reserve_level"],
        "seconds": {key: float(attrs.get(f"{key}_seconds", 0.0)) for key in ("plan", "simulate")},
    }


def summarise(data: xr.Dataset) -> Summary:
    return summarise_with_resamples(data)[0]


def summarise_with_resamples(data: xr.Dataset) -> tuple[Summary, dict[str, Floats]]:
    """The summary, and paired resamples of each policy's fair up-plus-down reserve."""
    summary: Summary = header(data) | {"plan": plan_figures(data), "policies": {}}
    resampled: dict[str, Floats] = {}
    if "policy" in data.dims:
        level = summary["reserve_level"]
        for name in data["policy"].to_numpy():
            summary["policies"][name], resampled[name] = policy_figures(
                data.sel(policy=name), level
            )
        totals = {name: fair(own)["reserve_total_kw"] for name, own in summary["policies"].items()}
        best = summary["best_policy"] = min(totals, key=totals.__getitem__)
        for name, own in summary["policies"].items():
            own["above_best_kw"] = totals[name] - totals[best]
            own["above_best_ci_kw"] = confidence(resampled[name] - resampled[best], own["days"])
    return summary, resampled


def fair(figures: Summary) -> Summary:
    """The figures to rank a policy by. Homes without requests get a schedule of their own."""
    return figures if figures["uses_requests"] else figures | figures.get("own_schedule", {})


def confidence(resampled: Floats, days: int) -> list[float | None]:
    """One day has no scatter to resample."""
    return [*reserve.interval(resampled)] if days > 1 else [None, None]


def plan_figures(data: xr.Dataset) -> Summary:
    attrs, status = data.attrs, data["status"].to_numpy()
    counts = dict(zip(STATUSES, np.bincount(status, minlength=len(STATUSES)).tolist(), strict=True))
    miss_kw = (data["requested_kw"] - data["generation_kw"]).to_numpy()
    figures = {
        "expected_cost": float(attrs["fuel_cost"] + attrs["wear_cost"]),
        "fuel_cost": float(attrs["fuel_cost"]),
        "wear_cost": float(attrs["wear_cost"]),
        "peak_generation_kw": float(data["generation_kw"].max()),
        "rms_request_miss_kw": _rms(miss_kw),
        "margin_scale": float(attrs["margin_scale"]),
        "relaxed_homes": counts["relaxed"],
        "passive_homes": counts["passive"],
        "homes_without_battery": counts["no battery"],
        "homes_ignoring_requests": int(
            (data["ignores_requests"] & (status != STATUSES.index("no battery"))).sum()
        ),
    }
    for kind, of_fleet in zip(("power", "energy"), attrs["fleet_risks"], strict=True):
        relaxed = data[f"{kind}_risk"].to_numpy()[status == STATUSES.index("relaxed")]
        figures[f"promised_{kind}_risk"] = {
            "fleet": float(of_fleet),
            "median_relaxed_home": float(np.median(relaxed)) if len(relaxed) else None,
            "worst_relaxed_home": float(relaxed.max()) if len(relaxed) else None,
        }
    return figures


def policy_figures(own: xr.Dataset, level: float) -> tuple[Summary, Floats]:
    """One policy's figures, and bootstrap resamples of its fair up-plus-down reserve."""
    imbalance_kw, generation_kw = own["imbalance_kw"].to_numpy(), own["generation_kw"].to_numpy()
    mean_kw, uses_requests = imbalance_kw.mean(axis=0), bool(own["uses_requests"])
    as_planned, resampled = _against(own, generation_kw, imbalance_kw, level)
    own_schedule, own_resampled = _against(
        own, generation_kw + mean_kw, reserve.unpredictable_kw(imbalance_kw), level
    )
    has_battery = own["capacity_kwh"].to_numpy() > 0
    cycles = (
        own["home_discharged_kwh"].to_numpy()[has_battery]
        / own["capacity_kwh"].to_numpy()[has_battery]
    )
    figures = {"days": len(imbalance_kw), "uses_requests": uses_requests} | as_planned
    figures |= {
        "rms_mean_imbalance_kw": _rms(mean_kw),
        "own_schedule": own_schedule,
        **_running_costs(own),
        "curtailed_kwh": float(own["curtailed_kwh"].mean()),
        "lost_kwh": float(own["lost_kwh"].mean()),
        "battery_cycles": _mean(cycles),
        "hours_at_limit": _mean(own["home_hours_at_limit"].to_numpy()[has_battery]),
        "bill_percentiles": _spread(own["home_bill"].to_numpy()),
        "deviation_percentiles_kw": _spread(np.sqrt(own["home_squared_deviation"].to_numpy())),
        **{name: int(own[name]) for name in EFFORT if name != "solver_seconds"},
    }
    if "area" in own.dims:
        figures["areas"] = {
            a: _area_figures(own.sel(area=a), level) for a in own["area"].to_numpy()
        }
    return figures, resampled if uses_requests else own_resampled


def _against(
    own: xr.Dataset, schedule_kw: Floats, imbalance_kw: Floats, level: float
) -> tuple[Summary, Floats]:
    up, down = map(float, reserve.reserve_kw(imbalance_kw, level))
    daily_up, daily_down = map(float, reserve.daily_reserve_kw(imbalance_kw, level))
    resampled, days = reserve.resampled_reserve_kw(imbalance_kw, level), len(imbalance_kw)
    figures = {
        "reserve_up_kw": up,
        "reserve_down_kw": down,
        "reserve_total_kw": up + down,
        "reserve_up_ci_kw": confidence(resampled[0], days),
        "reserve_down_ci_kw": confidence(resampled[1], days),
        "reserve_total_ci_kw": confidence(resampled.sum(axis=0), days),
        "daily_reserve_up_kw": daily_up,
        "daily_reserve_down_kw": daily_down,
        "rms_imbalance_kw": _rms(imbalance_kw),
        "schedule_fuel_cost": _fuel_cost(own, schedule_kw),
    }
    return figures, resampled.sum(axis=0)


def _fuel_cost(own: xr.Dataset, power_kw: Floats) -> float:
    """The mean cost of a day's `power_kw`, whose last axis is the step."""
    households, costs = own.attrs["households"], Costs(*own.attrs["household_costs"])
    per_hour = households * costs.fuel(power_kw / households)
    return float(per_hour.sum(axis=-1).mean() * own.attrs["step_minutes"] / 60)


def _running_costs(own: xr.Dataset) -> Summary:
    """A policy that leaves the batteries emptier has not saved that fuel, and pays for it."""
    households, costs = own.attrs["households"], Costs(*own.attrs["household_costs"])
    drawn_kw = (own["imbalance_kw"] + own["generation_kw"]).to_numpy()
    stored_kwh = own["stored_kwh"].to_numpy()
    initial_kwh = float(own["initial_kwh"].mean()) * households if stored_kwh.any() else 0.0
    change_kwh = float(stored_kwh[:, -1].mean()) - initial_kwh
    price = (
        costs.fuel_linear
        + 2 * costs.fuel_quadratic * float(own["generation_kw"].mean()) / households
    )
    parts = {
        "fuel_cost": _fuel_cost(own, drawn_kw),
        "wear_cost": float(costs.wear * own["discharged_kwh"].mean()),
        "refill_cost": float(-price * change_kwh),
    }
    return parts | {"total_cost": sum(parts.values()), "stored_change_kwh": change_kwh}


def _area_figures(area: xr.Dataset, level: float) -> Summary:
    draw_kw = area["area_draw_kw"].to_numpy()
    imbalance_kw = draw_kw - area["area_request_kw"].to_numpy()
    if not area["uses_requests"]:
        imbalance_kw = reserve.unpredictable_kw(imbalance_kw)
    up, down = reserve.reserve_kw(imbalance_kw, level)
    most_kw, least_kw = float(area["area_import_limit_kw"]), -float(area["area_export_limit_kw"])
    overload_kw = np.maximum(np.maximum(draw_kw - most_kw, least_kw - draw_kw), 0.0)
    # A draw that follows a request on the limit is not an overload because of its last digits.
    overloaded = overload_kw > 1e-6 * np.abs(draw_kw).max()
    return {
        "reserve_up_kw": float(up),
        "reserve_down_kw": float(down),
        "overloaded_share": float(overloaded.mean()),
        "largest_overload_kw": float(overload_kw.max()),
        "overload_kwh": float(overload_kw.sum(axis=1).mean() * area.attrs["step_minutes"] / 60),
    }


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else 0.0


def _spread(by_home: Floats) -> dict[str, float] | None:
    known = by_home[np.isfinite(by_home)]
    return {str(p): float(np.percentile(known, p)) for p in _PERCENTILES} if len(known) else None
