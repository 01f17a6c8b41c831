"""Reserve and both sides' money against the price of deviations, for homes that weigh both."""

import argparse
import math
from functools import cache

import pandas as pd
from matplotlib.figure import Figure

import sim

POLICY, USUAL = "guide+wear", "self-consumption"
PRICES = (0.0, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
FOLLOWING = 1.1
"""Homes follow if their imbalance is at most this many times that under the request bill alone."""


def figures(scenario: sim.Scenario, backtest: bool, price: float | None) -> dict[str, float]:
    study = sim.backtest if backtest else sim.run
    summary = study(scenario.replace({"tariff.deviation_price": price})).summary
    policy = summary["policies"][POLICY]
    household = policy["household"]
    return {
        "reserve_kw": policy["reserve_up_kw"] + policy["reserve_down_kw"],
        "rms_imbalance_kw": policy["rms_imbalance_kw"],
        "total_cost": policy["costs"]["per_household"],
        "median_bill": household["total_percentiles"]["50"],
        "of_it_deviation": household["deviation"],
        "better_off": household["better_off_share"],
        "payment": household["payment"],
        "utility_saving": household["utility_saving"],
    }


def draw(table: pd.DataFrame, alone: dict[str, float], least: float | None) -> Figure:
    labels = {
        "reserve_kw": "Reserve, up plus down (kW)",
        "total_cost": "Total cost\n(EUR a household and day)",
        "median_bill": "Median household's bill\n(EUR a day)",
    }
    figure = Figure(figsize=(5.5, 7), layout="constrained")
    for axes, (key, label) in zip(figure.subplots(3, sharex=True), labels.items(), strict=True):
        axes.plot(table.index, table[key], "o-", label="Tariff plus priced request bill")
        axes.axhline(alone[key], color="grey", linestyle="--", label="Request bill alone, unpriced")
        if least is not None:
            axes.axvline(least, color="black", linestyle=":", label="Homes follow from here")
        axes.set_ylabel(label)
    axes.set_xscale("symlog", linthresh=PRICES[1])
    axes.set_xticks(PRICES, [f"{price:g}" for price in PRICES])
    axes.set_xlim(-PRICES[1] / 10, 1.3 * PRICES[-1])
    axes.set_xlabel("Deviation price (EUR per kW²h)")
    figure.axes[0].legend(frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", nargs="?", default="fontana", help="a meter file")
    parser.add_argument("--pv-scale", type=float, default=1.0)
    parser.add_argument("--samples", type=int, default=120)
    parser.add_argument("--backtest", action="store_true", help="all measured days, not one day")
    parser.add_argument("--figure", default="deviation_price.png")
    arguments = parser.parse_args()
    scenario = sim.Scenario(
        preset="practice",
        data={"source": arguments.source, "pv_scale": arguments.pv_scale},
        reserve={"sizing": "calibrated" if arguments.backtest else "sampled"},
        simulation={"policies": [POLICY, USUAL], "samples": arguments.samples},
    )

    @cache
    def at(price: float | None) -> dict[str, float]:
        return figures(scenario, arguments.backtest, price)

    def follow(price: float) -> bool:
        return at(price)["rms_imbalance_kw"] <= FOLLOWING * at(None)["rms_imbalance_kw"]

    rows = {price: at(price) for price in PRICES}
    least = next(filter(follow, PRICES), None)
    if least and (too_low := PRICES[PRICES.index(least) - 1]):
        for _ in range(2):
            middle = float(f"{math.sqrt(too_low * least):.2g}")
            too_low, least = (too_low, middle) if follow(middle) else (middle, least)
        rows[least] = at(least)

    table = pd.DataFrame(rows).T.sort_index()
    draw(table, at(None), least).savefig(arguments.figure, dpi=150)
    alone = pd.DataFrame([at(None)], ["request bill alone"])
    print(pd.concat([table, alone]).rename_axis("deviation price").round(3).to_string())
    print(f"\nMoney is in EUR a household and day, under {POLICY}. Figure: {arguments.figure}")
    if least is None:
        print(f"At no price up to {PRICES[-1]:g} do homes follow their requests.")
    else:
        print(f"Homes follow their requests from a price of about {least:g} EUR per kW²h.")


if __name__ == "__main__":
    try:
        main()
    except sim.GridchorusError as error:
        raise SystemExit(f"Error: {error}") from None
