"""A result's steps on the clock: their timestamps, and the blocks of the reserve."""

from itertools import pairwise

import numpy as np
import xarray as xr

from scheduling.arrays import Floats, Ints
from sim.results.header import settings
from sim.results.schema.shared import ReserveBlock


def clock_minutes(data: xr.Dataset) -> Floats:
    """The wall-clock start of each step. NaN for the steps that a day of a backtest lacks."""
    if "clock_hours" in data:
        return np.rint(60 * data["clock_hours"].to_numpy())
    return np.array([60.0 * int(start[:2]) + int(start[3:]) for start in data["start"].to_numpy()])


def block_numbers(data: xr.Dataset) -> Ints:
    """The block of the reserve that each step lies in."""
    minutes = np.nan_to_num(clock_minutes(data)).astype(int)
    return minutes // settings(data)["reserve"]["block_minutes"]


def blocks(data: xr.Dataset, up_kw: Floats, down_kw: Floats) -> list[ReserveBlock]:
    """The blocks of the one day of `data`, from its reserve in each step."""
    minutes, starts = clock_minutes(data), block_starts(data)
    return [
        ReserveBlock(
            start=clock_label(minutes[first]),
            minutes=int((end - first) * data.attrs["step_minutes"]),
            reserve_up_kw=float(up_kw[first]),
            reserve_down_kw=float(down_kw[first]),
        )
        for first, end in pairwise([*starts, np.isfinite(minutes).sum()])
    ]


def clock_label(minutes: float) -> str:
    """Minutes since midnight as HH:MM."""
    return "{:02d}:{:02d}".format(*divmod(round(minutes), 60))


def block_starts(data: xr.Dataset) -> Ints:
    """The first step of each block of one day. A block that the clock repeats begins again."""
    numbers = block_numbers(data)[np.isfinite(clock_minutes(data))]
    return np.flatnonzero(np.diff(numbers, prepend=-1))


def timestamps(data: xr.Dataset, later_minutes: Ints | int = 0) -> np.ndarray:
    """Each step's start in ISO 8601, with the offset from UTC where that is known.

    The days of a backtest follow one another, without the steps that they lack.
    """
    minutes = clock_minutes(data) + later_minutes
    dates = data["date"].to_numpy()[:, None] if "date" in data.dims else data.attrs["date"]
    wall = np.asarray(dates, "datetime64[s]") + (60 * minutes).astype("timedelta64[s]")
    offsets = np.asarray(data.get("utc_offset_minutes", np.nan * minutes))[np.isfinite(minutes)]
    suffixes = [
        "" if np.isnan(offset) else ("-" if offset < 0 else "+") + clock_label(abs(offset))
        for offset in offsets
    ]
    return np.datetime_as_string(wall[np.isfinite(minutes)]).astype(object) + suffixes
