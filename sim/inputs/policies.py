"""From the names in a scenario to policy objects."""

import runpy
from pathlib import Path

from scheduling.billing.policy import Policy
from scheduling.errors import InputError
from sim.scenario.bills import add_retail_tariff, built_in_policies
from sim.scenario.names import SCRIPT_POLICY, names_class, suggest
from sim.scenario.scenario import Scenario
from sim.scenario.section import match_choice


def compared_policies(scenario: Scenario) -> tuple[Policy, ...]:
    """The policies of `simulation.policies`, in order."""
    built_in, policies = built_in_policies(scenario), {}
    for entry in scenario.simulation.policies:
        if isinstance(entry, str) and not names_class(entry):
            policy = built_in[match_choice(entry, built_in)]
        else:
            custom = _from_file(entry) if isinstance(entry, str) else entry
            policy = add_retail_tariff(_checked(custom), scenario.tariff)
        if policy.name in policies:
            raise InputError(
                f'simulation.policies names "{policy.name}" twice. Keep one, or rename your own.',
                code="policy-twice",
            )
        policies[policy.name] = policy
    return tuple(policies.values())


def _checked(policy: Policy) -> Policy:
    name = getattr(policy, "name", None)
    if not isinstance(name, str) or not name.strip():
        raise InputError(
            f"The policy class {type(policy).__name__} needs a name. "
            'Give it one, as in: name = "my bill".',
            code="policy-without-name",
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
        message = f"simulation.policies names {entry}, but there is no file {file}."
        raise InputError(message, code="no-policy-file", file=file)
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
            'that call, or put it under `if __name__ == "__main__":`.',
            code="policy-file-exits",
            status=error.code,
        ) from error
    except Exception as error:
        raise InputError(f"{entry} failed with {type(error).__name__}: {error}") from error
    if policy is None:
        hint = suggest(name, classes) if classes else "Define one."
        raise InputError(f"{file} has no subclass of sim.Policy called {name}. {hint}")
    return policy
