"""Everything that is known of one day when it is planned."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from agents.hems_inputs import HemsSettings
from scheduling.arrays import Floats
from scheduling.baselines import DirectControl
from scheduling.billing.policy import Policy, traits_of
from scheduling.billing.tariffs import SELF_CONSUMPTION
from scheduling.fleet import Fleet
from scheduling.forecast import sample_latent
from scheduling.planning.planners import PLANNERS
from scheduling.planning.settings import DispatchSettings
from scheduling.sampling import Sample, pick_past_errors
from sim.inputs.prices import DayPrices
from sim.scenario.scenario import Scenario
from sim.text.diagnostics import Diagnostic


@dataclass(frozen=True)
class Source:
    """What a report says of the data."""

    label: str
    synthetic: bool
    credit: str
    notes: tuple[Diagnostic, ...]
    timezone: str
    """Empty if it is not known."""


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
    unread_error_kwh: Floats | float = 0.0
    """What readings that are missing at gate closure add to the errors of the midnight charge."""
    published_prices: DayPrices | None = None
    """The true prices, where they come out after gate closure and `settings` has a forecast."""
    price_scenarios: Mapping[str, tuple[DayPrices, ...]] = field(default_factory=dict)
    """What those prices may turn out to be, for each policy whose draw depends on them."""

    @property
    def households(self) -> float:
        return len(self.fleet) * self.settings.households_per_home

    @property
    def n_samples(self) -> int:
        """How many alternative days are simulated."""
        simulation = self.scenario.simulation
        return len(self.history) if simulation.demand == "history" else simulation.samples

    @property
    def policy(self) -> Policy:
        """The policy, of inputs that have only one."""
        (policy,) = self.policies
        return policy

    @property
    def home_policies(self) -> list[Policy]:
        """Each home's fixed policy, or else the compared one. With no batteries, all have that."""
        policy, fixed = self.policy, self.hems_settings.fixed_policies
        keeps = traits_of(policy).uses_battery
        return [fixed[name] if name and keeps else policy for name in self.fleet.fixed_policy]

    @property
    def follows_requests(self) -> bool:
        """Whether any home acts on requests, under any of the policies."""
        names = filter(None, set(self.fleet.fixed_policy))
        fixed = [self.hems_settings.fixed_policies[name] for name in names]
        compared = [policy for policy in self.policies if traits_of(policy).uses_battery]
        return bool(compared) and any(policy.uses_requests for policy in (*compared, *fixed))

    def for_policy(self, policy: Policy) -> "DayInputs":
        """The inputs of one policy alone, whose dispatcher knows how that bill moves the homes."""
        bills = {"": policy, **self.hems_settings.fixed_policies}
        bills = {name: bill if bill.uses_requests else policy for name, bill in bills.items()}
        bands_kw = {name: getattr(bill, "dead_band_kw", 0.0) for name, bill in bills.items()}
        dead_band_kw = np.array([bands_kw[name] for name in self.fleet.fixed_policy], float)
        fleet = replace(self.fleet, dead_band_kw=dead_band_kw)
        if isinstance(policy, DirectControl):  # It can tell at once which batteries answer.
            fleet = replace(fleet, ignored_share=1.0 * fleet.ignores_requests)
        return replace(self, policies=(policy,), fleet=fleet)

    @property
    def learns_who_follows(self) -> bool:
        """Whether it does. Under a bill that lets homes stray by design, misses would not tell."""
        is_strict = traits_of(self.policy).is_strict and not self.settings.retail.deviation_price
        keeps_up = self.policy.holds_draw or (self.hems_settings.replan_steps or 1) == 1
        return is_strict and keeps_up and PLANNERS[self.settings.planner].learns_who_follows

    def as_expected(self) -> "DayInputs":
        """The inputs of sampled days, on which homes that were seen to ignore requests do so."""
        fleet = self.fleet
        if not (unexplained := fleet.left_out & ~fleet.ignores_requests).any():
            return self
        fixed_policy = np.where(unexplained, SELF_CONSUMPTION.name, fleet.fixed_policy)
        return replace(self, fleet=replace(fleet, fixed_policy=fixed_policy))

    def for_every_home(self, policy: Policy) -> "DayInputs":
        """The inputs with all homes under `policy`, even those that otherwise keep their own."""
        fleet = replace(self.fleet, fixed_policy=np.full(len(self.fleet), "", object))
        return replace(self, policies=(policy,), fleet=fleet)

    @property
    def possible_prices(self) -> tuple[DayPrices, ...]:
        """The prices that the simulated days take in turn. It is empty if they take the gate's."""
        found = (self.price_scenarios.get(policy.name) for policy in self.policies)
        return next(filter(None, found), ())

    def once_published(self) -> "DayInputs":
        """The inputs as they are known during the day, with its true prices.

        They are these same inputs if the gate knew the prices, or if they are not out yet.
        """
        return self.at_prices(self.published_prices) if self.published_prices else self

    def at_prices(self, known: DayPrices) -> "DayInputs":
        """The inputs of a day whose prices have turned out so."""
        (prices, retail), costs = known, self.settings.costs
        costs = replace(costs, fuel_linear=prices.energy) if prices else costs
        settings = replace(self.settings, prices=prices, retail=retail, costs=costs)
        return replace(self, settings=settings, published_prices=None, price_scenarios={})

    def sample(self, days: range) -> Sample:
        """The random numbers of some of the simulated days."""
        simulation, latent = self.scenario.simulation, None
        if (kind := simulation.demand) != "errors":
            seed, tails = simulation.seed, simulation.tail_freedom
            latent = sample_latent(kind, len(self.history), days, seed, tails)
        return Sample(latent, *pick_past_errors(len(self.error_dates), days, simulation.seed))

    def step_series(self) -> dict[str, Floats]:
        """What results keep of each step: its time, and the prices that it is costed at."""
        series = {
            "clock_hours": self.settings.day.clock_hours,
            "utc_offset_minutes": self.utc_offset_minutes,
        }
        if prices := self.once_published().settings.prices:
            series["energy_price"] = prices.energy
            series["reserve_up_price"] = prices.reserve_up
            series["reserve_down_price"] = prices.reserve_down
        return series
