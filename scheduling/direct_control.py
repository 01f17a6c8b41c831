"""Direct control: set all batteries for one step, so that the fleet draws what is scheduled.

The batteries never work against each other. They discharge in proportion to their charge and
charge in proportion to their room, so that all run empty or full together.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scheduling.arrays import Flags, Floats

_NEGLIGIBLE_KW = 1e-12


class IdleFleet(NamedTuple):
    """The present step, if the controlled batteries stayed idle. Tables are (homes, days)."""

    physics: Floats
    """The rows of `Batteries.physics`."""
    stored_kwh: Floats
    demand_kw: Floats
    draw_kw: Floats
    min_draw_kw: Floats


class AreaLimits(NamedTuple):
    homes: Flags
    min_draw_kw: float
    max_draw_kw: float


def direct_setpoints(
    fleet: IdleFleet,
    controlled: Flags,
    schedule_kw: Floats,
    areas: Sequence[AreaLimits],
    curtails: bool,
) -> tuple[Floats, Floats]:
    """The power of each `controlled` battery, and the PV that its home is to curtail.

    The areas' limits come before the schedule. PV is curtailed only if it `curtails`, and then
    only once no battery can take more.
    """
    floor, capacity, inverter, kept, per_charge, per_discharge = fleet.physics.T[:, :, None]
    left_kwh, draw_kw = kept * fleet.stored_kwh, fleet.draw_kw.copy()
    room_kw = np.maximum(capacity - left_kwh, 0.0) / per_charge * controlled[:, None]
    charge_kw = np.maximum(left_kwh - floor, 0.0) / per_discharge * controlled[:, None]
    # What an export limit would curtail is stored first, which leaves the draw as it is.
    lost_kw = draw_kw - fleet.demand_kw
    saved_kw = np.clip(lost_kw, 0.0, np.minimum(room_kw, inverter))
    intake_kw = np.minimum(room_kw, inverter) - saved_kw
    surplus_kw = np.maximum(-draw_kw - intake_kw, 0.0) * (curtails & controlled[:, None])
    output_kw = np.minimum(np.minimum(charge_kw, inverter), draw_kw - fleet.min_draw_kw)
    # Charging, curtailing and discharging: each has a sign, a limit and the weights of its shares.
    ways = ((1, intake_kw, room_kw), (1, surplus_kw, surplus_kw), (-1, output_kw, charge_kw))
    moved_kw = np.zeros((len(ways), *draw_kw.shape))

    def move_draw(homes: Flags, target_kw: Floats) -> None:
        for way, (sign, limit_kw, weight) in enumerate(ways):
            gap_kw = sign * (target_kw - draw_kw[homes].sum(axis=0))
            scope_kw = (limit_kw - moved_kw[way]) * homes[:, None]
            for area in areas:
                bound_kw = area.max_draw_kw if sign > 0 else area.min_draw_kw
                spare_kw = np.maximum(sign * (bound_kw - draw_kw[area.homes].sum(axis=0)), 0.0)
                total_kw = scope_kw[area.homes].sum(axis=0) + _NEGLIGIBLE_KW
                scope_kw[area.homes] *= np.minimum(spare_kw / total_kw, 1.0)
            share_kw = _share(np.maximum(gap_kw, 0.0), weight, scope_kw)
            moved_kw[way] += share_kw
            draw_kw[:] += sign * share_kw

    for homes, min_kw, max_kw in areas:
        move_draw(homes, np.clip(draw_kw[homes].sum(axis=0), min_kw, max_kw))
    move_draw(np.ones(len(draw_kw), bool), schedule_kw)
    return saved_kw + moved_kw[0] - moved_kw[2], lost_kw - saved_kw + moved_kw[1]


def _share(total_kw: Floats, weight: Floats, limit_kw: Floats) -> Floats:
    """Share each day's total by `weight`. What a home at its limit cannot take goes to the rest."""
    at_limit = limit_kw <= _NEGLIGIBLE_KW
    while True:
        rest_kw = total_kw - np.sum(limit_kw, axis=0, where=at_limit)
        weights = np.sum(weight, axis=0, where=~at_limit) + _NEGLIGIBLE_KW
        share_kw = np.where(at_limit, limit_kw, weight * (rest_kw / weights))
        if not (over := share_kw > limit_kw).any():
            return share_kw
        at_limit |= over
