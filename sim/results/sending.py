"""What a result's figures assume is sent: which of its files, and which updates during the day."""

import xarray as xr

from scheduling.billing.policy import Policy, Traits, traits_of
from scheduling.billing.separable import SeparableBill
from scheduling.day import MINUTES_PER_DAY
from sim.results import dated
from sim.results.header import settings
from sim.results.instructions import may_be_drawn_by_lot
from sim.results.policies import fixed_policies, known_policy, traits
from sim.results.schema.run import FilesToSend
from sim.results.schema.shared import Updates

_ORDERS = ("requests.csv", "guide.csv")


def updates(data: xr.Dataset, policy: str) -> Updates | None:
    """What must be sent during the day for one policy's figures to hold, if anything."""
    dispatch, kind = settings(data)["dispatch"], traits(data, policy)
    uses_requests = _uses_requests(data, policy)
    is_direct = uses_requests and not kind.is_billed
    followed = (uses_requests and not is_direct) or (kind.uses_battery and _has_kept_bills(data))
    reissue, reschedule = dispatch["reissue_minutes"], dispatch["reschedule_minutes"]
    first_minutes = 0 if dispatch["gate_closure_hours"] else reschedule or 0
    is_in_time = first_minutes + dispatch["lead_minutes"] < MINUTES_PER_DAY
    found = Updates(
        reissue_minutes=reissue if followed and (reissue or 0) < MINUTES_PER_DAY else None,
        reschedule_minutes=reschedule if is_in_time else None,
        control_minutes=int(data.attrs["step_minutes"]) if is_direct else None,
    )
    return found if any(vars(found).values()) else None


def planned_policies(data: xr.Dataset) -> list[str]:
    """The policies that the requests of a plan were made for."""
    names: list[str] = settings(data)["simulation"]["policies"]
    names = [data.attrs["plan_policy"]] if "plan_policy" in data.attrs else names
    return [name for name in names if _uses_requests(data, name)]


def files_to_send(data: xr.Dataset, best: str | None) -> FilesToSend:
    """The files of a run that go with its `best` policy. A plan has no best policy."""
    names = [best] if best else planned_policies(data)
    bills = [known_policy(data, name) for name in names if _uses_requests(data, name)]
    compared = {file for bill in bills for file in _orders(bill)}
    needed, homes = {"generation.csv", "reserve.csv"}, dict[str, list[str]]()
    kept = fixed_policies(data) if all(traits(data, name).uses_battery for name in names) else {}
    files_of = {
        name: compared if may_be_drawn_by_lot(data, policy) else set(_orders(policy))
        for name, policy in kept.items()
    }
    for file in _ORDERS:
        gets = [file in files_of.get(name, compared) for name in data["own_policy"].to_numpy()]
        needed |= {file} if any(gets) else set()
        homes |= {} if all(gets) else {file: data["home"].to_numpy()[gets].tolist()}
    has_schedule = "schedule_policy" in data.attrs or any(_uses_requests(data, n) for n in names)
    written = [f"{name}.csv" for name in dated.makers(data)]
    written = [file for file in written if file != "guide.csv" or dated.has_guided_homes(data)]
    if "utc_offset_minutes" not in data:  # Format 1 had no other files.
        written = ["generation.csv", "requests.csv"]
    if settings(data)["fleet"]["total"]:  # The homes' orders are for a shifted demand.
        needed -= {*_ORDERS}
    send = [file for file in written if file in needed and has_schedule]
    return FilesToSend(
        send=send,
        do_not_send=[file for file in written if file not in send],
        only_homes={file: homes[file] for file in send if file in homes} or None,
    )


def _uses_requests(data: xr.Dataset, name: str) -> bool:
    if "uses_requests" in data:
        return bool(data["uses_requests"].sel(policy=name))
    policy = known_policy(data, name)
    return policy.uses_requests if policy else name != data.attrs.get("schedule_policy")


def _has_kept_bills(data: xr.Dataset) -> bool:
    """Whether any home keeps a request bill whichever policy is compared."""
    if "own_policy" in data:
        return any(policy.uses_requests for policy in fixed_policies(data).values())
    return bool(data.attrs.get("homes_keeping_request_bills"))


def _orders(policy: Policy | None) -> tuple[str, ...]:
    """The files that a home's bill reads. A user's own bill, given as None, may read both."""
    kind = traits_of(policy) if policy else Traits()
    if (policy and not policy.uses_requests) or not kind.is_billed:
        return ()
    if isinstance(policy, SeparableBill):  # It prices each step by itself, and no period's mean.
        return ("guide.csv",)
    return _ORDERS if kind.uses_guide else ("requests.csv",)
