"""A ranking in words: which choice is best, and how sure the days make that."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sim.report.formats import Unit, number, percent
from sim.results.ranking import ROUNDING, Ranking
from sim.text.wording import counted

_TIES_NAMED = 2


@dataclass(frozen=True)
class RankingText:
    ranking: Ranking[Any]
    name_of: Callable[[Any], str]
    day_kind: str
    """The kind of day that the ranking rests on, such as "measured day"."""
    currency: str | None
    """That of the costs that are ranked, or None if reserves are."""
    unit: Unit

    @property
    def headline(self) -> str:
        """It names a winner only if the days tell it from every other choice."""
        ranking = self.ranking
        least = "costs least in all" if self.currency else "needs the least reserve"
        if len(ranking.entries) == 1:
            return ""
        if not ranking.has_enough_days or ranking.tied != ranking.equal:
            return f"{self._days} cannot tell which choice {least}."
        if ranking.is_overturned:
            return f"The choice that did best in the search did not do best on {self._days}."
        level = f", level with {counted(len(ranking.equal), 'other choice')}" * bool(ranking.equal)
        return f"{self.name_of(ranking.best)} {least}{level}."

    def sentences(self, aside: str = "") -> str:
        """The best choice's figure, followed by `aside`, and the runner-up's gap to it."""
        ranking, (best, *rivals) = self.ranking, self.ranking.entries
        value = ranking.entries[best].value
        text = f"On {self._days}, {self._takes(best, value)}"
        text += f"{'' if self.currency else ' of reserve, up plus down'}{aside}."
        if not rivals:
            return f"{text} No other policy was tried."
        if ranking.tied == ranking.equal and rivals[0] in ranking.equal:
            return f"{text} {self.name_of(rivals[0])} gives exactly the same."
        gap, gap_ci = ranking.entries[rivals[0]].gap or 0.0, ranking.entries[rivals[0]].gap_ci
        share = f" ({percent(abs(gap) / value, 0)})" if value > ROUNDING else ""
        text += f" {self._takes(rivals[0], abs(gap))}{share} {'less' if gap < 0 else 'more'}"
        if not ranking.has_enough_days or None in gap_ci:
            return f"{text}. So few days cannot tell how sure that is."
        ends = sorted(-end if gap < 0 else end for end in gap_ci if end is not None)
        bare = number if self.currency else self.unit.bare
        text += f", with a 95% interval of {' to '.join(map(bare, ends))}."
        if not (tied := ranking.tied):
            return f"{text} So chance does not explain the gap."
        if tied == rivals[:1]:
            return f"{text} These days cannot tell the two apart."
        more = [counted(len(tied) - _TIES_NAMED, "other")] * (len(tied) > _TIES_NAMED)
        names = " or ".join([*map(self.name_of, tied[:_TIES_NAMED]), *more])
        return f"{text} These days cannot tell the first from {names}."

    def _takes(self, choice: Any, amount: float) -> str:
        if self.currency:
            return f"{self.name_of(choice)} costs {number(amount)} {self.currency} a day"
        return f"{self.name_of(choice)} needs {self.unit(amount)}"

    @property
    def _days(self) -> str:
        return counted(self.ranking.days, self.day_kind)
