"""Imbalance inside the reserve on measured days: over the whole time, and on the worst day."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from scheduling.arrays import Floats
from scheduling.sizing import COVERED_KW
from sim.report.figures.parts import GREY, INK, band, clock_axis, steps
from sim.report.formats import Unit
from sim.results.backtest import held_kw
from sim.results.schema.header import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHORT: dict[str, Any] = {"marker": "x", "ls": "", "ms": 4, "mew": 1.0, "color": "#c0271d"}


class MeasuredDays:
    def __init__(self, data: xr.Dataset, summary: Summary, colour: Mapping[str, str]) -> None:
        """`data` are those of a backtest, or of a run's track record."""
        self._data = data.sel(level=summary.reserve_level, date=data["scored"])
        self._unit, self._colour = Unit.fitting(summary.households), colour

    def year(self, policy: str, axes: "Axes") -> None:
        imbalance, up, down = self._unit.per_kw * self._tables_kw(policy)
        dates, colour = self._data["date"].to_numpy(), self._colour[policy]
        low, high = -np.fmax.reduce(down, axis=1), np.fmax.reduce(up, axis=1)
        axes.fill_between(
            dates, low, high, step="mid", color=colour, alpha=0.3, lw=0, label="Reserve"
        )
        ends = np.fmin.reduce(imbalance, axis=1), np.fmax.reduce(imbalance, axis=1)
        axes.vlines(dates, *ends, INK, lw=np.clip(100 / len(dates), 0.4, 2), label="Imbalance")
        for label, excess in (("Too small", imbalance - up), (None, -imbalance - down)):
            step = np.nan_to_num(excess, nan=-np.inf).argmax(axis=1)
            day = np.flatnonzero(
                excess[np.arange(len(dates)), step] > self._unit.per_kw * COVERED_KW
            )
            axes.plot(dates[day], imbalance[day, step[day]], label=label, **_SHORT)
        if len(unplanned := dates[self._data["reason"].sel(policy=policy).to_numpy() != ""]):
            axes.plot(unplanned, np.zeros(len(unplanned)), "o", ms=2, color=GREY, label="No plan")
        axes.set_ylabel(f"Imbalance ({self._unit.power})")
        _day_axis(axes)

    def worst_date(self, policy: str) -> str:
        return str(self._data["date"].to_numpy()[self._worst(policy)].astype("datetime64[D]"))

    def worst_day(self, policy: str, axes: "Axes") -> None:
        day = self._worst(policy)
        hours = self._data["clock_hours"].to_numpy()[day]
        imbalance, up, down = (
            self._unit.per_kw * self._tables_kw(policy)[:, day, np.isfinite(hours)]
        )
        band(axes, -down, up, "Reserve", self._colour[policy], 0.3)
        steps(axes, imbalance, "Imbalance", INK)
        excess = np.maximum(imbalance - up, -imbalance - down)
        short = np.flatnonzero(excess > self._unit.per_kw * COVERED_KW)
        axes.plot(short + 0.5, imbalance[short], label="Too small", **_SHORT)
        minutes = np.rint(60 * hours[np.isfinite(hours)]).astype(int)
        starts = [f"{minute // 60:02d}:{minute % 60:02d}" for minute in minutes]
        clock_axis(axes, starts, f"Imbalance ({self._unit.power})")

    def _worst(self, policy: str) -> int:
        """The day on which the reserve fell short by most, or else came nearest to it."""
        imbalance_kw, up_kw, down_kw = self._tables_kw(policy)
        excess_kw = np.maximum(imbalance_kw - up_kw, -imbalance_kw - down_kw)
        return int(np.nanargmax(excess_kw)) // excess_kw.shape[1]

    def _tables_kw(self, policy: str) -> Floats:
        """The imbalance, the upward and the downward reserve, (3, days, steps)."""
        own = self._data.sel(policy=policy)
        tables = xr.broadcast(own["imbalance_kw"], held_kw(own, "up"), held_kw(own, "down"))
        return np.array([table.transpose("date", "step") for table in tables])


def _day_axis(axes: "Axes") -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    axes.set_xlabel("Day")
