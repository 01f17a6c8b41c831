"""One step of model predictive control for many lossy homes under one f1 bill.

Each home's problem is that of `Solver.solve`, and its solver is the same. Only Python's work for
each home is saved, which for a few steps or days takes longer than the solution itself.
"""

from typing import Any

import numpy as np

from scheduling import batteries, forecast
from scheduling.arrays import Flags, Ints
from scheduling.jit import as_inner, depends_on, kernel
from scheduling.native.batching import scratch
from scheduling.native.home_tables import Guides, HomeTables, LastPlans, PlanTerms
from scheduling.native.lossy import batch
from scheduling.native.quadratic.batch import QUICK_ACTIVE_SET

_update_forecast = as_inner(forecast.update_forecast)
_curtail_surplus = as_inner(batteries.curtail_surplus)
_solve_days = as_inner(batch.solve_days)


@kernel
@depends_on(".", "..", "../quadratic", "../../batteries.py", "../../forecast.py")
def plan_homes(
    homes: Ints,
    table_fields: Any,
    guide_fields: Any,
    term_fields: Any,
    last_plans: LastPlans,
    bill_terms: Any,
    reads_guide: bool,
    methods: int,
) -> Flags:
    """Plan and set the batteries of `homes`. Returns which of them failed the optimality test."""
    tables, guides = HomeTables(*table_fields), Guides(*guide_fields)
    plan, failed = PlanTerms(*term_fields), np.zeros(len(homes), np.bool_)
    now, (_, steps, days) = plan.now, tables.demand_kw.shape
    planned, warm_start, is_warm = last_plans
    demand, left = np.zeros((steps, days)), np.zeros((steps, days))
    guide, pending = np.zeros((steps, guides.request_kw.shape[2])), np.empty(days, np.intp)
    memory = scratch(batch.WORKSPACE_ROWS * steps)
    no_tariff = (np.zeros((3, 0)), np.zeros((1, 1)), 0.0, 0.0, 0.0, -1.0)
    for place, home in enumerate(homes):
        latest_kw, stored_kwh = tables.demand_kw[home, now], tables.stored_kwh[home]
        mean_kw, request_kw = tables.forecast_kw[home].reshape(steps), guides.request_kw[home]
        _update_forecast(now, mean_kw, tables.error_decay, latest_kw, demand)
        physics, min_kw = tables.physics[home].reshape(6), tables.min_draw_kw[home]
        shape_kw = guides.shape_kw[guides.group[home], guides.area[home]]
        for step in range(now, steps):
            for day in range(days if len(tables.device_kw) else 0):
                demand[step, day] += tables.device_kw[home, step, 0]
        for step in range(max(now - 1, 0), steps if reads_guide else 0):
            for day in range(guide.shape[1]):
                guide[step, day] = request_kw[step, day] + guides.share[home] * shape_kw[step, day]
        if plan.curtails_to_guide:
            _curtail_surplus(physics, now, steps, stored_kwh, request_kw, 0.0, min_kw, demand, left)
        left_kw = left if plan.curtails_to_guide else demand
        for day in range(days):
            pending[day] = day
        given = (now, plan.step_hours, physics, left_kw, request_kw, guide, min_kw)
        readings = (tables.battery_kw[home], tables.draw_kw[home], stored_kwh)
        bills = (*given, *readings, planned[place], warm_start[place], is_warm[place])
        tried = methods | QUICK_ACTIVE_SET * is_warm[place]
        failed[place] = _solve_days(bills, bill_terms, pending, tried, memory, no_tariff) > 0
        is_warm[place] = True
        for step in range(now, plan.set_until):
            for day in range(days):
                held_kw = left_kw[step, day] if plan.holds_draw else 0.0
                tables.setpoint_kw[home, step, day] = planned[place, step, day] + held_kw
            for day in range(days if plan.curtails_to_guide else 0):
                tables.curtail_kw[home, step, day] = left[step, day] - demand[step, day]
    return failed
