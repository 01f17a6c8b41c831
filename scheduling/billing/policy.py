"""What a billing policy is."""

import copy
import datetime
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from scheduling.arrays import Floats


@dataclass(frozen=True)
class HomeDay:
    """One home's day as a bill sees it. Series have one entry for each step, unless noted.

    The first three series depend on what the home decides. The next three and the three
    sizes are cvxpy parameters, as is the month's peak. The rest are NumPy arrays and numbers.
    """

    draw_kw: Any
    """Power from the utility; negative when the home exports."""
    battery_kw: Any
    """Power into the battery; negative when it discharges."""
    stored_kwh: Any
    """Energy in the battery at the end of each step."""
    demand_kw: Any
    """Load less the PV that is not curtailed."""
    request_kw: Any
    """The requested mean draw, one entry for each period."""
    guide_kw: Any
    """The request, shaped within each period like the generation schedule."""
    capacity_kwh: Any
    inverter_kw: Any
    initial_kwh: Any
    """Energy in the battery at midnight."""
    period_mean: Floats
    """The (periods, steps) matrix that gives each period's mean: `period_mean @ draw_kw`."""
    period_weight: Floats
    """Each period's length over the nominal length."""
    clock_hours: Floats
    """Wall-clock time at the start of each step, from 0 to below 24."""
    step_hours: float
    date: datetime.date | None = None
    energy_price: Floats | None = None
    """What the utility pays for a kWh, as far as it is known. None without [prices]."""
    import_price: Floats | None = None
    """What the home pays for a kWh under [tariff]."""
    feed_in_price: Floats | None = None
    """What the home earns for a kWh under [tariff]."""
    month_peak_kw: Any = 0.0
    """The home's highest import on the earlier days of the calendar month."""


@dataclass(frozen=True)
class KnownPrices:
    """The date and its prices as all homes know them. These are fields of `HomeDay`."""

    date: datetime.date | None = None
    energy_price: Floats | None = None
    import_price: Floats | None = None
    feed_in_price: Floats | None = None

    def copies(self) -> dict[str, Any]:
        """The fields by name. They are copies, so a user's policy cannot change the study's."""
        return copy.deepcopy(vars(self))


NO_PRICES = KnownPrices()


@dataclass(frozen=True)
class Traits:
    """The facts about a policy that other code reads, so that none need look at its name.

    The defaults describe a user's own policy.
    """

    bill_unit: str | None = None
    """The unit of the bill, if it is known."""
    is_billed: bool = True
    """False for rule-based control, which has no bill to minimise or to charge."""
    uses_guide: bool = True
    uses_battery: bool = True
    is_strict: bool = False
    """Whether a home that minimises this bill meets its requests whenever its battery can."""
    is_reference: bool = False
    """Whether this is what homes do when left alone, which households' gains are measured from."""


class Policy(ABC):
    """A bill. Each home minimises it, and is charged it for what then happens."""

    name: str
    """What results call this policy."""
    uses_requests: bool = True
    """Whether the bill depends on the dispatcher's requests."""
    holds_draw: bool = True
    """Between two plans, hold the planned draw (true) or the planned battery power (false)."""
    _billing_traits: Traits = Traits()

    @abstractmethod
    def cost(self, home: HomeDay) -> Any:
        """The day's bill, as a scalar cvxpy expression that is convex in the home's decisions."""


def traits_of(policy: Policy) -> Traits:
    """The traits are no public member of `Policy`, so that they cannot clash with a user's own."""
    return policy._billing_traits
