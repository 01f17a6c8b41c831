"""Every benchmark runs at a tiny size, so that none breaks unseen. No time is judged here."""

import importlib
import io
import re
import runpy
import subprocess
import sys
import time
from contextlib import chdir, redirect_stdout
from pathlib import Path

import pytest

from scheduling import calibration
from sim.cli import main

from helpers import history_kw, load_and_pv_frame

ROOT = Path(__file__).parents[1]
TINY = ("--size", "0.001")
ARGUMENTS = {
    "chunks.py": (*TINY, "--only", "Perfect"),
    "closed_loop.py": (*TINY, "meters.csv", "--reissue-minutes", "720"),
    "commands.py": (*TINY, "--only", "Help"),
    "daily.py": (*TINY, "meters.csv", "--command"),
    "drivers.py": (*TINY, "meters.csv", "drivers.csv"),
    "forecasts.py": (*TINY, "meters.csv", "1"),
    "homes.py": (*TINY, "--step-minutes", "60"),
    "large_fleets.py": ("--size", "0.00001"),
    "measured_years.py": (*TINY, "--policies", "guide+wear"),
    "offers.py": (*TINY, "--policies", "direct-control", "self-consumption"),
    "reading.py": ("0.01",),
    "release.py": (*TINY, str(ROOT), "meters.csv"),
    "sample.py": (*TINY, "many.csv", "2", "--samples", "1", "--total"),
    "studies.py": (*TINY, str(ROOT), "--only", "10,000"),
}


def in_this_process(command, **_):
    """Stands in for `python -c`, whose imports take longer than a tiny benchmark."""
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(io.StringIO()) as printed:
        patch.setattr(sys, "argv", ["-c", *command[3:]])
        patch.setattr(time, "perf_counter", time.perf_counter)  # Put back afterwards.
        exec(command[2], {})
    return printed.getvalue()


def command_in_this_process(command, cwd, **_):
    """The same for `python -m sim.cli`."""
    with chdir(cwd), pytest.raises(SystemExit, match=r"^0$"):
        main(command[3:])


@pytest.mark.usefixtures("blank_charts")
@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("benchmarks/[!_]*.py")))
def test_a_benchmark_prints_its_figures(name, tmp_path, monkeypatch, capsys):
    frame = load_and_pv_frame(history_kw(homes=2, days=17))
    frame.to_csv(tmp_path / "meters.csv", index=False)
    frame.groupby("timestamp").pv_kw.mean().to_csv(tmp_path / "drivers.csv")
    load_and_pv_frame(history_kw(homes=4, days=31)).to_csv(tmp_path / "many.csv", index=False)
    monkeypatch.setattr(calibration, "MIN_DAYS", 3)  # Or forecasts.py needs months of data.
    if name == "release.py":
        monkeypatch.setattr(subprocess, "check_output", in_this_process)
    if name == "daily.py":
        monkeypatch.setattr(subprocess, "run", command_in_this_process)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    if name in ("large_fleets.py", "studies.py"):  # commands.py measures a real process.
        measuring = importlib.import_module("_process")

        def measure_here(arguments, folder, *_):
            command_in_this_process([*"...", *arguments], folder)
            return measuring.Measured(1.0, 1.0, 1.0)

        monkeypatch.setattr(measuring, "measure", measure_here)
    monkeypatch.setattr(sys, "argv", [name, *ARGUMENTS.get(name, TINY)])
    runpy.run_path(str(ROOT / "benchmarks" / name), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"\d\.\d", printed)
    assert not re.search(r"\b(nan|inf)\b", printed)
