"""A digest of everything that a result's numbers depend on."""

import hashlib
import json
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from scheduling.billing.cvxpy_bill import CvxpyBill
from scheduling.billing.policy import Policy
from scheduling.planning.rules import Rules
from sim.cases.case import Case

_COMPUTING = ("scheduling", "agents", "sim/cases", "sim/simulation", "sim/studies", "sim/results")


def fingerprint(case: Case) -> dict[str, str]:
    """What was computed, by dotted key. Where files lie is left out, and what they hold is in."""
    keys = {
        f"{section}.{key}": json.dumps(value, default=str, sort_keys=True)
        for section, table in case.scenario.model_dump().items()
        for key, value in table.items()
    }
    for key in ("data.source", "fleet.table", "forecast.table", "simulation.samples"):
        del keys[key]
    keys["simulation.policies"] = json.dumps([policy.name for policy in case.policies])
    fleet, rules = case.fleet, case.rules
    arrays = [*vars(fleet.forecast).values(), *vars(fleet.batteries).values()]
    arrays += [value for value in vars(fleet).values() if isinstance(value, np.ndarray)]
    return keys | {
        "the data": digest([*arrays, case.date, rules.fleet_margins, rules.home_margins]),
        "the areas": digest(rules.areas),
        "a policy's cost": digest(_definition(policy, rules) for policy in case.policies),
        "the version of gridchorus": _code_digest(),
    }


def digest(parts: Iterable[Any]) -> str:
    found = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray) and part.dtype != object:
            found.update(np.ascontiguousarray(part).data)
        else:
            found.update(repr(part.tolist() if isinstance(part, np.ndarray) else part).encode())
    return found.hexdigest()


def _definition(policy: Policy, rules: Rules) -> str:
    """What a user's policy computes, however its code is arranged."""
    if type(policy).__module__.startswith("scheduling."):
        return ""
    costs = (CvxpyBill(policy, own, rules.day.clock_hours) for own in rules.group_periods)
    parts = [part for cost in costs for part in cost.signature()]
    return digest([policy.uses_requests, policy.holds_draw, *parts])


@cache
def _code_digest() -> str:
    root = Path(__file__).parents[2]
    paths = sorted(path for folder in _COMPUTING for path in (root / folder).rglob("*.py"))
    return digest(path.read_text(encoding="utf-8") for path in paths)
