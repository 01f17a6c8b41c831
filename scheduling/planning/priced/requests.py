"""Sharing a curve out as requests, period by period, among homes or among areas.

In each period every battery is asked for the power at which one more kW costs all of them the
same, which solves `reference.sharing_problem`. That cost, in units of the price of wear, is

    − P(discharging) − risk of running empty + risk of running full + a small tie-break.

So batteries seldom work against each other, the noisy homes carry the fleet's discharge, and
a home near a limit is moved away from it. Members run side by side: see `member_lanes`.
"""

from typing import Any

import numpy as np

from scheduling.allreduce import in_parts
from scheduling.arrays import Floats
from scheduling.batteries import respond
from scheduling.jit import depends_on, inlined, kernel, no_refcount
from scheduling.native.lanes import WIDTH, LaneArray, Lanes, broadcast, where
from scheduling.planning.priced import member_lanes as at
from scheduling.planning.priced import tuning
from scheduling.planning.priced.marginal_cost import cost_curve, equalise_costs
from scheduling.planning.priced.member_lanes import fill, new_table, total
from scheduling.planning.priced.participants import AllocationState, Participants
from scheduling.planning.priced.scatter import mean_discharge_kw


@no_refcount
def _load_step(members: Participants, t: int, numbers: Floats) -> None:
    fill(numbers, at.DEMAND, members.demand_kw, t, 0.0)
    fill(numbers, at.EXPORT_LIMIT, members.export_limit_kw, t, 0.0)
    fill(numbers, at.SIGMA, members.sigma_kw, t, 1.0)
    fill(numbers, at.LEAN, members.lean, t, 0.0)
    for index in range(len(numbers)):
        for lane in range(WIDTH):
            numbers[index, at.PER_SIGMA, lane] = 1.0 / numbers[index, at.SIGMA, lane]


