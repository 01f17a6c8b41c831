"""Sharing a curve out as requests, period by period, among homes or among areas.

In each period every battery is asked for the power at which one more kW costs all of them the
same, which solves `reference.sharing_problem`. That cost, in units of the price of wear, is

    − P(discharging) − risk of running empty + risk of running full + a small tie-break.

So batteries seldom work against each other, the noisy homes carry the fleet's discharge, and
a home near a limit is moved away from it.
"""

from typing import Any, NamedTuple

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.batteries import respond, unpack
from scheduling.jit import depends_on, inner, kernel
from scheduling.planning.priced import tuning
from scheduling.planning.priced.curves import sort_within, value_at
from scheduling.planning.priced.scatter import discharge_chance, mean_discharge_kw
from scheduling.planning.priced.tuning import INNER_SIGMAS, OUTER_SIGMAS, RISK_DISTANCES

_KNOTS = 6 + 2 * len(RISK_DISTANCES)


class Participants(NamedTuple):
    """The members that share a curve: homes, or areas. Tables are (members, steps)."""

    physics: Floats
    group: Ints
    demand_kw: Floats
    loading: Floats
    """How many kW a member's demand rises when the mean household's rises by one."""
    sigma_kw: Floats
    high_sigma_kwh: Floats
    low_sigma_kwh: Floats
    """How far the energy demanded scatters above and below its forecast, until a re-issue."""
    min_draw_kw: Floats
    max_draw_kw: Floats
    export_limit_kw: Floats
    """The draw below which the inverter curtails."""
    dead_band_kw: Floats
    lean: Floats
    """Errors are skewed, so a home at rest draws this share of its dead band above its guide."""
    needed_kwh: Floats = np.zeros((0, 0))
    room_kwh: Floats = np.zeros((0, 0))
    """The charge and the free room that later limits on the draw call for."""


class AllocationState(NamedTuple):
    """What is known when requests are issued. The last axis is the day."""

    now: int
    firm_until: int
    """Periods that begin later get provisional requests, since they will be issued again."""
    until: int
    """Later steps are left as they are."""
    step_hours: float
    period_end: Ints
    """(groups, steps): where the period that begins at a step ends, or 0 if none begins there."""
    curtails: bool
    target_kw: Floats
    """(steps, days)"""
    stored_kwh: Floats
    fleet_error_kw: Floats
    """The mean household's expected error, (steps, days)."""
    residual_kw: Floats
    """Each member's latest error, less the part that it shares with the fleet."""
    persistence: Floats
    """How much of that residual to expect in this step, the next, and so on."""


@inner
def _risk(distance: float) -> float:
    """The risk at so many standard deviations from a limit, as a share of that at the limit."""
    (near, middle, far), (at_near, at_middle, _) = RISK_DISTANCES, tuning.RISK_SHARES
    steep = 1.0 - (1.0 - at_near) * distance / near
    bending = at_near - (at_near - at_middle) * (distance - near) / (middle - near)
    return max(steep, bending, at_middle * (far - distance) / (far - middle), 0.0)


@inner
def _power_range(
    members: Participants, member: int, t: int, end: int, demand: float, stored: float
) -> tuple[float, float]:
    """The mean powers that the battery can keep up, within the limits on the draw if it can."""
    floor, capacity, inverter, kept, per_charge, per_discharge = unpack(members.physics[member])
    steps = end - t
    left = stored * (1.0 - steps * (1.0 - kept))
    low = max(-inverter, (floor - left) / (steps * (per_charge if left < floor else per_discharge)))
    high = max(low, min(inverter, (capacity - left) / (steps * per_charge)))
    least = most = 0.0
    for step in range(t, end):
        least += members.min_draw_kw[member, step] / steps
        most += members.max_draw_kw[member, step] / steps
    return min(max(least - demand, low), high), max(min(most - demand, high), low)


