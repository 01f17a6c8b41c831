"""One step of model predictive control for many homes, whose separable bills are alike.

Each home's problem is that of `Solver.solve`, and gives the same digits. Only Python's work for
each home is saved, which takes longer than the solution itself.
"""

from typing import Any, NamedTuple

import numpy as np

from scheduling import batteries, forecast
from scheduling.arrays import Floats, Ints
from scheduling.jit import as_inner, depends_on, kernel
from scheduling.native.separable import batch

_update_forecast = as_inner(forecast.update_forecast)
_curtail_surplus = as_inner(batteries.curtail_surplus)
_solve_days = as_inner(batch.solve_days)


class HomeTables(NamedTuple):
    """What the homes read and set. Tables are (homes, steps, days), as in `MeterLog`."""

    physics: Floats
    forecast_kw: Floats
    """(homes, steps). So is the load of added devices, which has no rows if there are none."""
    device_kw: Floats
    error_decay: Floats
    demand_kw: Floats
    min_draw_kw: Floats
    battery_kw: Floats
    draw_kw: Floats
    stored_kwh: Floats
    setpoint_kw: Floats
    curtail_kw: Floats


class Guides(NamedTuple):
    """The fields of `Orders` that make up the guides. Without requests they have no rows."""

    request_kw: Floats
    shape_kw: Floats
    group: Ints
    area: Ints
    share: Floats


class PlanTerms(NamedTuple):
    now: int
    end: int
    """Plans run up to this step, and setpoints up to the next."""
    set_until: int
    step_hours: float
    dead_band_kw: float
    holds_draw: bool
    curtails_to_guide: bool
    optimises_curtailment: bool


@kernel
@depends_on(".", "..", "../../batteries.py", "../../forecast.py")
def plan_homes(
    homes: Ints,
    table_fields: Any,
    guide_fields: Any,
    term_fields: Any,
    rates: Floats,
    prices: Floats,
    memory: Floats,
) -> Ints:
    """Plan and set the batteries of `homes`. Returns those that failed the optimality test."""
    tables, guides = HomeTables(*table_fields), Guides(*guide_fields)
    terms = PlanTerms(*term_fields)
    now, end, (_, steps, days) = terms.now, terms.end, tables.demand_kw.shape
    demand, left = np.zeros((steps, days)), np.zeros((steps, days))
    planned = np.zeros((steps, days))
    guide = np.zeros((steps, guides.request_kw.shape[2]))
    nothing, no_start = np.zeros((1, 1)), np.zeros((0, 0))
    pending, failed, count = np.empty(days, np.intp), np.empty(len(homes), np.intp), 0
    for home in homes:
        latest_kw, stored_kwh = tables.demand_kw[home, now], tables.stored_kwh[home]
        _update_forecast(now, tables.forecast_kw[home], tables.error_decay, latest_kw, demand[:end])
        physics, min_kw, is_limited = tables.physics[home], tables.min_draw_kw[home], False
        for step in range(now, end):
            for day in range(days if len(tables.device_kw) else 0):
                demand[step, day] += tables.device_kw[home, step]
            for day in range(guide.shape[1] if len(guides.request_kw) else 0):
                shape_kw = guides.shape_kw[guides.group[home], guides.area[home], step, day]
                guide[step, day] = (
                    guides.request_kw[home, step, day] + guides.share[home] * shape_kw
                )
        for step in range(steps if terms.optimises_curtailment else 0):
            is_limited |= min_kw[step, 0] > -np.inf
        if terms.curtails_to_guide:
            band_kw = terms.dead_band_kw
            _curtail_surplus(physics, now, end, stored_kwh, guide, band_kw, min_kw, demand, left)
        left_kw = left if terms.curtails_to_guide else demand
        for day in range(days):
            pending[day] = day
        given = (now, terms.step_hours, physics, left_kw, nothing, guide, min_kw)
        readings = (tables.battery_kw[home], tables.draw_kw[home], stored_kwh)
        bills = (*given, *readings, planned, no_start, False)
        if _solve_days(bills, rates, prices, is_limited, nothing, pending, end, nothing, memory):
            failed[count] = home
            count += 1
        for step in range(now, min(terms.set_until, end)):
            for day in range(days):
                setpoint_kw = planned[step, day]
                if terms.holds_draw:
                    setpoint_kw += left_kw[step, day]
                tables.setpoint_kw[home, step, day] = setpoint_kw
            for day in range(days if terms.curtails_to_guide else 0):
                tables.curtail_kw[home, step, day] = left[step, day] - demand[step, day]
    return failed[:count]
