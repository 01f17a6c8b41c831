"""The study of Sadamoto et al.: their parameters, their Figures 2 to 5, and a test of each claim.

Their Ohta data are private, so this runs on the synthetic fleet or on a meter file of yours.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.stats import norm

import sim

GAMMAS, TAUS = (1, 0.05, 0.01), (4, 9, 18)
HOUSEHOLDS, INVERTER_KW, RISK = 160_000, 4.2, 0.003
COLOURS = {"f1+f2": "#0072B2", "f1+f3": "#D55E00"}
EDGES = np.arange(145) / 6
Runs = dict[tuple[float, int], sim.Result]


def period_means(days_kw: np.ndarray, tau: int) -> np.ndarray:
    """Each step's period mean, along the last axis."""
    return days_kw.reshape(*days_kw.shape[:-1], -1, tau).mean(axis=-1).repeat(tau, axis=-1)


def panels(count: int, title: str, label: str) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(max(4 * count, 6), 3.6), layout="constrained")
    figure.suptitle(title)
    row = figure.subplots(1, count, squeeze=False)[0]
    for axes in row:
        axes.set(xlim=(0, 24), xticks=range(0, 25, 6), xlabel="Time of day (h)", ylabel=label)
    return figure, row


def demand_figure(history_mw: np.ndarray, source: str) -> Figure:
    figure, row = panels(
        3, f"Figure 2. Forecast of demand, with ±1, 2 and 3 σ ({source})", "Demand (MW)"
    )
    views = {
        "(a) One consumer": history_mw[0],
        "(b) All consumers": history_mw.sum(axis=0),
        "(c) One consumer, τ = 18": period_means(history_mw[0], 18),
    }
    for axes, (title, days) in zip(row, views.items(), strict=True):
        mean, sigma = days.mean(axis=0), days.std(axis=0, ddof=1)
        for z in (1, 2, 3):
            axes.stairs(
                mean + z * sigma, EDGES, baseline=mean - z * sigma, fill=True, color="k", alpha=0.12
            )
        axes.stairs(mean, EDGES, baseline=None, color="k")
        axes.set_title(title)
    row[2].set_ylim(row[0].get_ylim())
    return figure


def tracking_figure(runs: Runs, tau: int, number: int, source: str) -> Figure:
    figure, row = panels(
        3, f"Figure {number}. One sampled day with τ = {tau} ({source})", "Power (MW)"
    )
    for axes, gamma in zip(row, GAMMAS, strict=True):
        data = runs[gamma, tau].data
        for policy, colour in COLOURS.items():
            draw_kw = data.generation_kw + data.imbalance_kw.sel(policy=policy, day=0)
            axes.stairs(draw_kw / 1000, EDGES, baseline=None, color=colour, label=f"Draw, {policy}")
        axes.stairs(
            data.generation_kw / 1000, EDGES, baseline=None, color="k", lw=2, label="Schedule"
        )
        axes.stairs(
            data.requested_kw / 1000,
            EDGES,
            baseline=None,
            color="k",
            ls=":",
            lw=2,
            label="Requests",
        )
        axes.set_title(f"γ = {gamma}")
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def power_room_kw(history_kw: np.ndarray, tau: int) -> np.ndarray:
    """What the power margin leaves of each home's inverter, (homes, steps)."""
    return INVERTER_KW - norm.isf(RISK) * period_means(history_kw, tau).std(axis=1, ddof=1)


