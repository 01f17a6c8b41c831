"""Which homes are sent requests and guides, and what each is told beside the numbers."""

import xarray as xr

from scheduling.billing.policy import Policy, traits_of
from scheduling.errors import InputError
from sim.results.dated import has_guided_homes
from sim.results.header import settings
from sim.results.policies import fixed_policies, known_policy

_Bills = list[Policy | None]
"""The request bills that a home may be under. None stands for one that is not built in."""


def home_instructions(data: xr.Dataset) -> dict[str, dict[str, list[str]]]:
    """For "requests" and for "guide", the instructions of each home that gets such an event."""
    scenario, has_guides = settings(data), has_guided_homes(data)
    compared, fixed = _compared_bills(data), fixed_policies(data)
    dead_band = f"DEAD_BAND_KW={float(scenario['simulation']['dead_band_kw'])}"
    requests, guides = {}, {}
    columns = (data[name].to_numpy() for name in ("home", "own_policy", "capacity_kwh"))
    for home, name, capacity_kwh in zip(*columns, strict=True):
        policy, bills = fixed.get(name), compared
        follows = not name or bool(policy and policy.uses_requests)
        if name and follows:
            bills = _billed([policy])
        elif policy and not follows and not may_be_drawn_by_lot(data, policy):
            continue
        curtails = scenario["fleet"]["curtail_to_request"] and follows and capacity_kwh > 0
        curtail = ["CURTAIL_PV"] if curtails else []
        if bills:
            requests[home] = ["REQUEST", *curtail]
        guided = [bill for bill in bills if bill is None or traits_of(bill).uses_guide]
        if guided and has_guides:
            has_band = all(getattr(bill, "dead_band_kw", 0.0) for bill in guided)
            guides[home] = ["GUIDE", *curtail, *[dead_band] * has_band]
    if not requests:
        raise InputError(
            "Every home ignores requests or keeps a baseline, so there is nothing to send. See "
            "fleet.ignoring_share, and the columns policy and follows_requests of fleet.table.",
            code="nothing-to-send",
        )
    return {"requests": requests, "guide": guides}


def may_be_drawn_by_lot(data: xr.Dataset, kept: Policy) -> bool:
    """Homes picked by lot only stand for those that will ignore requests, so they are sent them."""
    scenario = settings(data)
    by_lot = scenario["fleet"]["ignoring_share"] and not scenario["dispatch"]["knows_who_ignores"]
    return bool(by_lot) and traits_of(kept).is_reference


def _compared_bills(data: xr.Dataset) -> _Bills:
    """The bills that the plan is for, in the homes that keep no policy of their own."""
    if "schedule_policy" in data.attrs:
        return []
    names = settings(data)["simulation"]["policies"]
    if "plan_policy" in data.attrs:
        names = [data.attrs["plan_policy"]]
    policies = [known_policy(data, name) for name in names]
    bills = [policy for policy in policies if policy is None or policy.uses_requests]
    if bills:
        return _billed(bills)
    # A plan of baselines alone still has requests, for whichever bill the user then offers.
    return [] if any(policy.uses_requests for policy in fixed_policies(data).values()) else [None]


def _billed(policies: _Bills) -> _Bills:
    """Those of `policies` under which a home decides for itself. It is an error if none is."""
    if bills := [policy for policy in policies if policy is None or traits_of(policy).is_billed]:
        return bills
    name = getattr(policies[0], "name", "")
    raise InputError(
        f"Under {name} the batteries are set step by step, which no events describe. To send "
        "events, plan with a policy that bills homes on their requests, such as guide+wear.",
        code="no-events-for-policy",
        policy=name,
    )
