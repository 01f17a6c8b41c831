"""Sentences that qualify a result, weighed by how much they could change a decision."""

import json
from collections.abc import Iterable, Mapping
from enum import IntEnum
from itertools import zip_longest
from typing import Any, Self


class Severity(IntEnum):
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


class Caveat(str):
    """A plain `str` counts as slight."""

    weight: Severity

    def __new__(cls, text: str, weight: Severity = Severity.INFO) -> Self:
        caveat = super().__new__(cls, text)
        caveat.weight = weight
        return caveat


def weight_of(sentence: str) -> Severity:
    return getattr(sentence, "weight", Severity.INFO)


def severity_for(share: float) -> Severity:
    """The weight of a doubt that concerns this share of the homes or readings."""
    return Severity.MAJOR if share > 0.1 else Severity.MINOR if share > 0.01 else Severity.INFO


def weighed(weight: Severity, sentences: Iterable[str]) -> list[str]:
    return [Caveat(sentence, weight) for sentence in sentences]


def heaviest_first(sentences: Iterable[str]) -> list[str]:
    """Those of one weight keep their order."""
    return sorted(sentences, key=weight_of, reverse=True)


def as_attributes(name: str, sentences: Iterable[str]) -> dict[str, str]:
    """For a dataset. The weights stand apart, so that `name` is a plain list, as in format 1."""
    listed = list(sentences)
    return {name: json.dumps(listed), f"{name}_weights": json.dumps([*map(weight_of, listed)])}


def from_attributes(name: str, attrs: Mapping[Any, Any]) -> list[str]:
    texts, weights = json.loads(attrs[name]), json.loads(attrs.get(f"{name}_weights", "[]"))
    return [Caveat(text, Severity(weight or 0)) for text, weight in zip_longest(texts, weights)]
