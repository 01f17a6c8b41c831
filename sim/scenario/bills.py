"""The policies that a scenario can name, made from the keys that they take.

Tariffs have no prices here, since those depend on the date: see `RetailPrices.priced`.
"""

import math

from scheduling.baselines import DIRECT_CONTROL, export_cap
from scheduling.billing.guide_and_wear import GuideAndWear
from scheduling.billing.policy import Policy
from scheduling.billing.quadratic import SMOOTHED_BY_NAME, QuadraticBill
from scheduling.billing.tariffs import NO_BATTERY, SELF_CONSUMPTION, Tariff
from scheduling.billing.with_tariff import with_tariff
from scheduling.retail import TIME_OF_USE
from sim.scenario.money_sections import TariffSection
from sim.scenario.scenario import Scenario

DEMAND_CHARGE = "demand-charge"


def unpriced_tariff(name: str) -> Tariff:
    return Tariff(name, math.nan)


def built_in_policies(scenario: Scenario) -> dict[str, Policy]:
    """The built-in policies, and one for each of the scenario's `[tariffs]`."""
    simulation = scenario.simulation
    policies = [
        *(QuadraticBill(name, simulation.bill_weight) for name in SMOOTHED_BY_NAME),
        GuideAndWear(simulation.dead_band_kw),
        NO_BATTERY,
        SELF_CONSUMPTION,
        *map(unpriced_tariff, (TIME_OF_USE, DEMAND_CHARGE, *scenario.tariffs)),
        export_cap(simulation.export_cap_kw),
        DIRECT_CONTROL,
    ]
    return {policy.name: add_retail_tariff(policy, scenario.tariff) for policy in policies}


def add_retail_tariff(policy: Policy, tariff: TariffSection) -> Policy:
    return with_tariff(policy, unpriced_tariff(TIME_OF_USE), tariff.deviation_price)
