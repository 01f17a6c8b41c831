"""A digest of everything that a result's numbers depend on."""

import json
from collections.abc import Iterable

import numpy as np

from scheduling.billing.with_tariff import request_bill
from scheduling.prices import Prices
from sim.inputs.day_inputs import DayInputs
from sim.scenario.files import input_files
from sim.simulation.digests import CODE_DIGEST, digest, policy_digest


def fingerprint(inputs: DayInputs) -> dict[str, str]:
    """What was computed, by dotted key. Where files lie is left out, and what they hold is in."""
    keys = {
        f"{section}.{key}": json.dumps(value, default=str, sort_keys=True)
        for section, table in inputs.scenario.model_dump(exclude={"preset"}).items()
        for key, value in (table or {}).items()
    } | {"preset": inputs.scenario.preset}
    for key in (*input_files(inputs.scenario), "simulation.samples"):
        del keys[key]
    keys["simulation.policies"] = json.dumps([policy.name for policy in inputs.policies])
    fleet, settings = inputs.fleet, inputs.settings
    arrays = [*vars(fleet.forecast).values(), *vars(fleet.batteries).values()]
    arrays += [value for value in vars(fleet).values() if isinstance(value, np.ndarray)]
    for part in filter(None, (*fleet.devices, settings.network)):
        arrays += vars(part).values()
    bills = map(request_bill, inputs.policies)
    return keys | {
        "the data": digest([*arrays, inputs.date, settings.fleet_margins, settings.home_margins]),
        "the prices": price_digest([settings.prices]),
        "the areas": digest(settings.areas),
        "a policy's cost": digest(policy_digest(bill, settings) for bill in bills),
        "the version of gridchorus": CODE_DIGEST,
    }


def price_digest(days: Iterable[Prices | None]) -> str:
    return digest(part for prices in days if prices for part in vars(prices).values())
