"""scenarios/decision.ipynb. Its year takes a minute, so the tests give it five weeks."""

import ast
import contextlib
import io
from pathlib import Path

import pytest

from helpers import ROOT

nbformat = pytest.importorskip("nbformat", reason="needs the dev extra")
NOTEBOOK = nbformat.read(ROOT / "scenarios/decision.ipynb", as_version=4)
CODE = {cell.id: cell for cell in NOTEBOOK.cells if cell.cell_type == "code"}


def run_cell(name, variables):
    """What the cell prints, and the HTML of its last expression."""
    tree, printed = ast.parse(CODE[name].source), io.StringIO()
    last = tree.body.pop().value if isinstance(tree.body[-1], ast.Expr) else ast.Constant(None)
    with contextlib.redirect_stdout(printed):
        exec(compile(tree, name, "exec"), variables)
        value = eval(ast.unparse(last), variables)
    return printed.getvalue() + ("" if value is None else value._repr_html_())


def test_the_notebook_is_valid_and_stored_without_outputs():
    nbformat.validate(NOTEBOOK)
    assert all(not cell.outputs and cell.execution_count is None for cell in CODE.values())


def test_the_notebook_decides_only_when_its_checks_pass(tmp_path, monkeypatch, blank_charts):
    monkeypatch.chdir(tmp_path)
    variables, shown = {}, {}
    for name in CODE:
        shown[name] = run_cell(name, variables)
        if name == "parameters":
            variables["DAYS"] = 35
    assert variables["result"].summary["homes"] == 14
    assert "self-consumption" in shown["scenario"]
    assert "self-consumption" in shown["run"]
    assert "On 6 measured days, guide+wear saved" in shown["decision"]
    assert "Decision: none yet. The evidence lacks half a year" in shown["decision"]
    assert Path("results/decision/reserve.csv").exists()

    variables["checks"][:] = True
    decided = run_cell("decision", variables)
    assert "Decision: offer guide+wear, and hold the reserve below on 2016-09-05." in decided
    assert decided.count("<td>guide+wear</td>") == 6
