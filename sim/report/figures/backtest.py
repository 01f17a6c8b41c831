"""The figures of a backtest."""

from itertools import product

import numpy as np
import pandas as pd

from sim.report.chart import Axes, escape_label
from sim.report.figures.parts import GREY, INK
from sim.report.style import Report
from sim.results.backtest import reserve_scores
from sim.results.schema.backtest import BacktestSummary, Breaches
from sim.results.schema.fields import describe

_ENERGY = "#A0A8B4"
_SIDES = {"up": "-", "down": "--"}


def calibration(report: Report[BacktestSummary], axes: Axes) -> None:
    scores, promised = reserve_scores(report.data), 100 * (1 - report.data["level"].to_numpy())
    ends = [promised.min() / 2, promised.max() * 2]
    axes.plot(ends, ends, color=GREY, linewidth=1, label="As promised")
    for policy, (side, dashes) in product(report.summary.policies, _SIDES.items()):
        covered = scores[f"coverage_{side}"].sel(policy=policy).mean(["date", "step"])
        missed = 100 * (1 - covered.where(covered < 1).to_numpy())
        colour, label = report.colour[policy], escape_label(f"{policy}, {side}")
        axes.plot(promised, missed, f"o{dashes}", ms=4, color=colour, label=label)
    axes.set(xscale="log", yscale="log")
    axes.set(xlabel="Promised to miss (% of steps)", ylabel="Missed (% of steps)")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")


def misses(report: Report[BacktestSummary], period: str, axes: Axes) -> None:
    """How often each reserve was too small. `period` is "month" or "hour"."""
    summary = report.summary
    for policy, (side, dashes) in product(summary.policies, _SIDES.items()):
        periods = getattr(summary.policies[policy], f"by_{period}")
        missed = {at: 1 - getattr(periods[at], f"coverage_{side}") for at in periods}
        _line(axes, period, missed, f"{policy}, {side}", report.colour[policy], dashes)
    _frame(axes, summary, period, {GREY: 1 - summary.reserve_level}, "Missed (% of steps)")


def breaches(report: Report[BacktestSummary], period: str, axes: Axes) -> None:
    """How often each margin was breached. `period` is "month" or "hour"."""
    margins = report.summary.backtest
    periods, lines = getattr(margins, f"by_{period}"), product((INK, _ENERGY), _SIDES.values())
    for (name, breach), line in zip(describe(Breaches).items(), lines, strict=True):
        _line(axes, period, {at: getattr(periods[at], name) for at in periods}, breach.label, *line)
    promised = {INK: margins.promised_power_risk, _ENERGY: margins.promised_energy_risk}
    _frame(axes, report.summary, period, promised, "Breached (% of steps)")


def _line(axes: Axes, period: str, rates: dict, label: str, colour: str, dashes: str) -> None:
    places = pd.to_datetime(list(rates)) if period == "month" else list(rates)
    values = 100 * np.array(list(rates.values()))
    axes.plot(places, values, f".{dashes}", color=colour, linewidth=1.2, label=escape_label(label))


def _frame(axes: Axes, summary: BacktestSummary, period: str, promised: dict, label: str) -> None:
    """Label the axes, and draw a dotted line at the rate that `promised` gives for each colour."""
    for number, (colour, rate) in enumerate(promised.items()):
        axes.axhline(100 * rate, color=colour, ls=":", label="" if number else "Promised")
    axes.set(ylabel=label, ylim=(0, None))
    if period == "month":
        months = pd.to_datetime(list(summary.backtest.by_month))
        marked = months[:: -(-len(months) // 4)]
        axes.set(xlabel="Month", xticks=marked, xticklabels=marked.strftime("%Y-%m"))
    else:
        axes.set(xlabel="Hour of day", xticks=range(0, 25, 6))
