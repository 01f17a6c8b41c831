"""The bill of a home that minimises its retail tariff plus a price on its request bill."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scheduling.arrays import Floats
from scheduling.billing.policy import HomeDay, Policy, traits_of
from scheduling.billing.separable import Rates, SeparableBill
from scheduling.billing.tariffs import Tariff
from scheduling.periods import Periods


@dataclass
class WithTariff(Policy):
    """It takes the name of `request_bill`. `price` is the money for one unit of that bill."""

    request_bill: Policy
    tariff: Tariff
    price: float

    def __post_init__(self) -> None:
        self.name = self.request_bill.name
        self.holds_draw = (self.request_bill if self.price else self.tariff).holds_draw
        self.dead_band_kw = getattr(self.request_bill, "dead_band_kw", 0.0)
        self._billing_traits = traits_of(self.request_bill)

    def cost(self, home: HomeDay) -> Any:
        return self.tariff.cost(home) + self.price * self.request_bill.cost(home)

    def miss_price(self, periods: Periods, clock_hours: Floats) -> float:
        """Money per kW² and hour off the aim. A bill that is not separable is taken to be F1."""
        if isinstance(self.request_bill, SeparableBill):
            return self.price * self.request_bill.rates(clock_hours).off_guide
        return self.price / (periods.nominal_steps * periods.step_hours)


class _SeparableWithTariff(SeparableBill, WithTariff):
    def rates(self, clock_hours: Floats) -> Rates:
        retail, bill = self.tariff.rates(clock_hours), self.request_bill
        asked = bill.rates(clock_hours) if isinstance(bill, SeparableBill) else Rates()
        added = {name: rate for name, rate in vars(asked).items() if np.any(rate)}
        return replace(retail, **{n: getattr(retail, n) + self.price * added[n] for n in added})


def with_tariff(policy: Policy, tariff: Tariff, price: float | None) -> Policy:
    """Add `tariff` to a request bill. A baseline, or a bill without a price, stays as it is."""
    if price is None or not (policy.uses_requests and traits_of(policy).is_billed):
        return policy
    separable = isinstance(policy, SeparableBill) or not price
    return (_SeparableWithTariff if separable else WithTariff)(policy, tariff, price)


def tariff_in_bill(policy: Policy) -> Tariff | None:
    """The tariff that `policy` is, or that `with_tariff` has added to it."""
    tariff = policy.tariff if isinstance(policy, WithTariff) else policy
    return tariff if isinstance(tariff, Tariff) else None


def request_bill(policy: Policy) -> Policy:
    """`policy` without the tariff that `with_tariff` may have added."""
    return policy.request_bill if isinstance(policy, WithTariff) else policy
