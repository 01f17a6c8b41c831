"""Step I: the generation schedule of least expected cost (Problem 1)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from scheduling.arrays import Floats
from scheduling.day import Day
from scheduling.errors import InfeasibleError, SolverError
from scheduling.planning import cvxpy_steps
from scheduling.planning.costs import Costs, expected_discharge_kw, normal_density
from scheduling.planning.envelope import ChanceConstraints, Limits
from scheduling.planning.infeasibility import CAUSES, diagnose
from scheduling.planning.plan import Schedule
from scheduling.planning.projection import project
from scheduling.planning.settings import DispatchSettings
from scheduling.planning.units import DispatchUnits

Nearest = Callable[[Limits, Floats, Floats], Floats]
"""Solves the QP of `projection` for one unit: (limits, target, scale) to powers."""

_MIN_SIGMA = 1e-7
"""The least σ, as a share of the largest demand. It rounds the wear cost's corner at σ = 0."""
_TIE_BREAK = 1e-3
"""A flat price has many cheapest schedules. A slope of this share of it picks the most level."""
_NEWTON_STEPS = 200
_LATE_HOURS, _JUMP = 3.0, 0.2
"""A jump counts if it is this late, and this share of the demand's root mean square."""


def schedule_generation(homes: DispatchUnits, settings: DispatchSettings) -> Schedule:
    """Problem 3 for one unit, the mean household, with every step a period."""
    day, costs, households = settings.day, settings.costs, len(homes) * settings.households_per_home
    min_kw, max_kw = settings.generation_range_kw
    if settings.areas:
        min_kw = max(min_kw, sum(area.min_draw_kw for area in settings.areas) / len(homes))
        max_kw = min(max_kw, sum(area.max_draw_kw for area in settings.areas) / len(homes))
    one = np.zeros(len(homes), int)
    fleet = homes.pooled(one, np.array([min_kw]), np.array([max_kw]), 1 / len(homes))
    steps = day.periods(day.step_minutes)
    chance = ChanceConstraints.build(fleet, steps, settings.fleet_margins, settings.terminal_soc)
    scale, infeasible = chance.margin_scale()

    found = diagnose(chance, np.where(infeasible, 0.0, 1.0))
    why = f"The fleet as a whole {found.sentence(0, day, households)}" if found.cause[0] else ""
    if not (infeasible[0] or fleet.has_battery[0]):  # No battery has margins to keep, or wears.
        why, costs = "", replace(costs, wear=0.0)
    if infeasible[0] or (why and settings.on_infeasible == "error"):
        now = ", ".join(f"{households * kw:.10g}" for kw in settings.generation_range_kw)
        keys = f"dispatch.generation_range_kw (now [{now}]; below 0 is export)"
        keys += " or the areas' limits" * bool(settings.areas)
        keys += " or fleet.export_limit_kw" * bool(np.isfinite(homes.curtailed_draw_kw).any())
        remedy = found.remedy(0, keys, keys, fleet=True)
        if infeasible[0]:
            why += ", even without margins"
        else:
            remedy += '; or set dispatch.on_infeasible = "relax"'
        facts = {"cause": CAUSES[found.cause[0]], "can_relax": not infeasible[0]}
        raise InfeasibleError(f"{why}.\nTo mend it, {remedy}.", code="fleet-infeasible", **facts)

    limits, demand_kw = chance.limits(scale), chance.demand_kw[0]
    sigma_kw, idle_kwh = fleet.forecast.sigma_kw[0], chance.idle_kwh[0]
    nearest = partial(cvxpy_steps.nearest, engine="SCS") if settings.solver == "scs" else _projected
    charge_kw = least_cost_charge_kw(limits, demand_kw, sigma_kw, costs, nearest)
    discharge_kw = expected_discharge_kw(charge_kw, sigma_kw)
    return Schedule(
        generation_kw=demand_kw + charge_kw,
        demand_kw=demand_kw,
        sigma_kw=sigma_kw,
        stored_kwh=idle_kwh + day.step_hours * np.cumsum(charge_kw),
        lowest_kwh=idle_kwh + limits.energy_low_kwh[0],
        highest_kwh=idle_kwh + limits.energy_high_kwh[0],
        margin_scale=float(scale[0]),
        why_relaxed=why,
        fuel_cost=day.step_hours * float(costs.fuel(demand_kw + charge_kw).sum()),
        wear_cost=day.step_hours * costs.wear * float(discharge_kw.sum()),
    )


