"""The manual's commands and snippets run, and its lists match the code."""

import os
import re
import runpy
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import sim
from sim.cli import main
from sim.results.schema.backtest import BacktestSummary
from sim.results.schema.fields import describe
from sim.results.schema.header import Summary
from sim.results.schema.run import RunSummary
from sim.results.schema.update import UpdateSummary
from sim.results.schema.variants import VariantsSummary, describe_row
from sim.scenario.keys import NAMED_SECTIONS, SECTIONS
from sim.scenario.template import shown_value

from helpers import history_kw, load_and_pv_frame

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def shell(tmp_path, monkeypatch):
    """Runs a `gridchorus` or `python` line in a folder that has the example scenarios."""
    shutil.copytree(ROOT / "scenarios", tmp_path / "scenarios")
    monkeypatch.chdir(tmp_path)

    def run(line):
        program, *arguments = shlex.split(line, comments=True)
        if program == "python":
            monkeypatch.setattr(sys, "argv", arguments)
            runpy.run_path(arguments[0], run_name="__main__")
        else:
            assert program == "gridchorus"
            with pytest.raises(SystemExit, match=r"^0$"):
                main(arguments)

    return run


def stand_ins(folder):
    """Small files under the names that the manual gives to measured data."""
    frame = load_and_pv_frame(history_kw(homes=2, days=37))
    years = ("ausgrid_mean_home_2years.csv.gz", "ausgrid_40homes_year.csv.gz", "homes.csv.gz")
    for name in (*years, "ausgrid_138homes_5days.csv"):
        frame.to_csv(folder / name, index=False)
    hours = pd.date_range("2024-03-01", "2024-04-10", freq="h", name="timestamp")
    pd.Series(hours.day % 3, hours, name="solar").to_csv(folder / "solar_forecast.csv")
    pd.Series(50 + hours.hour, hours, name="eur_per_mwh").to_csv(folder / "day_ahead_prices.csv")


FEW = " --set simulation.samples=2"
SHORT = f"{FEW} --set data.history_days=3"
BRIEF = f"{SHORT} --set data.day=2024-03-07"
SMALLER = {
    "README.md": {"gridchorus run": f"{FEW} --set data.day=2016-08-05"},
    "tutorial.md": {"python": " --days 8", "gridchorus run": SHORT, "gridchorus sweep": SHORT},
    "practice.md": {"gridchorus": f"{FEW} --set data.day=2016-08-05"},
    "backtest.md": {"gridchorus": f"{FEW} --set data.history_days=5 --set backtest.first_day=none"},
    "money.md": {"gridchorus": BRIEF},
    "policies.md": {"gridchorus": f"{BRIEF} --set dispatch.request_minutes=720"},
}
"""What is added to the commands of a page that begin so, to make them quick."""
ELSEWHERE = (
    "make",
    "pip",
    "python benchmarks/",
    "python scenarios/assumptions",
    "dask",
    "gridchorus run --scheduler",
)
"""Run by .ci/run, test_benchmarks.py, the next test here, and test_cluster.py."""
TESTED_ELSEWHERE = ("data.md", "importing.md", "daily.md")
"""Pages that meters/test_manual.py and record/test_daily_manual.py run."""


@pytest.mark.parametrize(
    "page",
    [
        p
        for p in PAGES
        if re.search("```(sh|python)", p.read_text("utf-8")) and p.name not in TESTED_ELSEWHERE
    ],
    ids=lambda page: page.name,
)
def test_the_commands_and_snippets_of_a_page_run(shell, tmp_path, blank_charts, page):
    stand_ins(tmp_path)
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.S):
        if language == "python":
            exec(code, {"__name__": "__main__"})
        elif language == "toml":
            sim.Scenario(**tomllib.loads(code))
            Path("fleet.toml").write_text(code)
        for line in code.replace("\\\n", "").splitlines() if language == "sh" else ():
            if not line.startswith(ELSEWHERE):
                more = SMALLER.get(page.name, {}).items()
                added = "".join(text for start, text in more if line.startswith(start))
                shell(line.partition("  #")[0] + added)