@inner
def _cost_curve(
    members: Participants,
    member: int,
    t: int,
    last: int,
    state: tuple[float, float, float, bool],
    curve: Floats,
) -> None:
    """Fill the rows of `curve` with powers, and with what one more kW costs at each."""
    (stored, low, high, curtails), physics = state, members.physics[member]
    floor = physics[0] + members.needed_kwh[member, last]
    capacity = physics[1] - members.room_kwh[member, last]
    sigma = 0.5 * (members.sigma_kw[member, t] + members.sigma_kw[member, last])
    above, below = members.high_sigma_kwh[member, t], members.low_sigma_kwh[member, t]
    per_charge, per_discharge = (last + 1 - t) * physics[4], (last + 1 - t) * physics[5]
    power, cost = curve[0], curve[1]
    power[0], power[_KNOTS - 1] = low, high
    for knot, z in enumerate((-OUTER_SIGMAS, -INNER_SIGMAS, INNER_SIGMAS, OUTER_SIGMAS)):
        power[4 + knot] = z * sigma
    for knot in range(len(RISK_DISTANCES)):
        emptier = floor + RISK_DISTANCES[knot] * above - stored
        fuller = capacity - RISK_DISTANCES[knot] * below - stored
        power[1 + knot] = max(emptier / per_charge, emptier / per_discharge)
        power[_KNOTS - 2 - knot] = max(fuller / per_charge, fuller / per_discharge)
    sort_within(power, _KNOTS, low, high)
    full = tuning.RISK_IF_CURTAILING if curtails else tuning.RISK_AT_LIMIT
    per_kw = tuning.POWER_TIE_BREAK / max(physics[2], 1e-9)
    per_kwh = tuning.CHARGE_TIE_BREAK / max(physics[1], 1e-9)
    for knot in range(_KNOTS):
        after = stored + min(per_charge * power[knot], per_discharge * power[knot])
        cost[knot] = per_kw * power[knot] + per_kwh * after - discharge_chance(power[knot], sigma)
        cost[knot] += full * _risk((capacity - after) / below)
        cost[knot] -= tuning.RISK_AT_LIMIT * _risk((after - floor) / above)


@inner
def _equalise_costs(curves: Floats, wanted_kw: float, answers: Floats) -> None:
    """Bisect on the common cost. `answers[0]` gets powers whose sum is nearest to `wanted_kw`."""
    low, high, trial = answers[0], answers[1], answers[2]
    cheapest, dearest = np.inf, -np.inf
    for member in range(len(curves)):
        low[member], high[member] = curves[member, 0, 0], curves[member, 0, _KNOTS - 1]
        if high[member] > low[member]:
            cheapest = min(cheapest, curves[member, 1, 0])
            dearest = max(dearest, curves[member, 1, _KNOTS - 1])
    least, most, halvings = low.sum(), high.sum(), 0
    while least < wanted_kw < most:
        if halvings >= tuning.MIN_BISECTIONS and dearest - cheapest <= tuning.COST_TOLERANCE:
            break
        cost, total, halvings = 0.5 * (cheapest + dearest), 0.0, halvings + 1
        for member in range(len(curves)):
            trial[member] = value_at(curves[member, 1], curves[member, 0], _KNOTS, cost)
            total += trial[member]
        if total > wanted_kw:
            dearest, most, high, trial = cost, total, trial, high
        else:
            cheapest, least, low, trial = cost, total, trial, low
    part = min(max((wanted_kw - least) / max(most - least, 1e-12), 0.0), 1.0)
    for member in range(len(curves)):
        answers[0, member] = low[member] + part * (high[member] - low[member])


@inner
def _share_by_capacity(
    members: Participants,
    stored: Floats,
    ranges: Floats,
    wanted_kw: float,
    hours: float,
    power: Floats,
) -> None:
    """Provisional powers: in proportion to capacity, and lower for the fuller batteries."""
    physics = members.physics
    usable = max(physics[:, 1].sum() - physics[:, 0].sum(), 1e-9)
    filled = (stored.sum() - physics[:, 0].sum()) / usable
    for member in range(len(power)):
        usable_kwh = physics[member, 1] - physics[member, 0]
        lead = stored[member] - physics[member, 0] - filled * usable_kwh
        wanted = wanted_kw * usable_kwh / usable - lead / max(hours, tuning.LEVELLING_HOURS)
        power[member] = min(max(wanted, ranges[0, member]), ranges[1, member])


