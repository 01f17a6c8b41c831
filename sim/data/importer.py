"""Reading the standard table."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from scheduling.errors import InputError
from sim.data.grid.resampling import resample
from sim.data.meters import MeterData
from sim.data.settings import DataSettings
from sim.data.wording import natural_key


@dataclass(frozen=True)
class Imported:
    meters: MeterData


def import_files(sources: Sequence[str], settings: DataSettings) -> Imported:
    path = Path(sources[0])
    if not path.is_file():
        raise InputError(f"There is no file at {path}. Check data.source.")
    parquet = path.suffix == ".parquet"
    frame = pd.read_parquet(path) if parquet else pd.read_csv(path, dtype={"home": str})
    return import_frame(frame, settings, path.name)


def import_frame(frame: pd.DataFrame, settings: DataSettings, label: str = "a table") -> Imported:
    frame = frame.assign(timestamp=pd.to_datetime(frame.timestamp), home=frame.home.astype(str))
    wide = frame.pivot(index="home", columns="timestamp")
    wide = wide.loc[sorted(wide.index, key=natural_key)]
    if wide.isna().any(axis=None):
        raise InputError(f"{label} has a gap. Fill it in.")
    load = wide["net_kw" if "net_kw" in frame else "load_kw"]
    starts = pd.DatetimeIndex(load.columns)
    step = int((starts[1] - starts[0]).total_seconds() // 60)
    pv_kw = wide["pv_kw"].to_numpy() if "pv_kw" in frame else None
    meters = MeterData(tuple(wide.index), starts, step, load.to_numpy(), pv_kw, label)
    return Imported(resample(meters, settings.step_minutes or step))
