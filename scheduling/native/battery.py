"""A battery with losses, as the solvers see it. Energy is counted in kW × steps."""

from typing import NamedTuple

from scheduling.arrays import Floats
from scheduling.jit import no_refcount
from scheduling.native.lanes import Lanes


class Battery(NamedTuple):
    floor: float
    capacity: float
    inverter: float
    kept: float
    """The share of its charge that the battery keeps over one step."""
    charge_gain: float
    discharge_gain: float


@no_refcount
def battery_of(physics: Floats, step_hours: float) -> Battery:
    """Convert a row of `Batteries.physics` to the solvers' units."""
    floor, capacity = physics[0] / step_hours, physics[1] / step_hours
    gains = physics[4] / step_hours, physics[5] / step_hours
    return Battery(floor, capacity, physics[2], physics[3], gains[0], gains[1])


@no_refcount
def gain(battery: Battery, power: Lanes) -> Lanes:
    """The energy that `power` adds to the cells."""
    return min(battery.charge_gain * power, battery.discharge_gain * power)


@no_refcount
def marginal_value(battery: Battery, value: Lanes) -> tuple[Lanes, Lanes]:
    """What a kW of charging earns and a kW of discharging costs, at this value of stored energy.

    A negative value means that the battery will be full. The home then takes no credit for
    what a round trip loses, so it never cycles in order to burn energy.
    """
    charging = battery.charge_gain * value
    return charging, max(charging, battery.discharge_gain * value)
