"""Commit the generators for each policy's schedule and reserve, and add that to a result."""

from collections import defaultdict
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from scheduling.arrays import Floats
from scheduling.commitment.model import UnitCommitment
from scheduling.commitment.system import Commitment, Shortfall, SystemRequirements
from scheduling.errors import InfeasibleError, SolverError
from sim.inputs.power_system import PowerSystem, SystemDay
from sim.meters.generator_table import RENEWABLES
from sim.results.backtest_data import scored_days
from sim.results.clock import clock_label
from sim.results.dataset import labelled
from sim.results.generators import COSTS, TABLES
from sim.results.policies import by_policy
from sim.results.policy_days import PolicyDays
from sim.simulation.digests import digest
from sim.text.diagnostics import Diagnostic, Severity, as_attributes, from_attributes
from sim.text.wording import counted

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

    It is an error only if the generators are shown to serve no policy on any day. A solve that
    fails leaves its figures out, with a diagnostic, since the homes' schedule does not need them.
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
    failures: dict[tuple[str, str, bool], list[tuple[str, str]]] = defaultdict(list)

    def commit(
        needs: SystemRequirements, policy: str, day: SystemDay, is_bare: bool
    ) -> Commitment | Shortfall | None:
        try:
            return committer(len(day.hour_starts)).commit(needs)
        except SolverError as error:
            failures[error.code, str(error), is_bare].append((policy, str(day.when.date)))
            return None

    for number, (policy, series_kw) in enumerate(wanted.items()):
        for index, day in enumerate(system.days):
            schedule_kw, *held_kw = series_kw[index]
            if not np.isfinite(held_kw[0][0] + held_kw[1][0] + schedule_kw[0]):
                continue
            plan = bare = commit(day.needs(schedule_kw, *held_kw), policy, day, False)
            if isinstance(plan, Shortfall):
                reasons[number, index] = _reason(plan, day)
            if not isinstance(plan, Commitment):
                continue
            if np.nansum(held_kw):
                bare = commit(day.needs(schedule_kw, *np.zeros_like(held_kw)), policy, day, True)
            bought_kwh = np.nansum(held_kw) * data.attrs["step_minutes"] / 60
            costs[:, number, index] = *_costs_and_bounds(plan, bare), bought_kwh
            values = np.array([getattr(plan, name) for name in TABLES])
            tables[:, number] += values.sum(axis=2, keepdims=True) if relaxed else values
    if np.isnan(costs).all() and (reasons != "").any() and not failures:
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
    notes = [*from_attributes("data_notes", data.attrs), *system.notes]
    notes += [_failure_note(*cause, solves) for cause, solves in failures.items()]
    added = data.merge(labelled(variables, coords, {}), compat="override", join="exact")
    return added.assign_attrs(as_attributes("data_notes", notes))


def _costs_and_bounds(plan: Commitment, bare: Commitment | Shortfall | None) -> tuple[float, ...]:
    """The first four of `COSTS`. Those without the reserve are NaN if there is no such plan."""
    if not isinstance(bare, Commitment):
        return plan.cost, np.nan, plan.bound, np.nan
    # A plan that holds the reserve would also do without it.
    bounds = max(plan.bound, bare.bound), min(bare.bound, plan.cost)
    return plan.cost, min(bare.cost, plan.cost), *bounds


def _failure_note(
    code: str, cause: str, is_bare: bool, solves: list[tuple[str, str]]
) -> Diagnostic:
    """`solves` has the policy and the date of each solve that failed in the same way."""
    policies, dates = ([*dict.fromkeys(column)] for column in zip(*solves, strict=True))
    when = dates[0] if len(dates) == 1 else f"{counted(len(dates), 'day')} from {min(dates)}"
    which = f"for {', '.join(policies)} on {when}"
    text = (
        f"The generators were not committed {which}, so their figures leave that out. The "
        "schedule and the reserve stand, but it is not shown that the generators can serve them."
    )
    if is_bare:
        text = (
            f"What the reserve costs the generators is not known {which}: they were committed "
            "with it, but not without it."
        )
    severity = Severity.MINOR if is_bare else Severity.CRITICAL
    values = {"policies": policies, "days": len(dates), "without_reserve": is_bare}
    return Diagnostic(code, severity, f"{text} {cause}", **values)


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
