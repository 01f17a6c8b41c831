"""Notes that concern some days only, and can be said again for fewer of them."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sim.text.diagnostics import Caveat, severity_for, weight_of
from sim.text.wording import counted, listed_days, listed_homes


class Finding(str):
    """A sentence that remembers the cases it sums up."""

    opening: str
    template: str
    """With {count}, {homes} and {days} where the cases are to be summed up.

    If it is a `Caveat`, that is what the finding weighs where it is widespread. Its cases are then
    steps if there is a `noun`, and otherwise whole days.
    """
    noun: str
    cases: pd.DataFrame
    """Columns day, home and count."""

    def about(self, days: np.ndarray, homes: int, steps_a_day: float) -> str:
        """The sentence for the cases on `days`, weighed by their share. Empty if there are none."""
        cases = self.cases[self.cases.day.isin(days)]
        if cases.empty:
            return ""
        most = len(days) * (homes if cases.home.any() else 1) * (steps_a_day if self.noun else 1)
        weight = min(weight_of(self.template), severity_for(cases["count"].sum() / most))
        return Caveat(finding(self.template, cases, self.noun, self.opening), weight)


def cases_on(days: Collection[Any], homes: Sequence[str] | np.ndarray | str = "") -> pd.DataFrame:
    """One case for each of `days`, gathered by home and day."""
    cases = pd.DataFrame({"home": homes, "day": np.asarray(days, "datetime64[D]")})
    return cases.groupby(["home", "day"], sort=False).size().reset_index(name="count")


def finding(template: str, cases: pd.DataFrame, noun: str = "", opening: str = "") -> Finding:
    """The note on `cases`, which are counted in `noun`s. `opening` goes before it unchanged."""
    sums = {
        "{count}": counted(int(cases["count"].sum()), noun),
        "{homes}": listed_homes(cases.home.unique().tolist()),
        "{days}": listed_days(np.unique(cases.day.to_numpy("datetime64[D]")).tolist()),
    }
    note = Finding(opening + re.sub(r"\{(count|homes|days)\}", lambda m: sums[m[0]], template))
    note.opening, note.template, note.noun, note.cases = opening, template, noun, cases
    return note
