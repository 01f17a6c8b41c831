"""Request periods: runs of steps, given by their edges."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scheduling.arrays import Floats, Ints


@dataclass(frozen=True)
class Periods:
    """Period k covers the steps from `edges[k]` up to, not including, `edges[k + 1]`."""

    edges: tuple[int, ...]
    nominal_steps: int
    step_hours: float

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def steps(self) -> int:
        return self.edges[-1]

    @cached_property
    def starts(self) -> Ints:
        return np.array(self.edges[:-1])

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.edges)

    @cached_property
    def hours(self) -> Floats:
        return self.lengths * self.step_hours

    @cached_property
    def weights(self) -> Floats:
        """Each period's length over the nominal length."""
        return self.lengths / self.nominal_steps

    @cached_property
    def of_step(self) -> Ints:
        """The period that each step lies in."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @cached_property
    def averaging(self) -> Floats:
        """The (periods, steps) matrix that takes the mean over each period."""
        return (self.of_step == np.arange(len(self))[:, None]) / self.lengths[:, None]

    def mean(self, values: Floats, axis: int = -1) -> Floats:
        """The mean over each period along the axis of steps, eq. (16)."""
        shape = [1] * values.ndim
        shape[axis] = -1
        return np.add.reduceat(values, self.starts, axis=axis) / self.lengths.reshape(shape)

    def hold(self, values: Floats, axis: int = -1) -> Floats:
        """Each period's value, repeated for its steps."""
        return np.take(values, self.of_step, axis=axis)

    def within(self, values: Floats) -> Floats:
        """How far each step lies from the mean of its period."""
        return values - self.hold(self.mean(values))

    def after(self, step: int) -> "Periods":
        """What is left from `step` on, counted from there."""
        later = (edge - step for edge in self.edges if edge > step)
        return Periods((0, *later), self.nominal_steps, self.step_hours)
