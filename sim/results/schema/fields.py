"""How a figure is declared, and how records of figures become JSON.

A record is a frozen dataclass, and each of its fields is one figure:

    reserve_up_kw: Annotated[float, "Label in a report", "What it means."]

A unit that the key's ending does not give follows the meaning. A field whose default is None is
optional, and is left out of the JSON while it is None. Any other None is written as null.
"""

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, NamedTuple, get_args

Interval = list[float | None]
"""The two ends of a 95% interval, or two Nones where the days are too few to resample."""
SHARE, COST, MONEY = "share", "cost a day", "money a day"
HOME_MONEY = "money a household and day"
_UNITS = {"_kw": "kW", "_kwh": "kWh", "_minutes": "min", "_hours": "h", "hours_at_limit": "h"}


class Description(NamedTuple):
    label: str
    meaning: str
    unit: str
    optional: bool
    holds: type | None
    """The kind of record that is nested here, alone or as the values of a mapping or list."""


def unit_of(key: str) -> str:
    """The unit that a name ends in, if any."""
    return next((unit for ending, unit in _UNITS.items() if key.endswith(ending)), "")


@cache
def describe(kind: type) -> Mapping[str, Description]:
    """The figures of one kind of record, by key and in the order of the JSON."""
    found = {}
    for field in fields(kind):
        held, label, meaning, *unit = get_args(field.type)
        found[field.name] = Description(
            label,
            meaning,
            unit[0] if unit else unit_of(field.name),
            optional=field.default is None,
            holds=next(_records_in(held), None),
        )
    return found


def as_json(value: Any) -> Any:
    """`value` with every record in it as a dict."""
    if is_dataclass(value):
        kind: type = type(value)
        return {
            key: as_json(item)
            for key, description in describe(kind).items()
            if (item := getattr(value, key)) is not None or not description.optional
        }
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    return [as_json(item) for item in value] if isinstance(value, list | tuple) else value


def _records_in(annotation: Any) -> Iterator[type]:
    if isinstance(annotation, type) and is_dataclass(annotation):
        yield annotation
    for part in get_args(annotation):
        yield from _records_in(part)
