"""One day of interest, ready to be planned and simulated."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass

from scheduling.arrays import Floats
from scheduling.billing.policy import Policy
from scheduling.billing.tariffs import NO_BATTERY
from scheduling.fleet import Fleet
from scheduling.forecast import draw_weather
from scheduling.planning.rules import Rules
from sim.scenario.scenario import Scenario


@dataclass(frozen=True)
class Source:
    """What a report says of the data."""

    label: str
    synthetic: bool
    credit: str
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Operation:
    """How the homes operate on the day of interest."""

    replan_steps: int | None
    """Steps between plans under rolling control; None with perfect foresight."""
    curtail_to_request: bool
    own_policies: Mapping[str, Policy]
    """The policies that single homes may have, by name."""


@dataclass(frozen=True)
class Case:
    scenario: Scenario
    """Resolved: no default is left that depends on the data."""
    source: Source
    date: datetime.date
    history: tuple[datetime.date, ...]
    fleet: Fleet
    rules: Rules
    operation: Operation
    policies: tuple[Policy, ...]
    calibration_days: int = 0

    @property
    def days(self) -> int:
        simulation = self.scenario.simulation
        return len(self.history) if simulation.demand == "history" else simulation.samples

    @property
    def has_listeners(self) -> bool:
        """Whether any home acts on requests, under any of the policies."""
        own = [self.operation.own_policies[name] for name in set(self.fleet.own_policy) if name]
        with_batteries = [policy for policy in self.policies if policy.name != NO_BATTERY.name]
        return bool(with_batteries) and any(p.uses_requests for p in (*with_batteries, *own))

    def weather(self, days: range) -> Floats:
        own = self.scenario.simulation
        return draw_weather(own.demand, len(self.history), days, own.seed, own.tail_freedom)