def test_every_script_that_the_manual_names_is_one_that_a_test_runs():
    named = re.findall(
        r"python ((?:benchmarks|scenarios)/\S+\.py)", "".join(p.read_text("utf-8") for p in PAGES)
    )
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


@pytest.mark.parametrize(
    "name", sorted(p.name for p in (ROOT / "scenarios").glob("*.*") if p.suffix != ".ipynb")
)
def test_every_example_scenario_runs(shell, capsys, name):
    if name.endswith(".toml"):
        few_days = " --set data.day=2016-09-02" * (
            "practice" in Path("scenarios", name).read_text()
        )
        shell(f"gridchorus run scenarios/{name} --set simulation.samples=2{few_days}")
    else:
        shell(
            f"python scenarios/{name}"
            + (" --days 3" if name == "example_meters.py" else " --samples 2")
        )
    printed = {
        "paper_study.py": "f1+f2 beats f1+f3",
        "assumptions.py": "Remedy: requests re-issued",
        "example_meters.py": "EPRI",
    }
    assert printed.get(name, "reserve") in capsys.readouterr().out


def key_tables():
    for name, kind in SECTIONS.items():
        rows = ["| Key | Default | Meaning |", "|---|---|---|"]
        for key, field in kind.model_fields.items():
            value = f"`{shown_value(field)}`"
            example = f" Example: {value}" if field.default is None else ""
            rows.append(f"| `{key}` | {'–' if example else value} | {field.description}{example} |")
        yield f"## [{name}{'.NAME' * (name in NAMED_SECTIONS)}]\n\n" + "\n".join(rows) + "\n"


def test_the_scenario_reference_matches_the_schema():
    """After changing a key, run this with UPDATE_DOCS=1."""
    page, tables = ROOT / "docs/scenario.md", "\n".join(key_tables())
    introduction, heading, rest = page.read_text("utf-8").partition("## [")
    if os.environ.get("UPDATE_DOCS"):
        page.write_text(introduction + tables, "utf-8")
    assert heading + rest == tables


def figure_table(title, figures):
    rows = ["| Key | Unit | Meaning |", "|---|---|---|"]
    for key, figure in figures.items():
        meaning = figure.meaning + " Left out where it does not apply." * figure.optional
        if figure.holds:
            meaning += f" See [{figure.holds.__doc__.lower()}](#{anchor_of(figure.holds.__doc__)})."
        rows.append(f"| `{key}` | {figure.unit} | {meaning} |")
    return f"### {title}\n\n" + "\n".join(rows) + "\n\n"


def summary_tables():
    """A table for each kind of record, headed by its docstring, and then for those it holds."""
    shown = set()

    def tables(kind):
        if kind not in shown:
            shown.add(kind)
            common = describe(Summary) if Summary in kind.__bases__ else ()
            figures = {key: figure for key, figure in describe(kind).items() if key not in common}
            yield figure_table(kind.__doc__, figures)
            for figure in figures.values():
                yield from tables(figure.holds) if figure.holds else ()

    for kind in (Summary, RunSummary, UpdateSummary, BacktestSummary, VariantsSummary):
        yield from tables(kind)
    yield figure_table("A row", describe_row())


def test_the_summary_reference_matches_the_schema():
    """After changing a figure, run this with UPDATE_DOCS=1."""
    page, tables = ROOT / "docs/results.md", "".join(summary_tables())
    before, written, after = re.split(
        r"(?s)(### Every result\n.*?\n)(?=## )", page.read_text("utf-8")
    )
    if os.environ.get("UPDATE_DOCS"):
        page.write_text(before + tables + after, "utf-8")
    assert written == tables


def anchor_of(heading):
    return re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")


def test_the_python_page_lists_exactly_the_public_names():
    listed = set(re.findall(r"\bgridchorus\.(\w+)", (ROOT / "docs/python.md").read_text("utf-8")))
    assert listed == set(sim.__all__)
    assert all(getattr(sim, name).__doc__ for name in sim.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in set(map(anchor_of, headings))
