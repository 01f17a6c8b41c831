"""Lines, bands, bars and axes that several figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scheduling.arrays import Floats
from sim.report.chart import Axes, escape_label
from sim.report.formats import Unit
from sim.results.schema.shared import ReserveBlock

INK, GREY = "#1c2430", "#7a8494"


def clock_axis(axes: Axes, starts: Sequence[str], label: str) -> None:
    """Label an axis of steps by the wall clock, which stays right when the clocks change."""
    marks = {start: step for step, start in reversed(list(enumerate(starts)))}
    every = 6 if "06:00" in marks else 4
    ticks = {marks[t]: t for t in (f"{hour:02d}:00" for hour in range(0, 24, every)) if t in marks}
    axes.set_xticks([*ticks, len(starts)], [*ticks.values(), "24:00"])
    axes.set(xlim=(0, len(starts)), xlabel="Time of day", ylabel=label)


def steps(axes: Axes, values: Floats, label: str | None, colour: str, **style: Any) -> None:
    """Draw a line of stairs, with one value for each step."""
    style.setdefault("linewidth", 1.4)
    axes.stairs(values, baseline=None, label=label and escape_label(label), color=colour, **style)


def band(
    axes: Axes, low: Floats, high: Floats, label: str | None, colour: str, alpha: float
) -> None:
    style: dict[str, Any] = {"fill": True, "color": colour, "alpha": alpha, "linewidth": 0}
    patch = axes.stairs(high, baseline=low, label=label and escape_label(label), **style)
    patch.sticky_edges.y.clear()


def fan(axes: Axes, days: Floats, level: float, colour: str) -> None:
    """The middle half of `days` (days, steps), and the range that the reserve level spans."""
    outer, inner = np.quantile(days, [[1 - level, level], [0.25, 0.75]], axis=0)
    band(axes, outer[0], outer[1], f"All but {100 * (1 - level):.3g}% on each side", colour, 0.2)
    band(axes, inner[0], inner[1], "Middle half of days", colour, 0.45)
    steps(axes, np.median(days, axis=0), "Median day", colour, linewidth=1.1)


def reserve_blocks(blocks: Sequence[ReserveBlock], unit: Unit, colour: str, axes: Axes) -> None:
    """The reserve of each block, by the wall clock."""
    starts = [int(block.start[:2]) + int(block.start[3:]) / 60 for block in blocks]
    style: dict[str, Any] = {"width": np.diff([*starts, 24]), "align": "edge", "ec": "white"}
    for side, sign, alpha in (("up", 1, 0.9), ("down", -1, 0.45)):
        sizes = [sign * unit.per_kw * getattr(block, f"reserve_{side}_kw") for block in blocks]
        axes.bar(starts, sizes, color=colour, alpha=alpha, **style)
    axes.axhline(0, color=INK, linewidth=0.8)
    axes.set_xticks(range(0, 25, 4), [f"{hour:02d}:00" for hour in range(0, 25, 4)])
    axes.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    axes.set(xlim=(0, 24), xlabel="Time of day", ylabel=f"Down and up ({unit.power})")


def intervals(
    axes: Axes, labels: Sequence[str], values: Floats, ends: Floats, colours: Sequence[str]
) -> None:
    """A horizontal bar for each label, with a whisker between its two `ends`."""
    places = np.arange(len(labels))
    axes.barh(places, values, 0.6, color=colours)
    axes.hlines(places, ends[:, 0], ends[:, 1], color=INK, linewidth=1.5)
    axes.set_yticks(places, [escape_label(label) for label in labels], fontsize=9)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.grid(axis="y", visible=False)
