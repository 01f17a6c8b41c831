"""What a result says, apart from whether a browser or a terminal shows it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from sim.report.chart import Chart
from sim.text.diagnostics import Diagnostic, Severity, most_severe_first
from sim.text.wording import counted

_CAVEATS_IN_SIGHT = 3


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    text_columns: tuple[int, ...] = (0,)
    """The places of the columns of text. The others hold numbers, and are aligned right."""
    meanings: Mapping[int, str] = field(default_factory=dict)
    """What a column holds, by its place."""


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    note: str = ""
    points: Sequence[str] = ()
    """Lines of a list, which follows the text."""


@dataclass(frozen=True)
class Page:
    """The first screen holds the `headline`, the `answers` and the most severe `caveats`."""

    title: str
    subtitle: str
    headline: str
    answers: Sequence[Section]
    """Each is titled with a question that the reader has. The first is what to act on."""
    caveats: Sequence[Diagnostic]
    overview: Section
    """The table that sets all policies side by side."""
    sections: Sequence[Section]
    terms: Mapping[str, str] = field(default_factory=dict)
    scenario: str = ""
    command: str = ""
    credit: str = ""
    offer: Section | None = None
    """The best offer's terms, which stand on the first screen below the first answer."""

    @property
    def messages(self) -> list[str]:
        """The words of all caveats, the most severe first."""
        return [caveat.message for caveat in most_severe_first(self.caveats)]

    @property
    def alerts(self) -> list[str]:
        return [caveat.message for caveat in self.caveats if caveat.severity == Severity.ALERT]

    @property
    def main_caveats(self) -> list[str]:
        return self.messages[len(self.alerts) :][:_CAVEATS_IN_SIGHT]

    @property
    def lesser_caveats(self) -> list[str]:
        return self.messages[len(self.alerts) + _CAVEATS_IN_SIGHT :]

    @property
    def panels(self) -> list[Sequence[Chart]]:
        """The charts that stand side by side. Exported figures are numbered in this order."""
        return [section.charts for section in (*self.sections, *self.answers)]

    @property
    def charts(self) -> dict[str, Chart]:
        return {chart.name: chart for charts in self.panels for chart in charts}


def describe_fleet(data: xr.Dataset) -> str:
    attrs = data.attrs
    kind = "synthetic home" if attrs["data_synthetic"] else "measured home"
    homes = counted(attrs["homes"], kind)
    if not attrs["data_synthetic"]:
        homes += f" ({attrs['data_label']})"
    if attrs["households"] != attrs["homes"]:
        homes += f" standing for {attrs['households']:,} households"
    return f"{homes}, in {attrs['step_minutes']}-minute steps"


def provenance(data: xr.Dataset, arguments: str = "") -> dict[str, Any]:
    """The fields of a `Page` that say where a result comes from, and how to make it again."""
    versions = ", ".join(f"{name} {v}" for name, v in json.loads(data.attrs["versions"]).items())
    return {
        "scenario": data.attrs["scenario"],
        "command": f"gridchorus {data.attrs['kind']} scenario.toml {arguments}".strip(),
        "credit": f"{data.attrs['data_credit']} Made with {versions}.".strip(),
    }
