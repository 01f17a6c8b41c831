"""Every policy on measured years, a day ahead and rescheduled: the tables of docs/practice.md."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from _fleets import HALF_HOURLY
from _size import parser

import sim
from sim.results.money import measured_costs, total

SCENARIOS = Path(__file__).parents[1] / "scenarios"
POLICIES = (
    *("guide+wear", "f1+shape", "f1+f2", "f1+f3"),
    *("self-consumption", "time-of-use", "demand-charge", "no-battery"),
)
AUSGRID = {
    "data.pv_scale": 2.5,
    "dispatch.gate_closure_hours": 0,
    "dispatch.generation_range_kw": [-200, 200],
}


def row(result: sim.Result, policy: str, days: slice = slice(None)) -> dict[str, str]:
    """Means over the scored `days`, worked out from the steps."""
    data, households = result.data, result.summary["households"]
    scored = data.sel(policy=policy, level=0.99, date=data.scored).isel(date=days)
    covered = (
        (scored.imbalance_kw <= scored.held_up_kw + 1e-9)
        .where(scored.imbalance_kw.notnull())
        .mean(),
        (-scored.imbalance_kw <= scored.held_down_kw + 1e-9)
        .where(scored.imbalance_kw.notnull())
        .mean(),
    )
    figures, hours = result.summary["policies"][policy], result.summary["step_minutes"] / 60
    moved_kw = abs(scored.generation_kw - scored.day_ahead_kw)
    whole = days == slice(None)
    return {
        "days": str(scored.sizes["date"]),
        "held, kW": f"{float((scored.held_up_kw + scored.held_down_kw).mean()):.1f}",
        "swing, %": f"{100 * float(abs(np.log(scored.held_up_kw).diff('date')).mean()):.1f}",
        "covered, %": " / ".join(f"{100 * float(side):.1f}" for side in covered),
        "worst block": f"{100 * figures['worst_block_coverage']:.1f}" * whole,
        "uncorrected": " / ".join(
            f"{100 * figures[f'uncorrected_coverage_{side}']:.1f}" for side in ("up", "down")
        )
        * whole,
        "curtailed, kWh": f"{hours * float(scored.curtailed_kw.sum('step').mean()):.1f}",
        "moved, kWh": f"{hours * float(moved_kw.sum('step').mean()):.1f}",
        "cost": f"{np.nanmean(total(measured_costs(scored))) / households:.3f}",
        "above best": " to ".join(
            f"{(end or 0) / households:.2f}" for end in figures["costs"]["above_best_ci"]
        )
        * whole,
    }


def main() -> None:
    options = parser(__doc__)
    options.add_argument("file", nargs="?", help="The 40 Ausgrid homes. Default: Fontana.")
    options.add_argument("--half-hourly", action="store_true", help="The file has the 53 homes.")
    options.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options.add_argument("--scenarios", nargs="+", default=["day_ahead", "intraday"])
    options.add_argument("--policies", nargs="+", default=POLICIES)
    options.add_argument("--halves", action="store_true", help="Also give each half of the days.")
    given = options.parse_args()
    keys = {"simulation.policies": given.policies}
    if given.file:
        keys |= (HALF_HOURLY if given.half_hourly else AUSGRID) | {"data.source": given.file}
    for key, _, value in (setting.partition("=") for setting in given.set):
        keys[key] = tomllib.loads(f"value = {value}")["value"]
    if given.size < 1:
        keys |= {"data.day": "2012-08-01" if given.file else "2016-09-01", "simulation.samples": 4}
    for name in given.scenarios:
        result = sim.backtest(sim.Scenario.load(SCENARIOS / f"{name}.toml").replace(keys))
        middle = result.summary["backtest"]["days"] // 2
        parts = {"": slice(None)}
        if given.halves:
            parts |= {", first half": slice(middle), ", second half": slice(middle, None)}
        rows = {
            p + part: row(result, p, days) for p in given.policies for part, days in parts.items()
        }
        print(f"\n{name}.toml; cost in EUR for a household and day")
        print(pd.DataFrame.from_dict(rows, orient="index").to_string(), flush=True)


if __name__ == "__main__":
    main()
