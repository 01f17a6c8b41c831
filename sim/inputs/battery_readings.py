"""What the homes' real batteries reported, day by day."""

import datetime
from dataclasses import replace

import numpy as np

from scheduling.arrays import Floats
from scheduling.batteries import Batteries
from scheduling.observations import MeasuredBatteries, Observations, ObservedSoc
from sim.meters.meter_data import MeterData


class BatteryReadings:
    """The batteries' power, charge and curtailment by date, from whole and partial days alike."""

    def __init__(self, meters: MeterData, pv_scale: Floats) -> None:
        partial = meters.with_partial_days
        self._sources = [meters, *([partial.subset(meters.homes)] if partial else [])]
        self._pv_scale = pv_scale[:, None]

    def on(self, date: datetime.date) -> MeasuredBatteries | None:
        """The readings of `date`, (homes, steps), if there are any."""
        for meters in self._sources:
            if meters.battery and (steps := meters.day_steps.get(date)):
                unknown = np.full(meters.load_kw[:, steps].shape, np.nan)
                battery_kw, curtailed_kw, soc = (
                    meters.battery[name][:, steps] if name in meters.battery else unknown
                    for name in MeasuredBatteries._fields
                )
                if np.isfinite(battery_kw).any() or np.isfinite(soc).any():
                    return MeasuredBatteries(battery_kw, self._pv_scale * curtailed_kw, soc)
        return None

    def midnight_soc(self, date: datetime.date) -> Floats:
        """Each battery's charge when `date` began, as a share of its capacity."""
        before = self.on(date - datetime.timedelta(1))
        return before.soc[:, -1] if before else np.full(len(self._pv_scale), np.nan)

    def latest_socs(self, date: datetime.date, until: int, days: slice) -> list[ObservedSoc]:
        """Each home's last charge of `date` before the step `until`, to be applied on `days`."""
        if (readings := self.on(date)) is None:
            return []
        last_steps = dict(zip(*np.nonzero(readings.soc[:, :until] >= 0), strict=True))
        return [
            ObservedSoc(int(step) + 1, int(home), float(readings.soc[home, step]), days)
            for home, step in last_steps.items()
        ]


def measured_kwh(batteries: Batteries, soc: Floats, otherwise_kwh: Floats) -> Floats:
    """The charge at a measured share of the capacity, or `otherwise_kwh` where that is NaN."""
    stored_kwh = np.clip(soc * batteries.capacity_kwh, batteries.floor_kwh, batteries.capacity_kwh)
    return np.where(np.isnan(soc), otherwise_kwh, stored_kwh)


def with_batteries(observed: Observations, readings: MeasuredBatteries | None) -> Observations:
    """Add a day's `readings` to each column of `observed`, as far as that column is measured."""
    if readings is None:
        return observed
    known = np.arange(observed.demand_kw.shape[1])[:, None] < observed.read_until
    tables = (np.where(known, table[:, :, None], np.nan) for table in readings)
    return replace(observed, batteries=MeasuredBatteries(*tables))
