"""What happens to the homes on some days, whether it was measured or sampled."""

from dataclasses import dataclass
from typing import NamedTuple

from scheduling.arrays import Floats, Ints


class ObservedSoc(NamedTuple):
    """A battery's measured state of charge, which replaces the simulated one at a step's start."""

    step: int
    home: int
    soc: float
    days: slice


class MeasuredBatteries(NamedTuple):
    """What real batteries did, (homes, steps, days). Where it is NaN, they are simulated."""

    battery_kw: Floats
    curtailed_kw: Floats
    """It counts in the steps whose `battery_kw` is known."""
    soc: Floats
    """At the end of each step."""


@dataclass(frozen=True)
class Observations:
    demand_kw: Floats
    """Net demand, (homes, steps, days). The days are alternatives, and run side by side."""
    error_day: Ints | None = None
    """The past forecast error that each day was made from, if any was."""
    socs: tuple[ObservedSoc, ...] = ()
    batteries: MeasuredBatteries | None = None
    read_until: tuple[int, ...] = ()
    """For each column of a measured day, the step from which it is expected and not measured."""
