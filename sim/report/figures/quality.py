"""The figures of an import. Each takes the mean home's power, a column for each quantity."""

import pandas as pd

from sim.report.chart import Axes
from sim.report.figures.parts import INK, clock_axis, steps

_COLOURS = {"Load": INK, "Net demand": INK, "PV": "#E69F00"}


def mean_day(mean_kw: pd.DataFrame, axes: Axes) -> None:
    by_clock = mean_kw.groupby(mean_kw.index.time).mean()
    for name, power_kw in by_clock.items():
        steps(axes, power_kw.to_numpy(), name, _COLOURS[name])
    axes.axhline(0, color=INK, linewidth=0.8)
    clock_axis(axes, [f"{time:%H:%M}" for time in by_clock.index], "Power (kW)")


def by_day(mean_kw: pd.DataFrame, step_minutes: int, axes: Axes) -> None:
    """Draw the energy of each day. A line breaks where a day is missing."""
    daily_kwh = mean_kw.resample("D").sum(min_count=1) * step_minutes / 60
    for name, energy_kwh in daily_kwh.items():
        steps(axes, energy_kwh.to_numpy(), name, _COLOURS[name])
    axes.axhline(0, color=INK, linewidth=0.8)
    days = len(daily_kwh)
    marked = sorted({0, days // 2, days - 1})
    axes.set_xticks([day + 0.5 for day in marked], daily_kwh.index[marked].strftime("%Y-%m-%d"))
    axes.set(xlim=(0, days), xlabel="Day", ylabel="Energy (kWh)")
