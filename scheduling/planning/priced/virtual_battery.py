"""The virtual battery's schedule of least expected cost, by dynamic programming.

`reference.schedule_problem` states the problem. Each step's cost is convex in the energy that it
adds to the cells. So the best gain is a rising piecewise-linear curve of the value of stored
energy, and so is the charge that the later steps call for. A backward pass adds these curves up,
and a forward pass reads the plan off. Curves run against the depth, which is minus the charge,
so that they rise. There is always a plan, because a limit that cannot be kept is paid for.
"""

from typing import Any, NamedTuple

import numpy as np

from scheduling.arrays import Floats
from scheduling.jit import depends_on, kernel, no_refcount
from scheduling.planning.priced import tuning
from scheduling.planning.priced.curves import add, sort_within, thin, value_at
from scheduling.planning.priced.scatter import discharge_chance, mean_discharge_kw
from scheduling.planning.priced.tuning import INNER_SIGMAS, KNEE, KNEE_VALUE, OUTER_SIGMAS

_KNOTS = 15
_GAP_KW = 1e-7
"""A jump in a marginal cost is drawn between two knots this far to each side."""


class VirtualBattery(NamedTuple):
    """All batteries as one, per household. Series run from now to the end of the horizon."""

    step_hours: float
    physics: Floats
    """One row of `Batteries.physics`."""
    sigma_kw: Floats
    """How far one home's demand scatters."""
    energy_price: Floats
    slope: float
    wear: float
    final_value: float
    barrier: float
    """A price above all others, on a draw that is not allowed."""
    min_kw: Floats
    max_kw: Floats
    export_limit_kw: Floats
    """Below this draw the inverters curtail."""
    curtailable_kw: Floats
    """Up to this draw homes curtail by choice what their batteries do not take."""
    empty_margin_kwh: Floats
    full_margin_kwh: Floats
    empty_price: Floats
    full_price: Floats
    """For an hour at the limit, the value of one kWh more distance from it."""
    needed_kwh: Floats
    room_kwh: Floats
    """The charge and the free room that limits on some members' later draw call for."""
    forced_kw: Floats
    """What those limits force members to discharge, even while the fleet as a whole charges."""


class CommittedSchedule(NamedTuple):
    """What has been scheduled already for the first steps."""

    schedule_kw: Floats
    """(steps, days). The first `fixed` steps must keep to it, and later ones pay for leaving it."""
    fixed: int
    intraday: float
    tolerance: float = 0.0
    """By how much the value of stored energy may be off in each step. That saves most knots."""
    until: int = 0
    """If it is set, the plan is read off only up to this step."""


@no_refcount
def _curtailed_draw_kw(
    battery: VirtualBattery, committed: CommittedSchedule, t: int, day: int
) -> float:
    """The draw below which it pays, or is forced, to curtail."""
    if t < committed.fixed:
        wanted = committed.schedule_kw[t, day]
    elif battery.slope > 0:
        wanted = -0.5 * battery.energy_price[t] / battery.slope
    else:
        wanted = np.inf if battery.energy_price[t] < 0 else -np.inf
    wanted = min(max(wanted, battery.min_kw[t]), battery.max_kw[t], battery.curtailable_kw[t])
    return max(wanted, battery.export_limit_kw[t])


