"""What the dispatcher expects of the homes, before any request."""

from dataclasses import replace

import numpy as np

from scheduling.arrays import Flags
from scheduling.batteries import Batteries, store_own_surplus
from scheduling.fleet import Fleet
from scheduling.forecast import Forecast
from scheduling.planning.allocation import by_group
from scheduling.planning.envelope import Envelope
from scheduling.planning.rules import Rules
from scheduling.planning.units import Units


def steered_batteries(fleet: Fleet, rules: Rules) -> Batteries:
    """The batteries that the dispatcher believes its requests move."""
    return fleet.batteries.without(fleet.ignores_requests & rules.knows_who_ignores)


def outlook(fleet: Fleet, rules: Rules) -> Units:
    """The homes as units of Problem 3, as yet without losses.

    A home known to ignore requests appears as the draw that storing its own surplus gives.
    A surplus that can be neither stored nor exported is left out, since it will be curtailed.
    """
    batteries, shape = steered_batteries(fleet, rules), fleet.forecast.mean_kw.shape
    most_kw = np.broadcast_to(fleet.request_limit_kw[:, None], shape)
    units = Units(
        fleet.forecast,
        batteries.capacity_kwh,
        batteries.floor_kwh,
        batteries.inverter_kw,
        batteries.initial_kwh,
        loss_kwh=np.broadcast_to(0.0, shape),
        least_draw_kw=np.maximum(-most_kw, fleet.least_draw_kw),
        most_draw_kw=most_kw,
    )
    on_their_own = fleet.batteries.usable & ~batteries.usable
    if not (on_their_own.any() or np.isfinite(fleet.least_draw_kw).any()):
        return units

    least_kw = fleet.least_draw_kw[:, :, None]
    days_kw = fleet.forecast.history_kw()
    chosen = np.flatnonzero(on_their_own)
    days_kw[chosen], _ = store_own_surplus(
        fleet.batteries.of(chosen), rules.day.step_hours, days_kw[chosen], least_kw[chosen, :, 0]
    )
    np.maximum(days_kw, least_kw - batteries.inverter_kw[:, None, None], out=days_kw)
    overflowing = _unfit(replace(units, forecast=Forecast.from_history(days_kw)), fleet, rules)
    days_kw[overflowing] = np.maximum(days_kw[overflowing], least_kw[overflowing])
    return replace(units, forecast=Forecast.from_history(days_kw))


def _unfit(units: Units, fleet: Fleet, rules: Rules) -> Flags:
    unfit = np.zeros(len(units), np.bool_)
    for number, chosen in by_group(fleet.group).items():
        periods = rules.group_periods[number]
        envelope = Envelope.build(units.of(chosen), periods, rules.home_margins, rules.terminal_soc)
        unfit[chosen] = envelope.limits(np.zeros(len(chosen))).broken().any(axis=1)
    return unfit