@inner
def _dead_band_kw(members: Participants, member: int, t: int, power_kw: float) -> float:
    """By how much the home's dead band holds its battery back from `power_kw`, on average."""
    part = tuning.DEAD_BAND_SLOPE * power_kw / members.sigma_kw[member, t] - members.lean[member, t]
    return members.dead_band_kw[member] * min(max(part, -1.0), 1.0)


@kernel
@depends_on(".", "../../batteries.py")
def issue(
    member_fields: Any, state_fields: Any, share: Floats, request_kw: Floats, shape_kw: Floats
) -> None:
    """Replace the requests (members, steps, days) and the broadcast curve (steps, days) from now.

    The first two arguments are plain tuples of `Participants` and an `AllocationState`. A period
    that has begun keeps its request. `share` is each member's part of the curve.
    """
    members, at = Participants(*member_fields), AllocationState(*state_fields)
    (count, steps), hours = members.demand_kw.shape, at.step_hours
    demand, mean, asked = np.empty((steps, count)), np.empty(count), np.empty(count)
    curves, answers = np.empty((count, 2, _KNOTS)), np.empty((3, count))
    ranges, stored, power = np.empty((2, count)), np.empty(count), answers[0]
    last = max(at.until, at.period_end[:, : at.until].max())
    for day in range(request_kw.shape[2]):
        for member in range(count):
            stored[member] = at.stored_kwh[member, day]
            asked[member] = request_kw[member, at.now, day]
            for t in range(at.now, last):
                expected = members.demand_kw[member, t]
                expected += members.loading[member] * at.fleet_error_kw[t, day]
                expected += at.persistence[t - at.now] * at.residual_kw[member, day]
                lowest = members.export_limit_kw[member, t] - members.physics[member, 2]
                demand[t, member] = max(expected, lowest)

        for t in range(at.now, at.until):
            for group in range(len(at.period_end)):
                end = at.period_end[group, t]
                if not end:
                    continue
                length, wanted = hours * (end - t), at.target_kw[t:end, day].mean()
                for member in range(count):
                    mean[member] = demand[t:end, member].mean()
                    wanted -= mean[member]
                    low, high = _power_range(members, member, t, end, mean[member], stored[member])
                    # What a full battery cannot take is curtailed at the export limit.
                    wanted -= max(members.export_limit_kw[member, t] - mean[member] - high, 0.0)
                    ranges[0, member], ranges[1, member] = low, high
                    if t < at.firm_until:
                        state = (stored[member], low, high, at.curtails and mean[member] < 0)
                        _cost_curve(members, member, t, end - 1, state, curves[member])
                if t < at.firm_until:
                    _equalise_costs(curves, wanted, answers)
                else:
                    _share_by_capacity(members, stored, ranges, wanted, length, power)

                unplaced, surplus = max(wanted - power.sum(), 0.0) * at.curtails, 1e-12
                for member in range(count):
                    surplus += max(-mean[member] - power[member], 0.0) * (share[member] > 0)
                for member in range(count):
                    if members.group[member] == group:
                        draw = mean[member] + power[member]
                        draw += min(unplaced / surplus, 1.0) * max(-draw, 0.0) * (share[member] > 0)
                        draw += _dead_band_kw(members, member, t, power[member])
                        least = members.min_draw_kw[member, t:end].mean()
                        most = members.max_draw_kw[member, t:end].mean()
                        asked[member] = min(max(draw, least), most)

            # The broadcast curve makes up what the requests leave of the target in this step.
            shape = at.target_kw[t, day]
            for member in range(count):
                request_kw[member, t, day] = asked[member]
                shape -= asked[member] if share[member] > 0 else demand[t, member]
            held_back = 0.0
            for member in range(count):
                wanted = asked[member] + share[member] * shape - demand[t, member]
                held_back += _dead_band_kw(members, member, t, wanted)
            shape_kw[t, day] = shape = shape + held_back
            for member in range(count):
                physics = unpack(members.physics[member])
                wanted = asked[member] + share[member] * shape - demand[t, member]
                wanted -= _dead_band_kw(members, member, t, wanted)
                limit = members.export_limit_kw[member, t]
                applied, _, after = respond(
                    physics, stored[member], wanted, demand[t, member], limit
                )
                scatter = mean_discharge_kw(abs(applied), members.sigma_kw[member, t])
                stored[member] = max(after - (physics[5] - physics[4]) * scatter, physics[0])
