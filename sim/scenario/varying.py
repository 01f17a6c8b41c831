"""Keys whose value may vary in time: a number, a table by time of day, or a dated file."""

import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, PlainSerializer, PlainValidator, ValidationError

from sim.scenario.names import suggest
from sim.scenario.section import ScenarioSection

_LARGEST = 1e9


class DatedFile(ScenarioSection):
    """A file of timestamps and values, with the options that say how to read it."""

    file: str = Field(min_length=1)
    column: str | None = Field(None, min_length=1)
    unit: Literal["MWh", "kWh", "MW", "kW"] | None = None
    timezone: str | None = Field(None, min_length=1)
    interval_label: Literal["start", "end"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal_mark: Literal[".", ","] | None = None


def check_by_time(table: Mapping[str, Any], check: Callable[[Any], float]) -> dict[str, float]:
    """Check and sort a table from time of day to number. `check` validates each number."""
    if not table:
        raise ValueError('give at least one time of day, as in {"00:00" = 5, "16:00" = 1.5}')
    for time in table:
        if not re.fullmatch(r"([01]\d|2[0-3]):[0-5]\d", str(time)):
            raise ValueError(f'"{time}" is not a time of day from "00:00" to "23:59"')
    return {time: check(table[time]) for time in sorted(table)}


def dated_file(value: Any) -> DatedFile | None:
    """The file that a checked value names, if it names one."""
    if isinstance(value, str):
        return DatedFile(file=value)
    return DatedFile(**value) if isinstance(value, dict) and "file" in value else None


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
    keys = {str(key).strip().lower(): item for key, item in value.items()}
    if keys.keys() & DatedFile.model_fields.keys():
        return _file_keys(keys)
    return check_by_time(keys, lambda number: _number(number, least))


def _number(value: Any, least: float) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(
            'give a number, a table such as {"00:00" = 60, "16:00" = 120}, or the name of a file'
        )
    if not least <= value <= _LARGEST:
        raise ValueError(f"it should be from {least:,.0f} to {_LARGEST:,.0f}")
    return float(value)


def _file_keys(keys: dict[str, Any]) -> dict[str, Any]:
    try:
        return DatedFile(**keys).model_dump(exclude_none=True)
    except ValidationError as error:
        found = error.errors()[0]
        key = str(found["loc"][0])
        if found["type"] == "extra_forbidden":
            raise ValueError(f"{key} is unknown. {suggest(key, DatedFile.model_fields)}") from None
        if found["type"] == "missing":
            raise ValueError('name the file too, as in {file = "prices.csv", ...}') from None
        raise ValueError(found["msg"].replace("Input", key)) from None


def _file_alone(value: Any) -> str | dict[str, Any]:
    if isinstance(value, Mapping):
        return _file_keys({str(key).strip().lower(): item for key, item in value.items()})
    if not isinstance(value, str) or not value.strip():
        raise ValueError("give the name of a file")
    return value


_Value = float | str | dict[str, Any]
_AS_IT_IS = PlainSerializer(lambda value: value)
FileOfSeries = Annotated[str | dict[str, Any], PlainValidator(_file_alone), _AS_IT_IS]
Varying = Annotated[_Value, PlainValidator(lambda value: _validate(value, -_LARGEST)), _AS_IT_IS]
VaryingSize = Annotated[_Value, PlainValidator(lambda value: _validate(value, 0.0)), _AS_IT_IS]
