"""What all parts of a report share: its result, plain words for its terms, and its style."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Generic, TypeVar

import xarray as xr

from sim.report.formats import Unit, colours, number
from sim.results.policies import is_built_in
from sim.results.schema.backtest import BacktestSummary, PolicyScores
from sim.results.schema.run import PolicySummary, RunSummary
from sim.text.wording import counted

_Summary = TypeVar("_Summary", bound=RunSummary | BacktestSummary, covariant=True)
Ranked = Mapping[str, PolicySummary | PolicyScores]
"""The policies' figures on one set of days, from the best policy down."""
DaySets = Sequence[tuple[Ranked, str]]
"""For each set of days, the policies' figures and words for those days."""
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
    "export-cap": (
        "Capped exports",
        "Each home stores its own solar surplus, and may export only up to a fixed limit. The "
        "utility sends nothing.",
    ),
    "direct-control": (
        "Direct control",
        "The utility sets every battery at every step, from what the homes draw together.",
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
    "What the utility and the households bear together: energy, battery wear, the reserve held, "
    "imbalance, shortfall beyond the reserve, and changes to the schedule during the day."
)


class Glossary:
    """Words for the `built_in` policies. A user's own has only its name, whatever that name is."""

    def __init__(self, built_in: Iterable[str]) -> None:
        self._known = {name: _POLICIES[name] for name in built_in if name in _POLICIES}

    def titled(self, policy: str) -> str:
        """The policy's plain title, with its name beside it."""
        return f"{self._known[policy][0]} ({policy})" if policy in self._known else policy

    def named(self, policy: str) -> str:
        """As `titled`, within a sentence."""
        return f"“{self._known[policy][0]}” ({policy})" if policy in self._known else policy

    def explained(self, policies: Iterable[str]) -> str:
        """What each of the built-in ones among `policies` is."""
        known = (self._known[name] for name in dict.fromkeys(policies) if name in self._known)
        return " ".join(f"“{title}”: {meaning}" for title, meaning in known)

    def terms(self, currency: str | None, has_costs: bool = True) -> dict[str, str]:
        """Every word that the report explains, with its meaning."""
        terms = {self.titled(name): meaning for name, (_, meaning) in self._known.items()} | _TERMS
        return terms | ({"Cost": _MONEY if currency else _COST} if has_costs or currency else {})


class Style(Glossary):
    """The glossary of a result's policies, their colours, and the unit that suits its fleet."""

    def __init__(self, data: xr.Dataset) -> None:
        policies = [*filter(None, data["policy"].to_numpy())] if "policy" in data else []
        super().__init__(name for name in policies if is_built_in(data, name))
        self.unit, self.colour = Unit.fitting(data.attrs["households"]), colours(policies)


class Report(Style, Generic[_Summary]):
    """The data and the summary of a run or a backtest, with the style that they are shown in."""

    def __init__(self, data: xr.Dataset, summary: _Summary) -> None:
        super().__init__(data)
        self.data, self.summary = data, summary

    def money(self, amount: float | None) -> str:
        """An amount, with its currency if the result has one."""
        return f"{number(amount)} {self.summary.currency or ''}".strip()


def day_sets(summary: RunSummary | BacktestSummary) -> DaySets:
    """A backtest's measured days. For a run, the simulated days and then any measured ones."""
    if isinstance(summary, BacktestSummary):
        return [(summary.ranked, counted(summary.backtest.days, "measured day"))]
    kinds: DaySets = [(summary.ranked, "simulated day"), (summary.track_records, "measured day")]
    return [
        (policies, counted(max(policy.days for policy in policies.values()), kind))
        for policies, kind in kinds
        if policies
    ]
