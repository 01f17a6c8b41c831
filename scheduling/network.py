"""The grid that an area's homes share, as far as it limits each home's export."""

import datetime
from abc import ABC, abstractmethod

from scheduling.arrays import Floats, Ints
from scheduling.fleet import Fleet


class Network(ABC):
    """Each area agent asks it for its homes' limits, as the least draw that a home may have.

    To add one, subclass this and give it to `StudyInputs`. Without one, each home keeps the export
    limit of the scenario.
    """

    revision_steps: tuple[int, ...] = ()
    """The steps at whose start the limits are revised. The plan knows only the day-ahead ones."""

    @abstractmethod
    def plan_limits(self, date: datetime.date, homes: Fleet) -> Floats:
        """The limits of one area's `homes` for `date`, (homes, steps), set at gate closure."""

    def revise_limits(self, homes: Ints, draw_kw: Floats, min_draw_kw: Floats) -> Floats:
        """New limits for the rest of the day, from the draws so far and the limits in force.

        `homes` are the area's places in the fleet. Arrays are (homes, steps, days).
        """
        return min_draw_kw
