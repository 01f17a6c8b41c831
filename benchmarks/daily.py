"""Thirty mornings on one record: how long a call takes, and how far it lies from one backtest."""

import tempfile
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd
from _size import parser, scaled

import sim

if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("meters", type=Path, help="a standard table, as CSV")
    arguments.add_argument("--drivers", type=Path)
    arguments.add_argument("--policies", nargs="+", default=["guide+wear"])
    given = arguments.parse_args()
    meters = pd.read_csv(given.meters, parse_dates=["timestamp"], dtype={"home": str})
    scenario = sim.Scenario(
        preset="practice",
        data={"history_days": scaled(28, given.size, least=4)},
        forecast={"drivers": given.drivers},
        simulation={"policies": given.policies, "samples": scaled(120, given.size, least=2)},
    )
    last = meters["timestamp"].max().normalize()
    noons = pd.date_range(end=last - pd.Timedelta(hours=12), periods=scaled(30, given.size, 2))
    seconds, issued = [], []
    with tempfile.TemporaryDirectory() as folder:
        for number, noon in enumerate(noons):
            export = meters[meters["timestamp"] < noon]
            if number:
                export = export[export["timestamp"] >= noon.normalize() - pd.Timedelta(days=2)]
            began = process_time()
            result = sim.run(scenario, data=export, record=folder, workers=1)
            seconds.append(process_time() - began)
            issued.append(result)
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
