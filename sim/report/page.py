"""What a result says, apart from whether a browser or a terminal shows it."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import xarray as xr

from sim.text.wording import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    text_columns: tuple[int, ...] = (0,)
    """The rest hold numbers, and are aligned right."""
    meanings: Mapping[int, str] = field(default_factory=dict)
    """What a column holds, by its place."""


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    draw: Callable[["Axes"], None]
    height_inches: float = 3.3

    def figure(self) -> "Figure":
        """Narrow enough that its text can be read on a phone."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(4.9, self.height_inches), layout="constrained", dpi=150)
        axes = figure.subplots()
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e3e7ec", linewidth=0.6)
        axes.set_axisbelow(True)
        figure.suptitle(plain(self.title), x=0.01, ha="left", size=11, weight="bold", wrap=True)
        self.draw(axes)
        handles, labels = axes.get_legend_handles_labels()
        if handles:
            columns = 2 if max(map(len, labels)) > 14 else 3
            figure.legend(
                handles,
                labels,
                loc="outside lower center",
                ncols=columns,
                frameon=False,
                fontsize=9,
            )
        return figure


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    verdict: Sequence[str]
    table: Table
    caveats: Sequence[str]
    sections: Sequence[Section]
    scenario: str = ""
    command: str = ""
    credit: str = ""
    terms: Mapping[str, str] = field(default_factory=dict)
    leading: Table | None = None
    """What to act on, where that is a table. It stands before `table`."""

    @property
    def charts(self) -> dict[str, Chart]:
        return {chart.name: chart for section in self.sections for chart in section.charts}


def plain(text: str) -> str:
    """`text` as Matplotlib shows it literally: not as a formula, nor hidden from a legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def describe_fleet(data: xr.Dataset) -> str:
    attrs = data.attrs
    kind = "synthetic home" if attrs["data_synthetic"] else "measured home"
    homes = counted(attrs["homes"], kind)
    if not attrs["data_synthetic"]:
        homes += f" ({attrs['data_label']})"
    if attrs["households"] != attrs["homes"]:
        homes += f" standing for {attrs['households']:,} households"
    return f"{homes}, {attrs['step_minutes']}-minute steps"


def credit(data: xr.Dataset) -> str:
    versions = ", ".join(f"{name} {v}" for name, v in json.loads(data.attrs["versions"]).items())
    return f"{data.attrs['data_credit']} Made with {versions}.".strip()
