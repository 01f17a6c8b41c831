"""Hashes of data, of a policy's cost and of our source code, to tell whether they have changed."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from scheduling.billing.cvxpy_bill import CvxpyBill
from scheduling.billing.policy import Policy
from scheduling.planning.settings import DispatchSettings

_ONLY_SHOWING = ("sim/report/", "sim/cli/", "sim/dashboard/")


def digest(parts: Iterable[Any]) -> str:
    found = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray) and part.dtype != object:
            found.update(np.ascontiguousarray(part).data)
        else:
            found.update(repr(part.tolist() if isinstance(part, np.ndarray) else part).encode())
    return found.hexdigest()


def policy_digest(policy: Policy, settings: DispatchSettings) -> str:
    """What a user's policy computes, however its code is arranged."""
    if type(policy).__module__.startswith("scheduling."):
        return ""
    costs = (
        CvxpyBill(policy, periods, settings.day.clock_hours, known=settings.retail.known)
        for periods in settings.group_periods
    )
    parts = [part for cost in costs for part in cost.signature()]
    return digest([policy.uses_requests, policy.holds_draw, *parts])


def _code_digest() -> str:
    root = Path(__file__).parents[2]
    paths = (p for top in ("scheduling", "agents", "sim") for p in (root / top).rglob("[!.]*.py"))
    names = sorted(path.relative_to(root).as_posix() for path in paths)
    computing = (name for name in names if not name.startswith(_ONLY_SHOWING) and "/." not in name)
    return digest((name, (root / name).read_text(encoding="utf-8")) for name in computing)


CODE_DIGEST = _code_digest()
"""Taken on import, so that it stands for the code that runs even if the files change later."""
