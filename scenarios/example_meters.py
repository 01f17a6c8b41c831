"""Write a meter export to practise on: a measured year of the Fontana homes, a column for each."""

import argparse
from pathlib import Path

import pandas as pd

import sim

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, default=Path("export.csv"))
    parser.add_argument("--days", type=int, default=364, help="the last so many")
    given = parser.parse_args()
    if (file := given.file).exists():
        parser.error(f"{file} exists. Give another name.")
    scenario = sim.Scenario(
        data={"source": "fontana", "history_days": given.days},
        simulation={"demand": "history", "policies": "no-battery"},
    )
    homes = sim.plan(scenario).table.index.tolist()
    data = sim.run(scenario.replace({"simulation.trace_homes": homes})).data
    net_wh = 1000 * data.trace_demand_kw.values.reshape(len(homes), -1).T
    starts = pd.date_range(end="2017-07-30 23:00", periods=len(net_wh), freq="h", name="Start")
    table = pd.DataFrame(net_wh.round(), starts, [f"House {home}" for home in homes])
    table.to_csv(file, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", mode="x")
    print(f"Wrote {file}. {data.attrs['data_credit']}")
