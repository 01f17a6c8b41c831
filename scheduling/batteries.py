"""Home batteries: their sizes, and the inverter that runs them and curtails the PV."""

from dataclasses import dataclass, fields, replace

import numpy as np

from scheduling.arrays import Flags, Floats, Ints
from scheduling.day import Day
from scheduling.devices import Device, MeterLog
from scheduling.jit import inner, kernel
from scheduling.threads import in_blocks

BATTERY, CURTAILED = "battery", "curtailed"
"""The two powers that an inverter reports. The battery's state is its charge in kWh."""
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

    def subset(self, homes: Ints | slice) -> "Batteries":
        return Batteries(*(getattr(self, field.name)[homes] for field in fields(self)))

    def without(self, homes: Flags) -> "Batteries":
        """The same fleet, with no battery in `homes`."""
        if not homes.any():
            return self
        sizes = ("capacity_kwh", "floor_kwh", "inverter_kw", "initial_kwh")
        return replace(self, **{size: np.where(homes, 0.0, getattr(self, size)) for size in sizes})

    def physics(self, step_hours: float) -> Floats:
        """Rows of floor, capacity, inverter, and the three coefficients of

            x[t+1] = kept·x[t] + per_charge·max(p, 0) − per_discharge·max(−p, 0),

        which solves dx/dt = −rate·x + (power into the cells) exactly over a step.
        """
        decay = -np.log1p(-self.standing_loss_per_hour) * step_hours
        hours = np.full(len(decay), step_hours, float)
        if decay.any():
            hours *= np.divide(-np.expm1(-decay), decay, np.ones_like(decay), where=decay > 0)
        sizes = (self.floor_kwh, self.capacity_kwh, self.inverter_kw)
        gains = (np.exp(-decay), hours * self.charge_efficiency, hours / self.discharge_efficiency)
        return np.array([*sizes, *gains]).T.copy()


class Inverter(Device):
    """Each home's hybrid inverter. It steps after all other devices, since it answers their load.

    The battery's setpoint is the home's draw where `holds_draw`, and else the battery's power.
    The setpoint for curtailment is PV that the home gives up by choice, out of its surplus.
    """

    name = BATTERY

    def __init__(self, batteries: Batteries, step_hours: float, holds_draw: Flags) -> None:
        self.batteries, self.physics = batteries, batteries.physics(step_hours)
        self._holds_draw = holds_draw

    def expected_kw(self, day: Day) -> float:
        """The battery is no load to be expected: its power is what the plans decide."""
        return 0.0

    def step(self, day: Day, step: int, log: MeterLog) -> None:
        setpoints = (self._holds_draw, log.setpoint_kw[BATTERY], log.setpoint_kw[CURTAILED])
        found = (log.power_kw[BATTERY], log.power_kw[CURTAILED], log.draw_kw, log.state[BATTERY])
        tables = (self.physics, *setpoints, log.demand_kw, log.min_draw_kw, *found)
        in_blocks(
            lambda homes: _step_inverters(homes.start, homes.stop, step, *tables), len(self.physics)
        )


@inner
def unpack(row: Floats) -> Physics:
    return row[0], row[1], row[2], row[3], row[4], row[5]


@inner
def respond(
    physics: Physics, stored_kwh: float, wanted_kw: float, demand_kw: float, min_draw_kw: float
) -> tuple[float, float, float]:
    """One step of one battery: its power, the PV that must be curtailed, and the new charge.

    The power is one signed number, so a battery cannot charge and discharge at once. It never
    discharges past the export limit, and PV is curtailed only as far as that limit demands.
    At the floor the battery draws what its standing loss takes. The numbers may also be `Lanes`.
    """
    floor, capacity, inverter, kept, per_charge, per_discharge = physics
    left = kept * stored_kwh
    to_floor = max((floor - left) / per_charge, (floor - left) / per_discharge)
    lowest = max(max(to_floor, 0.0 - inverter), min(min_draw_kw - demand_kw, 0.0))
    power = min(min(max(wanted_kw, lowest), inverter), (capacity - left) / per_charge)
    stored = left + min(power * per_charge, power * per_discharge)
    return power, max(min_draw_kw - (demand_kw + power), 0.0), min(max(stored, floor), capacity)


