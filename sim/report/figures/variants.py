"""The figures of a sweep and of a design."""

from collections.abc import Sequence

import pandas as pd

from sim.report.chart import Axes, escape_label
from sim.report.figures.parts import INK, intervals
from sim.report.style import Style


def bars(rows: pd.DataFrame, labels: Sequence[str], style: Style, figure: str, axes: Axes) -> None:
    """`figure` is "reserve_total" or "above_best"."""
    values = style.unit.per_kw * rows[f"{figure}_kw"].to_numpy()
    ends = style.unit.per_kw * rows[[f"{figure}_low_kw", f"{figure}_high_kw"]].to_numpy()
    intervals(axes, labels, values, ends, rows["policy"].map(style.colour).tolist())
    axes.set_xlabel(f"Up plus down ({style.unit.power})")


def trade_off(rows: pd.DataFrame, column: str, label: str, style: Style, axes: Axes) -> None:
    reserve = style.unit.per_kw * rows["reserve_total_kw"]
    for policy, values in rows[column].groupby(rows["policy"], sort=False):
        colour = style.colour[policy]
        axes.scatter(values, reserve[values.index], 22, colour, label=escape_label(policy))
    for row, text in rows["label"].items() if "label" in rows else ():
        place = (rows[column][row], reserve[row])
        axes.annotate(escape_label(text), place, (4, 3), textcoords="offset points", fontsize=8)
    axes.margins(0.15)
    if "on_front" in rows:
        front = rows["on_front"]
        axes.scatter(
            rows[column][front], reserve[front], 80, "none", edgecolors=INK, label="Unbeaten"
        )
    axes.set(xlabel=label, ylabel=f"Reserve, up plus down ({style.unit.power})")
    axes.set_ylim(bottom=0)
    axes.locator_params(axis="x", nbins=4)
    if rows[column].abs().max() >= 1000:
        axes.xaxis.set_major_formatter("{x:,.0f}")
