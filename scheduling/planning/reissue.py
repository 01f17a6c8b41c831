"""Step II again during the day, from the batteries' measured charge."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.forecast import error_decay
from scheduling.planning.allocation import Fit, by_group, share_out
from scheduling.planning.envelope import Envelope
from scheduling.planning.rules import Rules
from scheduling.planning.units import Units


class _Group(NamedTuple):
    """Units with the same periods, from now on."""

    members: Ints
    envelope: Envelope
    limit_kw: Floats
    """Minus the export limit in each period."""
    begun: bool
    """Whether the first period is already under way."""


def reissue(
    units: Units,
    group: Ints,
    rules: Rules,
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
    decay = error_decay(rules.day.steps - now + 1, rules.day.step_hours, rules.error_decay_hours)
    groups = []
    for number, chosen in by_group(group).items():
        own, periods = later.of(chosen), rules.group_periods[number]
        envelope = Envelope.build(own, periods.after(now), rules.home_margins, terminal_soc=None)
        limit_kw = envelope.periods.mean(own.curtailed_draw_kw)
        groups.append(_Group(chosen, envelope, limit_kw, begun=now not in periods.edges))

    new_kw = np.empty((len(units), rules.day.steps - now, stored_kwh.shape[1]))
    counts = np.zeros(3, int)
    for day in range(stored_kwh.shape[1]):
        fits = []
        for chosen, envelope, limit_kw, begun in groups:
            gain_kwh = stored_kwh[chosen, day] - units.initial_kwh[chosen]
            drift_kw = np.outer(error_kw[chosen, day], envelope.periods.mean(decay[1:]))
            envelope = replace(
                envelope,
                demand_kw=envelope.demand_kw + drift_kw,
                idle_kwh=envelope.idle_kwh + gain_kwh[:, None],
            )
            if begun:
                envelope = _commit(envelope, request_kw[chosen, day])
            fit, steered = Fit.of(envelope, units.capacity_kwh[chosen]), units.has_battery[chosen]
            fits.append(_curtail_idle(fit, limit_kw))
            relaxed = ~fit.idle & (fit.margin_scale < 1)
            counts += (steered.sum(), relaxed.sum(), (fit.idle & steered).sum())
        powers = share_out(fits, target_kw[now:], rules.solver)
        for (chosen, *_), fit, power_kw in zip(groups, fits, powers, strict=True):
            new_kw[chosen, :, day] = fit.envelope.periods.hold(fit.envelope.demand_kw + power_kw)
    for chosen, envelope, *_, begun in groups:
        if begun:
            new_kw[chosen, : envelope.periods.edges[1]] = request_kw[chosen, None]
    return new_kw, counts


def _curtail_idle(fit: Fit, limit_kw: Floats) -> Fit:
    """An idle unit draws its demand, but cannot export past its limit."""
    demand_kw = fit.envelope.demand_kw
    demand_kw = np.where(fit.idle[:, None], np.maximum(demand_kw, limit_kw), demand_kw)
    return replace(fit, envelope=replace(fit.envelope, demand_kw=demand_kw))


def _commit(envelope: Envelope, request_kw: Floats) -> Envelope:
    """Fix the first period's draw at the request, or as near to it as the battery allows."""
    hours, inverter_kw = envelope.periods.hours[0], envelope.inverter_kw[:, 0]
    emptying_kw = (envelope.lowest_kwh[:, 0] - envelope.idle_kwh[:, 0]) / hours
    filling_kw = (envelope.highest_kwh[:, 0] - envelope.idle_kwh[:, 0]) / hours
    power_kw = np.clip(request_kw - envelope.demand_kw[:, 0], emptying_kw, filling_kw)
    draw_kw = envelope.demand_kw[:, 0] + np.clip(power_kw, -inverter_kw, inverter_kw)
    first = {
        "least_draw_kw": draw_kw,
        "most_draw_kw": draw_kw,
        "discharge_margin_kw": 0.0,
        "charge_margin_kw": 0.0,
        "empty_margin_kwh": 0.0,
        "full_margin_kwh": 0.0,
    }
    changed = {name: getattr(envelope, name).copy() for name in first}
    for name, value in first.items():
        changed[name][:, 0] = value
    return replace(envelope, **changed)
