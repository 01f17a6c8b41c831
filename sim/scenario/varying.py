"""Keys whose value may vary in time: a number, a table by time, day or month, or a dated file."""

import datetime
import re
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, PlainSerializer, PlainValidator, ValidationError

from sim.scenario.calendar_names import check_calendar
from sim.scenario.names import suggest
from sim.scenario.section import ScenarioSection

MARK_UP = ("plus", "factor")
"""Beside a file's name, these turn its values into `factor × (value + plus)`."""
_LARGEST = 1e9
_Entry = TypeVar("_Entry")


class DatedFile(ScenarioSection):
    """A file of timestamps and values, with the options that say how to read it."""

    file: str = Field(min_length=1)
    column: str | None = Field(None, min_length=1)
    unit: Literal["MWh", "kWh", "MW", "kW"] | None = None
    timezone: str | None = Field(None, min_length=1)
    interval_label: Literal["start", "end"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal_mark: Literal[".", ","] | None = None


def check_time(time: Any) -> str:
    """A time of day as "HH:MM"."""
    if isinstance(time, datetime.time):
        return f"{time:%H:%M}"
    if not re.fullmatch(r"([01][0-9]|2[0-3]):[0-5][0-9]", str(time)):
        raise ValueError(f'"{time}" is not a time of day from "00:00" to "23:59"')
    return str(time)


def is_by_time(table: Mapping[str, Any]) -> bool:
    """Whether the keys of a table are times of day, and not days or months."""
    return not table or any(":" in key for key in table)


def check_by_time(table: Mapping[str, Any], check: Callable[[Any], _Entry]) -> dict[str, _Entry]:
    """Check and sort a table by time of day. `check` validates each entry."""
    if not table:
        raise ValueError('give at least one time of day, as in {"00:00" = 5, "16:00" = 1.5}')
    entries = {check_time(time): entry for time, entry in table.items()}
    return {time: check(entries[time]) for time in sorted(entries)}


def dated_file(value: Any) -> DatedFile | None:
    """The file that a checked value names, if it names one."""
    if isinstance(value, str):
        return DatedFile(file=value)
    if not names_file(value):
        return None
    return DatedFile(**{key: item for key, item in value.items() if key not in MARK_UP})


def names_file(value: Any) -> bool:
    """Whether a value, checked or not, names a file. A number in quotes is still a number."""
    if isinstance(value, str):
        return not re.fullmatch(r"\s*([-+]?\d+(\.\d*)?)?\s*", value)
    return isinstance(value, dict) and "file" in value


def _validate(value: Any, least: float) -> float | str | dict[str, Any]:
    if isinstance(value, str) and value.strip():
        return value if names_file(value) else _number(float(value), least)
    if not isinstance(value, Mapping):
        return _number(value, least)
    keys = _lower_keys(value)
    if not keys.keys() & {*DatedFile.model_fields, *MARK_UP}:
        return _table(keys, least)
    mark_up = {key: keys.pop(key) for key in MARK_UP if key in keys}
    checked = _file_keys(keys, MARK_UP)
    if "plus" in mark_up:
        checked["plus"] = _table(mark_up["plus"], least)
    if "factor" in mark_up:
        factor = checked["factor"] = mark_up["factor"]
        if isinstance(factor, bool) or not isinstance(factor, int | float) or not 0 < factor <= 1e3:
            raise ValueError("factor should be above 0 and at most 1,000, such as 1.21 for VAT")
        checked["factor"] = float(factor)
    return checked


def _lower_keys(table: Mapping[Any, Any]) -> dict[str, Any]:
    keys = {str(key).strip().lower(): item for key, item in table.items()}
    if len(keys) < len(table):
        raise ValueError("the table has one key twice, in different letter case. Keep one")
    return keys


def _table(value: Any, least: float) -> float | dict[str, Any]:
    """A number, or a table whose entries are numbers or further tables."""
    if not isinstance(value, Mapping | str):
        return _number(value, least)
    if isinstance(value, str) or "file" in (keys := _lower_keys(value)):
        raise ValueError("inside a table, give a number or another table, and no file or text")
    if is_by_time(keys):
        return check_by_time(keys, lambda entry: _table(entry, least))
    check_calendar(keys)
    return {key: _table(entry, least) for key, entry in keys.items()}


def _number(value: Any, least: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(
            'give a number, a table such as {"00:00" = 60, "16:00" = 120}, or the name of a file'
        )
    if value < least or not value <= _LARGEST:
        raise ValueError(f"it should be from {least:,.0f} to {_LARGEST:,.0f}")
    return float(value)


def _file_keys(keys: dict[str, Any], further: tuple[str, ...] = ()) -> dict[str, Any]:
    try:
        return DatedFile(**keys).model_dump(exclude_none=True)
    except ValidationError as error:
        found = error.errors()[0]
        key = str(found["loc"][0])
        if found["type"] == "extra_forbidden":
            hint = suggest(key, [*DatedFile.model_fields, *further])
            raise ValueError(f"{key} is unknown. {hint}") from None
        if found["type"] == "missing":
            raise ValueError('name the file too, as in {file = "prices.csv", ...}') from None
        raise ValueError(found["msg"].replace("Input", key)) from None


def _file_alone(value: Any) -> str | dict[str, Any]:
    if isinstance(value, Mapping):
        return _file_keys(_lower_keys(value))
    if not isinstance(value, str) or not value.strip():
        raise ValueError("give the name of a file")
    return value


_Value = float | str | dict[str, Any]
_AS_IT_IS = PlainSerializer(lambda value: value)
TimeOfDay = Annotated[str, PlainValidator(check_time), _AS_IT_IS]
FileOfSeries = Annotated[str | dict[str, Any], PlainValidator(_file_alone), _AS_IT_IS]
Varying = Annotated[_Value, PlainValidator(lambda value: _validate(value, -_LARGEST)), _AS_IT_IS]
VaryingSize = Annotated[_Value, PlainValidator(lambda value: _validate(value, 0.0)), _AS_IT_IS]
