"""The scenario's sections, and plain messages for keys that are refused."""

import reprlib
from collections.abc import Mapping
from typing import Any, get_args

from pydantic import Field, ValidationError

from scheduling.errors import InputError
from sim.scenario import money_sections, sections
from sim.scenario.data_section import DataSection
from sim.scenario.names import suggest
from sim.scenario.offer_section import OfferSection
from sim.scenario.presets import PresetName
from sim.scenario.section import ScenarioSection


class ScenarioFields(ScenarioSection):
    """The sections of a scenario, in the order of its file. `Scenario` adds the methods."""

    preset: PresetName = "paper"
    data: DataSection = DataSection()
    fleet: sections.FleetSection = sections.FleetSection()
    forecast: sections.ForecastSection = sections.ForecastSection()
    dispatch: sections.DispatchSection = sections.DispatchSection()
    reserve: money_sections.ReserveSection = money_sections.ReserveSection()
    prices: money_sections.PriceSection | None = None
    generators: money_sections.GeneratorSection = money_sections.GeneratorSection()
    simulation: sections.SimulationSection = sections.SimulationSection()
    tariff: money_sections.TariffSection = money_sections.TariffSection()
    offer: OfferSection = OfferSection()
    backtest: sections.BacktestSection = sections.BacktestSection()
    areas: dict[str, sections.AreaSection] = Field(default_factory=dict)


SECTIONS: dict[str, type[ScenarioSection]] = {
    name: kind
    for name, field in ScenarioFields.model_fields.items()
    for kind in get_args(field.annotation) or [field.annotation]
    if isinstance(kind, type) and issubclass(kind, ScenarioSection)
}
_SHORT = reprlib.Repr()
_SHORT.maxstring = 200


def suggest_key(place: tuple[str, ...]) -> str:
    keys = [f"{name}.{key}" for name, kind in SECTIONS.items() for key in kind.model_fields]
    elsewhere = [key for key in keys if key.split(".")[1] == place[-1] and "areas." not in key]
    if elsewhere:
        return f"Did you mean {elsewhere[0]}?"
    if len(place) == 1:
        return suggest(place[0], ["preset", *SECTIONS])
    return suggest(place[-1], SECTIONS[place[0]].model_fields, prefix=".".join(place[:-1]) + ".")


def invalid_keys_error(error: ValidationError) -> InputError:
    """Turn pydantic's error into ours, with one line for each key that was refused."""
    lines: dict[str, str] = {}
    for found in error.errors():
        depth = 3 if found["loc"][0] == "areas" else 2
        place = tuple(str(part) for part in found["loc"][:depth])
        key, given = ".".join(place), found["input"]
        shown = "a table" if hasattr(given, "columns") else _SHORT.repr(given)
        if found["type"] == "extra_forbidden":
            line = f"Unknown {'key' if len(place) > 1 else 'section'} {key}. {suggest_key(place)}"
        elif found["type"] in ("model_type", "dict_type") and len(place) < depth:
            line = f"{key} must be a table of keys, such as [{key}], and is {shown}."
        else:
            value = f" = {shown}" if len(place) > 1 or key == "preset" else ""
            reason = _reason(found, place)
            line = f"{key}{value} cannot be used: {reason}{'' if reason[-1] in '.?' else '.'}"
        lines.setdefault(key, line)
    return InputError("\n".join(lines.values()), code="invalid-keys", keys=[*lines])


def plain_reason(found: Mapping[str, Any]) -> str:
    """One of pydantic's errors, worded to follow "cannot be used:"."""
    return found["msg"].removeprefix("Value error, ").replace("Input should", "it should")


def _reason(found: Mapping[str, Any], place: tuple[str, ...]) -> str:
    given, bounds = found["input"], found.get("ctx", {})
    if hasattr(given, "columns"):
        return "give a file's name here, and a DataFrame as in sim.run(scenario, data=frame)"
    if found["type"] in ("missing", "too_long", "tuple_type"):
        field = SECTIONS[place[0]].model_fields[place[-1]]
        return f"it should be a list, such as {list(field.default or (field.examples or [()])[0])}"
    reason = plain_reason(found)
    most = bounds.get("le", bounds.get("lt", 100))
    if most <= 1 and isinstance(given, int | float) and 1 < given <= 100 * most:
        return f"{reason}. For {given:g}%, write {given / 100:g}"
    return reason
