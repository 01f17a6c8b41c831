"""The homes of a scenario, as arrays."""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from scheduling.arrays import Flags, Floats, Ints
from scheduling.batteries import Batteries
from scheduling.day import Day
from scheduling.devices import Device
from scheduling.forecast import Forecast


@dataclass(frozen=True)
class Fleet:
    """One entry for each home, in kW and kWh of one household."""

    forecast: Forecast
    batteries: Batteries
    devices: tuple[Device, ...]
    """The equipment beside battery and PV, whose load the forecast does not hold."""
    names: NDArray[np.object_]
    min_draw_kw: Floats
    """Minus the export limit, (homes, steps); minus infinity where there is none."""
    request_limit_kw: Floats
    group: Ints
    """Which of the staggered sets of request periods the home has."""
    random_group: Ints
    """The home's group in `scheduling.scaling`."""
    area: Ints
    """All zero in a fleet without areas."""
    fixed_policy: NDArray[np.object_]
    """The policy that the home keeps whichever is being compared, or ""."""
    ignores_requests: Flags
    """Whether the simulated home does so. The dispatcher need not know it."""
    ignored_share: Floats
    """The share of its requests that the dispatcher expects the home to ignore."""
    dead_band_kw: Floats
    """How far the home's bill lets it stray from its guide before its battery acts."""
    error_kw: Floats
    """What the forecast missed on earlier days, (homes, steps, days), the latest first. There
    are no days where nothing needs them."""
    midnight_error_kwh: Floats
    """How far the charge at midnight lay from what was expected at gate closure, (homes, the
    same days). There are no days where the gate closes at midnight."""

    def __len__(self) -> int:
        return len(self.names)

    @property
    def left_out(self) -> Flags:
        """The homes that the dispatcher does not count on, since they mostly ignore requests."""
        return self.ignored_share > 0.5

    def subset(self, homes: Ints | slice) -> "Fleet":
        devices = tuple(device.subset(homes) for device in self.devices)
        rest = (getattr(self, field.name)[homes] for field in fields(self)[3:])
        return Fleet(self.forecast.subset(homes), self.batteries.subset(homes), devices, *rest)

    def device_load_kw(self, day: Day) -> Floats:
        """The expected power of all `devices` together, (homes, steps)."""
        total_kw = sum(device.expected_kw(day) for device in self.devices)
        return np.broadcast_to(total_kw, (len(self), day.steps))

    def with_devices_as_load(self, day: Day) -> "Fleet":
        """The fleet as a planner sees it, with the devices' expected power in the forecast."""
        if not self.devices:
            return self
        mean_kw = self.forecast.mean_kw + self.device_load_kw(day)
        return replace(self, forecast=replace(self.forecast, mean_kw=mean_kw), devices=())
