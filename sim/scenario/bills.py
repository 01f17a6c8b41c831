"""The built-in policies, made from the keys that they take."""

from scheduling.baselines import DIRECT_CONTROL, export_cap
from scheduling.billing.guide_and_wear import GuideAndWear
from scheduling.billing.policy import Policy, traits_of
from scheduling.billing.quadratic import SMOOTHED_BY_NAME, QuadraticBill
from scheduling.billing.tariffs import NO_BATTERY, SELF_CONSUMPTION, Tariff
from scheduling.billing.with_tariff import with_tariff
from sim.scenario.money_sections import TariffSection
from sim.scenario.scenario import Scenario


def time_of_use(tariff: TariffSection) -> Tariff:
    prices = (tariff.price, tariff.peak_price, tariff.peak_hours, tariff.feed_in_price)
    return Tariff("time-of-use", *prices, demand_price=0.0)


def built_in_policies(scenario: Scenario) -> dict[str, Policy]:
    weight, tariff = scenario.simulation.bill_weight, scenario.tariff
    rest = (tariff.peak_hours, tariff.feed_in_price)
    policies = [
        *(QuadraticBill(name, weight) for name in SMOOTHED_BY_NAME),
        GuideAndWear(scenario.simulation.dead_band_kw),
        NO_BATTERY,
        SELF_CONSUMPTION,
        time_of_use(tariff),
        Tariff("demand-charge", tariff.price, tariff.price, *rest, tariff.demand_price),
        export_cap(scenario.simulation.export_cap_kw),
        DIRECT_CONTROL,
    ]
    return {policy.name: add_retail_tariff(policy, tariff) for policy in policies}


def add_retail_tariff(policy: Policy, tariff: TariffSection) -> Policy:
    if not traits_of(policy).is_billed:
        return policy
    return with_tariff(policy, time_of_use(tariff), tariff.deviation_price)
