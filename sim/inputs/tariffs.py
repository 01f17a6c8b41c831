"""From a scenario's tariffs to those of one date."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from scheduling.arrays import Floats
from scheduling.billing.policy import KnownPrices, Policy, traits_of
from scheduling.billing.tariffs import Tariff
from scheduling.billing.with_tariff import WithTariff
from scheduling.prices import Prices
from scheduling.retail import TIME_OF_USE, RetailPrices, days_in_month
from sim.inputs.time_varying import DatedDay
from sim.scenario.bills import DEMAND_CHARGE
from sim.scenario.money_sections import NamedTariffSection, TariffSection
from sim.scenario.scenario import Scenario


def tariff_keys(scenario: Scenario, names: Sequence[str]) -> dict[str, Any]:
    """The prices per kWh of `[tariff]` and of the tariffs with these `names`, by dotted key."""
    return {
        f"{place}.{key}": getattr(section, key)
        for place, section in _sections(scenario, names).values()
        for key in ("price", "feed_in_price")
    }


def keys_read_by(policy: Policy, scenario: Scenario) -> set[str]:
    """The keys of the prices that a home under `policy` may act on."""
    todays = {"tariff.price", "tariff.feed_in_price"}
    if traits_of(policy).bill_unit is None:  # A user's policy is shown all of these.
        return todays | {"prices.energy"}
    if isinstance(policy, Tariff) and (named := scenario.tariffs.get(policy.name)):
        place = f"tariffs.{policy.name}"
        return {
            f"{place}.price",
            f"{'tariff' if named.feed_in_price is None else place}.feed_in_price",
        }
    return todays if isinstance(policy, Tariff | WithTariff) else set()


def retail_on(
    scenario: Scenario,
    names: Sequence[str],
    when: DatedDay,
    by_step: Mapping[str, Floats],
    off_peak_price: float,
    utility: Prices | None,
) -> RetailPrices:
    """One date's tariffs. `by_step` holds the prices of `tariff_keys` that are given."""
    given, tariffs = scenario.tariff, {}
    feed_in_price = by_step["tariff.feed_in_price"]
    for name, (place, section) in _sections(scenario, names).items():
        tariffs[name] = Tariff(
            name,
            by_step[f"{place}.price"],
            feed_in_price=_plain(by_step.get(f"{place}.feed_in_price", feed_in_price)),
            monthly_peak_price=section.monthly_peak_price,
            fixed_charge=section.monthly_fixed_charge / days_in_month(when.date),
        )

    all_day = replace(tariffs[TIME_OF_USE], refill_price=_refill_price(given))
    import_price = by_step["tariff.price"]
    if isinstance(given.price, float):
        start, end = given.peak_hours
        in_peak = (when.day.clock_hours - start) % 24 < (end - start) % 24
        import_price = np.where(in_peak, given.peak_price, given.price)
    tariffs[TIME_OF_USE] = replace(all_day, price=import_price)
    tariffs[DEMAND_CHARGE] = replace(all_day, name=DEMAND_CHARGE, demand_price=given.demand_price)
    known = KnownPrices(when.date, utility.energy if utility else None, import_price, feed_in_price)
    return RetailPrices(known, tariffs, off_peak_price, given.deviation_price or 0.0)


def _sections(
    scenario: Scenario, names: Sequence[str]
) -> dict[str, tuple[str, TariffSection | NamedTariffSection]]:
    """Each tariff's place in the scenario and its keys, by the name of its policy."""
    named = {name: (f"tariffs.{name}", scenario.tariffs[name]) for name in names}
    return {TIME_OF_USE: ("tariff", scenario.tariff), **named}


def _plain(price: Floats) -> Floats | float:
    return price if np.ptp(price) else float(price[0])


def _refill_price(given: TariffSection) -> float | None:
    """Under a plain peak and off-peak tariff, twice the price makes a home refill by midnight."""
    price, feed_in = given.price, given.feed_in_price
    if isinstance(price, float) and isinstance(feed_in, float) and not given.monthly_peak_price:
        return 2 * price if 0 <= feed_in <= min(price, given.peak_price) else None
    return None
