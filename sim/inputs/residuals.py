"""Demand less the user's forecast, if there is one: what our own forecast has to explain."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scheduling.arrays import Floats
from scheduling.threads import BLOCK_HOMES, in_blocks
from sim.inputs.daily_series import ALL, DailySeries

_BLOCK_HOMES = 512
"""A month of their days stays in the processor's cache."""
_NEAR = datetime.timedelta(3)
"""Errors are worked out a few days behind the forecasts."""


@dataclass
class Residuals:
    """Those of some homes, (homes, steps of a 24-hour day)."""

    measured: DailySeries
    user_forecast: DailySeries | None
    with_partial_days: DailySeries | None
    gate_hours: float
    homes: slice = field(default_factory=lambda: ALL)
    _kept: dict[datetime.date, Floats] = field(default_factory=dict)

    def in_blocks(self, work: Callable[["Residuals"], object]) -> None:
        """Call `work` on each block of homes. A small fleet is one, and keeps its latest days."""
        if (count := self.measured.n_homes) <= BLOCK_HOMES:
            work(self)
        else:
            in_blocks(lambda homes: work(self._block(homes)), count, _BLOCK_HOMES)

    def _block(self, homes: slice) -> "Residuals":
        series = (self.measured, self.user_forecast, self.with_partial_days)
        return Residuals(*series, self.gate_hours, homes)

    def on(self, date: datetime.date) -> Floats:
        if date not in self._kept:
            self._kept[date] = self._read(date)
        return self._kept[date]

    def around(self, dates: Sequence[datetime.date]) -> list[Floats]:
        """Those of some ascending days. What was kept of days far from them is freed."""
        first, last = dates[0] - _NEAR, dates[-1] + _NEAR
        self._kept = {day: kept for day, kept in self._kept.items() if first <= day <= last}
        return [*map(self.on, dates)]

    def before_gate(self, date: datetime.date) -> Floats | None:
        """What the next gate sees of `date`, with NaN for the rest."""
        found = (self.measured, self.with_partial_days)
        series = next((series for series in found if series and series.has(date)), None)
        if not (self.gate_hours and series) or series.changes_clock(date):
            return None
        demand_kw, day = series.measured_kw(date, self.homes), self.measured.day(date)
        demand_kw[:, day.steps - day.last_steps(self.gate_hours) :] = np.nan
        return self._less_forecast(date, demand_kw)

    def _read(self, date: datetime.date) -> Floats:
        return self._less_forecast(date, self.measured.by_clock_kw(date, self.homes))

    def _less_forecast(self, date: datetime.date, demand_kw: Floats) -> Floats:
        user = self.user_forecast
        return demand_kw - user.by_clock_kw(date, self.homes) if user else demand_kw


class MeanResiduals(Residuals):
    """Those of the mean home, (1, steps). All days are kept."""

    def around(self, dates: Sequence[datetime.date]) -> list[Floats]:
        return [*map(self.on, dates)]

    def before_gate(self, date: datetime.date) -> Floats | None:
        if self._block(slice(0, 1)).before_gate(date) is None:
            return None
        return self._mean(lambda block: block.before_gate(date))

    def _read(self, date: datetime.date) -> Floats:
        return self._mean(lambda block: block._read(date))

    def _mean(self, read: Callable[[Residuals], Any]) -> Floats:
        count = self.measured.n_homes
        sums_kw = in_blocks(lambda homes: read(self._block(homes)).sum(axis=0), count)
        return np.asarray(np.sum(sums_kw, axis=0, keepdims=True) / count)
