"""From the names in a scenario to policy objects."""

import runpy
from pathlib import Path

from scheduling.billing.guide_and_wear import GuideAndWear
from scheduling.billing.policy import Policy
from scheduling.billing.quadratic import SMOOTHED_BY_NAME, QuadraticBill
from scheduling.billing.tariffs import NO_BATTERY, SELF_CONSUMPTION, Tariff
from scheduling.billing.with_tariff import with_tariff
from scheduling.errors import InputError
from sim.scenario.money_sections import TariffSettings
from sim.scenario.names import BUILT_IN_POLICIES, SCRIPT_POLICY, suggest
from sim.scenario.scenario import Scenario


def time_of_use(tariff: TariffSettings) -> Tariff:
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
    ]
    return {policy.name: _priced(policy, tariff) for policy in policies}


def compared_policies(scenario: Scenario) -> tuple[Policy, ...]:
    """The policies of `simulation.policies`, in order."""
    built_in, policies = built_in_policies(scenario), {}
    for entry in scenario.simulation.policies:
        if isinstance(entry, str) and entry in built_in:
            policy = built_in[entry]
        else:
            own = _checked(_from_file(entry) if isinstance(entry, str) else entry)
            policy = _priced(own, scenario.tariff)
        if policy.name in policies:
            raise InputError(f'simulation.policies names "{policy.name}" twice. Keep one.')
        policies[policy.name] = policy
    return tuple(policies.values())


def _priced(policy: Policy, tariff: TariffSettings) -> Policy:
    return with_tariff(policy, time_of_use(tariff), tariff.deviation_price)


def _checked(policy: Policy) -> Policy:
    name = getattr(policy, "name", None)
    if not isinstance(name, str) or not name.strip() or name in BUILT_IN_POLICIES:
        raise InputError(
            f"The policy class {type(policy).__name__} needs a name that no built-in policy has. "
            'Give it one, as in: name = "my bill".'
        )
    return policy


def _from_file(entry: str) -> Policy:
    if entry.startswith(SCRIPT_POLICY):
        raise InputError(
            f"The policy {entry.removeprefix(SCRIPT_POLICY)} was an object in a script. Pass the "
            'object again, or name its file in simulation.policies as "file.py:Class".'
        )
    file, _, name = entry.rpartition(":")
    if not Path(file).is_file():
        raise InputError(f"simulation.policies names {entry}, but there is no file {file}.")
    try:
        # Not an import: a class without a module is sent to workers whole, so they need no file.
        names = runpy.run_path(file, run_name="gridchorus_policy")
        classes = {
            key: value
            for key, value in names.items()
            if isinstance(value, type) and issubclass(value, Policy) and value is not Policy
        }
        policy = classes[name]() if name in classes else None
    except SystemExit as error:
        raise InputError(
            f"{entry} ended the program with sys.exit({error.code!r}) while it was read. Remove "
            'that call, or put it under `if __name__ == "__main__":`.'
        ) from error
    except Exception as error:
        raise InputError(f"{entry} failed with {type(error).__name__}: {error}") from error
    if policy is None:
        hint = suggest(name, classes) if classes else "Define one."
        raise InputError(f"{file} has no subclass of sim.Policy called {name}. {hint}")
    return policy
