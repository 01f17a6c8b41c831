"""Home batteries: their sizes, and the physics of one step."""

from dataclasses import dataclass, fields, replace

import numpy as np

from scheduling.arrays import Flags, Floats, Ints
from scheduling.jit import inner, kernel

Physics = tuple[float, float, float, float, float, float]


@dataclass(frozen=True)
class Batteries:
    """One entry for each home. Powers are measured on the home's side of the inverter."""

    capacity_kwh: Floats
    floor_kwh: Floats
    inverter_kw: Floats
    initial_kwh: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    standing_loss_per_hour: Floats

    @property
    def usable(self) -> Flags:
        return (self.capacity_kwh > self.floor_kwh) & (self.inverter_kw > 0)

    @property
    def lossy(self) -> Flags:
        round_trip = self.charge_efficiency * self.discharge_efficiency
        return self.usable & ((round_trip < 1) | (self.standing_loss_per_hour > 0))

    def of(self, homes: Ints | slice) -> "Batteries":
        return Batteries(*(getattr(self, field.name)[homes] for field in fields(self)))

    def without(self, homes: Flags) -> "Batteries":
        """The same fleet, with no battery in `homes`."""
        sizes = ("capacity_kwh", "floor_kwh", "inverter_kw", "initial_kwh")
        return replace(self, **{size: np.where(homes, 0.0, getattr(self, size)) for size in sizes})

    def physics(self, step_hours: float) -> Floats:
        """Rows of floor, capacity, inverter, and the three coefficients of

            x[t+1] = kept·x[t] + per_charge·max(p, 0) − per_discharge·max(−p, 0),

        which solves dx/dt = −rate·x + (power into the cells) exactly over a step.
        """
        decay = -np.log1p(-self.standing_loss_per_hour) * step_hours
        hours = step_hours * np.divide(
            -np.expm1(-decay), decay, np.ones_like(decay), where=decay > 0
        )
        sizes = (self.floor_kwh, self.capacity_kwh, self.inverter_kw)
        gains = (np.exp(-decay), hours * self.charge_efficiency, hours / self.discharge_efficiency)
        return np.column_stack([*sizes, *gains])


@inner
def unpack(row: Floats) -> Physics:
    return row[0], row[1], row[2], row[3], row[4], row[5]


@inner
def respond(
    physics: Physics, stored_kwh: float, wanted_kw: float, demand_kw: float, min_draw_kw: float
) -> tuple[float, float, float]:
    """One step of one battery: its power, the home's draw, and the new charge.

    The power is one signed number, so a battery cannot charge and discharge at once. It never
    discharges past the export limit, and PV is curtailed only as far as that limit demands.
    At the floor the battery draws what its standing loss takes.
    """
    floor, capacity, inverter, kept, per_charge, per_discharge = physics
    left = kept * stored_kwh
    to_floor = (floor - left) / (per_charge if left < floor else per_discharge)
    lowest = max(to_floor, -inverter, min(min_draw_kw - demand_kw, 0.0))
    power = min(max(wanted_kw, lowest), inverter, (capacity - left) / per_charge)
    stored = left + power * (per_charge if power > 0 else per_discharge)
    return power, max(demand_kw + power, min_draw_kw), min(max(stored, floor), capacity)


@kernel
def advance(
    physics: Floats,
    step: int,
    setpoint_kw: Floats,
    holds_draw: Flags,
    curtail_kw: Floats,
    demand_kw: Floats,
    min_draw_kw: Floats,
    battery_kw: Floats,
    draw_kw: Floats,
    stored_kwh: Floats,
) -> None:
    """Move every battery through `step`, filling in the last three arrays.

    Arrays are (homes, steps, days); `stored_kwh` has one more step, `min_draw_kw` no days, and
    `curtail_kw` none if it is not used. The setpoint is the home's draw where `holds_draw`, and
    else the battery's power. `curtail_kw` is PV that the home curtails by choice, out of its surplus.
    """
    for home in range(len(physics)):
        battery, share = unpack(physics[home]), 1.0 * holds_draw[home]
        # Rows are named first, so that the loop over days compiles to vector instructions.
        setpoint, demand, least = (
            setpoint_kw[home, step],
            demand_kw[home, step],
            min_draw_kw[home, step],
        )
        power, draw = battery_kw[home, step], draw_kw[home, step]
        before, after = stored_kwh[home, step], stored_kwh[home, step + 1]
        for day in range(len(demand)):
            draw[day] = demand[day]
        for day in range(curtail_kw.shape[2]):
            draw[day] += min(curtail_kw[home, step, day], max(-demand[day], 0.0))
        for day in range(len(demand)):
            wanted = setpoint[day] - share * draw[day]
            power[day], draw[day], after[day] = respond(
                battery, before[day], wanted, draw[day], least
            )


