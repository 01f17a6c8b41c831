"""What kind of policy a name in a result stands for. A user's own may have a built-in's name."""

import json
from functools import cache

import xarray as xr

from scheduling.billing.policy import Policy, Traits, traits_of
from sim.results.header import settings
from sim.scenario.bills import built_in_policies, unpriced_tariff
from sim.scenario.scenario import Scenario
from sim.scenario.section import match_choice


def by_policy(data: xr.Dataset) -> dict[str, xr.Dataset]:
    """The data of each policy that is compared. A plan has none."""
    names = data["policy"].to_numpy() if "policy" in data.dims else ()
    return {name: data.sel(policy=name) for name in names}


@cache
def built_in(name: str) -> Policy | None:
    """The built-in policy of that name, with its default settings."""
    return built_in_policies(Scenario()).get(name)


def is_built_in(data: xr.Dataset, name: str) -> bool:
    """The scenario lists a built-in policy by its name, and a user's own by its class.

    The rows of a sweep or a design may each have other policies, so those results list the user's.
    """
    if "row" in data.dims:
        return bool(built_in(name)) and name not in json.loads(
            data.attrs.get("user_policies", "[]")
        )
    entries = settings(data)["simulation"]["policies"]
    return built_in(name) is not None and (name in entries or all(map(built_in, entries)))


def known_policy(data: xr.Dataset, name: str) -> Policy | None:
    """One of the policies that `data` compares, unless it is a user's own."""
    entries = settings(data)["simulation"]["policies"]
    if name in settings(data)["tariffs"] and name in (match_choice(e, [name]) for e in entries):
        return unpriced_tariff(name)
    return built_in(name) if is_built_in(data, name) else None


def traits(data: xr.Dataset, name: str) -> Traits:
    """The traits of one of the policies that `data` compares."""
    return traits_of(policy) if (policy := known_policy(data, name)) else Traits()


def reference_policy(data: xr.Dataset) -> str | None:
    """The compared policy under which batteries are left alone, if there is one."""
    return next((n for n in data["policy"].to_numpy() if traits(data, n).is_reference), None)


def fixed_policies(data: xr.Dataset) -> dict[str, Policy]:
    """The policies that single homes keep whichever is compared. Each is built in, or a tariff."""
    names = set(data["own_policy"].to_numpy().tolist())
    return {name: built_in(name) or unpriced_tariff(name) for name in names if name}
