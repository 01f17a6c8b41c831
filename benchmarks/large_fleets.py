"""Synthetic fleets at 30 minutes under intraday.toml: whole runs, and updates during the day."""

import datetime
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from _process import HERE, Measured, measure, settings
from _size import parser, scaled

from sim.meters.synthetic import synthetic_meters
from sim.scenario.data_section import DataSection

INTRADAY = str(HERE / "scenarios" / "intraday.toml")
DAY, STEP_MINUTES = datetime.date(2025, 7, 1), 30


def fleet(homes: int, days: int) -> dict[str, object]:
    keys = {"data.source": "synthetic", "data.homes": homes, "data.step_minutes": STEP_MINUTES}
    return keys | {"simulation.samples": days}


def run(keys: dict[str, object]) -> Measured:
    with tempfile.TemporaryDirectory() as folder:
        return measure(["run", INTRADAY, *settings(keys)], folder)


def write_export(homes: int, hours: range, path: Path) -> None:
    """The standard table, as CSV, for some `hours` that are counted from the start of `DAY`."""
    end = DAY + datetime.timedelta(1)
    meters = synthetic_meters(DataSection(homes=homes, days=2, day=end, step_minutes=STEP_MINUTES))
    hour = (meters.starts - pd.Timestamp(DAY)) / pd.Timedelta(hours=1)
    meters = meters.at_steps(np.asarray((hours.start <= hour) & (hour < hours.stop)))
    table = {name: kw.ravel().round(3) for name, kw in meters.power_kw.items()}
    times = meters.starts.strftime("%Y-%m-%d %H:%M")
    index = pd.MultiIndex.from_product([meters.homes, times], names=["home", "timestamp"])
    pd.DataFrame(table, index).to_csv(path)


def time_updates(homes: int) -> None:
    """Issue a day from a month of readings, and update it at midnight and at 04:00."""
    with tempfile.TemporaryDirectory() as folder:
        record = ["--record", "record", "--out", "out", "--overwrite"]
        keys = fleet(homes, 8) | {"data.days": 30, "data.day": str(DAY - datetime.timedelta(1))}
        first = measure(["run", INTRADAY, *record, *settings(keys)], folder)
        print(f"A new record of {homes:,} homes: {first}", flush=True)
        keys = settings({"data.source": "export.csv", "simulation.samples": 8})
        for command, name, hours in (
            ("run", "The morning's run", range(-24, -12)),
            ("update", "The update at midnight", range(-12, 0)),
            ("update", "The update at 04:00, with rescheduling", range(4)),
        ):
            write_export(homes, hours, Path(folder, "export.csv"))
            measured = measure([command, INTRADAY, *record, *keys], folder)
            share = f", {measured.seconds / 1800:.3f} of half an hour" * (command == "update")
            print(f"{name}: {measured}{share}", flush=True)


if __name__ == "__main__":
    arguments = parser(__doc__)
    parts = ["growth", "updates", "million"]
    arguments.add_argument("--only", nargs="+", choices=parts, default=parts)
    given = arguments.parse_args()
    small, large, largest = (scaled(10**power, given.size, least=4) for power in (4, 5, 6))
    run(fleet(4, 2))  # This compiles.
    if "growth" in given.only:
        few, many = run(fleet(small, 16)), run(fleet(large, 16))
        print(f"{small:,} homes on 16 days: {few}")
        print(
            f"{large:,} homes: {many}, {many.seconds / few.seconds:.1f} times as long", flush=True
        )
    if "updates" in given.only:
        time_updates(large)
    if "million" in given.only:  # The limit on readings admits no longer history.
        print(f"{largest:,} homes on 8 days: {run(fleet(largest, 8) | {'data.history_days': 9})}")
