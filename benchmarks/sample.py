"""Estimates from random samples of measured homes, against what all of them need."""

import tempfile
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from _size import parser, scaled

import sim

SCENARIO = Path(__file__).parents[1] / "scenarios" / "day_ahead.toml"
POLICIES = ["self-consumption", "guide+wear"]


def standard_table(path: Path) -> pd.DataFrame:
    """The file may be a standard table, or have a column of net demand in kW for each home."""
    table = pd.read_csv(path, dtype={"home": str})
    table = table.rename(columns={table.columns[0]: "timestamp"} if "home" not in table else {})
    table["timestamp"] = pd.to_datetime(table["timestamp"])
    if "home" in table:
        return table
    return table.melt("timestamp", var_name="home", value_name="net_kw")


def figures(table: pd.DataFrame, keys: dict[str, object]) -> list[dict[str, object]]:
    """Each policy's mean reserve, up plus down, and its cost, with their intervals."""
    scenario = sim.Scenario.load(SCENARIO).replace(keys | {"simulation.policies": POLICIES})
    policies = sim.backtest(scenario, data=table, workers=1).summary["policies"]
    return [
        {"policy": name, "figure": figure, "value": value, "low": low, "high": high}
        for name, p in policies.items()
        for figure, value, (low, high) in (
            ("reserve", p["reserve_up_kw"] + p["reserve_down_kw"], p["reserve_total_ci_kw"]),
            ("cost", p["total_cost"], p["costs"]["total_ci"]),
        )
    ]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("file", type=Path, help="a year of all the homes")
    options.add_argument("homes", type=int, help="homes in a sample")
    options.add_argument("--samples", type=int, default=20)
    options.add_argument("--pv-scale", type=float, default=1.0)
    options.add_argument("--seed", type=int, default=0)
    options.add_argument("--copies", action="store_true", help='Use fleet.scaling = "copies".')
    options.add_argument("--total", action="store_true", help="Give all homes' sum as fleet.total.")
    given = options.parse_args()
    table = standard_table(given.file)
    days = scaled(366, given.size, least=31)
    table = table[table["timestamp"] < table["timestamp"].min() + pd.Timedelta(days=days)]
    names, random = table["home"].unique(), np.random.default_rng(given.seed)
    keys = {"fleet.households": len(names), "data.pv_scale": given.pv_scale}
    keys["simulation.samples"] = scaled(120, given.size, least=4)
    with tempfile.TemporaryDirectory() as folder:
        more = {"fleet.scaling": "copies"} if given.copies else {}
        if given.total:
            net_kw = table["net_kw"] if "net_kw" in table else table["load_kw"] - table["pv_kw"]
            more["fleet.total"] = Path(folder, "total.csv")
            net_kw.groupby(table["timestamp"]).sum().rename("total_kw").to_csv(more["fleet.total"])
        drawn = (random.choice(names, given.homes, replace=False) for _ in range(given.samples))
        jobs = [(table, keys), *((table[table["home"].isin(h)], keys | more) for h in drawn)]
        whole, *samples = joblib.Parallel(min(len(jobs) - 1, joblib.cpu_count()))(
            joblib.delayed(figures)(*job) for job in jobs
        )

    truth = pd.DataFrame(whole).set_index(["figure", "policy"])["value"].rename("all")
    rows = pd.DataFrame([row for sample in samples for row in sample]).join(
        truth, truth.index.names
    )
    rows["ratio"], rows["held"] = (
        rows["value"] / rows["all"],
        rows["all"].between(rows["low"], rows["high"]),
    )
    rows["width"] = (rows["high"] - rows["low"]) / 2 / rows["all"]
    report = rows.groupby(["figure", "policy"]).agg(
        all_homes=("all", "first"),
        mean_ratio=("ratio", "mean"),
        least=("ratio", "min"),
        most=("ratio", "max"),
        half_width=("width", "mean"),
        intervals_that_hold=("held", "sum"),
    )
    print(f"{given.samples} samples of {given.homes} of {len(names)} homes")
    print(report.round(3).to_string())


if __name__ == "__main__":
    main()
