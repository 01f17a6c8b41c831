"""The dispatcher's settings, from a scenario."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from scheduling.correction import Corrector, FactorCorrector, ShiftCorrector
from scheduling.day import MINUTES_PER_DAY, Day
from scheduling.errors import InputError
from scheduling.planning.costs import Costs
from scheduling.planning.margins import Margins
from scheduling.planning.planners import PLANNERS
from scheduling.planning.settings import Area, DispatchSettings
from scheduling.prices import Prices
from scheduling.scaling import GROUPS
from scheduling.sizing import reserve_levels
from sim.scenario.money_sections import PriceSection
from sim.scenario.scenario import Scenario, with_absolute_paths
from sim.scenario.sections import AreaSection

PAPER_HOUSEHOLDS = 160_000
_PAPER_FUEL_COST = (5.0, 2200.0)
_PAPER_MONEY = 30.0
"""The paper's unnamed currency for one euro: its fuel curve over this is like European prices."""
_PAPER_HOUSEHOLD_KW = 3.0
_PAPER_REQUEST_MINUTES = 90


def resolve(scenario: Scenario, homes: int, step_minutes: int, synthetic: bool) -> Scenario:
    """`scenario` with the defaults that depend on the data written out, and checked against it."""
    dispatch, simulation = scenario.dispatch, scenario.simulation
    households = scenario.fleet.households or (PAPER_HOUSEHOLDS if synthetic else homes)
    request_minutes = dispatch.request_minutes or step_minutes * math.ceil(
        _PAPER_REQUEST_MINUTES / step_minutes
    )
    intervals = {
        "dispatch.request_minutes": request_minutes,
        "dispatch.reissue_minutes": dispatch.reissue_minutes,
        "dispatch.reschedule_minutes": dispatch.reschedule_minutes,
        "dispatch.lead_minutes": dispatch.reschedule_minutes and dispatch.lead_minutes,
        "reserve.block_minutes": scenario.reserve.block_minutes,
        "simulation.replan_minutes": simulation.replan_minutes,
    } | {f"areas.{name}.request_minutes": a.request_minutes for name, a in scenario.areas.items()}
    for key, minutes in intervals.items():
        if minutes is not None and minutes % step_minutes:
            nearest = step_minutes * max(1, round(minutes / step_minutes))
            raise InputError(
                f"{key} = {minutes} is not a whole number of {step_minutes}-minute steps. "
                f"Use {nearest}, or change data.step_minutes.",
                code="not-whole-steps",
                key=key,
            )
    if dispatch.request_groups > request_minutes // step_minutes:
        raise InputError(
            f"dispatch.request_groups = {dispatch.request_groups} is more than the "
            f"{request_minutes // step_minutes} steps in a request period, so the groups' edges "
            "cannot all differ. Use fewer groups or longer dispatch.request_minutes."
        )
    if simulation.replan_minutes is not None and simulation.foresight != "rolling":
        raise InputError(
            'simulation.replan_minutes has no effect unless simulation.foresight = "rolling". '
            "Set that, or remove the key."
        )
    written: dict[str, Any] = {
        "fleet.households": households,
        "dispatch.request_minutes": request_minutes,
    }
    if PLANNERS[dispatch.planner].always_reissues:
        written["dispatch.reissue_minutes"] = dispatch.reissue_minutes or request_minutes
    if PLANNERS[dispatch.planner].needs_prices:
        written["prices.currency"] = (scenario.prices or PriceSection()).currency
    return with_absolute_paths(scenario).replace(written)


def costs_of(scenario: Scenario) -> Costs:
    """One household's costs in kW, from a resolved scenario's system costs in MW."""
    dispatch, households, prices = scenario.dispatch, scenario.fleet.households, scenario.prices
    assert households
    size, money = households / PAPER_HOUSEHOLDS, _PAPER_MONEY if prices else 1.0
    paper = (_PAPER_FUEL_COST[0] / size / money, _PAPER_FUEL_COST[1] / money)
    quadratic, linear = dispatch.fuel_cost or paper
    if prices and prices.energy is not None:  # The day's prices then fill in the linear cost.
        quadratic, linear = 0.0, 0.0
    wear = prices.wear if prices else dispatch.wear_cost * dispatch.wear_weight
    return Costs(quadratic * households / 1e6, linear / 1e3, wear / 1e3)


