"""Run one command in a process of its own, and measure it with its workers."""

import contextlib
import json
import os
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import psutil

HERE = Path(__file__).resolve().parents[1]


class Measured(NamedTuple):
    seconds: float
    busy_cores: float
    peak_gb: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.busy_cores:.1f} cores busy, {self.peak_gb:.2f} GB"


def settings(keys: Mapping[str, object]) -> list[str]:
    return [f"--set={key}={json.dumps(value)}" for key, value in keys.items()]


def measure(arguments: list[str], folder: str, checkout: Path = HERE, **variables: str) -> Measured:
    """Run `gridchorus` from a checkout, in `folder`, with some more environment `variables`."""
    environment = os.environ | variables | {"PYTHONPATH": str(checkout.resolve())}
    log, peak, cpu_seconds = Path(folder, "log.txt"), 0, dict[int, float]()
    with log.open("w") as errors:
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "sim.cli", *arguments],
            cwd=folder,
            env=environment,
            stdout=subprocess.DEVNULL,
            stderr=errors,
        )
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [main := psutil.Process(process.pid), *main.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
                cpu_seconds |= {member.pid: sum(member.cpu_times()[:2]) for member in family}
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.1)
        seconds = time.perf_counter() - began
    if process.returncode:
        sys.exit(f"gridchorus {' '.join(arguments)} failed:\n{log.read_text()}")
    return Measured(seconds, sum(cpu_seconds.values()) / seconds, peak / 1e9)
