"""One day of interest, ready to be planned and simulated."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from scheduling.arrays import Floats
from scheduling.billing.policy import Policy, traits_of
from scheduling.fleet import Fleet
from scheduling.forecast import draw_weather
from scheduling.planning.settings import DispatchSettings
from scheduling.sampling import Sample, draw_errors
from scheduling.sizing import Sizing
from sim.scenario.scenario import Scenario


@dataclass(frozen=True)
class Source:
    """What a report says of the data."""

    label: str
    synthetic: bool
    credit: str
    notes: tuple[str, ...]
    timezone: str
    """Empty if it is not known."""


@dataclass(frozen=True)
class HemsSettings:
    """How the homes operate on the day of interest."""

    replan_steps: int | None
    """Steps between plans under rolling control; None with perfect foresight."""
    curtail_to_request: bool
    fixed_policies: Mapping[str, Policy]
    """The policies that single homes may have, by name."""


@dataclass(frozen=True)
class DayInputs:
    scenario: Scenario
    """Resolved: no default is left that depends on the data."""
    source: Source
    date: datetime.date
    history: tuple[datetime.date, ...]
    fleet: Fleet
    settings: DispatchSettings
    hems_settings: HemsSettings
    policies: tuple[Policy, ...]
    utc_offset_minutes: Floats
    error_dates: tuple[datetime.date, ...] = ()
    """The days of `fleet.error_kw`."""
    calibration_days: int = 0

    @property
    def days(self) -> int:
        simulation = self.scenario.simulation
        return len(self.history) if simulation.demand == "history" else simulation.samples

    @property
    def follows_requests(self) -> bool:
        """Whether any home acts on requests, under any of the policies."""
        own = [
            self.hems_settings.fixed_policies[name] for name in set(self.fleet.fixed_policy) if name
        ]
        with_batteries = [policy for policy in self.policies if traits_of(policy).uses_battery]
        return bool(with_batteries) and any(p.uses_requests for p in (*with_batteries, *own))

    def for_policy(self, policy: Policy) -> "DayInputs":
        """The case of one policy alone, whose dispatcher knows how that bill moves the homes."""
        bills = {"": policy, **self.hems_settings.fixed_policies}
        bands_kw = {name: getattr(bill, "dead_band_kw", 0.0) for name, bill in bills.items()}
        dead_band_kw = np.array([bands_kw[name] for name in self.fleet.fixed_policy], float)
        return replace(
            self, policies=(policy,), fleet=replace(self.fleet, dead_band_kw=dead_band_kw)
        )

    def weather(self, days: range) -> Floats:
        own = self.scenario.simulation
        assert own.demand != "errors"
        return draw_weather(own.demand, len(self.history), days, own.seed, own.tail_freedom)

    def sample(self, days: range) -> Sample:
        own = self.scenario.simulation
        weather = None if own.demand == "errors" else self.weather(days)
        return Sample(weather, *draw_errors(len(self.error_dates), days, own.seed))

    def sizing(self, level: float) -> Sizing:
        block = self.settings.day.clock_minutes // self.scenario.reserve.block_minutes
        return Sizing(block, level, self.scenario.simulation.demand == "errors")

    def step_series(self) -> dict[str, Floats]:
        """What results keep of each step: its time, and its prices per kWh or kW and hour."""
        series = {
            "clock_hours": self.settings.day.clock_hours,
            "utc_offset_minutes": self.utc_offset_minutes,
        }
        if prices := self.settings.prices:
            series["energy_price"] = prices.energy
            series["reserve_up_price"] = prices.reserve_up
            series["reserve_down_price"] = prices.reserve_down
        return series
