"""The arguments of the kernels that plan many homes in one call."""

from typing import NamedTuple

from scheduling.arrays import Flags, Floats, Ints

LastPlans = tuple[Floats, Floats, Flags]
"""For each home, the `battery_kw`, `warm_start` and `is_warm` of a `Decision`."""


class HomeTables(NamedTuple):
    """What the homes read and set. Tables are (homes, steps, days), as in `MeterLog`."""

    physics: Floats
    """(homes, the columns of `Batteries.physics`, 1)"""
    forecast_kw: Floats
    """It has one day. So has the load of added devices, with no homes if there are none."""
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