@no_refcount
def _step_curve(
    battery: VirtualBattery,
    committed: CommittedSchedule,
    t: int,
    day: int,
    demand_kw: float,
    curve: Floats,
) -> int:
    """Fill the rows of `curve`: powers, the values of energy that make them best, their gains.

    Returns how many knots there are.
    """
    inverter, per_charge, per_discharge = battery.physics[2], battery.physics[4], battery.physics[5]
    power, value, gain = curve[0], curve[1], curve[2]
    sigma = min(battery.sigma_kw[t], inverter / OUTER_SIGMAS) + _GAP_KW
    curtailed = _curtailed_draw_kw(battery, committed, t, day)
    is_committed, lost = t < len(committed.schedule_kw), per_discharge - per_charge
    schedule = committed.schedule_kw[t, day] if is_committed else np.inf
    power[0], power[1], forced = -inverter, inverter, battery.forced_kw[t]
    for knot, z in enumerate((-OUTER_SIGMAS, -INNER_SIGMAS, 0.0, INNER_SIGMAS, OUTER_SIGMAS)):
        power[2 + knot] = z * sigma - forced
    for pair, draw in enumerate((curtailed, battery.min_kw[t], battery.max_kw[t], schedule)):
        power[7 + 2 * pair] = draw - demand_kw - _GAP_KW
        power[8 + 2 * pair] = draw - demand_kw + _GAP_KW
    sort_within(power, _KNOTS, -inverter, inverter)

    count = 1
    for knot in range(1, _KNOTS):  # Limits that cannot bind have left their knots at the ends.
        power[count] = power[knot]
        count += power[knot] > power[count - 1]

    highest = -np.inf
    for knot in range(count):
        draw = demand_kw + power[knot]
        price = battery.energy_price[t] + 2 * battery.slope * draw
        price += battery.barrier * (1.0 * (draw > battery.max_kw[t]) - (draw < battery.min_kw[t]))
        if is_committed:
            leaving = battery.barrier if t < committed.fixed else committed.intraday
            price += leaving if draw > schedule else -leaving
        price = price if draw >= curtailed else 0.0
        price += tuning.TIE_BREAK_SHARE * battery.barrier * power[knot]
        chance = discharge_chance((power[knot] + forced) / sigma)
        per_hour = price - battery.wear * chance
        marginal = battery.step_hours * per_hour / (per_charge + lost * chance)
        # At a negative price losses would earn money. A rising curve never cycles to burn energy.
        value[knot] = highest = max(highest, marginal)
        discharge = forced + mean_discharge_kw(power[knot] + forced, sigma)
        gain[knot] = per_charge * power[knot] - lost * discharge
    return count


@no_refcount
def _margin_curve(battery: VirtualBattery, t: int, sides: Floats, curve: Floats) -> int:
    """The value that the margins give to stored energy, against minus the charge."""
    floor, hours = battery.physics[0] + battery.needed_kwh[t], battery.step_hours
    capacity = battery.physics[1] - battery.room_kwh[t]
    full, empty = battery.full_margin_kwh[t] + _GAP_KW, battery.empty_margin_kwh[t] + _GAP_KW
    above, below = -hours * battery.full_price[t], hours * battery.empty_price[t]
    beyond = tuning.READINESS_SHARE * hours * battery.barrier
    for knot, (part, value) in enumerate(((0.0, 1.0), (KNEE, KNEE_VALUE), (1.0, 0.0))):
        sides[0, 1 + knot], sides[1, 1 + knot] = part * full - capacity, value * above
        sides[2, 2 - knot], sides[3, 2 - knot] = -floor - part * empty, value * below
    sides[0, 0], sides[1, 0] = -capacity - _GAP_KW, above - beyond
    sides[2, 3], sides[3, 3] = -floor + _GAP_KW, below + beyond
    return add((sides[0], sides[1], 4), (sides[2], sides[3], 4), curve[0], curve[1], curve[2])


@no_refcount
def _restrict(physics: Floats, depth: Floats, value: Floats, count: int, kept: Floats) -> int:
    """Copy the part of a curve between full and empty into the rows of `kept`; return its count."""
    low, high, left = -physics[1], -physics[0], 1
    kept[0, 0], kept[1, 0] = low, value_at(depth, value, count, low)
    for knot in range(count):
        repeated = depth[knot] == kept[0, left - 1] and value[knot] == kept[1, left - 1]
        if low < depth[knot] < high and not repeated:
            kept[0, left], kept[1, left] = depth[knot], value[knot]
            left += 1
    kept[0, left], kept[1, left] = high, value_at(depth, value, count, high)
    return left + 1