def gaussian_margins(scenario: Scenario) -> Margins:
    dispatch = scenario.dispatch
    return Margins.gaussian(dispatch.power_risk, dispatch.energy_risk, dispatch.terminal_risk)


def reserve_corrector(scenario: Scenario) -> Corrector:
    """The way in which measured days correct the reserve, before it has seen any."""
    method = ShiftCorrector if scenario.dispatch.margins == "calibrated" else Corrector
    return (FactorCorrector if scenario.reserve.sizing == "calibrated" else method)(
        reserve_levels(scenario.simulation.reserve_level, scenario.prices is not None),
        blocks=math.ceil(MINUTES_PER_DAY / scenario.reserve.block_minutes),
        early_gate=scenario.dispatch.gate_closure_hours > 0,
    )


def dispatch_settings(
    scenario: Scenario, day: Day, homes: int, area_names: Sequence[str], prices: Prices | None
) -> DispatchSettings:
    """The settings of a resolved scenario, with Gaussian margins."""
    dispatch, households = scenario.dispatch, scenario.fleet.households
    minutes, groups = dispatch.request_minutes, dispatch.request_groups
    assert households
    assert minutes
    usual_kw = (0.0, _PAPER_HOUSEHOLD_KW * households)
    if not PLANNERS[dispatch.planner].hard_margins:
        usual_kw = (-math.inf, math.inf)
    min_kw, max_kw = dispatch.generation_range_kw or usual_kw
    lead_steps = dispatch.lead_minutes // day.step_minutes
    gate_steps = day.last_steps(dispatch.gate_closure_hours)
    readings = day.every(dispatch.reschedule_minutes)
    if gate_steps and dispatch.reschedule_minutes:  # By midnight there is news since gate closure.
        readings = (0, *readings)
    costs = costs_of(scenario)
    shifts = (group * (minutes // day.step_minutes) // groups for group in range(groups))

    def area(name: str) -> Area:
        section = scenario.areas.get(name, AreaSection())
        export_kw, import_kw = (
            math.inf if limit is None else limit * homes / households
            for limit in (section.export_limit_kw, section.import_limit_kw)
        )
        return Area(
            name, day.periods(section.request_minutes or day.step_minutes), -export_kw, import_kw
        )

    return DispatchSettings(
        day=day,
        households_per_home=households / homes,
        costs=replace(costs, fuel_linear=prices.energy) if prices else costs,
        generation_range_kw=(min_kw / households, max_kw / households),
        group_periods=tuple(day.periods(minutes, shift) for shift in shifts),
        fleet_margins=gaussian_margins(scenario),
        home_margins=gaussian_margins(scenario),
        terminal_soc=dispatch.terminal_soc,
        on_infeasible=dispatch.on_infeasible,
        solver=scenario.simulation.solver,
        areas=tuple(area(name) for name in area_names),
        reissue_at=day.every(dispatch.reissue_minutes),
        error_decay_hours=scenario.simulation.error_decay_hours,
        planner=dispatch.planner,
        may_export=dispatch.generation_range_kw is None and dispatch.on_infeasible == "relax",
        reschedule_at=tuple(step for step in readings if step + lead_steps < day.steps),
        lead_steps=lead_steps,
        gate_steps=gate_steps,
        homes_curtail=scenario.fleet.curtail_to_request,
        reserve_level=scenario.simulation.reserve_level,
        block_minutes=scenario.reserve.block_minutes,
        samples_past_errors=scenario.simulation.demand == "errors",
        prices=prices,
        random_groups=min(homes, GROUPS)
        * (scenario.fleet.scaling == "sample" and households > homes > 1),
        has_total=scenario.fleet.total is not None,
        margin_sigmas=dispatch.margin_sigmas,
        margin_weight=dispatch.margin_weight,
    )
