"""A digest of everything that a result's numbers depend on."""

import json
from itertools import chain

import numpy as np

from scheduling.billing.with_tariff import request_bill
from sim.inputs.day_inputs import DayInputs
from sim.scenario.files import keys_without_paths
from sim.simulation.digests import CODE_DIGEST, digest, policy_digest


def fingerprint(inputs: DayInputs) -> dict[str, str]:
    """What was computed, by dotted key. Where files lie is left out, and what they hold is in."""
    keys = {
        key: json.dumps(value, default=str, sort_keys=True)
        for key, value in keys_without_paths(inputs.scenario).items()
        if key != "simulation.samples"
    } | {"preset": inputs.scenario.preset}
    keys["simulation.policies"] = json.dumps([policy.name for policy in inputs.policies])
    fleet, settings = inputs.fleet, inputs.settings
    arrays = [*vars(fleet.forecast).values(), *vars(fleet.batteries).values()]
    arrays += [value for value in vars(fleet).values() if isinstance(value, np.ndarray)]
    for part in filter(None, (*fleet.devices, settings.network)):
        arrays += vars(part).values()
    bills = map(request_bill, inputs.policies)
    return keys | {
        "the data": digest([*arrays, inputs.date, settings.fleet_margins, settings.home_margins]),
        "the prices": price_digest(inputs),
        "the areas": digest(settings.areas),
        "a policy's cost": digest(policy_digest(bill, settings) for bill in bills),
        "the version of gridchorus": CODE_DIGEST,
    }


def price_digest(inputs: DayInputs) -> str:
    """A day's prices and tariffs, as the gate knows them and as they are settled."""
    both, parts = (inputs.settings, inputs.once_published().settings), list[object]()
    known = [(settings.prices, settings.retail) for settings in both]
    for prices, retail in chain(known, *inputs.price_scenarios.values()):
        parts += vars(prices).values() if prices else ()
        parts += retail.known.energy_price, retail.off_peak_price
        for tariff in retail.tariffs.values():
            parts += tariff.price, tariff.feed_in_price
    return digest(parts)
