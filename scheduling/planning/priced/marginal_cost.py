"""What one more kW costs each battery in a period, and the powers at which all costs are equal.

`rows` is the table of `member_lanes`, and `day` is one day's table there.
"""

import numpy as np

from scheduling.allreduce import fleet_min
from scheduling.arrays import Floats
from scheduling.jit import inlined, no_refcount
from scheduling.native.lanes import WIDTH, LaneArray, Lanes, broadcast, where
from scheduling.planning.priced import member_lanes as at
from scheduling.planning.priced import tuning
from scheduling.planning.priced.member_lanes import KNOTS, total
from scheduling.planning.priced.scatter import discharge_chance
from scheduling.planning.priced.tuning import INNER_SIGMAS, OUTER_SIGMAS, RISK_DISTANCES

_NEAR, _MIDDLE, _FAR = RISK_DISTANCES
_AT_NEAR, _AT_MIDDLE, _ = tuning.RISK_SHARES
_STEEP, _BENDING = (1 - _AT_NEAR) / _NEAR, (_AT_NEAR - _AT_MIDDLE) / (_MIDDLE - _NEAR)
_GENTLE = _AT_MIDDLE / (_FAR - _MIDDLE)


@inlined
def _risk(distance: Lanes) -> Lanes:
    """The risk at so many standard deviations from a limit, as a share of that at the limit."""
    near = max(1.0 - _STEEP * distance, _AT_NEAR - _BENDING * (distance - _NEAR))
    return max(near, max(_GENTLE * (_FAR - distance), 0.0))


@no_refcount
def cost_curve(row: LaneArray, state: LaneArray, steps: int, curtails: bool) -> None:
    """Fill in the knots between the powers LOW and HIGH, for one row of members."""
    stored, low, high = state[at.STORED], row[at.LOW], row[at.HIGH]
    floor, capacity = row[at.FLOOR] + row[at.NEEDED], row[at.CAPACITY] - row[at.ROOM]
    per_charge, per_discharge = steps * row[at.PER_CHARGE], steps * row[at.PER_DISCHARGE]
    charging, discharging = 1.0 / per_charge, 1.0 / per_discharge
    power, cost, slope = row[at.POWERS : at.SLOPES], row[at.COSTS : at.POWERS], row[at.SLOPES :]
    power[0], power[KNOTS - 1] = low, high
    for knot, z in enumerate((-OUTER_SIGMAS, -INNER_SIGMAS, INNER_SIGMAS, OUTER_SIGMAS)):
        power[1 + knot] = z * row[at.MEAN_SIGMA]
    for knot, distance in enumerate(RISK_DISTANCES):
        emptier = floor + distance * row[at.ABOVE] - stored
        fuller = capacity - distance * row[at.BELOW] - stored
        power[5 + knot] = max(emptier * charging, emptier * discharging)
        power[KNOTS - 2 - knot] = max(fuller * charging, fuller * discharging)
    for knot in range(1, KNOTS - 1):  # An insertion sort without branches.
        value = min(max(power[knot], low), high)
        for place in range(knot, 1, -1):
            power[place], value = max(power[place - 1], value), min(power[place - 1], value)
        power[1] = value

    full = tuning.RISK_IF_CURTAILING if curtails else tuning.RISK_AT_LIMIT
    full_risk = where(state[at.MEAN] < 0.0, full, tuning.RISK_AT_LIMIT)
    per_kw = tuning.POWER_TIE_BREAK / max(row[at.INVERTER], 1e-9)
    per_kwh = tuning.CHARGE_TIE_BREAK / max(row[at.CAPACITY], 1e-9)
    per_sigma, per_above, per_below = (
        1.0 / row[at.MEAN_SIGMA],
        1.0 / row[at.ABOVE],
        1.0 / row[at.BELOW],
    )
    for knot in range(KNOTS):
        after = stored + min(per_charge * power[knot], per_discharge * power[knot])
        rising = per_kw * power[knot] + per_kwh * after - discharge_chance(power[knot] * per_sigma)
        rising += full_risk * _risk((capacity - after) * per_below)
        cost[knot] = rising - tuning.RISK_AT_LIMIT * _risk((after - floor) * per_above)
    for knot in range(KNOTS - 1):  # From here on, `power` holds the segments' widths.
        power[knot] = power[knot + 1] - power[knot]
        slope[knot] = power[knot] / max(cost[knot + 1] - cost[knot], 1e-12)
    power[KNOTS - 1] = low


@no_refcount
def _try_cost(rows: LaneArray, cost: float, column: int, link: int) -> float:
    """Put each battery's power at `cost` into a column, and return their sum."""
    powers = broadcast(0.0)
    for index in range(len(rows)):
        row = rows[index]
        power = row[at.POWERS + KNOTS - 1]
        for knot in range(KNOTS - 1):
            along = (cost - row[at.COSTS + knot]) * row[at.SLOPES + knot]
            power += min(max(along, 0.0), row[at.POWERS + knot])
        row[column] = power
        powers += power
    return total(link, powers)


@no_refcount
def equalise_costs(rows: LaneArray, numbers: Floats, wanted_kw: float, link: int) -> None:
    """Bisect on the common cost. WANTED gets powers whose sum is nearest to `wanted_kw`."""
    lows = highs = broadcast(0.0)
    firsts, lasts = broadcast(np.inf), broadcast(-np.inf)
    for index in range(len(rows)):
        row = rows[index]
        lows, highs, is_free = lows + row[at.LOW], highs + row[at.HIGH], row[at.HIGH] > row[at.LOW]
        firsts = min(firsts, where(is_free, row[at.COSTS], np.inf))
        lasts = max(lasts, where(is_free, row[at.COSTS + KNOTS - 1], -np.inf))
    rows[0, at.TRIAL], rows[0, at.WANTED] = firsts, lasts
    cheapest, dearest = np.inf, -np.inf
    for lane in range(WIDTH):
        cheapest = min(cheapest, numbers[0, at.TRIAL, lane])
        dearest = max(dearest, numbers[0, at.WANTED, lane])
    cheapest, dearest = fleet_min(link, cheapest), -fleet_min(link, -dearest)

    least, most, halvings = total(link, lows), total(link, highs), 0
    low, high, trial = at.LOW, at.HIGH, at.TRIAL
    while least < wanted_kw < most:
        if halvings >= tuning.MIN_BISECTIONS and dearest - cheapest <= tuning.COST_TOLERANCE:
            break
        cost, halvings = 0.5 * (cheapest + dearest), halvings + 1
        tried_kw = _try_cost(rows, cost, trial, link)
        if tried_kw > wanted_kw:
            dearest, most, high, trial = cost, tried_kw, trial, high
        else:
            cheapest, least, low, trial = cost, tried_kw, trial, low
    part = min(max((wanted_kw - least) / max(most - least, 1e-12), 0.0), 1.0)
    for index in range(len(rows)):
        rows[index, at.WANTED] = rows[index, low] + part * (rows[index, high] - rows[index, low])
