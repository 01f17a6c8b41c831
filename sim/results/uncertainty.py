"""What a result's intervals allow for: the days that it rests on, and a sample's luck."""

from functools import cache
from typing import Literal

import numpy as np
import xarray as xr

from scheduling import reserve, scaling
from scheduling.arrays import Floats
from sim.results.header import settings
from sim.results.ranking import Resampling
from sim.results.schema.shared import SampleSummary

Figure = Literal["reserve", "cost"]


def in_spells(data: xr.Dataset) -> bool:
    """Whether the days are consecutive measured ones, or are each made of one of those."""
    return "date" in data.dims or settings(data)["simulation"]["demand"] in ("errors", "history")


def luck(policy: xr.Dataset, figure: Figure, name: str = "sample_influence") -> Floats | float:
    """What another sample of homes might have changed, in each resample of one policy's figure.

    It is the logarithm of a factor on the reserve, or money a day. All policies share the random
    numbers, since they share the homes.
    """
    if name not in policy:
        return 0.0
    return _normals() @ _mean(policy[name].sel(figure=figure)).to_numpy()


def cost_resampling(data: xr.Dataset) -> Resampling:
    """For the daily costs of all of a result's policies."""
    names = data["policy"].to_numpy().tolist() if "policy" in data.dims else []
    return Resampling(in_spells(data), {n: luck(data.sel(policy=n), "cost") for n in names})


def sample_summary(policy: xr.Dataset) -> SampleSummary | None:
    if "sample_influence" not in policy or policy["sample_shrinkage"].isnull().all():
        return None
    homes, households = int(policy.attrs["homes"]), int(policy.attrs["households"])
    return SampleSummary(
        shrinkage=float(_mean(policy["sample_shrinkage"])),
        luck=float(np.expm1(reserve.interval(np.asarray(luck(policy, "reserve")))[1])),
        homes_to_halve=scaling.homes_to_halve(homes, households),
        unclear_share=float(_mean(policy["sample_unclear_share"])),
    )


def _mean(variable: xr.DataArray) -> xr.DataArray:
    return (variable.mean("date") if "date" in variable.dims else variable).fillna(0.0)


@cache
def _normals() -> Floats:
    """They are made to have exactly unit variance, and come in opposite pairs."""
    half = np.random.default_rng(1).standard_normal((reserve.RESAMPLES // 2, scaling.GROUPS + 1))
    return np.vstack([half, -half]) / np.sqrt(np.square(half).mean(axis=0))
