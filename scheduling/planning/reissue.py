"""Step II again during the day, from the batteries' measured charge."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.forecast import error_decay
from scheduling.planning import cvxpy_steps
from scheduling.planning.allocation import FeasibleGroup, by_group
from scheduling.planning.envelope import ChanceConstraints, Limits
from scheduling.planning.settings import DispatchSettings
from scheduling.planning.sharing import UnitGroup, share_days
from scheduling.planning.units import Units

_BATCH_CELLS = 40_000
"""Units × periods × days that are solved together: few enough to stay in the cache."""


class _RemainingGroup(NamedTuple):
    """Units with the same periods, from now on."""

    members: Ints
    chance: ChanceConstraints
    limit_kw: Floats
    """Minus the export limit in each period."""
    begun: bool
    """Whether the first period is already under way."""


def reissue(
    units: Units,
    group: Ints,
    settings: DispatchSettings,
    now: int,
    target_kw: Floats,
    stored_kwh: Floats,
    error_kw: Floats,
    request_kw: Floats,
) -> tuple[Floats, Ints]:
    """New requests (units, steps from `now`, days) that follow `target_kw` for the rest of the day.

    Also counts the requests to units with a battery: all, the relaxed ones and the passive ones.

    `stored_kwh` and the latest forecast errors are (units, days), and `request_kw` holds the
    requests in force now. A period that has begun keeps its request. There is no end-of-day
    window: with generation fixed, restoring the charge would be ordering an imbalance.
    """
    later = units.after(now)
    decay = error_decay(
        settings.day.steps - now + 1, settings.day.step_hours, settings.error_decay_hours
    )
    groups = []
    for number, chosen in by_group(group).items():
        chosen_units, periods = later.of(chosen), settings.group_periods[number]
        chance = ChanceConstraints.build(
            chosen_units, periods.after(now), settings.home_margins, terminal_soc=None
        )
        limit_kw = chance.periods.mean(chosen_units.curtailed_draw_kw)
        groups.append(_RemainingGroup(chosen, chance, limit_kw, begun=now not in periods.edges))

    days, counts = stored_kwh.shape[1], np.zeros(3, int)
    new_kw = np.empty((len(units), settings.day.steps - now, days))
    run = max(1, _BATCH_CELLS // sum(remaining.chance.demand_kw.size for remaining in groups))
    readings = (stored_kwh - units.initial_kwh[:, None], error_kw, request_kw)
    for batch in (slice(first, first + run) for first in range(0, days, run)):
        fits = [
            _fit(
                remaining, units, decay, *(table[remaining.members, batch].T for table in readings)
            )
            for remaining in groups
        ]
        powers = _share_out(fits, len(range(days)[batch]), target_kw[now:], settings.solver)
        for remaining, fit, power_kw in zip(groups, fits, powers, strict=True):
            controlled = np.resize(units.has_battery[remaining.members], len(power_kw))
            relaxed = ~fit.idle & (fit.margin_scale < 1)
            counts += (controlled.sum(), relaxed.sum(), (fit.idle & controlled).sum())
            periods = remaining.chance.periods
            draw_kw = (fit.chance.demand_kw + power_kw).reshape(
                -1, len(remaining.members), len(periods)
            )
            by_day_kw = np.ascontiguousarray(draw_kw.transpose(1, 2, 0))
            if remaining.begun:
                by_day_kw[:, 0] = request_kw[remaining.members, batch]
            new_kw[remaining.members, :, batch] = periods.hold(by_day_kw, axis=1)
    return new_kw, counts


def _fit(
    group: _RemainingGroup,
    units: Units,
    decay: Floats,
    gain_kwh: Floats,
    error_kw: Floats,
    request_kw: Floats,
) -> FeasibleGroup:
    """The group on the days of the three readings (days, members), with a row for each entry."""
    days, periods = len(gain_kwh), group.chance.periods
    tables = {name: table for name, table in vars(group.chance).items() if name != "periods"}
    tables = {name: np.tile(table, (days, 1)) for name, table in tables.items()}
    tables["demand_kw"] += np.outer(error_kw, periods.mean(decay[1:]))
    tables["idle_kwh"] += gain_kwh.reshape(-1, 1)
    chance = ChanceConstraints(periods, **tables)
    if group.begun:
        chance = _commit(chance, request_kw.ravel())
    fit = FeasibleGroup.of(chance, np.tile(units.capacity_kwh[group.members], days))
    return _curtail_idle(fit, np.tile(group.limit_kw, (days, 1)))


def _share_out(
    fits: list[FeasibleGroup], days: int, target_kw: Floats, solver: str
) -> list[Floats]:
    """`share_out` for each day of `fits`."""
    capacity_kwh = sum(fit.capacity_kwh.reshape(days, -1).sum(axis=1) for fit in fits)
    capacity_kwh = np.where(capacity_kwh > 0, capacity_kwh, 1.0)[:, None]
    groups, wanted_kw = [], target_kw
    for fit in fits:
        periods, share = fit.chance.periods, fit.capacity_kwh.reshape(days, -1) / capacity_kwh
        groups.append(UnitGroup(periods, fit.limits, share.ravel()))
        demand_kw = fit.chance.demand_kw.reshape(days, -1, len(periods)).sum(axis=1)
        wanted_kw = wanted_kw - periods.hold(demand_kw)
    powers, settled = share_days(groups, wanted_kw)

    for day in np.flatnonzero(~settled | (solver == "scs")):
        rows = [np.arange(len(part.share)).reshape(days, -1)[day] for part in groups]
        alone = [
            UnitGroup(
                periods, Limits(limits.hours, *(box[part] for box in limits[1:])), share[part]
            )
            for (periods, limits, share), part in zip(groups, rows, strict=True)
        ]
        found = cvxpy_steps.share(alone, wanted_kw[day], "SCS" if solver == "scs" else "CLARABEL")
        for power_kw, part, found_kw in zip(powers, rows, found, strict=True):
            power_kw[part] = found_kw
    return powers


def _curtail_idle(fit: FeasibleGroup, limit_kw: Floats) -> FeasibleGroup:
    """An idle unit draws its demand, but cannot export past its limit."""
    demand_kw = fit.chance.demand_kw
    demand_kw = np.where(fit.idle[:, None], np.maximum(demand_kw, limit_kw), demand_kw)
    return replace(fit, chance=replace(fit.chance, demand_kw=demand_kw))


def _commit(chance: ChanceConstraints, request_kw: Floats) -> ChanceConstraints:
    """Fix the first period's draw at the request, or as near to it as the battery allows."""
    hours, inverter_kw = chance.periods.hours[0], chance.inverter_kw[:, 0]
    emptying_kw = (chance.lowest_kwh[:, 0] - chance.idle_kwh[:, 0]) / hours
    filling_kw = (chance.highest_kwh[:, 0] - chance.idle_kwh[:, 0]) / hours
    power_kw = np.clip(request_kw - chance.demand_kw[:, 0], emptying_kw, filling_kw)
    draw_kw = chance.demand_kw[:, 0] + np.clip(power_kw, -inverter_kw, inverter_kw)
    first = {
        "min_draw_kw": draw_kw,
        "max_draw_kw": draw_kw,
        "discharge_margin_kw": 0.0,
        "charge_margin_kw": 0.0,
        "empty_margin_kwh": 0.0,
        "full_margin_kwh": 0.0,
    }
    changed = {name: getattr(chance, name).copy() for name in first}
    for name, value in first.items():
        changed[name][:, 0] = value
    return replace(chance, **changed)
