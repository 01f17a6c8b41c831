"""Diagnostics about the data, and those among them that concern only some days."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sim.text.diagnostics import Diagnostic, Severity, severity_for
from sim.text.wording import counted, listed_days, listed_homes

HomeNames = Sequence[str] | np.ndarray | str


class Finding(Diagnostic):
    """A diagnostic that keeps its cases by day, so that a study can restate it for its days."""

    template: Diagnostic
    """Its message has {count}, {homes} and {days}. Its severity is that of a widespread fault."""
    cases: pd.DataFrame
    """Columns day, home and count."""
    noun: str
    """What the cases are counted in, about one a step. Without a noun each is a whole day."""
    opening: str
    """Text that goes before the message unchanged, such as the names of files."""

    def only(self, rows: pd.Series, severity: Severity = Severity.INFO) -> list["Finding"]:
        """Restate it for the chosen rows of `cases`. The list is empty if none is chosen."""
        cases = self.cases[rows]
        return [finding(self.template, cases, self.noun, self.opening, severity)] * bool(len(cases))

    def about(self, days: np.ndarray, homes: int, steps_a_day: float) -> list["Finding"]:
        """Restate it for `days`, with a severity that follows the share of the data affected."""
        rows = self.cases.day.isin(days)
        cases = self.cases[rows]
        most = len(days) * (homes if cases.home.any() else 1) * (steps_a_day if self.noun else 1)
        share = cases["count"].sum() / max(most, 1)
        return self.only(rows, min(self.template.severity, severity_for(share)))


def cases_on(days: Collection[Any], homes: HomeNames = "") -> pd.DataFrame:
    """Count one case for each of `days`, by home and day."""
    cases = pd.DataFrame({"home": homes, "day": np.asarray(days, "datetime64[D]")})
    return cases.groupby(["home", "day"], sort=False).size().reset_index(name="count")


def finding(
    template: Diagnostic,
    cases: pd.DataFrame,
    noun: str = "",
    opening: str = "",
    severity: Severity = Severity.INFO,
) -> Finding:
    """Fill in `template` from `cases`. The values are the count, the homes and the days."""
    count, homes = int(cases["count"].sum()), cases.home.unique().tolist()
    days = np.unique(cases.day.to_numpy("datetime64[D]")).tolist()
    texts = {"count": counted(count, noun), "homes": listed_homes(homes), "days": listed_days(days)}
    message = opening + re.sub(r"\{(count|homes|days)\}", lambda m: texts[m[1]], template.message)
    values = {"count": count, "days": [*map(str, days)]}
    values |= {"homes": homes} if "{homes}" in template.message else {}
    note = Finding(template.code, severity, message, **values)
    vars(note).update(template=template, cases=cases, noun=noun, opening=opening)
    return note


class InputNotes(list[Diagnostic]):
    """The diagnostics that are collected while inputs are read."""

    def add(
        self, code: str, message: str, severity: Severity = Severity.INFO, **values: Any
    ) -> None:
        self.append(Diagnostic(code, severity, message, **values))

    def add_dated(
        self,
        code: str,
        template: str,
        days: Collection[Any],
        noun: str = "",
        homes: HomeNames = "",
        severity: Severity = Severity.INFO,
    ) -> None:
        """Add a `Finding` with one case for each of `days`, unless there are none."""
        if len(days):
            self.append(finding(Diagnostic(code, severity, template), cases_on(days, homes), noun))


def distinct(notes: Sequence[Diagnostic]) -> tuple[Diagnostic, ...]:
    """Drop the diagnostics that would only print a line again."""
    return tuple({note.message: note for note in notes}.values())
