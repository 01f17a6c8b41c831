"""What the dispatcher expects of the homes, before any request."""

from dataclasses import replace

import numpy as np

from scheduling.arrays import Flags, Floats
from scheduling.batteries import Batteries, self_consume
from scheduling.fleet import Fleet
from scheduling.forecast import Forecast
from scheduling.periods import Periods
from scheduling.planning.allocation import by_group
from scheduling.planning.envelope import ChanceConstraints
from scheduling.planning.settings import DispatchSettings
from scheduling.planning.units import DispatchUnits


def controlled_batteries(fleet: Fleet) -> Batteries:
    """The batteries that the dispatcher believes its requests move."""
    return fleet.batteries.without(fleet.left_out)


def forecast_units(fleet: Fleet, settings: DispatchSettings) -> DispatchUnits:
    """The homes as units of Problem 3. The planner adds their expected losses later.

    A surplus that can be neither stored nor exported is left out, since it will be curtailed.
    """
    units = uncurtailed_units(fleet, settings)
    if np.isfinite(fleet.min_draw_kw).any():
        return _with_curtailment(units, units.forecast.history_kw(), fleet, settings)
    return units


def uncurtailed_units(fleet: Fleet, settings: DispatchSettings) -> DispatchUnits:
    """The homes as units. One known to ignore requests is a fixed, self-consuming demand."""
    batteries, forecast = controlled_batteries(fleet), fleet.forecast
    self_consuming = np.flatnonzero(fleet.batteries.usable & ~batteries.usable)
    if len(self_consuming):
        days_kw = forecast.history_kw()
        days_kw[self_consuming], _ = self_consume(
            fleet.batteries.subset(self_consuming),
            settings.day.step_hours,
            days_kw[self_consuming],
            fleet.min_draw_kw[self_consuming],
        )
        forecast = Forecast.from_history(days_kw)
    max_kw = np.broadcast_to(fleet.request_limit_kw[:, None], forecast.mean_kw.shape)
    return DispatchUnits(
        forecast,
        batteries.capacity_kwh,
        batteries.floor_kwh,
        batteries.inverter_kw,
        batteries.initial_kwh,
        loss_kwh=np.broadcast_to(0.0, max_kw.shape),
        min_draw_kw=np.maximum(-max_kw, fleet.min_draw_kw),
        max_draw_kw=max_kw,
        curtailed_draw_kw=fleet.min_draw_kw,
    )


def _with_curtailment(
    units: DispatchUnits, days_kw: Floats, fleet: Fleet, settings: DispatchSettings
) -> DispatchUnits:
    """`units` with the forecast of `days_kw` (homes, steps, days), less what must be curtailed.

    An inverter curtails only at the export limit. So where a home curtails on most history days,
    its request is held at that limit: at any higher draw it would have the surplus back.
    """
    limit_kw, inverter_kw = units.curtailed_draw_kw[:, :, None], units.inverter_kw[:, None]
    np.maximum(days_kw, limit_kw - inverter_kw[:, :, None], out=days_kw)
    units = replace(units, forecast=Forecast.from_history(days_kw))
    held = np.zeros(days_kw.shape[:2], np.bool_)
    # First count on the room that the battery starts with, and if that does not fit, on none.
    for room_kwh in (units.capacity_kwh - units.initial_kwh, np.zeros(len(units))):
        homes = np.flatnonzero(_infeasible_homes(units, fleet, settings))
        if not len(homes):
            break
        surplus_kw = np.maximum(limit_kw[homes] - days_kw[homes], 0.0)
        overflow_kw = (
            surplus_kw.cumsum(axis=1) - room_kwh[homes, None, None] / settings.day.step_hours
        )
        curtailed_kw = np.clip(overflow_kw, 0.0, surplus_kw)
        days_kw[homes] += curtailed_kw
        held[homes] |= (curtailed_kw > 0).mean(axis=2) > 0.5
        forecast = Forecast.from_history(days_kw)
        held &= forecast.mean_kw - inverter_kw <= units.min_draw_kw
        max_kw = np.where(held, units.min_draw_kw, fleet.request_limit_kw[:, None])
        units = replace(units, forecast=forecast, max_draw_kw=max_kw)
    return units


def _infeasible_homes(units: DispatchUnits, fleet: Fleet, settings: DispatchSettings) -> Flags:
    """The homes that fit no requests, or that overflow within a period whatever they draw."""

    def broken(homes: DispatchUnits, periods: Periods) -> Flags:
        chance = ChanceConstraints.build(
            homes, periods, settings.home_margins, settings.terminal_soc
        )
        return np.asarray(chance.limits(np.zeros(len(homes))).broken().any(axis=1))

    physical = replace(
        units,
        min_draw_kw=units.curtailed_draw_kw,
        max_draw_kw=np.broadcast_to(np.inf, units.max_draw_kw.shape),
    )
    infeasible = broken(physical, settings.day.periods(settings.day.step_minutes))
    for number, chosen in by_group(fleet.group).items():
        infeasible[chosen] |= broken(units.subset(chosen), settings.group_periods[number])
    return infeasible
