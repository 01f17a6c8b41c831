"""The priced planner's two problems in cvxpy: the statements that its kernels are tested against.

The planner first schedules all batteries as one virtual battery (`schedule_problem`). It then
shares that schedule among the homes, one request period after another (`sharing_problem`).

The rest of `requests.issue` is rules, not optimisation: the provisional requests of periods that
will be issued again, the offset for a home's dead band, the sharing of curtailment, the broadcast
curve, and the estimate of each battery's charge at the start of the next period.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from scheduling.arrays import Floats
from scheduling.planning.priced import tuning
from scheduling.planning.priced.participants import Participants
from scheduling.planning.priced.virtual_battery import CommittedSchedule, VirtualBattery

_UNLIMITED_KW = 1e3
"""Stands for an infinite limit on a household's draw, which cvxpy cannot take."""


def schedule_problem(
    battery: VirtualBattery, committed: CommittedSchedule, demand_kw: Floats, start_kwh: float
) -> tuple[Any, Any, Any]:
    """One day's problem for the mean household, and its variables: the draw v and the charge x.

        minimise    hours · Σ_t (price·v + slope·v² + wear·discharge + intraday·|v − committed|
                                 + margin penalties(x) + barrier·(v outside its range))
                    − final_value · x[last]
        subject to  x[t] = kept·x[t−1] + per_charge·p − (per_discharge − per_charge)·discharge,
                    discharge = E[max(−p − scatter, 0)],     v = demand + p + curtailed PV,
                    floor ≤ x ≤ capacity,     |p| ≤ inverter.

    To be convex, this lets `discharge` exceed its expectation, and curtails freely in steps that
    can curtail at all. That gains nothing unless wasting energy pays. Where it would, the kernel
    follows a rule: it burns no energy, and curtails only up to `battery.curtailable_kw`.
    """
    floor, capacity, inverter, kept, per_charge, per_discharge = battery.physics
    power, discharge, draw, stored = (cp.Variable(len(demand_kw)) for _ in range(4))
    sigma_kw = np.minimum(battery.sigma_kw, inverter / tuning.OUTER_SIGMAS)
    gain = per_charge * power - (per_discharge - per_charge) * discharge
    can_curtail = np.isfinite(np.maximum(battery.curtailable_kw, battery.export_limit_kw))
    limits = [
        stored == kept * cp.hstack([start_kwh, stored[:-1]]) + gain,
        discharge >= battery.forced_kw + expected_discharge(power + battery.forced_kw, sigma_kw),
        draw >= cp.maximum(demand_kw + power, np.maximum(battery.export_limit_kw, -_UNLIMITED_KW)),
        cp.multiply(~can_curtail, draw - demand_kw - power) == 0,
        *(floor <= stored, stored <= capacity, cp.abs(power) <= inverter),
    ]
    cost = battery.energy_price @ draw + battery.slope * cp.sum_squares(draw)
    cost += battery.wear * cp.sum(discharge)
    cost += battery.barrier * tuning.TIE_BREAK_SHARE * cp.sum_squares(power) / 2
    min_kw, max_kw = np.clip([battery.min_kw, battery.max_kw], -_UNLIMITED_KW, _UNLIMITED_KW)
    cost += battery.barrier * cp.sum(cp.pos(min_kw - draw) + cp.pos(draw - max_kw))
    if count := len(committed.schedule_kw):
        price = np.where(np.arange(count) < committed.fixed, battery.barrier, committed.intraday)
        cost += price @ cp.abs(draw[:count] - committed.schedule_kw[:, 0])

    bends = _bends((tuning.KNEE, 1.0), (tuning.KNEE_VALUE, 0.0))
    for clear_kwh, margin_kwh, price in (
        (stored - floor - battery.needed_kwh, battery.empty_margin_kwh, battery.empty_price),
        (capacity - battery.room_kwh - stored, battery.full_margin_kwh, battery.full_price),
    ):
        # Past the limit the margin's price stops rising, and a share of the barrier is added.
        for knot, bend in bends:
            inside = cp.pos(knot - clear_kwh / margin_kwh)
            cost += (price * margin_kwh * bend / 2) @ cp.huber(inside, knot)
        cost += tuning.READINESS_SHARE * battery.barrier * cp.sum(cp.neg(clear_kwh))
    total = battery.step_hours * cost - battery.final_value * stored[-1]
    return cp.Problem(cp.Minimize(total), limits), draw, stored


