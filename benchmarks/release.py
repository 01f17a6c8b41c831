"""This checkout against an earlier one: the paper's case, a tariff, and a year's backtest.

Each checkout runs the same script of public calls, in a process of its own, on one core.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from _size import parser, scaled

SCRIPT = """
import json, sys, time
time.perf_counter = time.process_time  # So that results time themselves on the processor.
import pandas as pd
import sim

cases, meters, days, repeats = json.loads(sys.argv[1])
seconds = {}
for name, changes in cases.items():
    scenario = sim.Scenario().replace(changes)
    if "backtest" in name:
        frame = pd.read_csv(meters, parse_dates=["timestamp"], dtype={"home": str})
        frame = frame[frame["timestamp"] < frame["timestamp"].min() + pd.Timedelta(days=days)]
        sim.run(scenario.replace({"simulation.samples": 2}), data=frame, workers=1)  # Compiles.
        began = time.process_time()
        sim.backtest(scenario, data=frame, workers=1)
        seconds[name] = time.process_time() - began
    else:
        runs = range(1 if "time-of-use" in name else repeats)
        seconds[name] = min(sim.run(scenario, workers=1).data.simulate_seconds for _ in runs)
print(json.dumps(seconds))
"""
REAL_HOMES = {
    "fleet.capacity_kwh": 13.5,
    "fleet.inverter_kw": 5,
    "fleet.charge_efficiency": 0.95,
    "fleet.discharge_efficiency": 0.95,
    "dispatch.generation_range_kw": [-1e6, 1e6],
    "simulation.foresight": "rolling",
}


def timed(checkout: Path, request: str) -> dict[str, float]:
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", SCRIPT, request]
        output = subprocess.check_output(command, cwd=folder, env=environment)
    return dict(json.loads(output.splitlines()[-1]))


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("earlier", type=Path, help="the folder of the earlier checkout")
    arguments.add_argument("meters", type=Path, nargs="?", help="a year's standard table, as CSV")
    arguments.add_argument("--rounds", type=int, default=1, help="turns that each checkout takes")
    given = arguments.parse_args()
    if not (given.earlier / "sim" / "__init__.py").is_file():
        arguments.error(f"{given.earlier} holds no checkout of gridchorus")
    size = given.size
    paper = {"data.homes": scaled(64, size), "simulation.samples": scaled(304, size, least=2)}
    cases = {
        "The paper's case": paper,
        "The paper's case, rolling": paper | {"simulation.foresight": "rolling"},
        "Two days of one home on time-of-use": REAL_HOMES
        | {"data.homes": 1, "simulation.samples": 2, "simulation.policies": "time-of-use"},
    }
    if given.meters:
        cases["A backtest"] = REAL_HOMES | {"data.pv_scale": 2.5, "dispatch.request_minutes": 120}
    meters = given.meters and str(given.meters.resolve())
    request = json.dumps([cases, meters, scaled(366, size, least=8), 5])
    checkouts = (given.earlier, Path(__file__).parents[1])
    rounds = [[timed(checkout, request) for checkout in checkouts] for _ in range(given.rounds)]
    before, now = (
        {name: min(each[name] for each in timings) for name in cases}
        for timings in zip(*rounds, strict=True)
    )
    for name, seconds in now.items():
        print(
            f"{name}: {before[name]:.3f} s then and {seconds:.3f} s now, "
            f"{before[name] / seconds:.2f} times as fast"
        )
