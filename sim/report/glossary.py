"""A report's policies and terms in plain words, for a reader who has not seen the manual."""

from collections.abc import Iterable

_ASKS = "The utility asks each home for a mean power in each period, and bills it for missing that"
_POLICIES = {
    "f1+f2": ("Requests, smooth draw", f"{_ASKS} and for sudden changes in what it draws."),
    "f1+f3": ("Requests, smooth charging", f"{_ASKS} and for sudden changes in its charging."),
    "f1+shape": (
        "Requests, shared shape",
        f"{_ASKS} and for straying from the shape of the generation schedule.",
    ),
    "guide+wear": (
        "Requests with a guide",
        "The utility sends each home a curve of power to follow, and bills it for straying.",
    ),
    "no-battery": ("No batteries", "Homes have no battery."),
    "self-consumption": (
        "Batteries left alone",
        "Each home stores its own solar surplus and uses it later. The utility sends nothing.",
    ),
    "time-of-use": (
        "Peak and off-peak prices",
        "Energy costs more in the peak hours, and each home runs its battery to pay least.",
    ),
    "demand-charge": (
        "Charge on the peak",
        "Each home pays for its energy and for its highest draw of the day.",
    ),
}
"""The title and the meaning of each built-in policy."""
_TERMS = {
    "Draw": "The power that homes take from the grid. It is negative when they export.",
    "Imbalance": "What the homes draw, less the generation that was scheduled for them.",
    "Up, down": "The reserve for homes that together draw more than scheduled, and less.",
    "Request": "The mean power that the utility asks one home to draw over a period.",
    "95% interval": "How far a figure could be off because it rests on a limited number of days.",
}
_COST = (
    "The utility's fuel and the batteries' wear, without the reserve itself. Unless the scenario "
    "sets dispatch.fuel_cost and dispatch.wear_cost, prices are those of Sadamoto et al., in their "
    "unnamed currency: compare costs by their ratios."
)
_MONEY = (
    "What the utility pays for energy, battery wear, the reserve held, imbalance, shortfall beyond "
    "the reserve, and changes to the schedule during the day."
)


def titled(policy: str) -> str:
    """The plain title beside the key. A user's own policy has only the name that they gave it."""
    return f"{_POLICIES[policy][0]} ({policy})" if policy in _POLICIES else policy


def named(policy: str) -> str:
    """As `titled`, within a sentence."""
    return f"“{_POLICIES[policy][0]}” ({policy})" if policy in _POLICIES else policy


def explained(policies: Iterable[str]) -> str:
    """What each of the built-in ones among `policies` is."""
    known = (_POLICIES[name] for name in dict.fromkeys(policies) if name in _POLICIES)
    return " ".join(f"“{title}”: {meaning}" for title, meaning in known)


def glossary(
    policies: Iterable[str], costs: bool = True, currency: str | None = None
) -> dict[str, str]:
    known = {titled(name): _POLICIES[name][1] for name in policies if name in _POLICIES}
    return known | _TERMS | ({"Cost": _MONEY if currency else _COST} if costs or currency else {})
