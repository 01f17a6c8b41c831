"""The days that a Monte Carlo run simulates, in a form that any block of homes can expand."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.fleet import Fleet
from scheduling.observations import Observations
from scheduling.threads import in_blocks

_STRETCH = 0.2
"""The standard deviation of the logarithm of the factor on an error that is used again."""


@dataclass(frozen=True)
class Sample:
    """The random numbers behind some sampled days, which are the same for all homes."""

    latent: Floats | None
    """The vector z of each day, (history days, days). None where days are made of past errors."""
    error_day: Ints
    """The past error that each day takes."""
    stretch: Floats
    """The factor on that error."""

    def initial_kwh(self, fleet: Fleet) -> Floats:
        """Each home's charge at midnight, (homes, days). It has one column if it is certain."""
        batteries, expected_kwh = fleet.batteries, fleet.batteries.initial_kwh[:, None]
        if not fleet.midnight_error_kwh.size:
            return expected_kwh
        initial_kwh = expected_kwh + self.stretch * fleet.midnight_error_kwh[:, self.error_day]
        return np.clip(initial_kwh, batteries.floor_kwh[:, None], batteries.capacity_kwh[:, None])

    def observations(self, fleet: Fleet) -> Observations:
        if self.latent is not None:
            return Observations(fleet.forecast.days_kw(self.latent))
        demand_kw = np.empty((*fleet.error_kw.shape[:2], len(self.error_day)))

        def fill(homes: slice) -> None:
            error_kw = np.take(fleet.error_kw[homes], self.error_day, axis=2)
            np.multiply(self.stretch, error_kw, out=demand_kw[homes])
            demand_kw[homes] += fleet.forecast.mean_kw[homes, :, None]

        in_blocks(fill, len(fleet))
        return Observations(demand_kw, self.error_day)


@lru_cache(maxsize=4)
def pick_past_errors(known: int, days: range, seed: int) -> tuple[Ints, Floats]:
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
