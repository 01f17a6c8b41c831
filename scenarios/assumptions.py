"""The reserve as the paper's assumptions about homes are removed, one on top of the other."""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

import sim


def ladder(table: Path) -> dict[str, dict[str, object]]:
    return {
        "The paper's homes": {},
        "Rolling control": {"simulation.foresight": "rolling"},
        "95% efficiency each way, 1% a day standing loss": {
            "fleet.charge_efficiency": 0.95,
            "fleet.discharge_efficiency": 0.95,
            "fleet.standing_loss_per_day": 0.01,
        },
        "20% of the battery kept for backup": {"fleet.backup_soc": 0.2},
        "Export limited to 1.5 kW": {"fleet.export_limit_kw": 1.5},
        "Mixed batteries: none, 10, 13.5 and 24 kWh": {"fleet.table": table},
        "A fifth ignore requests, unknown to the plan": {"fleet.ignoring_share": 0.2},
        "Heavy-tailed days": {"simulation.demand": "heavy-tailed"},
        "Remedy: the plan knows who ignores": {"dispatch.knows_who_ignores": True},
        "Remedy: requests re-issued every 3 hours": {"dispatch.reissue_minutes": 180},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", nargs="?", default="fontana", help="a meter file")
    parser.add_argument("--pv-scale", type=float, default=1.0)
    parser.add_argument("--samples", type=int, default=300)
    arguments = parser.parse_args()
    scenario = sim.Scenario(
        data={"source": arguments.source, "pv_scale": arguments.pv_scale},
        simulation={"samples": arguments.samples},
    )
    homes = sim.plan(scenario).table.index
    sizes = [(24, 13.5, 10, 0)[number % 4] for number in range(len(homes))]
    print("| Homes | f1+f2 up | f1+f2 down | f1+f3 up | f1+f3 down | Relaxed | Curtailed |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "homes.parquet"
        pd.DataFrame({"home": homes, "capacity_kwh": sizes}).to_parquet(table)
        for name, changes in ladder(table).items():
            scenario = scenario.replace(changes)
            summary = sim.run(scenario).summary
            cells = [
                "{:.1f} ({:.0f}–{:.0f})".format(
                    policy[f"reserve_{side}_kw"], *policy[f"reserve_{side}_ci_kw"]
                )
                for policy in summary["policies"].values()
                for side in ("up", "down")
            ]
            cells += [
                summary["plan"]["relaxed_homes"],
                round(summary["policies"]["f1+f2"]["curtailed_kwh"]),
            ]
            print(f"| {name} | {' | '.join(map(str, cells))} |", flush=True)
    print(
        f"\nReserve in kW for {len(homes)} homes, with 95% intervals. Curtailed: kWh a day under "
        "f1+f2."
    )


if __name__ == "__main__":
    try:
        main()
    except sim.GridchorusError as error:
        raise SystemExit(f"Error: {error}") from None
