"""The manual's commands and snippets run, and its lists match the code."""

import os
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import sim
from sim.cli import main
from sim.results.schema.backtest import BacktestSummary
from sim.results.schema.described import describe
from sim.results.schema.header import Summary
from sim.results.schema.run import RunSummary
from sim.results.schema.variants import VariantsSummary, describe_row
from sim.scenario.keys import SECTIONS
from sim.scenario.template import shown_value

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


@pytest.mark.parametrize(
    ("page", "shell_too", "printed"),
    [
        ("README.md", True, "reserve_down_kw"),
        ("docs/tutorial.md", True, "Hold tomorrow: [{'start': '00:00'"),
        ("docs/python.md", False, "reserve_total_kw"),
        ("docs/policies.md", False, "absolute"),
    ],
)
def test_the_commands_and_snippets_of_a_page_run(shell, capsys, page, shell_too, printed):
    """`make` and `pip` lines are run by .ci/run."""
    for language, code in re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S):
        if language == "python":
            exec(code, {"__name__": "__main__"})
        elif language == "toml":
            Path("fleet.toml").write_text(code)
        elif shell_too:
            for line in code.replace("\\\n", "").splitlines():
                if not line.startswith(("make", "pip")):
                    shell(line)
    assert printed in capsys.readouterr().out


@pytest.mark.parametrize("name", sorted(p.name for p in (ROOT / "scenarios").glob("*.*")))
def test_every_example_scenario_runs(shell, capsys, name):
    if name.endswith(".toml"):
        few_days = " --set data.day=2016-09-02" * (
            "practice" in Path("scenarios", name).read_text()
        )
        shell(f"gridchorus run scenarios/{name} --set simulation.samples=2{few_days}")
    else:
        shell(f"python scenarios/{name}" + " --samples 2" * (name != "example_meters.py"))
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
        yield f"## [{'areas.NAME' if name == 'areas' else name}]\n\n" + "\n".join(rows) + "\n"


def test_the_scenario_reference_matches_the_schema():
    """After changing a key, run this with UPDATE_DOCS=1."""
    page, tables = ROOT / "docs/scenario.md", "\n".join(key_tables())
    introduction, heading, rest = page.read_text("utf-8").partition("## [")
    if os.environ.get("UPDATE_DOCS"):
        page.write_text(introduction + tables, "utf-8")
    assert heading + rest == tables


def figure_table(title, figures):
    rows = ["| Key | Unit | Meaning |", "|---|---|---|"]
    for key, own in figures.items():
        meaning = own.meaning + " Left out where it does not apply." * own.optional
        if own.holds:
            meaning += f" See [{own.holds.__doc__.lower()}](#{anchor_of(own.holds.__doc__)})."
        rows.append(f"| `{key}` | {own.unit} | {meaning} |")
    return f"### {title}\n\n" + "\n".join(rows) + "\n\n"


def summary_tables():
    """A table for each kind of record, headed by its docstring, and then for those it holds."""
    shown = set()

    def tables(kind):
        if kind not in shown:
            shown.add(kind)
            common = describe(Summary) if Summary in kind.__bases__ else ()
            figures = {key: own for key, own in describe(kind).items() if key not in common}
            yield figure_table(kind.__doc__, figures)
            for own in figures.values():
                yield from tables(own.holds) if own.holds else ()

    for kind in (Summary, RunSummary, BacktestSummary, VariantsSummary):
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
    listed = set(re.findall(r"\bsim\.(\w+)", (ROOT / "docs/python.md").read_text("utf-8")))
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