@no_refcount
def _load_period(members: Participants, group: int, t: int, end: int, numbers: Floats) -> None:
    fill(numbers, at.MEAN_SIGMA, members.sigma_kw, end - 1, 1.0)
    fill(numbers, at.ABOVE, members.high_sigma_kwh, t, 1.0)
    fill(numbers, at.BELOW, members.low_sigma_kwh, t, 1.0)
    fill(numbers, at.NEEDED, members.needed_kwh, end - 1, 0.0)
    fill(numbers, at.ROOM, members.room_kwh, end - 1, 0.0)
    for member in range(len(members.group)):
        row, lane, least, most = numbers[member // WIDTH], member % WIDTH, 0.0, 0.0
        for step in range(t, end):
            least += members.min_draw_kw[member, step]
            most += members.max_draw_kw[member, step]
        row[at.LEAST, lane], row[at.MOST, lane] = least / (end - t), most / (end - t)
        row[at.MEAN_SIGMA, lane] = 0.5 * (row[at.MEAN_SIGMA, lane] + members.sigma_kw[member, t])
        row[at.IN_GROUP, lane] = members.group[member] == group


@inlined
def _demand_kw(row: LaneArray, state: LaneArray, error_kw: float, persistence: float) -> Lanes:
    """The loaded step's expected demand, less what must be curtailed in any case."""
    expected = row[at.DEMAND] + row[at.LOADING] * error_kw + persistence * state[at.RESIDUAL]
    return max(expected, row[at.EXPORT_LIMIT] - row[at.INVERTER])


@inlined
def _dead_band_kw(row: LaneArray, power_kw: Lanes) -> Lanes:
    """By how much a home's dead band holds its battery back from `power_kw`, on average."""
    part = tuning.DEAD_BAND_SLOPE * power_kw * row[at.PER_SIGMA] - row[at.LEAN]
    return row[at.BAND] * min(max(part, -1.0), 1.0)


@inlined
def _set_power_range(row: LaneArray, state: LaneArray, steps: int) -> None:
    """The mean powers that the batteries can keep up, within the limits on the draw if they can."""
    left = state[at.STORED] * (1.0 - steps * (1.0 - row[at.KEPT]))
    to_floor, room = (row[at.FLOOR] - left) * (1 / steps), (row[at.CAPACITY] - left) * (1 / steps)
    low = max(to_floor / row[at.PER_CHARGE], to_floor / row[at.PER_DISCHARGE])
    low = max(low, 0.0 - row[at.INVERTER])
    high = max(low, min(row[at.INVERTER], room / row[at.PER_CHARGE]))
    row[at.LOW] = min(max(row[at.LEAST] - state[at.MEAN], low), high)
    row[at.HIGH] = max(min(row[at.MOST] - state[at.MEAN], high), low)


@inlined
def _share_by_capacity(
    rows: LaneArray, day: LaneArray, wanted_kw: float, hours: float, link: int
) -> None:
    """Provisional powers: in proportion to capacity, and lower for the fuller batteries."""
    sizes = charges = broadcast(0.0)
    for index in range(len(rows)):
        sizes += rows[index, at.CAPACITY] - rows[index, at.FLOOR]
        charges += day[index, at.STORED] - rows[index, at.FLOOR]
    usable = max(total(link, sizes), 1e-9)
    filled, per_hour = total(link, charges) / usable, 1 / max(hours, tuning.LEVELLING_HOURS)
    for index in range(len(rows)):
        row = rows[index]
        usable_kwh = row[at.CAPACITY] - row[at.FLOOR]
        lead = day[index, at.STORED] - row[at.FLOOR] - filled * usable_kwh
        wanted = wanted_kw / usable * usable_kwh - lead * per_hour
        row[at.WANTED] = min(max(wanted, row[at.LOW]), row[at.HIGH])


@inlined
def _ask(
    rows: LaneArray,
    numbers: Floats,
    day: LaneArray,
    state: AllocationState,
    period: tuple[int, int],
    target_kw: float,
) -> None:
    """Set the requests of the loaded period's group on one day."""
    (t, end), fixed, link = period, broadcast(0.0), state.link
    for index in range(len(rows)):
        row, mean = rows[index], day[index, at.MEAN]
        _set_power_range(row, day[index], end - t)
        # What a full battery cannot take is curtailed at the export limit.
        fixed += mean + max(row[at.EXPORT_LIMIT] - mean - row[at.HIGH], 0.0)
        if t < state.firm_until:
            cost_curve(row, day[index], end - t, state.curtails)
    wanted_kw = target_kw - total(link, fixed)
    if t < state.firm_until:
        equalise_costs(rows, numbers, wanted_kw, link)
    else:
        _share_by_capacity(rows, day, wanted_kw, state.step_hours * (end - t), link)

    placed = surplus = broadcast(0.0)
    for index in range(len(rows)):
        row = rows[index]
        export = max(0.0 - day[index, at.MEAN] - row[at.WANTED], 0.0)
        row[at.TRIAL] = where(row[at.SHARE] > 0.0, export, 0.0)
        placed, surplus = placed + row[at.WANTED], surplus + row[at.TRIAL]
    unplaced = max(wanted_kw - total(link, placed), 0.0) * state.curtails
    curtailed = min(unplaced / (total(link, surplus) + 1e-12), 1.0)
    for index in range(len(rows)):
        row = rows[index]
        draw = day[index, at.MEAN] + row[at.WANTED] + curtailed * row[at.TRIAL]
        draw = min(max(draw + _dead_band_kw(row, row[at.WANTED]), row[at.LEAST]), row[at.MOST])
        day[index, at.ASKED] = where(row[at.IN_GROUP] > 0.0, draw, day[index, at.ASKED])


@inlined
def _follow(
    rows: LaneArray,
    day: LaneArray,
    target_kw: float,
    error_kw: float,
    persistence: float,
    link: int,
) -> float:
    """Estimate the charge after the loaded step, and return the broadcast curve in it.

    That curve makes up what the requests leave of the target.
    """
    drawn = held_back = broadcast(0.0)
    for index in range(len(rows)):
        row = rows[index]
        row[at.TRIAL] = demand = _demand_kw(row, day[index], error_kw, persistence)
        drawn += where(row[at.SHARE] > 0.0, day[index, at.ASKED], demand)
    shape_kw = target_kw - total(link, drawn)
    for index in range(len(rows)):
        row = rows[index]
        wanted = day[index, at.ASKED] + row[at.SHARE] * shape_kw - row[at.TRIAL]
        held_back += _dead_band_kw(row, wanted)
    shape_kw += total(link, held_back)
    for index in range(len(rows)):
        row, state = rows[index], day[index]
        wanted = state[at.ASKED] + row[at.SHARE] * shape_kw - row[at.TRIAL]
        wanted -= _dead_band_kw(row, wanted)
        physics = (row[0], row[1], row[2], row[3], row[4], row[5])
        power, _, after = respond(
            physics, state[at.STORED], wanted, row[at.TRIAL], row[at.EXPORT_LIMIT]
        )
        lost = (physics[5] - physics[4]) * mean_discharge_kw(abs(power), row[at.SIGMA])
        state[at.STORED] = max(after - lost, row[at.FLOOR])
    return shape_kw


def issue(
    members: Participants, state: AllocationState, share: Floats, request_kw: Floats
) -> Floats:
    """Replace the requests (members, steps, days) from now, and return the curve (steps, days).

    A period that has begun keeps its request. `share` is each member's part of the curve, which is
    broadcast. A large fleet is worked in parts, which share only sums and the common cost.
    """
    curves_kw = []

    def issue_part(rows: slice, link: int) -> None:
        curves_kw.append(shape_kw := np.zeros(state.target_kw.shape))
        if not link:
            return _issue((*members,), (*state,), share, request_kw, shape_kw)
        part = state._replace(
            stored_kwh=state.stored_kwh[rows], residual_kw=state.residual_kw[rows]
        )
        given = tuple(table[rows] for table in members), (*part._replace(link=link),)
        return _issue(*given, share[rows], request_kw[rows], shape_kw)

    in_parts(issue_part, len(share))
    return curves_kw[0]  # Every part arrives at the same one.


@kernel
@depends_on(".", "../../batteries.py", "../../native", "../../allreduce.py")
def _issue(
    member_fields: Any, state_fields: Any, share: Floats, request_kw: Floats, shape_kw: Floats
) -> None:
    """The first two arguments are plain tuples of `Participants` and an `AllocationState`."""
    members, state = Participants(*member_fields), AllocationState(*state_fields)
    (count, _, days), now = request_kw.shape, state.now
    size = -(-count // WIDTH)
    rows, numbers = new_table(size, at.COLUMNS)
    by_day, day_numbers = new_table(days * size, at.DAY_COLUMNS)
    for column in range(at.LOADING):
        fill(numbers, column, members.physics, column, 1.0 * (column >= at.KEPT))
    for member in range(count):
        index, lane = member // WIDTH, member % WIDTH
        numbers[index, at.LOADING, lane] = members.loading[member]
        numbers[index, at.SHARE, lane] = share[member]
        numbers[index, at.BAND, lane] = members.dead_band_kw[member]
        for day in range(days):
            first = day_numbers[day * size + index]
            first[at.STORED, lane] = state.stored_kwh[member, day]
            first[at.ASKED, lane] = request_kw[member, now, day]
            first[at.RESIDUAL, lane] = state.residual_kw[member, day]

    for t in range(now, state.until):
        for group in range(len(state.period_end)):
            end = state.period_end[group, t]
            if not end:
                continue
            for step in range(end - 1, t - 1, -1):  # The period's first step stays loaded.
                _load_step(members, step, numbers)
                for day in range(days):
                    error_kw, lasting = (
                        state.fleet_error_kw[step, day],
                        state.persistence[step - now],
                    )
                    for index in range(size):
                        cells = by_day[day * size + index]
                        demand = _demand_kw(rows[index], cells, error_kw, lasting) * (1 / (end - t))
                        cells[at.MEAN] = demand if step == end - 1 else demand + cells[at.MEAN]
            _load_period(members, group, t, end, numbers)
            for day in range(days):
                target_kw = 0.0
                for step in range(t, end):
                    target_kw += state.target_kw[step, day] / (end - t)
                _ask(rows, numbers, by_day[day * size :], state, (t, end), target_kw)
        _load_step(members, t, numbers)
        for day in range(days):
            errors = (state.fleet_error_kw[t, day], state.persistence[t - now], state.link)
            shape_kw[t, day] = _follow(rows, by_day[day * size :], state.target_kw[t, day], *errors)
        for member in range(count):
            asked, row = (
                day_numbers[member // WIDTH :: size, at.ASKED, member % WIDTH],
                request_kw[member, t],
            )
            for day in range(days):
                row[day] = asked[day]
