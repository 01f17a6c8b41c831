"""Thirty mornings on one record: how long a call takes, and how far it lies from one backtest."""

import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter, process_time

import numpy as np
import pandas as pd
from _size import parser, scaled

import sim


def export_at(noon: pd.Timestamp, meters: pd.DataFrame, whole: bool) -> pd.DataFrame:
    recent = meters["timestamp"] >= noon.normalize() - pd.Timedelta(days=2)
    return meters[(meters["timestamp"] < noon) & (recent | whole)]


def command_seconds(
    scenario: sim.Scenario, meters: pd.DataFrame, noons: pd.DatetimeIndex
) -> tuple[float, float]:
    """By the clock, with Python's start and the result folder: the first call, and a later one."""
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        export = Path(folder, "export.csv")
        Path(folder, "s.toml").write_text(scenario.replace({"data.source": export}).to_toml())
        command = "-m sim.cli run s.toml --record record --out out --overwrite --workers 1"
        for number, noon in enumerate(noons):
            export_at(noon, meters, whole=not number).to_csv(export, index=False)
            began = perf_counter()
            subprocess.run(
                [sys.executable, *command.split()], cwd=folder, check=True, capture_output=True
            )
            seconds.append(perf_counter() - began)
    return seconds[0], float(np.median(seconds[1:]))


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("meters", type=Path, help="a standard table, as CSV")
    arguments.add_argument("--drivers", type=Path)
    arguments.add_argument("--policies", nargs="+", default=["guide+wear"])
    arguments.add_argument("--command", action="store_true", help="also time the whole command")
    arguments.add_argument("--mornings", type=int, default=30)
    given = arguments.parse_args()
    meters = pd.read_csv(given.meters, parse_dates=["timestamp"], dtype={"home": str})
    scenario = sim.Scenario(
        preset="practice",
        data={"history_days": scaled(28, given.size, least=4)},
        forecast={"drivers": given.drivers and given.drivers.resolve()},
        simulation={"policies": given.policies, "samples": scaled(120, given.size, least=2)},
    )
    last = meters["timestamp"].max().normalize()
    noons = pd.date_range(
        end=last - pd.Timedelta(hours=12), periods=scaled(given.mornings, given.size, 2)
    )
    seconds, issued = [], []
    with tempfile.TemporaryDirectory() as folder:
        for number, noon in enumerate(noons):
            export = export_at(noon, meters, whole=not number)
            began = process_time()
            result = sim.run(scenario, data=export, record=folder, workers=1)
            seconds.append(process_time() - began)
            issued.append(result)
    if given.command:
        first, later = command_seconds(scenario, meters, noons[-4:])
        print(f"The command: first {first:.1f} s, later {later:.2f} s: {later / first:.3f} of it")
    tested = scenario.replace({"backtest.first_day": (noons[0] + pd.Timedelta(days=1)).date()})
    steps = sim.backtest(tested, data=meters, workers=1).dated("steps").reset_index()
    steps, apart_kw = steps.set_index(["policy", "timestamp"]), []
    for result in issued:
        reserve = result.dated("reserve").set_index("policy", append=True).swaplevel()
        reserve = reserve[["reserve_up_kw", "reserve_down_kw"]]
        apart_kw.append((reserve - steps.loc[reserve.index, reserve.columns]).abs().max(axis=None))
        schedule_kw = result.dated("generation")["generation_kw"]
        tested_kw = steps.loc[result.summary["plan_policy"], "day_ahead_kw"][schedule_kw.index]
        apart_kw.append(np.abs(result.data["generation_kw"].to_numpy() - tested_kw).max())
    later = np.median(seconds[1:])
    print(
        f"First call {seconds[0]:.1f} s, later ones {later:.2f} s: {later / seconds[0]:.3f} of it"
    )
    print(
        f"{len(issued)} schedules and reserves lie within {max(apart_kw):.1e} kW of the backtest's"
    )