def limits_figure(history_kw: np.ndarray, source: str) -> Figure:
    figure, (axes,) = panels(
        1, f"Figure 4. Tightened power limits ({source})", "Charging power (MW)"
    )
    home = np.argsort(power_room_kw(history_kw, 4).min(axis=1))[len(history_kw) // 2]
    for tau, style in zip(TAUS, ("-", "--", ":"), strict=True):
        room_mw = power_room_kw(history_kw, tau)[home] * HOUSEHOLDS / len(history_kw) / 1000
        axes.stairs(room_mw, EDGES, baseline=None, color="k", ls=style, label=f"τ = {tau}")
        axes.stairs(-room_mw, EDGES, baseline=None, color="#888", ls=style)
    axes.set_title("The median consumer: upper limit black, lower grey", size=10)
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def claims(runs: Runs, history_kw: np.ndarray) -> list[tuple[str, str, str]]:
    """Each claim, what was measured, and whether it held."""

    def series(values: list[float], digits: int) -> str:
        return ", ".join(f"{value:.{digits}f}" for value in values)

    def verdict(holds: list[bool]) -> str:
        return "held" if all(holds) else "held in part" if any(holds) else "did not hold"

    views = (history_kw, history_kw.mean(axis=0), period_means(history_kw, 18))
    home, fleet, period = (days.std(axis=-2, ddof=1).mean() for days in views)
    swing = [float(runs[gamma, 9].data.generation_kw.std()) / 1000 for gamma in GAMMAS]
    plans = {cell: result.summary["plan"] for cell, result in runs.items()}
    unfit = [plans[1, tau]["relaxed_homes"] + plans[1, tau]["passive_homes"] for tau in TAUS]
    crossed = [(power_room_kw(history_kw, tau).min(axis=1) < 0).sum() for tau in TAUS]
    rms = [[runs[g, tau].table.rms_imbalance_kw["f1+f2"] / 1000 for tau in TAUS] for g in GAMMAS]
    surely = dict.fromkeys(COLOURS, 0)
    for result, (loser, winner) in itertools.product(
        runs.values(), itertools.permutations(COLOURS)
    ):
        surely[winner] += (result.summary["policies"][loser]["above_best_ci_kw"][0] or 0) > 0
    return [
        (
            "Aggregation smooths the forecast",
            f"Mean σ per home: {home:.2f} kW alone, {fleet:.2f} in the fleet, {period:.2f} at τ = "
            "18",
            verdict([fleet < home, period < home]),
        ),
        (
            "Generation is flatter at low γ",
            f"Its standard deviation over the day at γ = 1, 0.05, 0.01: {series(swing, 1)} MW",
            verdict([after < before for before, after in itertools.pairwise(swing)]),
        ),
        (
            "Only short periods are infeasible",
            f"Infeasible homes at τ = 4, 9, 18: {series(unfit, 0)} of {len(history_kw)}; power "
            f"limits cross in {series(crossed, 0)}",
            verdict([unfit[0] > 0, unfit[1] == 0, unfit[2] == 0]),
        ),
        (
            "Longer periods track worse",
            "Rms imbalance of f1+f2 in MW at τ = 4, 9, 18: "
            + "; ".join(
                f"{series(rms_mw, 1)} at γ = {g}" for g, rms_mw in zip(GAMMAS, rms, strict=True)
            ),
            verdict([rms_mw[2] > rms_mw[1] for rms_mw in rms]),
        ),
        (
            "f1+f2 beats f1+f3",
            f"Less up-plus-down reserve, with 95% confidence: f1+f2 in {surely['f1+f2']} of "
            f"{len(runs)} cells, f1+f3 in {surely['f1+f3']}",
            verdict([surely["f1+f2"] > 0, surely["f1+f2"] == len(runs)]),
        ),
    ]


def history_of(base: sim.Scenario) -> xr.DataArray:
    """Each home's net demand on the history days, (homes, days, steps)."""
    names = sim.plan(base).data.home.values.tolist()
    keys = {"demand": "history", "policies": "no-battery", "trace_homes": names}
    return sim.run(
        base.replace({f"simulation.{k}": v for k, v in keys.items()})
    ).data.trace_demand_kw[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", nargs="?", default="synthetic", help="a meter file, or fontana")
    parser.add_argument("--pv-scale", type=float, default=1.0)
    parser.add_argument("--samples", type=int, default=300)
    parser.add_argument("--out", type=Path, default=Path("results/paper-study"))
    arguments = parser.parse_args()
    base = sim.Scenario(
        data={"source": arguments.source, "pv_scale": arguments.pv_scale, "step_minutes": 10},
        fleet={"households": HOUSEHOLDS, "inverter_kw": INVERTER_KW, "request_limit_kw": 3},
        simulation={"samples": arguments.samples},
    )
    runs = {
        (gamma, tau): sim.run(
            base.replace({"dispatch.wear_weight": gamma, "dispatch.request_minutes": 10 * tau})
        )
        for gamma, tau in itertools.product(GAMMAS, TAUS)
    }
    history_kw, summary = history_of(base).values, runs[0.05, 9].summary
    source = summary["data"].replace("$", r"\$")
    figures = {
        2: demand_figure(history_kw * HOUSEHOLDS / len(history_kw) / 1000, source),
        3: tracking_figure(runs, 9, 3, source),
        4: limits_figure(history_kw, source),
        5: tracking_figure(runs, 18, 5, source),
    }
    arguments.out.mkdir(parents=True, exist_ok=True)
    for number, figure in figures.items():
        figure.savefig(arguments.out / f"figure-{number}.png", dpi=130)
    rows = [("Claim", "Measured", "Outcome"), ("---",) * 3, *claims(runs, history_kw)]
    lines = [f"Data: {summary['data']}", "", *(f"| {' | '.join(row)} |" for row in rows), ""]
    text = "\n".join(
        [*lines, "Caveats at γ = 0.05, τ = 9:", *(f"- {c}" for c in summary["caveats"])]
    )
    (arguments.out / "claims.txt").write_text(text + "\n", encoding="utf-8")
    print(f"{text}\n\nFigures: {arguments.out}")


if __name__ == "__main__":
    try:
        main()
    except sim.GridchorusError as error:
        raise SystemExit(f"Error: {error}") from None
