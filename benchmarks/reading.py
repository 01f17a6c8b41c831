"""Time and peak memory of loading the standard CSV at several sizes, and of the synthetic fleet.

python benchmarks/reading.py [--shuffled] [MILLIONS_OF_ROWS ...]
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sim.meters.sources import load_meters
from sim.scenario.data_section import DataSection
from sim.text.spreadsheet import write_csv

STEPS = 5 * 144
MAX_SECONDS, MAX_GB = 30, 2


def write_sample(path: Path, homes: int, shuffled: bool) -> None:
    """Five days at ten minutes, to the watt as meters give them, in order of time or in none."""
    meters = load_meters(DataSection(homes=homes))
    assert meters.pv_kw is not None
    cells = homes * STEPS
    step, home = np.divmod(
        np.random.default_rng(0).permutation(cells) if shuffled else np.arange(cells), homes
    )
    table = {
        "timestamp": pd.Categorical.from_codes(step, meters.starts.strftime("%Y-%m-%d %H:%M")),
        "home": pd.Categorical.from_codes(home, meters.homes),
        "load_kw": meters.load_kw[home, step].round(3),
        "pv_kw": meters.pv_kw[home, step].round(3),
    }
    write_csv(pd.DataFrame(table), path)


def measure(settings: DataSection) -> tuple[int, float, float]:
    """Readings loaded, seconds, and the whole process's peak memory in GB."""
    started = time.perf_counter()
    meters = load_meters(settings)
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return meters.load_kw.size, seconds, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def in_new_process(job: Callable[..., Any], *arguments: Any) -> Any:
    """A process's peak memory never falls, so each job gets its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def report(name: str, rows: int, seconds: float, peak_gb: float) -> None:
    print(f"{name:<16}{rows:>12,}{seconds:>10.1f}{1e6 * seconds / rows:>12.2f}{peak_gb:>10.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("millions", nargs="*", type=float, default=[1.25, 2.5, 5, 10])
    parser.add_argument("--shuffled", action="store_true", help="put the rows in random order")
    arguments = parser.parse_args()
    print(f"Target: ten million rows in {MAX_SECONDS} s and {MAX_GB} GB, at a level cost a row.")
    print(f"{'source':<16}{'rows':>12}{'seconds':>10}{'µs a row':>12}{'peak GB':>10}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "meters.csv")
        for millions in arguments.millions:
            homes = int(np.ceil(1e6 * millions / STEPS))
            in_new_process(write_sample, path, homes, arguments.shuffled)
            figures = in_new_process(measure, DataSection(source=str(path)))
            report(f"CSV, {path.stat().st_size / 1e6:,.0f} MB", *figures)
    homes = min(100_000, int(np.ceil(1e4 * max(arguments.millions))))
    report("synthetic", *in_new_process(measure, DataSection(homes=homes)))


if __name__ == "__main__":
    main()
