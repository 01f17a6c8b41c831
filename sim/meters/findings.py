"""Diagnostics about the data, and those among them that concern only some days."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sim.text.diagnostics import Diagnostic, Severity, severity_for
from sim.text.wording import counted, listed_days, listed_files, listed_homes

HomeNames = Sequence[str] | np.ndarray | str


class DatedDiagnostic(Diagnostic):
    """A diagnostic that keeps its cases by day, so that a study can restate it for its days."""

    def __init__(
        self, template: Diagnostic, cases: pd.DataFrame, noun: str, level: Severity = Severity.INFO
    ) -> None:
        """Fill in the {count}, {days}, and {homes} or {files} of `template` from `cases_on`.

        The template's severity is that of a widespread fault, and `level` that of these cases.
        They are counted in `noun`, about one a step. Without a noun each is a whole day.
        """
        self.template, self.cases, self.noun = template, cases, noun
        count, homes = int(cases["count"].sum()), cases.home.unique().tolist()
        days = np.unique(cases.day.to_numpy("datetime64[D]")).tolist()
        texts = {"count": counted(count, noun), "days": listed_days(days)}
        texts |= {"homes": listed_homes(homes), "files": listed_files(homes)}
        message = re.sub(r"\{(count|days|homes|files)\}", lambda m: texts[m[1]], template.message)
        super().__init__(template.code, level, message, count=count, days=[*map(str, days)])
        self.values |= {"homes": homes} if "{homes}" in template.message else {}

    def about(self, days: np.ndarray, homes: int, steps_a_day: float) -> list[Diagnostic]:
        """Restate it for `days`, with a severity that follows the share of the data affected."""
        cases = self.cases[self.cases.day.isin(days)]
        most = len(days) * (homes if cases.home.any() else 1) * (steps_a_day if self.noun else 1)
        severity = min(self.template.severity, severity_for(cases["count"].sum() / max(most, 1)))
        return [DatedDiagnostic(self.template, cases, self.noun, severity)] if len(cases) else []


def cases_on(days: Collection[Any], homes: HomeNames = "") -> pd.DataFrame:
    """Count one case for each of `days`, in columns home (or file), day and count."""
    cases = pd.DataFrame({"home": homes, "day": np.asarray(days, "datetime64[D]")})
    return cases.groupby(["home", "day"], sort=False).size().reset_index(name="count")


class InputNotes(list[Diagnostic]):
    """The diagnostics that are collected while inputs are read."""

    def add(
        self, code: str, message: str, severity: Severity = Severity.INFO, **values: Any
    ) -> None:
        self.append(Diagnostic(code, severity, message, **values))

    def add_homes(
        self, code: str, template: str, homes: list[str], severity: Severity = Severity.INFO
    ) -> None:
        """Add a diagnostic that names `homes` in place of {homes}, unless there are none."""
        if homes:
            self.add(code, template.replace("{homes}", listed_homes(homes)), severity, homes=homes)

    def add_dated(
        self,
        code: str,
        template: str,
        days: Collection[Any],
        noun: str = "",
        homes: HomeNames = "",
        severity: Severity = Severity.INFO,
    ) -> None:
        """Add a `DatedDiagnostic` with one case for each of `days`, unless there are none."""
        if len(days):
            cases = cases_on(days, homes)
            self.append(DatedDiagnostic(Diagnostic(code, severity, template), cases, noun))