def sharing_problem(
    members: Participants, period: range, stored_kwh: Floats, target_kw: float, curtails: bool
) -> tuple[Any, Any]:
    """One period's problem, and its variable: each member's mean battery power p.

        minimise    Σ_i E[max(−p − scatter, 0)] + ∫ (risk of full − risk of empty + tie-break) dp
        subject to  Σ_i (demand + p) = target, and each member's limits on p, charge and draw.

    The risks depend on the charge at the end of the period. A request is demand + p. Where this
    has no solution, the kernel follows a rule: each battery comes as near as it can.
    """
    floor, capacity, inverter, kept, per_charge, per_discharge = members.physics.T
    steps, first, last = len(period), period[0], period[-1]
    demand_kw, min_kw, max_kw = (
        table[:, period].mean(axis=1)
        for table in (members.demand_kw, members.min_draw_kw, members.max_draw_kw)
    )
    charge, discharge = (cp.Variable(len(floor), bounds=[0, inverter]) for _ in range(2))
    power, sigma_kw = charge - discharge, members.sigma_kw[:, [first, last]].mean(axis=1)
    cost = cp.sum(expected_discharge(power, sigma_kw))
    cost += tuning.POWER_TIE_BREAK / 2 * cp.sum(cp.square(power) / inverter)

    lowest, highest = floor + members.needed_kwh[:, last], capacity - members.room_kwh[:, last]
    high_kwh, low_kwh = members.high_sigma_kwh[:, first], members.low_sigma_kwh[:, first]
    full = np.where(curtails & (demand_kw < 0), tuning.RISK_IF_CURTAILING, tuning.RISK_AT_LIMIT)
    end_kwh = stored_kwh * (1 - steps * (1 - kept))
    # A kW moves more energy out of the cells than into them, so each direction has its integral.
    for moved, kwh_per_kw in ((charge, steps * per_charge), (-discharge, steps * per_discharge)):
        after = stored_kwh + cp.multiply(kwh_per_kw, moved)
        end_kwh = end_kwh + cp.multiply(kwh_per_kw, moved)
        cost += (tuning.CHARGE_TIE_BREAK / 2 / capacity / kwh_per_kw) @ cp.square(after)
        for sigmas, weight in (
            ((after - lowest) / high_kwh, tuning.RISK_AT_LIMIT * high_kwh / kwh_per_kw),
            ((highest - after) / low_kwh, full * low_kwh / kwh_per_kw),
        ):
            for knot, bend in _bends(tuning.RISK_DISTANCES, tuning.RISK_SHARES):
                cost += (weight * bend / 2) @ cp.square(cp.pos(knot - sigmas))
    draw = demand_kw + power
    limits = [cp.sum(draw) == target_kw, floor <= end_kwh, end_kwh <= capacity]
    return cp.Problem(cp.Minimize(cost), [*limits, min_kw <= draw, draw <= max_kw]), power


def expected_discharge(power: Any, sigma_kw: Floats) -> Any:
    """E[max(−power − scatter, 0)]. The near-Gaussian of `scatter` mixes two uniform ones."""
    if not sigma_kw.all():
        return cp.neg(power)
    inner, outer = tuning.INNER_SIGMAS, tuning.OUTER_SIGMAS
    wide = 2 * outer * tuning.TAIL_CHANCE / (outer - inner)
    mixture = ((wide, outer * sigma_kw), (1 - wide, inner * sigma_kw))
    sizes = (cp.multiply(share * kw / 4, 1 + cp.huber(power / kw)) for share, kw in mixture)
    return sum(sizes) - power / 2


def _bends(knots: tuple[float, ...], values: tuple[float, ...]) -> list[tuple[float, float]]:
    """Write a broken line from (0, 1) through the knots as Σ bend · max(knot − distance, 0)."""
    slopes = np.diff([1.0, *values]) / np.diff([0.0, *knots])
    return list(zip(knots, np.diff([*slopes, 0.0]), strict=True))
