"""Imbalance inside the reserve on measured days: over the whole time, and on the worst day."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from scheduling.arrays import Floats
from scheduling.scoring import coverage, excess_kw, shortfall_kw
from sim.report.chart import Axes, Chart
from sim.report.figures.parts import GREY, INK, band, clock_axis, steps
from sim.report.style import Report
from sim.results.backtest import held_kw
from sim.results.clock import clock_label

DAY_BY_DAY = (
    "The band is the largest reserve held on each day, and the dark line the range of its "
    "imbalance. A cross marks the worst moment at which the reserve of that hour was too small."
)
_SHORT: dict[str, Any] = {"marker": "x", "ls": "", "ms": 4, "mew": 1.0, "color": "#c0271d"}


class MeasuredDays:
    def __init__(self, data: xr.Dataset, report: Report) -> None:
        """`data` are those of a backtest, or of a run's track record."""
        self._data = data.sel(level=report.summary.reserve_level, date=data["scored"])
        self._unit, self._colour = report.unit, report.colour

    def day_by_day(self, policies: Iterable[str]) -> list[Chart]:
        return [
            Chart(f"days-{name}", f"Day by day under {name}", partial(self._all_days, name))
            for name in policies
        ]

    def worst_days(self, policies: Iterable[str]) -> Iterator[Chart]:
        """The day on which each reserve fell short by most, or else came nearest to it."""
        for name in policies:
            day = int(np.nanargmax(excess_kw(*self._tables_kw(name)))) // self._data.sizes["step"]
            date = self._data["date"].to_numpy()[day].astype("datetime64[D]")
            draw = partial(self._one_day, name, day)
            yield Chart(f"worst-day-{name}", f"The worst day under {name}: {date}", draw)

    def _all_days(self, policy: str, axes: Axes) -> None:
        imbalance_kw, up_kw, down_kw = tables_kw = self._tables_kw(policy)
        imbalance, up, down = self._unit.per_kw * tables_kw
        dates, colour = self._data["date"].to_numpy(), self._colour[policy]
        low, high = -np.fmax.reduce(down, axis=1), np.fmax.reduce(up, axis=1)
        axes.fill_between(
            dates, low, high, step="mid", color=colour, alpha=0.3, lw=0, label="Reserve"
        )
        ends = np.fmin.reduce(imbalance, axis=1), np.fmax.reduce(imbalance, axis=1)
        axes.vlines(dates, *ends, INK, lw=np.clip(100 / len(dates), 0.4, 2), label="Imbalance")
        for label, side in (("Too small", (imbalance_kw, up_kw)), (None, (-imbalance_kw, down_kw))):
            step = np.nan_to_num(shortfall_kw(*side)).argmax(axis=1)
            day = np.flatnonzero((coverage(*side) == 0).any(axis=1))
            axes.plot(dates[day], imbalance[day, step[day]], label=label, **_SHORT)
        if len(unplanned := dates[self._data["reason"].sel(policy=policy).to_numpy() != ""]):
            axes.plot(unplanned, np.zeros(len(unplanned)), "o", ms=2, color=GREY, label="No plan")
        axes.set_ylabel(f"Imbalance ({self._unit.power})")
        _day_axis(axes)

    def _one_day(self, policy: str, day: int, axes: Axes) -> None:
        hours = self._data["clock_hours"].to_numpy()[day]
        day_kw = self._tables_kw(policy)[:, day, np.isfinite(hours)]
        imbalance, up, down = self._unit.per_kw * day_kw
        band(axes, -down, up, "Reserve", self._colour[policy], 0.3)
        steps(axes, imbalance, "Imbalance", INK)
        short = np.flatnonzero(coverage(excess_kw(*day_kw), 0.0) == 0)
        axes.plot(short + 0.5, imbalance[short], label="Too small", **_SHORT)
        starts = [clock_label(60 * hour) for hour in hours[np.isfinite(hours)]]
        clock_axis(axes, starts, f"Imbalance ({self._unit.power})")

    def _tables_kw(self, policy: str) -> Floats:
        """The imbalance, the upward and the downward reserve, (3, days, steps)."""
        days = self._data.sel(policy=policy)
        tables = xr.broadcast(days["imbalance_kw"], held_kw(days, "up"), held_kw(days, "down"))
        return np.array([table.transpose("date", "step") for table in tables])


def _day_axis(axes: Axes) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    axes.set_xlabel("Day")