@kernel
def _step_inverters(
    first: int,
    stop: int,
    step: int,
    physics: Floats,
    holds_draw: Flags,
    setpoint_kw: Floats,
    curtail_kw: Floats,
    demand_kw: Floats,
    min_draw_kw: Floats,
    battery_kw: Floats,
    curtailed_kw: Floats,
    draw_kw: Floats,
    stored_kwh: Floats,
) -> None:
    """Fill in the last four arrays for some homes. `curtail_kw` has no days if it is unused."""
    limit = np.empty(demand_kw.shape[2])
    for home in range(first, stop):
        battery, share = unpack(physics[home]), 1.0 * holds_draw[home]
        # Rows are named first, so that the loop over days compiles to vector instructions.
        setpoint, demand = setpoint_kw[home, step], demand_kw[home, step]
        power, draw = battery_kw[home, step], draw_kw[home, step]
        before, after = stored_kwh[home, step], stored_kwh[home, step + 1]
        curtailed = curtailed_kw[home, step]
        _broadcast_row(min_draw_kw[home], step, limit)
        for day in range(curtail_kw.shape[2]):
            curtailed[day] = min(curtail_kw[home, step, day], max(-demand[day], 0.0))
        for day in range(len(demand)):
            left = demand[day] + curtailed[day]
            wanted = setpoint[day] - share * left
            power[day], forced, after[day] = respond(battery, before[day], wanted, left, limit[day])
            draw[day] = max(left + power[day], limit[day])
            curtailed[day] += forced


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

    Tables are (steps, days), but `min_draw_kw` may have one column. Rows `now` to `end` of
    `left_kw` get the demand that remains. Returns the days on which that changes them.
    """
    battery, stored = unpack(physics), stored_kwh[now].copy()
    change, limit = np.zeros(len(stored)), np.empty(len(stored))
    for step in range(now, end):
        wanted, demand, left = wanted_kw[step], demand_kw[step], left_kw[step]
        _broadcast_row(min_draw_kw, step, limit)
        for day in range(len(left)):
            _, curtailed, stored[day] = respond(
                battery, stored[day], wanted[day], demand[day], limit[day]
            )
            change[day] = max(change[day], abs(demand[day] + curtailed - left[day]))
            left[day] = demand[day] + curtailed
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

    Tables are (steps, days), but `aim_kw` and `min_draw_kw` may have one column. The battery
    leaves `dead_band_kw` of the gap. Rows `now` to `end` of `left_kw` get the demand that remains.
    """
    battery, stored = unpack(physics), stored_kwh[now].copy()
    limit = np.empty(len(stored))
    for step in range(now, end):
        demand, left = demand_kw[step], left_kw[step]
        _broadcast_row(aim_kw, step, left)
        _broadcast_row(min_draw_kw, step, limit)
        for day in range(len(left)):
            left[day], stored[day] = curtail_step(
                battery, stored[day], left[day], dead_band_kw, limit[day], demand[day]
            )


@inner
def curtail_step(
    physics: Physics,
    stored_kwh: float,
    aim_kw: float,
    dead_band_kw: float,
    min_draw_kw: float,
    demand_kw: float,
) -> tuple[float, float]:
    """One step of `curtail_surplus`: the demand that remains, and the new charge."""
    aim_kw = max(aim_kw + min(max(demand_kw - aim_kw, -dead_band_kw), dead_band_kw), min_draw_kw)
    _, curtailed, stored = respond(
        physics, stored_kwh, aim_kw - demand_kw, demand_kw, min(aim_kw, 0.0)
    )
    return demand_kw + curtailed, stored


@inner
def _broadcast_row(table: Floats, step: int, row: Floats) -> None:
    """`row[:] = table[step]`, for a table with one column or all."""
    if table.shape[1] == 1:
        row[:] = table[step, 0]
    else:
        for day in range(len(row)):
            row[day] = table[step, day]


def self_consume(
    batteries: Batteries, step_hours: float, demand_kw: Floats, min_draw_kw: Floats
) -> tuple[Floats, Floats]:
    """The draw and the charge of homes that aim to neither import nor export.

    `demand_kw` is (homes, steps, days), and `min_draw_kw` is (homes, steps).
    """
    homes, steps, days = demand_kw.shape
    zero_kw, battery_kw, curtailed_kw, draw_kw = (np.zeros(demand_kw.shape) for _ in range(4))
    stored_kwh = np.empty((homes, steps + 1, days))
    stored_kwh[:, 0] = batteries.initial_kwh[:, None]
    physics, setpoints = batteries.physics(step_hours), (zero_kw, np.zeros((homes, steps, 0)))
    given = (np.ascontiguousarray(demand_kw), min_draw_kw[:, :, None].copy())
    found, holds_draw = (battery_kw, curtailed_kw, draw_kw, stored_kwh), np.ones(homes, np.bool_)
    for step in range(steps):
        _step_inverters(0, homes, step, physics, holds_draw, *setpoints, *given, *found)
    return draw_kw, stored_kwh
