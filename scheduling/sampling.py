"""The days that a Monte Carlo run simulates, in a form that any block of homes can expand."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.fleet import Fleet

_STRETCH = 0.2
"""The standard deviation of the logarithm of the factor on an error that is used again."""


class Days(NamedTuple):
    """What happens to some homes on some days."""

    demand_kw: Floats
    """(homes, steps, days)"""
    initial_kwh: Floats | None = None
    """(homes, days), where the charge at midnight is not the one that the plan expects."""
    error_day: Ints | None = None
    """The past error that each day was made from, if any was."""


@dataclass(frozen=True)
class Sample:
    weather: Floats | None
    """The vector z of each day, (history days, days). None where days are made of past errors."""
    error_day: Ints
    stretch: Floats

    def __len__(self) -> int:
        return len(self.error_day)

    def of(self, days: slice) -> "Sample":
        weather = None if self.weather is None else self.weather[:, days]
        return Sample(weather, self.error_day[days], self.stretch[days])

    def initial_kwh(self, fleet: Fleet) -> Floats | None:
        """Each home's charge at midnight, (homes, days), where that is uncertain."""
        if not fleet.midnight_error_kwh.size:
            return None
        batteries, error_kwh = fleet.batteries, fleet.midnight_error_kwh[:, self.error_day]
        initial_kwh = batteries.initial_kwh[:, None] + self.stretch * error_kwh
        return np.clip(initial_kwh, batteries.floor_kwh[:, None], batteries.capacity_kwh[:, None])

    def days(self, fleet: Fleet) -> Days:
        initial_kwh = self.initial_kwh(fleet)
        if self.weather is not None:
            return Days(fleet.forecast.days_kw(self.weather), initial_kwh)
        demand_kw = self.stretch * np.take(fleet.error_kw, self.error_day, axis=2)
        demand_kw += fleet.forecast.mean_kw[:, :, None]
        return Days(demand_kw, initial_kwh, self.error_day)


@lru_cache(maxsize=4)
def draw_errors(known: int, days: range, seed: int) -> tuple[Ints, Floats]:
    """Which of the `known` past errors each of `days` takes, and the factor on it.

    Each error is used once as it was, the latest first. Further days use them again, each
    stretched or shrunk as a whole, since a new day can be worse than any that is known.
    """
    stretch = [
        np.exp(_STRETCH * np.random.default_rng([seed, day, 1]).standard_normal())
        if day >= known > 0
        else 1.0
        for day in days
    ]
    return np.array(days) % max(known, 1), np.array(stretch)
