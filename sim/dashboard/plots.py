"""The dashboard's pictures: the day so far, on axes that fit the whole day and so keep still."""

import base64
import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scheduling.arrays import Floats
from sim.dashboard.played_day import PlayedDay
from sim.dashboard.words import unit_of
from sim.report.chart import Chart, style_axes
from sim.report.figures.parts import GREY, INK, band, clock_axis, steps

_BAND_ALPHA = 0.22
_SHORT = "#b3001b"


def panel_figure(chart: Chart) -> Figure:
    """Draw a chart as a panel. Fixed margins are quick to draw, and line the panels up."""
    figure = Figure(figsize=(5, 2.5), dpi=160)
    axes = figure.add_axes((0.135, 0.11, 0.815, 0.77))
    style_axes(axes)
    axes.locator_params("y", nbins=5)
    chart.draw(axes)
    axes.set_xlabel("")
    if axes.get_legend_handles_labels()[0]:
        spacing = {"handlelength": 1.3, "handletextpad": 0.4, "columnspacing": 1.0}
        figure.legend(
            loc="upper center", ncols=4, frameon=False, borderaxespad=0, fontsize=9.5, **spacing
        )
    return figure


def panel_address(chart: Chart) -> str:
    picture = io.BytesIO()
    panel_figure(chart).savefig(picture, format="png", pil_kwargs={"compress_level": 1})
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()


class Plots:
    """The panels of `day` as it is known when step `now` begins. `home` is the home to show."""

    def __init__(self, day: PlayedDay, now: int, home: int, colour: str) -> None:
        self._day, self._now, self._home, self._colour = day, now, home, colour
        self._unit, self._clock = unit_of(day.inputs), day.inputs.settings.day

    def pictures(self) -> list[Chart]:
        return [
            Chart("schedule", "What the homes draw, against the schedule", self._schedule),
            Chart("imbalance", "Draw minus schedule, against the reserve", self._imbalance),
            Chart("charge", "How full the batteries are", self._charge),
            Chart("home", f"Home {self._day.inputs.fleet.names[self._home]}", self._one_home),
        ]

    def _schedule(self, axes: Axes) -> None:
        day, per_kw = self._day, self._unit.per_kw
        low, high = day.schedule_kw - day.reserve_down_kw, day.schedule_kw + day.reserve_up_kw
        fixed = per_kw * _before(day.fixed_until(self._now), np.array([low, high, day.schedule_kw]))
        steps(axes, per_kw * _before(self._now, day.draw_kw), "Draw", self._colour, zorder=3)
        steps(axes, fixed[2], "Schedule in force", INK, linewidth=1.0, zorder=2)
        if day.inputs.settings.reschedule_at:
            steps(axes, per_kw * day.day_ahead_kw, "Day-ahead", GREY, linestyle=":")
        band(axes, fixed[0], fixed[1], "Reserve", GREY, _BAND_ALPHA)
        whole = per_kw * np.array([low, high, day.draw_kw, day.day_ahead_kw])
        self._frame(axes, self._unit.power, whole)

    def _imbalance(self, axes: Axes) -> None:
        day, per_kw = self._day, self._unit.per_kw
        whole = per_kw * np.array([-day.reserve_down_kw, day.reserve_up_kw, day.imbalance_kw])
        axes.axhline(0, color=INK, linewidth=0.8)
        steps(axes, _before(self._now, whole[2]), "Draw minus schedule", self._colour, zorder=3)
        band(axes, whole[0], whole[1], "Reserve", GREY, _BAND_ALPHA)
        short = np.flatnonzero(day.beyond_kw[: self._now])
        axes.plot(short + 0.5, whole[2, short], "x", color=_SHORT, label="Fell short", zorder=4)
        self._frame(axes, self._unit.power, whole)

    def _charge(self, axes: Axes) -> None:
        if len(self._day.charge):
            quartiles = np.percentile(100 * self._day.charge, [0, 25, 50, 75, 100], 0)
            levels = _before(self._now, quartiles)
            steps(axes, levels[2], "Median", self._colour)
            band(axes, levels[1], levels[3], "Middle half", self._colour, 0.35)
            band(axes, levels[0], levels[4], "All batteries", self._colour, 0.15)
        else:
            axes.text(0.5, 0.5, "No home has a battery.", ha="center", transform=axes.transAxes)
        self._frame(axes, "% of capacity", np.array([0.0, 100.0]))

    def _one_home(self, axes: Axes) -> None:
        day, home = self._day, self._home
        series = [day.home_draw_kw, day.home_demand_kw, day.home_request_kw]
        whole = np.array([power_kw[home] for power_kw in series if power_kw is not None])
        draw, demand, *request = _before(self._now, whole)
        steps(axes, draw, "Draw", self._colour, zorder=3)
        if request:
            steps(axes, request[0], "Utility's request", INK, linewidth=1.0, zorder=2)
        steps(axes, demand, "Load minus solar", GREY, linewidth=0.8)
        self._frame(axes, "kW", whole)

    def _frame(self, axes: Axes, unit: str, whole: Floats) -> None:
        margin = 0.04 * np.ptp(whole) or 1.0
        axes.set_ylim(whole.min() - margin, whole.max() + margin)
        axes.axvline(self._now, color=GREY, linewidth=0.8)
        clock_axis(axes, [self._clock.label(step) for step in range(self._clock.steps)], unit)


def _before(step: int, values: Floats) -> Floats:
    return np.where(np.arange(values.shape[-1]) < step, values, np.nan)
