import ast
import graphlib
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("scheduling", "agents", "sim")
SIM_ORDER = (
    *("text", "scenario", "meters", "inputs", "simulation"),
    *("results", "report", "studies", "dashboard", "cli", "alias"),
)


def imports_of(path):
    """Modules, and the names taken from them, which may be modules too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names if alias.name != "*")


def imported_by(folder):
    for path in (ROOT / folder).rglob("*.py"):
        yield from imports_of(path)


@pytest.fixture(scope="module")
def source_nodes():
    """Every syntax node of the three packages, with its file."""
    paths = [path for top in PACKAGES for path in (ROOT / top).rglob("*.py")]
    return [(path, node) for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8")))]


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [("scheduling", {"sim", "agents", "mesa", "pandas", "xarray"}), ("agents", {"sim"})],
)
def test_imports_go_from_sim_to_agents_to_scheduling(package, forbidden):
    packages = {name.partition(".")[0] for name in imported_by(package)}
    assert "numpy" in packages
    assert not packages & forbidden


def test_every_part_of_sim_has_its_place_in_the_order():
    parts = {path.relative_to(ROOT / "sim").parts[0] for path in (ROOT / "sim").rglob("*.py")}
    assert parts == {*SIM_ORDER, "__init__.py"}


@pytest.mark.parametrize("part", SIM_ORDER)
def test_a_part_of_sim_imports_only_from_the_parts_before_it(part):
    used = {name.split(".")[1] for name in imported_by(f"sim/{part}") if name.startswith("sim.")}
    assert used <= set(SIM_ORDER[: SIM_ORDER.index(part) + 1])


def test_no_modules_import_each_other_in_a_circle():
    paths = [p for top in PACKAGES for p in (ROOT / top).rglob("[!_]*.py")]
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in paths}
    uses = {name: set(imports_of(path)) & set(modules) for name, path in modules.items()}
    assert set(graphlib.TopologicalSorter(uses).static_order()) == set(modules)


def test_every_folder_of_tests_has_a_source_folder_of_the_same_path():
    tests = ROOT / "tests"
    folders = {path.parent.relative_to(tests) for path in tests.glob("*/**/*.py")}
    mirrored = {folder for folder in folders if not folder.is_relative_to("sim/stored")}
    assert Path("scheduling/billing") in mirrored
    assert not {folder for folder in mirrored if not (ROOT / folder / "__init__.py").is_file()}


def test_no_identifier_is_called_own(source_nodes):
    """A name says what it holds, and `own` could be a day, a policy, a home or a date."""
    exceptions = {
        "own_schedule",  # A released key of the summary.
    }
    found = {
        f"{path.relative_to(ROOT)}:{node.lineno}: {name}"
        for path, node in source_nodes
        for field in ("id", "arg", "attr", "name", "asname")
        if isinstance(name := getattr(node, field, None), str)
        and "own" in name.lower().split("_")
        and name not in exceptions
    }
    assert not found


def test_no_two_classes_share_a_name(source_nodes):
    counts = Counter(node.name for _, node in source_nodes if isinstance(node, ast.ClassDef))
    assert "Diagnostic" in counts
    assert not [name for name, count in counts.items() if count > 1]


def test_example_scripts_use_only_the_public_interface():
    ours = {n for n in imported_by("scenarios") if n.partition(".")[0] in PACKAGES}
    assert ours == {"sim"}


def test_constraints_hold_pins_and_no_address():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    assert all("==" in line and "://" not in line for line in lines if not line.startswith("#"))
