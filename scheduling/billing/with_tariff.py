"""The bill of a home that minimises its retail tariff plus a price on its request bill."""

from dataclasses import dataclass, fields
from typing import Any

from scheduling.arrays import Floats
from scheduling.billing.policy import HomeDay, Policy, traits_of
from scheduling.billing.separable import Rates, SeparableBill
from scheduling.billing.tariffs import Tariff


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


class _SeparableWithTariff(SeparableBill, WithTariff):
    def rates(self, clock_hours: Floats) -> Rates:
        retail, bill = self.tariff.rates(clock_hours), self.request_bill
        asked = bill.rates(clock_hours) if isinstance(bill, SeparableBill) else Rates()
        names = (field.name for field in fields(Rates))
        return Rates(**{n: getattr(retail, n) + self.price * getattr(asked, n) for n in names})


def with_tariff(policy: Policy, tariff: Tariff, price: float | None) -> Policy:
    """Add `tariff` to a request bill. A baseline, or a bill without a price, stays as it is."""
    if price is None or not (policy.uses_requests and traits_of(policy).is_billed):
        return policy
    separable = isinstance(policy, SeparableBill) or not price
    return (_SeparableWithTariff if separable else WithTariff)(policy, tariff, price)


def request_bill(policy: Policy) -> Policy:
    """`policy` without the tariff that `with_tariff` may have added."""
    return policy.request_bill if isinstance(policy, WithTariff) else policy
