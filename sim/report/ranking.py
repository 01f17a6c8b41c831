"""Choices from the best down, and what the days allow one to say of their order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sim.report.formats import Unit, number, percent
from sim.text.wording import counted

_DAYS_TO_BE_SURE = 10
"""Resamples of fewer days give intervals that are far too narrow."""
_TIES_NAMED = 2
_ROUNDING = 1e-5
"""The solvers leave differences up to this, or this share, between choices that are the same."""


class Choice(NamedTuple):
    name: str
    value: float
    behind: float = 0.0
    """How much worse it is than the first choice, on the same days."""
    behind_ci: Sequence[float | None] = (None, None)


@dataclass(frozen=True)
class Measure:
    """What choices are ranked by, in words."""

    verb: str
    superlative: str
    amount: Callable[[float | None], str]
    bare: Callable[[float | None], str]
    of: str = ""

    @property
    def least(self) -> str:
        return f"{self.verb} {self.superlative}"

    @classmethod
    def cost(cls, currency: str) -> "Measure":
        return cls("costs the utility", "least", lambda x: f"{number(x)} {currency} a day", number)

    @classmethod
    def reserve(cls, unit: Unit) -> "Measure":
        return cls("needs", "the least reserve", unit, unit.bare, " of reserve, up plus down")


@dataclass(frozen=True)
class Ranking:
    choices: Sequence[Choice]
    """The first was picked as the best, though perhaps on other days than these."""
    measure: Measure
    days: int
    kind: str
    """Of those days, as in "measured day"."""

    @property
    def headline(self) -> str:
        """It names a winner only if the days tell it from every other choice."""
        first, *others = self.choices
        if not others:
            return ""
        if self.days < _DAYS_TO_BE_SURE or self._tied:
            return f"{self._days} cannot tell which choice {self.measure.least}."
        if any(choice.behind < 0 for choice in others):
            return f"The choice that did best in the search did not do best on {self._days}."
        return f"{first.name} {self.measure.least}."

    def sentences(self, aside: str = "") -> str:
        """`aside` follows the first choice's figure."""
        (first, *others), measure = self.choices, self.measure
        said = f"On {self._days}, {first.name} {measure.verb} {measure.amount(first.value)}"
        said += f"{measure.of}{aside}."
        if not others:
            return f"{said} No other policy was tried."
        rival = others[0]
        share = (
            f" ({percent(abs(rival.behind) / first.value, 0)})" if first.value > _ROUNDING else ""
        )
        gap = f"{measure.amount(abs(rival.behind))}{share} {'less' if rival.behind < 0 else 'more'}"
        said += f" {rival.name} {measure.verb} {gap}"
        if self.days < _DAYS_TO_BE_SURE or None in rival.behind_ci:
            return f"{said}. So few days cannot tell how sure that is."
        ends = sorted(
            end if rival.behind >= 0 else -end for end in rival.behind_ci if end is not None
        )
        said += f", with a 95% interval of {' to '.join(map(measure.bare, ends))}."
        if not (tied := self._tied):
            return f"{said} So chance does not explain the gap."
        more = [counted(len(tied) - _TIES_NAMED, "other")] * (len(tied) > _TIES_NAMED)
        names = " or ".join([*tied[:_TIES_NAMED], *more])
        if tied == [rival.name]:
            return f"{said} These days cannot tell the two apart."
        return f"{said} These days cannot tell the first from {names}."

    @property
    def _days(self) -> str:
        return counted(self.days, self.kind)

    @property
    def _tied(self) -> list[str]:
        noise = _ROUNDING * max(1.0, abs(self.choices[0].value))

        def apart(low: float | None, high: float | None) -> bool:
            return low is not None and high is not None and (low > noise or high < -noise)

        return [choice.name for choice in self.choices[1:] if not apart(*choice.behind_ci)]