@no_refcount
def _alike_from(table: Floats, day: int, other: int) -> int:
    """The first step from which two days have the same values."""
    step = len(table)
    while step and table[step - 1, day] == table[step - 1, other]:
        step -= 1
    return step


@kernel
@depends_on(".")
def schedule(
    battery_fields: Any, committed_fields: Any, demand_kw: Floats, stored_kwh: Floats
) -> tuple[Floats, Floats, Floats]:
    """The draw, the charge at each step's end and the mean discharge, all (steps, days).

    The first two arguments are plain tuples of a `VirtualBattery` and a `CommittedSchedule`. A day
    takes over the backward pass of the day before it, as far as their problems end alike.
    """
    battery, committed = VirtualBattery(*battery_fields), CommittedSchedule(*committed_fields)
    (steps, days), physics, kept = demand_kw.shape, battery.physics, battery.physics[3]
    draw_kw, discharge_kw = np.empty((steps, days)), np.empty((steps, days))
    planned_kwh = np.empty((steps, days))
    most = (_KNOTS + 12) * (steps + 1)
    summed, within = np.empty((3, most)), np.empty((2, most))
    step_curves, sides = np.empty((steps, 3, _KNOTS)), np.empty((4, 4))
    knots = np.empty(steps, np.intp)
    margins, margin_counts = np.empty((steps, 3, 8)), np.empty(steps, np.intp)
    choices, counts = np.empty((steps, 2, most)), np.empty(steps, np.intp)
    values, value_counts = np.empty((steps + 1, 2, most)), np.full(steps + 1, 2)
    values[steps, 0, 0], values[steps, 0, 1] = -physics[1], -physics[0]
    values[steps, 1, 0] = values[steps, 1, 1] = battery.final_value
    for t in range(steps):
        margin_counts[t] = _margin_curve(battery, t, sides, margins[t])
    for day in range(days):
        unsolved = steps
        if day:
            unsolved = _alike_from(demand_kw, day, day - 1)
            unsolved = max(unsolved, _alike_from(committed.schedule_kw, day, day - 1))
        for t in range(unsolved - 1, -1, -1):
            later = (values[t + 1, 0], values[t + 1, 1], value_counts[t + 1])
            margin = (margins[t, 0], margins[t, 1], margin_counts[t])
            count = add(later, margin, summed[0], summed[1], summed[2])
            count = _restrict(physics, summed[0], summed[1], count, within)
            knots[t] = _step_curve(battery, committed, t, day, demand_kw[t, day], step_curves[t])
            value, depth, gain = summed[0], choices[t, 0], choices[t, 1]
            step = (step_curves[t, 1], step_curves[t, 2], knots[t])
            counts[t] = add((within[1], within[0], count), step, value, depth, gain)
            for knot in range(counts[t]):
                depth[knot], value[knot] = depth[knot] / kept, value[knot] * kept
            if t:
                count = _restrict(physics, depth, value, counts[t], values[t])
                if committed.tolerance:
                    count = thin(values[t, 0], values[t, 1], count, committed.tolerance)
                value_counts[t] = count

        stored = stored_kwh[day]
        for t in range(committed.until or steps):
            gained = value_at(choices[t, 0], choices[t, 1], counts[t], -stored)
            power = value_at(step_curves[t, 2], step_curves[t, 0], knots[t], gained)
            planned_kwh[t, day] = stored = kept * stored + gained
            draw = max(demand_kw[t, day] + power, _curtailed_draw_kw(battery, committed, t, day))
            draw_kw[t, day] = min(max(draw, battery.min_kw[t]), battery.max_kw[t])
            sigma = min(battery.sigma_kw[t], physics[2] / OUTER_SIGMAS) + _GAP_KW
            forced = battery.forced_kw[t]
            discharge_kw[t, day] = forced + mean_discharge_kw(power + forced, sigma)
    return draw_kw, planned_kwh, discharge_kw
