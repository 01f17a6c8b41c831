"""`import gridchorus` as it is installed here. .ci/check-package tries a wheel and a git URL."""

import os
import pickle
import subprocess
import sys
from importlib import resources
from pathlib import Path

import gridchorus
import pytest

import sim

ROOT = Path(__file__).parents[1]


def python(folder, code):
    """Runs `code` as a user would: outside the checkout, with only what is installed."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_both_import_names_give_the_same_objects_and_no_others():
    assert gridchorus.__all__ == dir(gridchorus) == sim.__all__
    assert all(getattr(gridchorus, name) is getattr(sim, name) for name in sim.__all__)
    with pytest.raises(AttributeError, match="'gridchorus' has no attribute 'studies'"):
        gridchorus.studies  # noqa: B018


def test_the_installed_copy_is_the_checkouts():
    """After changing sim/alias, install again."""
    for name in ("__init__.py", "py.typed"):
        installed = resources.files(gridchorus) / name
        assert installed.read_bytes() == (ROOT / "sim/alias" / name).read_bytes()


def test_its_objects_survive_pickling():
    sent = gridchorus.run, gridchorus.Scenario(preset="practice")
    assert pickle.loads(pickle.dumps(sent)) == sent


def test_importing_it_loads_no_library(tmp_path):
    done = python(tmp_path, "import sys, gridchorus; print(*sys.modules)")
    assert "gridchorus" in done.stdout.split()
    assert not {"numpy", "pydantic", "scheduling", "agents"} & set(done.stdout.split())


def test_a_type_checker_finds_both_names_without_running_an_import_hook(tmp_path):
    code = (
        "from importlib.machinery import PathFinder\n"
        "print(*(PathFinder.find_spec(name).origin for name in ('gridchorus', 'sim')), sep='\\n')"
    )
    found = [Path(line) for line in python(tmp_path, code).stdout.splitlines()]
    assert [path.with_name("py.typed").exists() for path in found] == [True, True]


@pytest.mark.parametrize("name", ["agents", "scheduling", "sim"])
def test_a_users_file_that_shadows_a_package_is_named_and_not_run(tmp_path, name):
    (tmp_path / f"{name}.py").write_text("print('my script ran')")
    done = python(tmp_path, "import gridchorus; gridchorus.run")
    last_line = done.stderr.splitlines()[-1]
    assert last_line.startswith(f"ImportError: gridchorus needs its own package `{name}`")
    assert f"{name}.py" in last_line
    assert "Rename" in last_line
    assert done.stdout == ""
