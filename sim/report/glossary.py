"""The terms of a report, for a reader who has not seen the manual."""

from collections.abc import Iterable

_POLICIES = {
    "f1+f2": "A home is billed for missing its request, and for sudden changes in its draw.",
    "f1+f3": "A home is billed for missing its request, and for sudden changes in its charging.",
    "f1+shape": "A home is billed for missing its request, and for departing from the shape of the "
    "generation schedule.",
    "guide+wear": "A home is billed for departing from its guide, and for using its battery, so "
    "it lets small errors pass.",
    "no-battery": "Homes have no battery.",
    "self-consumption": "A home stores its own surplus, and covers its load from it.",
    "time-of-use": "A home pays a peak and an off-peak price.",
    "demand-charge": "A home pays for its energy, and for its highest draw of the day.",
}
_TERMS = {
    "Request": "The mean power that the utility asks one home to draw over a period.",
    "Up, down": "The reserve for homes that together draw more than scheduled, and less.",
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


def glossary(
    policies: Iterable[str], costs: bool = True, currency: str | None = None
) -> dict[str, str]:
    named = {name: _POLICIES[name] for name in policies if name in _POLICIES}
    return named | _TERMS | ({"Cost": _MONEY if currency else _COST} if costs or currency else {})
