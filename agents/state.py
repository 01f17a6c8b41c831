"""The state of the fleet: all that outlasts a step. With the day's plan, it is enough to go on."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from scheduling.arrays import Flags, Floats
from scheduling.batteries import BATTERY, Batteries
from scheduling.correction import Corrector
from scheduling.devices import Device, MeterLog
from scheduling.planning.planner import Orders

_REMEMBERED_DAYS = 130
"""More days than a plan takes past errors from."""


@dataclass(frozen=True)
class DayInProgress:
    """What the agents need to go on with a day that was stopped before the step `now`."""

    now: int
    meters: MeterLog
    orders: Orders | None
    forecast_schedule_kw: Floats | None
    """The schedule in force, where the dispatcher takes it from its forecast of the draw."""
    warm_starts: list[tuple[Floats, Floats, Flags | bool] | None]
    """The last solution of each HEMS or batch, from which its solver starts the next time."""


@dataclass(frozen=True)
class FleetState:
    date: datetime.date | None
    """The day that is in progress or about to begin. None if no day has been run yet."""
    device_states: dict[str, Floats]
    """Each device's state by its name, (homes, days). One column stands for all days."""
    today: DayInProgress | None = None
    """None at midnight."""
    expected_kwh: Floats | None = None
    """Each battery's charge at this midnight, as it was estimated at gate closure."""
    midnight_error_kwh: dict[datetime.date, Floats] = field(default_factory=dict)
    """By how much each battery began earlier days fuller than was estimated."""
    corrector: Corrector = field(default_factory=Corrector)
    """What the measured days so far have taught about the reserve."""

    @classmethod
    def initial(cls, batteries: Batteries, devices: Sequence[Device]) -> "FleetState":
        """The state before the first day, as the scenario gives it."""
        homes = np.ones(len(batteries.initial_kwh))
        states = {device.name: (homes * device.initial_state())[:, None] for device in devices}
        return cls(None, states | {BATTERY: batteries.initial_kwh[:, None]})

    def subset(self, homes: slice) -> "FleetState":
        """The devices of some homes at midnight, which is all that a simulated day starts from."""
        return FleetState(
            self.date, {name: state[homes] for name, state in self.device_states.items()}
        )

    def with_charge(self, stored_kwh: Floats) -> "FleetState":
        return replace(self, device_states=self.device_states | {BATTERY: stored_kwh})

    def followed_by(self, end: "FleetState") -> "FleetState":
        """Move on to the state `end` that a day has left.

        That day's error in the midnight charge joins the earlier ones. This corrector is kept.
        """
        errors = [*(self.midnight_error_kwh | end.midnight_error_kwh).items()]
        latest = dict(errors[-_REMEMBERED_DAYS:])
        return replace(end, midnight_error_kwh=latest, corrector=self.corrector)
