"""What every study returns."""

import json
import re
import tomllib
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd
import xarray as xr

from scheduling.errors import InputError
from sim.report.chart import figures, render_figure
from sim.report.html import render, render_for_notebook
from sim.report.page import Page
from sim.report.pages import backtest as backtest_page
from sim.report.pages import run as run_page
from sim.report.pages import update as update_page
from sim.report.pages import variants as variants_page
from sim.report.terminal import as_text
from sim.results import backtest, dated, summary, tables, update, variants
from sim.results.data_file import unreadable, write_data
from sim.results.folder import DATA_FILE, FIGURES, SUMMARY_FILE, Writer, locked, read_dataset
from sim.results.format1_check import UNCHECKED, check_figures, revert_corrections
from sim.results.openadr import write_events
from sim.results.schema.fields import as_json
from sim.results.schema.header import Summary
from sim.scenario.names import suggest
from sim.scenario.scenario import Scenario
from sim.text.spreadsheet import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Kind(NamedTuple):
    """`frame` and `page` take the data, and the kind of summary that `summarise` gives."""

    summarise: Callable[[xr.Dataset], Summary]
    tables: Callable[[xr.Dataset], dict[str, pd.DataFrame]]
    frame: Callable[[xr.Dataset, Any], pd.DataFrame]
    page: Callable[[xr.Dataset, Any], Page]


_KINDS = {
    "plan": _Kind(summary.summarise, tables.plan_tables, tables.frame, run_page.page),
    "run": _Kind(summary.summarise, tables.plan_tables, tables.frame, run_page.page),
    "update": _Kind(update.summarise, tables.order_tables, update.frame, update_page.page),
    "sweep": _Kind(variants.summarise, variants.tables, variants.frame, variants_page.sweep_page),
    "design": _Kind(variants.summarise, variants.tables, variants.frame, variants_page.design_page),
    "backtest": _Kind(backtest.summarise, tables.backtest_tables, tables.frame, backtest_page.page),
}


class Result:
    """What a plan, run, update, sweep, design or backtest gives. `sim.load` opens a stored one."""

    def __init__(self, data: xr.Dataset, folder: Path | None = None) -> None:
        self._data, self._kind, self._folder = data, _KINDS[data.attrs["kind"]], folder

    @property
    def data(self) -> xr.Dataset:
        """Everything, labelled and with units: the contents of results.nc."""
        return self._data.copy()

    @property
    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        return json.loads(json.dumps(as_json(self._figures) | {"caveats": self._page.messages}))

    @property
    def table(self) -> pd.DataFrame:
        """The main figures: a row for each policy, each row of a grid, or each home of a plan."""
        return self._kind.frame(self._data, self._figures)

    @property
    def scenario(self) -> Scenario:
        """The scenario, with the defaults that depend on the data written out."""
        return Scenario(**tomllib.loads(self._data.attrs["scenario"]))

    def dated(self, name: str) -> pd.DataFrame:
        """The table "generation", "requests", "guide", "reserve" or "steps", indexed by time."""
        data, makers = self._data, dated.makers(self._data)
        if name not in makers:
            hint = suggest(name, makers) if makers else "A plan, a run and a backtest have some."
            text = f'This result has no dated table "{name}". {hint}'
            raise InputError(text, code="no-table", name=name)
        return dated.indexed(makers[name](data), data)

    def save_openadr(
        self, folder: str | Path, program: str, *, overwrite: bool = False
    ) -> list[Path]:
        """Write the requests and the guides as OpenADR 3.1 events, and return the files."""
        return write_events(self._data, Path(folder), program, overwrite)

    @property
    def figure_names(self) -> tuple[str, ...]:
        """The names that `plot` takes."""
        return tuple(self._page.charts)

    def plot(self, name: str | None = None) -> "Figure":
        """One of the report's figures (default: "reserve" or "calibration", or else the first)."""
        charts = self._page.charts
        if not charts:
            raise InputError("An update has no figures. Plot its table instead.", code="no-figure")
        name = name or next(key for key in ("reserve", "calibration", *charts) if key in charts)
        if name not in charts:
            text = f'This result has no figure "{name}". {suggest(name, charts)}'
            raise InputError(text, code="no-figure")
        return charts[name].figure()

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write the result folder. One that holds anything else is refused, unless `overwrite`."""
        with locked(Path(folder)) as target:
            attrs = self._data.attrs
            target.claim(attrs["kind"], json.loads(attrs["fingerprint"]), overwrite)
            if target.finished is not None and target.finished.sizes != self._data.sizes:
                raise target.refusal("a result with another number of days", differing=["days"])
            target.publish(self._files())

    def __repr__(self) -> str:
        return as_text(self._page)

    def _repr_html_(self) -> str:
        return render_for_notebook(self._page)

    @cached_property
    def _figures(self) -> Summary:
        return self._kind.summarise(self._data)

    @cached_property
    def _page(self) -> Page:
        return self._kind.page(self._data, self._figures)

    def _files(self) -> dict[str, Writer]:
        attrs = self._data.attrs
        texts = {
            SUMMARY_FILE: json.dumps(self.summary, indent=2, allow_nan=False) + "\n",
            "scenario.toml": attrs["scenario"],
            "best.toml": attrs.get("best_scenario"),
        }
        files: dict[str, Writer] = {name: partial(_write_text, t) for name, t in texts.items() if t}
        files["report.html"] = self._write_report
        files |= {name: partial(write_csv, t) for name, t in self._kind.tables(self._data).items()}
        files[DATA_FILE] = partial(write_data, self._data)
        return files

    def _write_report(self, path: Path) -> None:
        _write_text(render(self._page), path)


def _write_text(text: str, path: Path) -> None:
    path.write_text(text, encoding="utf-8")


def load(folder: str | Path) -> Result:
    """Open a result folder. One that is damaged is refused with an `InputError`."""
    data, has_checksum = read_dataset(Path(folder))
    result = Result(data, Path(folder))
    if not has_checksum:
        _check_format_1(result, Path(folder) / DATA_FILE, Path(folder) / SUMMARY_FILE)
    return result


def _check_format_1(result: Result, data_file: Path, summary_file: Path) -> None:
    try:
        with warnings.catch_warnings(action="ignore"):
            found, _ = result.summary, result._files()
        sound = all(index.is_unique for index in result._data.indexes.values())
    except MemoryError:
        raise
    except Exception as error:  # Damaged data can fail anywhere, in any way.
        raise unreadable(data_file, "it is damaged, and gives no figures") from error
    if not sound:
        raise unreadable(data_file, "it is damaged, and its labels repeat")
    if summary_file.exists():
        revert_corrections(found, result._data)
        check_figures(found, data_file, summary_file)
    else:
        result._page = replace(result._page, caveats=[*result._page.caveats, UNCHECKED])


def write_report(folder: Path, figure_formats: Sequence[str]) -> Result:
    """Replace a stored result's report, and write its figures beside it in each format."""
    result = load(folder)
    with locked(folder) as target:
        target.replace({"report.html": result._write_report})
        panels = result._page.panels if figure_formats else []
        drawn = (pair for charts in panels for pair in zip(charts, figures(charts), strict=True))
        for (number, (chart, figure)), ending in product(enumerate(drawn, 1), figure_formats):
            name = re.sub(r"[^\w+-]+", "-", chart.name)[:60]
            path = folder / FIGURES / f"{number:02d}-{name}.{ending}"
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(render_figure(figure, ending))
    return result