@kernel
def look_ahead(
    physics: Floats,
    now: int,
    end: int,
    stored_kwh: Floats,
    min_draw_kw: Floats,
    wanted_kw: Floats,
    demand_kw: Floats,
    left_kw: Floats,
) -> Ints:
    """Try the powers `wanted_kw` on one home's battery, to see what its export limit curtails.

    Tables are (steps, days), but `min_draw_kw` has one column. Rows `now` to `end` of `left_kw`
    get the demand that remains. Returns the days on which that changes them.
    """
    battery, stored = unpack(physics), stored_kwh[now].copy()
    change = np.zeros(len(stored))
    for step in range(now, end):
        wanted, demand, left = wanted_kw[step], demand_kw[step], left_kw[step]
        least = min_draw_kw[step, 0]
        for day in range(len(left)):
            power, draw, stored[day] = respond(
                battery, stored[day], wanted[day], demand[day], least
            )
            change[day] = max(change[day], abs(draw - power - left[day]))
            left[day] = draw - power
    return np.flatnonzero(change > 1e-4)


@kernel
def curtail_surplus(
    physics: Floats,
    now: int,
    end: int,
    stored_kwh: Floats,
    aim_kw: Floats,
    dead_band_kw: float,
    min_draw_kw: Floats,
    demand_kw: Floats,
    left_kw: Floats,
) -> None:
    """Curtail the surplus that a battery cannot take while it steers the draw to `aim_kw`.

    Tables are (steps, days), but `aim_kw` may have one column and `min_draw_kw` has. The battery
    leaves `dead_band_kw` of the gap. Rows `now` to `end` of `left_kw` get the demand that remains.
    """
    battery, stored = unpack(physics), stored_kwh[now].copy()
    for step in range(now, end):
        demand, left, least = demand_kw[step], left_kw[step], min_draw_kw[step, 0]
        _spread_row(aim_kw, step, left)
        for day in range(len(left)):
            aim = left[day] + min(max(demand[day] - left[day], -dead_band_kw), dead_band_kw)
            aim = max(aim, least)
            power, draw, stored[day] = respond(
                battery, stored[day], aim - demand[day], demand[day], min(aim, 0.0)
            )
            left[day] = demand[day] + (draw - (demand[day] + power))


@inner
def _spread_row(table: Floats, step: int, row: Floats) -> None:
    """`row[:] = table[step]`, for a table with one column or all."""
    if table.shape[1] == 1:
        row[:] = table[step, 0]
    else:
        for day in range(len(row)):
            row[day] = table[step, day]


def self_consume(
    batteries: Batteries, step_hours: float, demand_kw: Floats, min_draw_kw: Floats
) -> tuple[Floats, Floats]:
    """The draw and the charge, as in `advance`, of homes that aim to neither import nor export."""
    homes, steps, days = demand_kw.shape
    physics, holds_draw = batteries.physics(step_hours), np.ones(homes, np.bool_)
    zero_kw, battery_kw, draw_kw = (np.zeros(demand_kw.shape) for _ in range(3))
    stored_kwh = np.empty((homes, steps + 1, days))
    stored_kwh[:, 0] = batteries.initial_kwh[:, None]
    given = (np.zeros((homes, steps, 0)), np.ascontiguousarray(demand_kw), min_draw_kw.copy())
    for step in range(steps):
        advance(physics, step, zero_kw, holds_draw, *given, battery_kw, draw_kw, stored_kwh)
    return draw_kw, stored_kwh
