"""What a table of drivers saves on measured days, and what one of pure noise costs."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from _size import parser, scaled

import sim

if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("meters", type=Path)
    arguments.add_argument("drivers", type=Path, help="as CSV")
    given = arguments.parse_args()
    scenario = sim.Scenario(
        preset="practice",
        data={"source": given.meters, "history_days": scaled(28, given.size, least=13)},
        simulation={"policies": ["guide+wear"], "samples": scaled(120, given.size, least=2)},
    )
    with tempfile.TemporaryDirectory() as folder:
        noise = pd.read_csv(given.drivers, usecols=["timestamp"])
        noise["noise"] = np.random.default_rng(0).standard_normal(len(noise))
        noise.to_csv(Path(folder, "noise.csv"), index=False)
        tables = {"None": None, "Given": given.drivers, "Noise": Path(folder, "noise.csv")}
        for name, table in tables.items():
            result = sim.backtest(scenario.replace({"forecast.drivers": table}), workers=1)
            steps = result.dated("steps")
            imbalance_kw = steps["draw_kw"] - steps["schedule_kw"]
            scores = pd.DataFrame(
                {
                    "held_kw": steps["reserve_up_kw"] + steps["reserve_down_kw"],
                    "covered_up": imbalance_kw <= steps["reserve_up_kw"] + 1e-6,
                    "covered_down": -imbalance_kw <= steps["reserve_down_kw"] + 1e-6,
                }
            )
            halves = scores.groupby(np.where(steps.index.month <= 6, "Jan-Jun", "Jul-Dec")).mean()
            halves.loc["all"] = scores.mean()
            cost = result.summary["policies"]["guide+wear"]["total_cost"]
            print(f"Drivers: {name}, {cost:.2f} a day\n{halves.round(4)}", flush=True)
