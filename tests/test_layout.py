import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def imported_by(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [("scheduling", {"sim", "agents", "mesa", "pandas", "xarray"}), ("agents", {"sim"})],
)
def test_imports_go_from_sim_to_agents_to_scheduling(package, forbidden):
    packages = {name.partition(".")[0] for name in imported_by(package)}
    assert "numpy" in packages
    assert not packages & forbidden


def test_example_scripts_use_only_the_public_interface():
    ours = {
        n
        for n in imported_by("scenarios")
        if n.partition(".")[0] in ("sim", "agents", "scheduling")
    }
    assert ours == {"sim"}


def test_constraints_hold_pins_and_no_address():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    assert all("==" in line and "://" not in line for line in lines if not line.startswith("#"))
