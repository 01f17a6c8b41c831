"""The equipment behind a home's meter. Each device steps its own state and reports its own power.

To add a load, subclass `Device` and give it to `StudyInputs`. The plans then count on its expected
power, and results show its energy under its name.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

from scheduling.arrays import Floats, Ints
from scheduling.day import Day


@dataclass
class MeterLog:
    """All that the homes' meters and devices have recorded today. Arrays are (homes, steps, days).

    At every meter the draw is `demand_kw`, plus the battery's power, plus the curtailed PV.
    """

    demand_kw: Floats
    """Net demand as it was observed, plus the power of the added devices in the past steps."""
    draw_kw: Floats
    min_draw_kw: Floats
    """Minus the export limit in force. It has one day if it is the same on all."""
    setpoint_kw: dict[str, Floats]
    """What each HEMS has asked for, by the name of the power."""
    power_kw: dict[str, Floats]
    """What the devices have reported, by name. A positive power raises the draw."""
    state: dict[str, Floats]
    """Each device's state at the start of each step, and at the end of the last."""
    departure_kw: Floats | None = None
    """Where a battery was measured, the draw less what its HEMS would have made of the same step.
    It is NaN elsewhere, and None if no battery was measured."""

    def subset(self, homes: slice) -> "MeterLog":
        """A view of some homes' rows."""
        tables = (self.demand_kw, self.draw_kw, self.min_draw_kw)
        named = (self.setpoint_kw, self.power_kw, self.state)
        demand_kw, draw_kw, min_draw_kw = (table[homes] for table in tables)
        setpoint_kw, power_kw, state = ({n: t[homes] for n, t in kind.items()} for kind in named)
        departure_kw = None if self.departure_kw is None else self.departure_kw[homes]
        return MeterLog(demand_kw, draw_kw, min_draw_kw, setpoint_kw, power_kw, state, departure_kw)


class Device(ABC):
    """One kind of equipment in all homes. In a home that lacks it, its power is zero."""

    name: str
    """The key of its power and its state in the `MeterLog`. Results add "_kw" for its column."""

    def subset(self, homes: Ints | slice) -> Self:
        """The same in some of the homes. A device that differs between homes must override this."""
        return self

    def initial_state(self) -> Floats | float:
        """Each home's state before the first day. Later days start from what the last one left."""
        return 0.0

    @abstractmethod
    def expected_kw(self, day: Day) -> Floats | float:
        """The load that plans count on, as anything that broadcasts to (homes, steps)."""

    @abstractmethod
    def step(self, day: Day, step: int, log: MeterLog) -> None:
        """Write the device's power in `step`, and its state at the end of it, into `log`."""
