"""Parse names by the words in vocabulary.toml, and know the exports in vendors.toml."""

import re
import tomllib
import unicodedata
from dataclasses import dataclass, field
from functools import lru_cache
from importlib import resources
from typing import Literal, get_args

from sim.meters.readings import BATTERY_QUANTITIES, QUANTITIES, Label, Quantity
from sim.scenario.data_section import Unit

Topic = Literal["series", "times", "columns", "cells", "battery"]
_UNITS: tuple[Unit, ...] = ("W", "kW", "Wh", "kWh")
_LONGEST_PHRASE = 3
_CAMEL_CASE = re.compile(r"(?<=[a-z])(?=kW)|(?<=[a-z]{2})(?=[A-Z])(?!(?<=k)W)")
_FOLDER = resources.files(__package__)
_VOCABULARY = tomllib.loads((_FOLDER / "vocabulary.toml").read_text("utf-8"))
_VENDORS = tomllib.loads((_FOLDER / "vendors.toml").read_text("utf-8"))["vendor"]
_CODES = {re.compile(code, re.I): plain for code, plain in _VOCABULARY.pop("codes").items()}
_KIND_OF_PHRASE = {
    (topic, " ".join(phrase.split())): kind
    for topic, section in _VOCABULARY.items()
    for kind, phrases in section.items()
    for phrase in phrases.split(",")
}
_PHASE_NUMBERS = {"a": "1", "b": "2", "c": "3"}


@dataclass(frozen=True)
class Vendor:
    """How one maker or utility lays out its export. The defaults stand for an unknown one."""

    name: str = ""
    marks: list[str] = field(default_factory=list)
    """Headers that the export always has. A * stands for any text, here and in `names`."""
    columns: dict[str, str] = field(default_factory=dict)
    """As in `data.columns`, for the columns that say when, whose and what, or are a battery's."""
    names: dict[str, str] = field(default_factory=dict)
    """The series to use, and what each is in plain words."""
    unit: Unit | None = None
    date_order: str | None = None
    estimated: list[str] = field(default_factory=list)
    """How a column of qualities marks an estimate."""
    starts: bool = False
    """Whether times are the starts of intervals."""
    fixed: bool = False
    """Whether `data.columns` is ignored."""
    folded: bool = False
    """Whether the hour that the clocks repeat holds the energy of both."""
    sensors: bool = False
    """Whether rows are the changes of state of sensors that their owner has named."""
    zone_note: str = ""
    """What to say if no time zone is set."""


VENDORS = [Vendor(**keys) for keys in _VENDORS]


@dataclass(frozen=True)
class ParsedName:
    """What the name of a series says about it."""

    quantity: Quantity | None = None
    unit: Unit | None = None
    meter: str = ""
    parts: tuple[str, ...] = ()
    """As in `Channel`."""
    other: bool = False
    """Whether it is something else than the home's electric energy."""
    power: bool = False
    rest: tuple[str, ...] = ()
    """The words that are not understood."""

    @property
    def is_known(self) -> bool:
        """Whether the name identifies the kind of series, with no unknown word in it."""
        return self.other or (not self.rest and bool(self.quantity or self.parts))

    @property
    def names_quantity(self) -> bool:
        """Whether the name is surely that of a home's load, PV, net demand, import or export."""
        return bool(self.quantity) and not self.rest and not self.other

    @property
    def is_unit(self) -> bool:
        """Whether the name is a unit and says nothing else."""
        return bool(self.unit) and not self.is_known and not self.rest


def words(name: str) -> list[str]:
    """The words of a name, in lower case and without accents, with CamelCase taken apart."""
    spaced = unicodedata.normalize("NFKD", _CAMEL_CASE.sub(" ", name)).casefold()
    plain = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", spaced))
    return re.findall(r"[^\W_]+", plain)


