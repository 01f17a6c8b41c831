"""What a walk notes of each day, whatever the policy."""

import datetime
from dataclasses import astuple, dataclass

import numpy as np

from scheduling.arrays import Floats
from sim.inputs.day_inputs import DayInputs


@dataclass(frozen=True)
class ForecastDay:
    """The fleet's forecast against what was measured, for all households; the clock; the prices."""

    date: datetime.date
    series: dict[str, Floats]

    @classmethod
    def of(cls, inputs: DayInputs, measured_kw: Floats | None) -> "ForecastDay":
        total, day = inputs.fleet.forecast.total(), inputs.settings.day
        power_high, power_low, energy_high, energy_low, *_ = astuple(inputs.settings.fleet_margins)
        sigma_kw = total.sigma_kw[0]
        sigma_kwh = total.sigma_kwh(np.full(day.steps, day.step_hours))[0]
        series = {
            "forecast_kw": total.mean_kw[0],
            "measured_kw": np.zeros(0) if measured_kw is None else measured_kw.sum(axis=0),
            "power_margin_high_kw": power_high * sigma_kw,
            "power_margin_low_kw": power_low * sigma_kw,
            "energy_margin_high_kwh": energy_high * sigma_kwh,
            "energy_margin_low_kwh": energy_low * sigma_kwh,
        }
        scaled = {name: inputs.settings.households_per_home * own for name, own in series.items()}
        return cls(inputs.date, scaled | inputs.step_series())
