"""Wall time and peak memory of whole commands, workers included.

Usage: python benchmarks/commands.py [METER_FILE]. A meter file adds a backtest on it.
"""

import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

COMMAND = str(Path(sys.executable).with_name("gridchorus"))


def measure(name: str, command: str, *settings: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        arguments = [COMMAND, command, *(f"--set={setting}" for setting in settings)]
        began, peak = time.perf_counter(), 0
        process = psutil.Popen(arguments, cwd=folder, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.01 if command == "--help" else 0.1)
        seconds = time.perf_counter() - began
        if process.returncode:
            sys.exit(f"{name} failed")
        reports = [
            f", report {p.stat().st_size / 1e6:.1f} MB" for p in Path(folder).rglob("*.html")
        ]
        print(f"{name}: {seconds:.2f} s, {peak / 1e9:.2f} GB{''.join(reports)}", flush=True)


if __name__ == "__main__":
    measure("Compiling, if need be", "run", "data.homes=8")
    measure("Help", "--help")
    measure("Default scenario", "run")
    measure("Default scenario, rolling", "run", "simulation.foresight=rolling")
    for file in sys.argv[1:]:
        measure(
            "Backtest",
            "backtest",
            f"data.source={Path(file).resolve()}",
            "simulation.policies=f1+f2",
        )
    for days in (32, 128):
        measure(
            f"100,000 homes, {days} days", "run", "data.homes=100000", f"simulation.samples={days}"
        )
