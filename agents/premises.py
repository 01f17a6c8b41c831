"""The homes' hardware: devices and meters, which apply what the agents decide."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from scheduling.arrays import Floats
from scheduling.batteries import BATTERY, CURTAILED, Inverter
from scheduling.day import Day
from scheduling.devices import Device, MeterLog
from scheduling.observations import Observations, ObservedSoc
from scheduling.planning.planner import FleetReadings
from scheduling.threads import sum_over_homes


def open_meters(
    demand_kw: Floats, min_draw_kw: Floats, states: Mapping[str, Floats], curtails: bool
) -> MeterLog:
    """An empty log at midnight, for devices in these `states`. Arrays are as in `MeterLog`."""
    homes, steps, days = shape = demand_kw.shape
    log = MeterLog(
        demand_kw,
        draw_kw=np.zeros(shape),
        min_draw_kw=np.array(min_draw_kw, order="C"),
        setpoint_kw={name: np.zeros(shape) for name in states},
        power_kw={name: np.zeros(shape) for name in (*states, CURTAILED)},
        state={name: np.zeros((homes, steps + 1, days)) for name in states},
    )
    log.setpoint_kw[CURTAILED] = np.zeros((homes, steps, days * curtails))
    for name, state in states.items():
        log.state[name][:, 0] = state
    return log


class Premises:
    """All homes on many days at once. A HEMS reads its rows of `log`, and sets setpoints there."""

    def __init__(
        self,
        day: Day,
        devices: Sequence[Device],
        inverter: Inverter,
        observations: Observations,
        log: MeterLog,
        now: int = 0,
    ) -> None:
        self.day, self.inverter, self.log, self.now = day, inverter, log, now
        self._devices, self._error_day = devices, observations.error_day
        self._socs: dict[int, list[ObservedSoc]] = {}
        for reading in observations.socs:
            self._socs.setdefault(reading.step, []).append(reading)
        if devices or now:  # The past stays as it was logged, and devices add to the rest.
            past_kw, later_kw = log.demand_kw[:, :now], observations.demand_kw[:, now:]
            log.demand_kw = np.concatenate([past_kw, later_kw], axis=1)
        self._mean_demand_kw, self._read_until = np.zeros(log.draw_kw.shape[1:]), 0
        self._measured = observations.batteries
        if self._measured is not None and log.departure_kw is None:
            log.departure_kw = np.full(log.draw_kw.shape, np.nan)
        self._read_socs()

    def step(self, control: Callable[[], None] | None = None) -> None:
        """Move every device through the present step.

        `control` sees in the log how the step would end, and may change the inverters' setpoints.
        """
        now, log = self.now, self.log
        for device in self._devices:
            device.step(self.day, now, log)
            log.demand_kw[:, now] += log.power_kw[device.name][:, now]
        self.inverter.step(self.day, now, log)
        if control is not None:
            control()
            log.power_kw[CURTAILED][:, now] = 0.0
            self.inverter.step(self.day, now, log)
        if self._measured is not None:
            self._read_batteries(*(table[:, now] for table in self._measured))
        self.now += 1
        self._read_socs()

    def read_meters(self) -> FleetReadings:
        """All that the homes have reported by the start of the present step."""
        now, log, error_day = self.now, self.log, self._error_day
        unread, self._read_until = slice(self._read_until, now), now
        self._mean_demand_kw[unread] = sum_over_homes(log.demand_kw[:, unread]) / len(log.draw_kw)
        return FleetReadings(
            demand_kw=log.demand_kw[:, :now],
            battery_kw=log.power_kw[BATTERY][:, :now],
            draw_kw=log.draw_kw[:, :now],
            stored_kwh=log.state[BATTERY][:, now],
            error_day=np.full(log.draw_kw.shape[2], -1) if error_day is None else error_day,
            mean_demand_kw=self._mean_demand_kw[:now],
        )

    def _read_batteries(self, battery_kw: Floats, curtailed_kw: Floats, soc: Floats) -> None:
        """Replace what was simulated in this step by what was measured, and log the difference."""
        now, log = self.now, self.log
        floor, capacity, _, kept, per_charge, per_discharge = self.inverter.physics.T[:, :, None]
        read, curtailed_kw = np.isfinite(battery_kw), np.nan_to_num(curtailed_kw)
        draw_kw = log.demand_kw[:, now] + battery_kw + curtailed_kw
        assert log.departure_kw is not None
        log.departure_kw[:, now] = draw_kw - log.draw_kw[:, now]
        np.copyto(log.draw_kw[:, now], draw_kw, where=read)
        np.copyto(log.power_kw[BATTERY][:, now], battery_kw, where=read)
        np.copyto(log.power_kw[CURTAILED][:, now], curtailed_kw, where=read)
        gained_kwh = battery_kw * np.where(battery_kw > 0, per_charge, per_discharge)
        stored_kwh = kept * log.state[BATTERY][:, now] + gained_kwh
        stored_kwh = np.clip(np.where(np.isnan(soc), stored_kwh, soc * capacity), floor, capacity)
        np.copyto(log.state[BATTERY][:, now + 1], stored_kwh, where=np.isfinite(stored_kwh))

    def _read_socs(self) -> None:
        batteries = self.inverter.batteries
        for step, home, soc, days in self._socs.get(self.now, ()):
            stored_kwh = max(soc * batteries.capacity_kwh[home], batteries.floor_kwh[home])
            self.log.state[BATTERY][home, step, days] = stored_kwh
