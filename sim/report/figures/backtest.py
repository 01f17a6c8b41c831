"""The figures of a backtest."""

from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from sim.report.chart import Axes, escape_label
from sim.report.figures.parts import GREY, INK
from sim.report.style import Style
from sim.results.backtest import reserve_scores
from sim.results.schema.backtest import BacktestSummary, Breaches
from sim.results.schema.fields import describe

_ENERGY = "#A0A8B4"
_SIDES = {"up": "-", "down": "--"}


class BacktestFigures:
    def __init__(self, data: xr.Dataset, summary: BacktestSummary, style: Style) -> None:
        self._data, self._summary, self._colour = data, summary, style.colour

    def calibration(self, axes: Axes) -> None:
        scores, promised = reserve_scores(self._data), 100 * (1 - self._data["level"].to_numpy())
        ends = [promised.min() / 2, promised.max() * 2]
        axes.plot(ends, ends, color=GREY, linewidth=1, label="As promised")
        for policy in self._summary.policies:
            for side, dashes in _SIDES.items():
                covered = scores[f"coverage_{side}"].sel(policy=policy).mean(["date", "step"])
                missed = 100 * (1 - covered.where(covered < 1).to_numpy())
                colour, label = self._colour[policy], escape_label(f"{policy}, {side}")
                axes.plot(promised, missed, f"o{dashes}", ms=4, color=colour, label=label)
        axes.set(xscale="log", yscale="log")
        axes.set(xlabel="Promised to miss (% of steps)", ylabel="Missed (% of steps)")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")

    def misses(self, key: str, axes: Axes) -> None:
        for policy, figures in self._summary.policies.items():
            periods = getattr(figures, f"by_{key}")
            for side, dashes in _SIDES.items():
                missed = {at: 1 - getattr(periods[at], f"coverage_{side}") for at in periods}
                self._line(axes, key, missed, f"{policy}, {side}", self._colour[policy], dashes)
        self._rates(axes, key, {GREY: 1 - self._summary.reserve_level}, "Missed (% of steps)")

    def breaches(self, key: str, axes: Axes) -> None:
        figures = self._summary.backtest
        periods, lines = getattr(figures, f"by_{key}"), product((INK, _ENERGY), _SIDES.values())
        for (name, breach), line in zip(describe(Breaches).items(), lines, strict=True):
            rates = {at: getattr(periods[at], name) for at in periods}
            self._line(axes, key, rates, breach.label, *line)
        promised = {INK: figures.promised_power_risk, _ENERGY: figures.promised_energy_risk}
        self._rates(axes, key, promised, "Breached (% of steps)")

    def _line(
        self, axes: Axes, key: str, rates: dict[str, float], label: str, colour: str, dashes: str
    ) -> None:
        places = pd.to_datetime(list(rates)) if key == "month" else list(rates)
        values = 100 * np.array(list(rates.values()))
        axes.plot(
            places, values, f".{dashes}", color=colour, linewidth=1.2, label=escape_label(label)
        )

    def _rates(self, axes: Axes, key: str, promised: dict[str, float], label: str) -> None:
        """`promised` gives a rate for each colour."""
        for number, (colour, rate) in enumerate(promised.items()):
            axes.axhline(100 * rate, color=colour, ls=":", label="" if number else "Promised")
        axes.set_ylabel(label)
        axes.set_ylim(bottom=0)
        if key == "month":
            months = pd.to_datetime(list(self._summary.backtest.by_month))
            marked = months[:: -(-len(months) // 4)]
            axes.set_xticks(marked, marked.strftime("%Y-%m"))
            axes.set_xlabel("Month")
        else:
            axes.set(xlabel="Hour of day", xticks=range(0, 25, 6))
