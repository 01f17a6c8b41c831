"""The days and steps on which all readings are laid out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from scheduling.arrays import Flags, Ints
from sim.meters.readings import DAY_S, PowerIntervals
from sim.meters.timeline.zones import Zone, clock_seconds, local_times, possible_instants
from sim.text import limits


@dataclass(frozen=True)
class TimeAxis:
    """The days that have any reading, cut into steps that divide every reading."""

    days: np.ndarray
    """The dates, as datetime64."""
    day_steps: Ints
    """How many steps each day has."""
    start_s: Ints
    step_s: int
    zone: Zone | None

    @property
    def follows_on(self) -> Flags:
        """For each edge of a step, whether there is a step directly before and after it."""
        return np.concatenate([[False], np.diff(self.start_s) == self.step_s, [False]])

    def per_step(self, by_day: np.ndarray) -> np.ndarray:
        """Repeat each day's value for each of its steps."""
        return np.repeat(by_day, self.day_steps)

    def any_by_day(self, by_step: Flags) -> Flags:
        """Reduce flags (..., steps) to (..., days)."""
        return np.logical_or.reduceat(by_step, np.cumsum(self.day_steps) - self.day_steps, axis=-1)

    def clock(self, step: int | np.integer) -> str:
        """The start of a step, for a message."""
        return f"{local_times(self.start_s[step : step + 1], self.zone)[0]:%Y-%m-%d %H:%M}"


def build_time_axis(sources: Sequence[PowerIntervals], zone: Zone | None, homes: int) -> TimeAxis:
    """Build the time axis for `sources`, or refuse one too large for so many homes."""
    starts_s = np.unique(np.concatenate([pd.unique(source.start_s) for source in sources]))
    ends_s = np.concatenate([pd.unique(source.start_s + source.duration_s) for source in sources])
    days = np.unique(clock_seconds(np.append(starts_s, pd.unique(ends_s) - 1), zone) // DAY_S)
    begin_s, end_s = (
        possible_instants(midnight_s, zone)[0] if zone else midnight_s
        for midnight_s in (days * DAY_S, (days + 1) * DAY_S)
    )
    since_midnight_s = starts_s - begin_s[np.searchsorted(begin_s, starts_s, side="right") - 1]
    lengths_s = [pd.unique(source.duration_s) for source in sources]
    step_s = int(np.gcd.reduce(np.concatenate([since_midnight_s, end_s - begin_s, *lengths_s])))
    day_steps = (end_s - begin_s) // step_s
    place = f"{sources[0].place}, at a common step of {step_s / 60:g} minutes"
    limits.check_home_steps(place, homes, int(day_steps.sum()))
    start_s = np.repeat(begin_s, day_steps) + places_in_runs(day_steps) * step_s
    return TimeAxis(days.astype("datetime64[D]"), day_steps, start_s, step_s, zone)


def places_in_runs(lengths: Ints) -> Ints:
    """Number the items of consecutive runs from 0: lengths [2, 3] give [0, 1, 0, 1, 2]."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
