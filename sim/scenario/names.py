"""The names of policies, and help with misspelt names."""

import difflib
from collections.abc import Iterable
from typing import Any

from scheduling.errors import InputError
from sim.scenario.section import match_choice
from sim.text.wording import printable, shown

_ANY_TARIFF_KEYS = (
    *("tariff.price", "tariff.feed_in_price"),
    *("tariff.monthly_peak_price", "tariff.monthly_fixed_charge"),
)
RETAIL_KEYS = (*_ANY_TARIFF_KEYS, "tariff.peak_price", "tariff.peak_hours")
"""The tariff that households pay, wherever their payments are counted."""
BUILT_IN_POLICIES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("f1+f2", "f1+f3", "f1+shape"), ("simulation.bill_weight",)),
    "guide+wear": ("simulation.dead_band_kw",),
    "no-battery": (),
    "self-consumption": (),
    "time-of-use": RETAIL_KEYS,
    "demand-charge": (*_ANY_TARIFF_KEYS, "tariff.demand_price"),
    "export-cap": ("simulation.export_cap_kw",),
    "direct-control": (),
}
"""Each name, with the scenario keys from which `sim.scenario.bills` makes that policy."""
SCRIPT_POLICY = "script:"
"""Marks, in a stored scenario, a policy that was a Python object."""


def suggest(name: str, known: Iterable[str], prefix: str = "") -> str:
    """Name the nearest of `known`, after `prefix`, or list the choices if none is near."""
    known = list(known)
    nearest = difflib.get_close_matches(name.strip().lower(), known, n=1, cutoff=0.6)
    if nearest:
        return f"Did you mean {prefix}{nearest[0]}?"
    return f"Choose from {', '.join(known[:20])}{', ...' if len(known) > 20 else '.'}"


def unknown_home_error(place: str, name: str, homes: Iterable[str]) -> InputError:
    """The error for a key or a file that names a home which is not among `homes`."""
    fault = f"{place} names home {shown(name)}, which is not in the meter data or was left out."
    message = f"{fault} Remove or correct it. {printable(suggest(name, homes))}"
    return InputError(message, code="unknown-home", name=name)


def check_policy_name(name: Any) -> str:
    if not isinstance(name, str):
        raise ValueError("a policy is a name, or an instance of a subclass of sim.Policy")
    if names_class(name):
        return name
    if "," in name:
        raise ValueError(f"several policies go in brackets, as in [{name}]")
    return match_choice(name.strip(), BUILT_IN_POLICIES)


def names_class(entry: str) -> bool:
    """Whether an entry of `simulation.policies` stands for a user's own policy."""
    return ".py:" in entry or entry.startswith(SCRIPT_POLICY)


def check_tariff_names(names: Iterable[str]) -> None:
    taken = [*BUILT_IN_POLICIES]
    for name in names:
        if not name or name != name.strip() or not name.isprintable():
            raise ValueError(f"the name {name!r} must be printable, with no space at either end")
        if "," in name or names_class(name):
            raise ValueError(f'the name "{name}" may hold no comma, ".py:" or "{SCRIPT_POLICY}"')
        if (other := match_choice(name, taken)) in taken:
            raise ValueError(f'there is already a policy "{other}". Give this tariff another name')
        taken.append(name)
