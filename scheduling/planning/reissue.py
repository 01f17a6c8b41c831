"""Step II again during the day, from the batteries' measured charge."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.forecast import error_decay
from scheduling.planning.allocation import FeasibleGroup, by_group, share_out
from scheduling.planning.envelope import ChanceConstraints
from scheduling.planning.settings import DispatchSettings
from scheduling.planning.units import DispatchUnits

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
    units: DispatchUnits,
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
        chosen_units, periods = later.subset(chosen), settings.group_periods[number]
        chance = ChanceConstraints.build(
            chosen_units, periods.after(now), settings.home_margins, terminal_soc=None
        )
        limit_kw = chance.periods.mean(chosen_units.curtailed_draw_kw)
        groups.append(_RemainingGroup(chosen, chance, limit_kw, begun=now not in periods.edges))

    days, counts = stored_kwh.shape[1], np.zeros(3, int)
    new_kw = np.empty((len(units), settings.day.steps - now, days))
    run = max(1, _BATCH_CELLS // sum(part.chance.demand_kw.size for part in groups))
    readings = (stored_kwh - units.initial_kwh[:, None], error_kw, request_kw)
    for batch in (slice(first, first + run) for first in range(0, days, run)):
        fits = [
            _fit(part, units, decay, *(table[part.members, batch].T for table in readings))
            for part in groups
        ]
        powers = share_out(fits, target_kw[now:], settings.solver, len(range(days)[batch]))
        for part, fit, power_kw in zip(groups, fits, powers, strict=True):
            controlled = np.resize(units.has_battery[part.members], len(power_kw))
            relaxed = ~fit.idle & (fit.margin_scale < 1)
            counts += (controlled.sum(), relaxed.sum(), (fit.idle & controlled).sum())
            periods = part.chance.periods
            draw_kw = (fit.chance.demand_kw + power_kw).reshape(-1, len(part.members), len(periods))
            by_day_kw = np.ascontiguousarray(draw_kw.transpose(1, 2, 0))
            if part.begun:
                by_day_kw[:, 0] = request_kw[part.members, batch]
            new_kw[part.members, :, batch] = periods.hold(by_day_kw, axis=1)
    return new_kw, counts


def _fit(
    group: _RemainingGroup,
    units: DispatchUnits,
    decay: Floats,
    gain_kwh: Floats,
    error_kw: Floats,
    request_kw: Floats,
) -> FeasibleGroup:
    """The group's limits given the readings (days, members), with a row for each day and unit."""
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
