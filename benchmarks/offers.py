"""Offers on a measured year, and who gains by them: the tables of docs/offers.md and tariffs.md."""

from pathlib import Path
from typing import Any

import pandas as pd
from _fleets import HALF_HOURLY
from _size import parser

import sim

OFFERED = ["guide+wear", "f1+shape", "f1+f2", "f1+f3", "direct-control"]
RIVALS = ["export-cap", "self-consumption"]


def belgian_keys(folder: Path, published: str | None) -> dict[str, Any]:
    prices = str(folder.resolve() / "day_ahead_prices.csv")
    weekday = {"07:00": 0.30, "17:00": 0.45, "22:00": 0.20}
    return {
        "data.source": folder / "homes.csv.gz",
        "forecast.drivers": folder / "solar_forecast.csv",
        "prices.energy": prices,
        "prices.published": published,
        "tariffs.three-period.price": {"weekday": weekday, "weekend": 0.20},
        "tariffs.three-period.feed_in_price": 0.05,
        "tariffs.dynamic.price": {"file": prices, "plus": 0.15},
        "tariffs.dynamic.feed_in_price": {"file": prices},
        "tariffs.capacity.price": 0.22,
        "tariffs.capacity.monthly_peak_price": 4.0,
        "simulation.policies": [
            *("guide+wear", "f1+f2", "direct-control", "three-period", "dynamic", "capacity"),
            *("time-of-use", *RIVALS),
        ],
    }


def row(figures: dict[str, Any], draw_kw: pd.Series, households: int) -> dict[str, float]:
    """Costs are for a household and day, and gains for a household and year."""
    household = figures["household"]
    return {
        "held_kw": figures["reserve_up_kw"] + figures["reserve_down_kw"],
        "covered_%": 100 * min(figures["coverage_up"], figures["coverage_down"]),
        "peak_kw": draw_kw.max(),
        "daily_peak_kw": draw_kw.groupby(draw_kw.index.date).max().mean(),
        "export_kw": -draw_kw.min(),
        "curtailed_kwh": figures.get("curtailed_kwh", 0.0),
        "moved_kwh": figures.get("moved_kwh", 0.0),
        "cost": figures["total_cost"] / households,
        **household.get("yearly", {}),
    }


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--ausgrid", type=Path, help="the 53 half-hourly homes. Default: Fontana.")
    options.add_argument("--belgium", type=Path, help="the folder of the Belgian year")
    options.add_argument("--prices-known", action="store_true", help="even at the gate")
    options.add_argument("--day-ahead", action="store_true", help="with no rescheduling")
    options.add_argument("--policies", nargs="+")
    options.add_argument("--out", help="a folder for the result and its report")
    given = options.parse_args()
    keys: dict[str, Any] = {"simulation.policies": OFFERED + RIVALS}
    keys |= HALF_HOURLY | {"data.source": given.ausgrid} if given.ausgrid else {}
    if given.belgium:
        keys |= belgian_keys(given.belgium, None if given.prices_known else "13:00")
    keys |= {"simulation.policies": given.policies} if given.policies else {}
    keys |= {"dispatch.reschedule_minutes": None} if given.day_ahead else {}
    if given.size < 1:
        keys |= {"data.day": "2016-08-08", "data.history_days": 4, "simulation.samples": 2}
    scenario = sim.Scenario.load(Path(__file__).parents[1] / "scenarios/offers.toml").replace(keys)
    result = sim.backtest(scenario, out=given.out, overwrite=True)
    summary, steps = result.summary, result.dated("steps")
    rows = {
        name: row(figures, steps.draw_kw[steps.policy == name], summary["households"])
        for name, figures in summary["policies"].items()
    }
    print(f"{summary['backtest']['days']} days, {summary['households']} households, EUR")
    print(pd.DataFrame(rows).round(3).to_string(na_rep=""))
    for name, figures in summary["policies"].items():
        if terms := figures["household"].get("terms"):
            print(f"\n{name}\n{pd.json_normalize(terms).iloc[0].round(3).to_string()}")


if __name__ == "__main__":
    main()
