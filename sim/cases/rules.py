"""The dispatcher's rules, from a scenario."""

import math
from collections.abc import Sequence

from scheduling.day import Day
from scheduling.errors import InputError
from scheduling.planning.costs import Costs
from scheduling.planning.margins import Margins
from scheduling.planning.rules import Area, Rules
from sim.scenario.scenario import Scenario, portable
from sim.scenario.sections import AreaSettings

PAPER_HOUSEHOLDS = 160_000
_PAPER_FUEL_COST = (5.0, 2200.0)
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
        "simulation.replan_minutes": simulation.replan_minutes,
    } | {f"areas.{name}.request_minutes": a.request_minutes for name, a in scenario.areas.items()}
    for key, minutes in intervals.items():
        if minutes is not None and minutes % step_minutes:
            nearest = step_minutes * max(1, round(minutes / step_minutes))
            raise InputError(
                f"{key} = {minutes} is not a whole number of {step_minutes}-minute steps. "
                f"Use {nearest}, or change data.step_minutes."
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
    return portable(scenario).replace(
        {"fleet.households": households, "dispatch.request_minutes": request_minutes}
    )


def costs_of(scenario: Scenario) -> Costs:
    """One household's costs in kW, from a resolved scenario's system costs in MW."""
    dispatch, households = scenario.dispatch, scenario.fleet.households
    assert households
    size = households / PAPER_HOUSEHOLDS
    quadratic, linear = dispatch.fuel_cost or (_PAPER_FUEL_COST[0] / size, _PAPER_FUEL_COST[1])
    wear = dispatch.wear_cost * dispatch.wear_weight
    return Costs(quadratic * households / 1e6, linear / 1e3, wear / 1e3)


def gaussian_margins(scenario: Scenario) -> Margins:
    dispatch = scenario.dispatch
    return Margins.gaussian(dispatch.power_risk, dispatch.energy_risk, dispatch.terminal_risk)


def rules_for(scenario: Scenario, day: Day, homes: int, area_names: Sequence[str]) -> Rules:
    """The rules of a resolved scenario, with Gaussian margins."""
    dispatch, households = scenario.dispatch, scenario.fleet.households
    minutes, groups = dispatch.request_minutes, dispatch.request_groups
    assert households
    assert minutes
    least_kw, most_kw = dispatch.generation_range_kw or (0.0, _PAPER_HOUSEHOLD_KW * households)
    shifts = (group * (minutes // day.step_minutes) // groups for group in range(groups))

    def area(name: str) -> Area:
        own = scenario.areas.get(name, AreaSettings())
        export_kw, import_kw = (
            math.inf if limit is None else limit * homes / households
            for limit in (own.export_limit_kw, own.import_limit_kw)
        )
        return Area(
            name, day.periods(own.request_minutes or day.step_minutes), -export_kw, import_kw
        )

    return Rules(
        day=day,
        households_per_home=households / homes,
        costs=costs_of(scenario),
        generation_range_kw=(least_kw / households, most_kw / households),
        group_periods=tuple(day.periods(minutes, shift) for shift in shifts),
        fleet_margins=gaussian_margins(scenario),
        home_margins=gaussian_margins(scenario),
        terminal_soc=dispatch.terminal_soc,
        on_infeasible=dispatch.on_infeasible,
        solver=scenario.simulation.solver,
        areas=tuple(area(name) for name in area_names),
        knows_who_ignores=dispatch.knows_who_ignores,
        reissue_steps=dispatch.reissue_minutes and dispatch.reissue_minutes // day.step_minutes,
        error_decay_hours=scenario.simulation.error_decay_hours,
    )
