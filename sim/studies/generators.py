"""Commit the generators for each policy's schedule and reserve, and add that to a result."""

from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from scheduling.arrays import Floats
from scheduling.commitment.model import UnitCommitment
from scheduling.commitment.system import Commitment, Shortfall
from scheduling.errors import InfeasibleError
from sim.inputs.power_system import PowerSystem, SystemDay
from sim.meters.generator_table import RENEWABLES
from sim.results.backtest_data import scored_days
from sim.results.clock import clock_label
from sim.results.dataset import labelled
from sim.results.generators import COSTS, TABLES
from sim.results.policies import by_policy
from sim.results.policy_days import PolicyDays
from sim.simulation.digests import digest
from sim.text.diagnostics import as_attributes, from_attributes

_MISSES = (
    "fall {} short of the demand",
    "make {} more than the demand",
    "lack {} of the upward reserve",
    "lack {} of the downward reserve",
)
"""Words for each field of `Shortfall`, in its order."""


def system_fingerprint(system: PowerSystem | None) -> dict[str, str]:
    if system is None:
        return {}
    arrays = [series for day in system.days for series in (day.other_kw, day.hourly_kw)]
    return {"the generators": digest([system.generators, *arrays])}


def with_generators(data: xr.Dataset, system: PowerSystem | None) -> xr.Dataset:
    """`data` is a plan, a run or a backtest, and `system` has its day or its scored days.

    It is an error only if the generators can serve no policy on any day.
    """
    if system is None:
        return data
    given, relaxed, wanted = system.settings, data.attrs["kind"] == "backtest", _wanted_kw(data)
    units = system.generators
    names = [*(unit.name for unit in units), RENEWABLES]

    @cache
    def committer(hours: int) -> UnitCommitment:
        return UnitCommitment(units, hours, relaxed, given.time_limit_seconds, given.gap)

    shape, hours = (len(wanted), len(system.days)), len(system.days[0].hour_starts)
    costs, reasons = np.full((len(COSTS), *shape), np.nan), np.full(shape, "", object)
    # A backtest keeps only the sum over each day's hours.
    tables = np.zeros((len(TABLES), len(wanted), len(names), 1 if relaxed else hours))
    for number, series_kw in enumerate(wanted.values()):
        for index, day in enumerate(system.days):
            schedule_kw, *held_kw = series_kw[index]
            if not np.isfinite(held_kw[0][0] + held_kw[1][0] + schedule_kw[0]):
                continue
            solver = committer(len(day.hour_starts))
            plan = solver.commit(day.needs(schedule_kw, *held_kw))
            if isinstance(plan, Shortfall):
                reasons[number, index] = _reason(plan, day)
                continue
            bare: Any = plan
            if np.nansum(held_kw):
                bare = solver.commit(day.needs(schedule_kw, *np.zeros_like(held_kw)))
            assert isinstance(bare, Commitment)
            # A plan that holds the reserve would also do without it.
            bounds = (max(plan.bound, bare.bound), min(bare.bound, plan.cost))
            bought_kwh = np.nansum(held_kw) * data.attrs["step_minutes"] / 60
            costs[:, number, index] = plan.cost, min(bare.cost, plan.cost), *bounds, bought_kwh
            values = np.array([getattr(plan, name) for name in TABLES])
            tables[:, number] += values.sum(axis=2, keepdims=True) if relaxed else values
    if np.isnan(costs).all() and (reasons != "").any():
        raise InfeasibleError(
            f"{reasons[reasons != ''][0]} Change generators.table or generators.other_demand_kw, "
            "or, if homes get requests, bound the schedule with dispatch.generation_range_kw.",
            code="generators-short",
        )

    days = ("served", "served_day")
    variables: dict[str, Any] = {name: (days, costs[at]) for at, name in enumerate(COSTS)}
    variables["served_reason"] = (days, reasons)
    variables["served_hours"] = ("served_day", [len(day.hour_starts) for day in system.days])
    for name, values in zip(TABLES, tables, strict=True):
        variables[f"unit_{name}"] = (("served", "unit", "unit_hour"), values)
    coords = {"served": np.array([*wanted], object), "unit": np.array(names, object)}
    notes = as_attributes("data_notes", [*from_attributes("data_notes", data.attrs), *system.notes])
    added = data.merge(labelled(variables, coords, {}), compat="override", join="exact")
    return added.assign_attrs(notes)


def _wanted_kw(data: xr.Dataset) -> dict[str, Floats]:
    """By policy, the day-ahead schedule and the two reserves, (days, 3, steps)."""
    if "policy" not in data.dims:
        schedule_kw = data["generation_kw"].to_numpy()
        return {"the plan": np.array([[schedule_kw, 0 * schedule_kw, 0 * schedule_kw]])}
    if data.attrs["kind"] == "backtest":
        series = scored_days(data)[["day_ahead_kw", "held_up_kw", "held_down_kw"]]
        return {name: np.stack([*policy.values()], 1) for name, policy in by_policy(series).items()}
    runs = {name: PolicyDays(policy) for name, policy in by_policy(data).items()}
    return {name: np.array([[days.issued_kw, *days.held_kw]]) for name, days in runs.items()}


def _reason(shortfall: Shortfall, day: SystemDay) -> str:
    missed_kw = np.array(shortfall)
    hours = np.flatnonzero(missed_kw.any(axis=0))
    hour = int(missed_kw.sum(axis=0).argmax())
    misses = [
        words.format(f"{kw / 1e3:,.1f} MW" if kw >= 1e4 else f"{kw:,.4g} kW")
        for words, kw in zip(_MISSES, missed_kw[:, hour], strict=True)
        if kw
    ]
    start = clock_label(day.hour_starts[hour])
    more = f" That is the worst of {len(hours)} hours that they miss." * (len(hours) > 1)
    return (
        f"On {day.when.date}, in the hour from {start}, the generators "
        f"{' and '.join(misses) or 'just miss their needs'}.{more}"
    )
