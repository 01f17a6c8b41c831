"""Diagnostics: what qualifies a result, with a code, a severity and the values behind it."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any


class Severity(IntEnum):
    """How much a diagnostic could change a decision."""

    INFO = 0
    """It concerns a few readings, or only tells how the work was done."""
    MINOR = 1
    """It could move the figures by a few percent."""
    MAJOR = 2
    """It could move them by much, or change which policy is best."""
    CRITICAL = 3
    """The figures should not be acted on until it is mended."""
    ALERT = 4
    """No doubt about the figures, but a finding that the reader must see: an overloaded area."""


@dataclass(init=False)
class Diagnostic:
    """One thing that the user must be told about a result.

    `code` names the kind, as in "stale-readings", and `values` holds the facts that `message`
    states, as anything that JSON can hold. Logic and tests read those two, never the message.
    """

    code: str
    severity: Severity
    message: str
    values: dict[str, Any]

    def __init__(self, code: str, severity: Severity, message: str, /, **values: Any) -> None:
        self.code, self.severity, self.message, self.values = code, severity, message, values


def severity_for(share: float) -> Severity:
    """The severity of a doubt that concerns this share of the homes or readings."""
    return Severity.MAJOR if share > 0.1 else Severity.MINOR if share > 0.01 else Severity.INFO


def most_severe_first(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Sort by severity. Those of one severity keep their order."""
    return sorted(diagnostics, key=lambda note: note.severity, reverse=True)


def as_attributes(name: str, diagnostics: Iterable[Diagnostic]) -> dict[str, str]:
    """Turn diagnostics into a dataset's attributes. `name` itself lists the messages."""
    listed = list(diagnostics)
    return {
        name: json.dumps([note.message for note in listed]),
        f"{name}_weights": json.dumps([note.severity for note in listed]),
        f"{name}_codes": json.dumps([(note.code, note.values) for note in listed], default=_plain),
    }


def from_attributes(name: str, attrs: Mapping[Any, Any]) -> list[Diagnostic]:
    """The inverse of `as_attributes`. Format 2 has no codes, and format 1 no severities either."""
    messages = json.loads(attrs[name])
    severities = json.loads(attrs.get(f"{name}_weights", "[]")) or [0] * len(messages)
    codes = json.loads(attrs.get(f"{name}_codes", "[]")) or [("stored", {})] * len(messages)
    return [
        Diagnostic(code, Severity(severity), message, **values)
        for message, severity, (code, values) in zip(messages, severities, codes, strict=True)
    ]


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays become Python's, and dates become text."""
    return value.tolist() if hasattr(value, "tolist") else str(value)
