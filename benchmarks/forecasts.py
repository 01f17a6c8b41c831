"""Which forecasts buy narrower calibrated margins, on the same measured days."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from _size import parser, scaled

import sim

WEATHER_ERROR = 0.15


def backtest(frame: pd.DataFrame, days: int, table: Path | None = None) -> xr.Dataset:
    scenario = sim.Scenario(
        data={"history_days": scaled(days, given.size, least=2), "pv_scale": given.pv_scale},
        forecast={"table": table},
        dispatch={"margins": "calibrated"},
        simulation={"samples": 2, "policies": "no-battery"},
    )
    data = sim.backtest(scenario, data=frame, workers=1).data
    return data.sel(date=data["scored"])


def weather_service(frame: pd.DataFrame) -> pd.DataFrame:
    """A stand-in for a user's forecast: each day's PV as measured, off by a random 15%."""
    day = pd.factorize(frame["timestamp"].dt.date)[0]
    error = np.random.default_rng(0).normal(1, WEATHER_ERROR, day.max() + 1)[day]
    return frame.assign(load_kw=1.0, pv_kw=frame["pv_kw"] * error)


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("meters", type=Path, help="a standard table, as CSV")
    arguments.add_argument("pv_scale", type=float)
    given = arguments.parse_args()
    meters = pd.read_csv(given.meters, parse_dates=["timestamp"], dtype={"home": str})
    results = {f"Mean of {days} days": backtest(meters, days) for days in (5, 14, 28, 56)}
    parts = [
        backtest(part, 14) for _, part in meters.groupby(meters["timestamp"].dt.day_of_week >= 5)
    ]
    results["14 days, weekends apart"] = xr.concat(parts, "date", data_vars="all")
    with tempfile.TemporaryDirectory() as folder:
        weather_service(meters).to_parquet(Path(folder) / "forecast.parquet")
        results["14 days, own forecast"] = backtest(meters, 14, Path(folder) / "forecast.parquet")
    for name, data in zip(results, xr.align(*results.values()), strict=True):
        error = float(((data["measured_kw"] - data["forecast_kw"]) ** 2).mean() ** 0.5)
        power = float((data["power_margin_high_kw"] + data["power_margin_low_kw"]).mean())
        energy = float((data["energy_margin_high_kwh"] + data["energy_margin_low_kwh"]).mean())
        print(
            f"{name:24} {data.sizes['date']} days: rms error {error:.3f} kW, "
            f"margins {power:.2f} kW and {energy:.1f} kWh wide"
        )
