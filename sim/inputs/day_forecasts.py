"""Each day's forecast and past errors, which the cells of a sweep or a design can share."""

import datetime
from dataclasses import dataclass, field

import numpy as np

from scheduling.arrays import Floats
from scheduling.day import Day
from scheduling.forecast import Forecast
from sim.inputs.forecaster import Forecaster
from sim.inputs.past_errors import PastErrors

_SHARED_BYTES = 1e9


class DayForecasts:
    def __init__(self, forecaster: Forecaster, room_bytes: float = 0.0) -> None:
        """The first days that are asked for are kept, as far as `room_bytes` allows."""
        self.forecaster, self.errors = forecaster, PastErrors(forecaster)
        self._room_bytes = room_bytes
        self._kept: dict[tuple[datetime.date, bool], tuple[Forecast, Floats]] = {}

    def on(self, date: datetime.date, day: Day, with_errors: bool) -> tuple[Forecast, Floats]:
        """The forecast, and `Fleet.error_kw`. Neither may be changed."""
        if found := self._kept.get((date, with_errors)):
            return found
        forecast = self.forecaster.forecast(date)
        error_kw: Floats = np.zeros((len(forecast.mean_kw), day.steps, 0), np.float32)
        if with_errors:
            error_kw = self.errors.error_kw(date, day)
        if (size := forecast.factor_kw.nbytes + error_kw.nbytes) <= self._room_bytes:
            self._room_bytes -= size
            self._kept[date, with_errors] = forecast, error_kw
        return forecast, error_kw


@dataclass
class SharedForecasts:
    """The forecasts of the latest study, for the next one if its own would be the same."""

    _key: object = None
    _forecasts: DayForecasts | None = field(default=None, repr=False)

    def like(self, forecaster: Forecaster, key: object) -> DayForecasts:
        """`key` holds all that `forecaster` depends on."""
        if self._forecasts is None or key != self._key:
            self._key, self._forecasts = key, DayForecasts(forecaster, _SHARED_BYTES)
        return self._forecasts
