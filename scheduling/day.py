"""The steps of the day of interest on the wall clock."""

from dataclasses import dataclass

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.periods import Periods

MINUTES_PER_DAY = 1440


@dataclass(frozen=True)
class Day:
    """On a clock change the day is shorter or longer: an hour is skipped or repeats."""

    step_minutes: int
    clock_minutes: Ints
    """Wall-clock start of each step."""

    @classmethod
    def ordinary(cls, step_minutes: int) -> "Day":
        return cls(step_minutes, np.arange(0, MINUTES_PER_DAY, step_minutes))

    @property
    def steps(self) -> int:
        return len(self.clock_minutes)

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def clock_hours(self) -> Floats:
        return self.clock_minutes / 60

    @property
    def slots(self) -> Ints:
        """Where each step falls among the steps of an ordinary day."""
        return self.clock_minutes // self.step_minutes

    def label(self, step: int) -> str:
        """The start of `step` as HH:MM; one past the last step is 24:00."""
        minutes = self.clock_minutes[step] if step < self.steps else MINUTES_PER_DAY
        return f"{minutes // 60:02d}:{minutes % 60:02d}"

    def every(self, minutes: int | None) -> tuple[int, ...]:
        """The steps after midnight at which an interval of the wall clock begins."""
        return self.periods(minutes).edges[1:-1] if minutes else ()

    def last_steps(self, hours: float) -> int:
        """How many steps end later than `hours` before midnight, by the wall clock."""
        late = self.clock_minutes + self.step_minutes > MINUTES_PER_DAY - 60 * hours + 1e-9
        return int(np.logical_or.accumulate(late).sum())

    def periods(self, minutes: int, shift_steps: int = 0) -> Periods:
        """Periods whose edges keep their wall-clock times, so one absorbs a clock change."""
        nominal = minutes // self.step_minutes
        number = np.maximum.accumulate((self.slots - shift_steps) // nominal)
        if nominal == 1:
            number = np.arange(self.steps)
        inner_edges = np.flatnonzero(np.diff(number)) + 1
        return Periods((0, *inner_edges.tolist(), self.steps), nominal, self.step_hours)