def terms(name: str, topic: Topic) -> list[tuple[str, str]]:
    """Split `name` into (kind, phrase) pairs. The kind of an unknown word is empty."""
    left, found = words(name), []
    while left:
        phrases = (" ".join(left[:count]) for count in range(_LONGEST_PHRASE, 0, -1))
        phrase = next((text for text in phrases if (topic, text) in _KIND_OF_PHRASE), left[0])
        found.append((_KIND_OF_PHRASE.get((topic, phrase), ""), phrase))
        del left[: phrase.count(" ") + 1]
    return found


def kinds(name: str, topic: Topic) -> set[str]:
    """The kinds of all the words and phrases in `name`."""
    return {kind for kind, _ in terms(name, topic)}


@lru_cache(maxsize=4096)
def meaning(name: str) -> ParsedName:
    """Parse the name of a series."""
    name = _CAMEL_CASE.sub(" ", name)
    for code, plain in _CODES.items():
        name = code.sub(plain, name)
    found = terms(name, "series")
    word_kinds = {kind for kind, _ in found}
    parts, rest, before = [], [], ""
    for kind, word in found:
        if before == "phase" and not kind and len(word) == 1:
            parts.append(f"phase {_PHASE_NUMBERS.get(word, word)}")
        elif kind == "band" or (before == "tariff" and not kind and len(word) == 1):
            parts += [] if word == "0" else [f"tariff {word}"]
        elif not kind:
            rest.append(word)
        before = kind
    units = [unit for unit in _UNITS if unit in word_kinds]
    unit = units[0] if len(units) == 1 else None
    quantity = _quantity(word_kinds)
    if not quantity and word_kinds - {"filler", "power"} == {"dwelling", unit}:
        quantity = "load"
    elif not quantity:
        rest += [word for kind, word in found if kind in (*QUANTITIES, "grid", "dwelling")]
    # In kW, a peak is a maximum and no tariff.
    highest = unit in ("W", "kW") and "tariff peak" in parts
    return ParsedName(
        quantity,
        unit,
        meter="controlled load" if "circuit" in word_kinds else "",
        parts=tuple(sorted(parts)),
        other=bool(word_kinds & {"fuel", "other"}) or highest,
        power="power" in word_kinds,
        rest=tuple(rest),
    )


def _quantity(word_kinds: set[str]) -> Quantity | None:
    named = {name for name in QUANTITIES if name in word_kinds}
    if "circuit" in word_kinds:
        named.add("load")
    if named == {"load"} and "grid" in word_kinds:
        return "import"
    if len(named) > 1 and named != {"load", "pv"}:
        named -= {"load", "pv"} if "export" in named else {"load"}
    return named.pop() if len(named) == 1 else None


def battery_quantity(name: str) -> Quantity | None:
    """What a series tells of a battery or of curtailed PV, if every word of its name is known."""
    found = terms(name.replace("%", " percent "), "battery")
    others = kinds(" ".join(word for kind, word in found if not kind), "series")
    word_kinds = {kind for kind, _ in found}
    named = [quantity for quantity in BATTERY_QUANTITIES if quantity in word_kinds]
    if others - {"filler", "power", *_UNITS} - ({"pv"} if named == ["curtailed"] else set()):
        return None
    if "soc" in named or (
        "percent" in word_kinds and named in (["battery"], ["battery", "charge"])
    ):
        return None if others & {"power", *_UNITS} else "soc"
    if "percent" in word_kinds or not named:
        return None
    if {"charge", "discharge"} <= word_kinds:
        return "battery"
    if named == ["battery"] and len(ways := word_kinds & {"inward", "outward"}) == 1:
        return "charge" if "inward" in ways else "discharge"
    return named[-1]


def is_time(header: str) -> bool:
    """Whether the header is that of dates, times or both, and says nothing else."""
    word_kinds = kinds(header, "times") - {"span", "utc", "filler"}
    return bool(word_kinds) and word_kinds <= {"time", "start", "end"}


def label_in(header: str) -> Label | None:
    """The end of the interval that a time column's header names."""
    labels = [label for label in get_args(Label) if label in kinds(header, "times")]
    return labels[0] if len(labels) == 1 else None