def late_jump_kw(schedule: Schedule, day: Day) -> float:
    """How far the schedule jumps in the last hours to reach the end-of-day window, or else 0.

    Where no limit on the charge binds, generation changes from step to step by no more than
    demand does. What it changes beyond that is forced.
    """
    forced_kw = np.abs(np.diff(schedule.generation_kw)) - np.abs(np.diff(schedule.demand_kw))
    jump_kw = float(forced_kw[-max(day.last_steps(_LATE_HOURS), 1) :].max(initial=0.0))
    return jump_kw if jump_kw > _JUMP * np.sqrt(np.mean(schedule.demand_kw**2)) + 1e-6 else 0.0


def _projected(limits: Limits, target_kw: Floats, scale: Floats) -> Floats:
    return project((*limits,), target_kw, scale)


def least_cost_charge_kw(
    limits: Limits, demand_kw: Floats, sigma_kw: Floats, costs: Costs, nearest: Nearest
) -> Floats:
    """The mean charging power p that minimises fuel(demand + p) + E[wear], within `limits`.

    Newton's method is slow near a sharp corner, so σ is approached from above.
    """
    size_kw = max(float(np.abs(demand_kw).max()), float(sigma_kw.max()), 1e-3)
    top_price = float(np.abs(costs.fuel_linear).max()) + costs.wear or 1.0
    costs = replace(costs, fuel_quadratic=costs.fuel_quadratic or _TIE_BREAK * top_price / size_kw)
    charge_kw = nearest(limits, np.zeros_like(demand_kw), np.ones_like(demand_kw))
    for rounding_kw in size_kw * np.geomspace(0.1, _MIN_SIGMA, 13):
        rounded_kw = np.maximum(sigma_kw, rounding_kw)
        charge_kw = _newton(limits, charge_kw, demand_kw, rounded_kw, costs, nearest, size_kw)
        if rounding_kw <= sigma_kw.min():
            break
    return charge_kw


def _newton(
    limits: Limits,
    charge_kw: Floats,
    demand_kw: Floats,
    sigma_kw: Floats,
    costs: Costs,
    nearest: Nearest,
    size_kw: float,
) -> Floats:
    def gradient(charge_kw: Floats) -> Floats:
        fuel = 2 * costs.fuel_quadratic * (demand_kw + charge_kw) + costs.fuel_linear
        return fuel - costs.wear * ndtr(-charge_kw / sigma_kw)

    def slope(length: float, start_kw: Floats, move_kw: Floats) -> float:
        return float(gradient(start_kw + length * move_kw) @ move_kw)

    from scipy.optimize import brentq  # The other planner starts sooner without it.

    for _ in range(_NEWTON_STEPS):
        fuel = 2 * costs.fuel_quadratic
        curvature = fuel + costs.wear * normal_density(charge_kw / sigma_kw) / sigma_kw
        target_kw = charge_kw - gradient(charge_kw) / curvature
        move_kw = nearest(limits, target_kw, fuel / curvature) - charge_kw
        line = (charge_kw, move_kw)
        decrement_kw = np.sqrt(np.mean(curvature / fuel * move_kw**2))
        if decrement_kw < 1e-7 * size_kw or slope(0.0, *line) >= 0:
            return charge_kw
        length = 1.0 if slope(1.0, *line) <= 0 else brentq(slope, 0.0, 1.0, line)
        charge_kw = charge_kw + length * move_kw
    raise SolverError(
        f"Step I did not settle in {_NEWTON_STEPS} Newton steps. Check dispatch.fuel_cost and "
        "dispatch.wear_weight for sizes that are far out of scale."
    )
