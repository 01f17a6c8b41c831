"""The scenario's sections, and plain messages for keys that are refused."""

import reprlib
from collections.abc import Mapping
from typing import Any, get_args

from pydantic import Field, ValidationError, field_validator

from scheduling.errors import InputError
from sim.scenario import money_sections, sections
from sim.scenario.data_section import DataSection
from sim.scenario.names import BUILT_IN_POLICIES, check_tariff_names, names_class, suggest
from sim.scenario.offer_section import OfferSection
from sim.scenario.presets import PresetName
from sim.scenario.section import ScenarioSection, match_choice

NAMED_SECTIONS = {"areas": "north", "tariffs": "dynamic"}
"""The sections that hold a table for each name, with an example of a name."""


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
    tariffs: dict[str, money_sections.NamedTariffSection] = Field(default_factory=dict)
    offer: OfferSection = OfferSection()
    backtest: sections.BacktestSection = sections.BacktestSection()
    areas: dict[str, sections.AreaSection] = Field(default_factory=dict)

    @field_validator("tariffs")
    @classmethod
    def _check_names(cls, tariffs: dict[str, Any]) -> dict[str, Any]:
        check_tariff_names(tariffs)
        return tariffs


def policy_names(scenario: ScenarioFields) -> list[str]:
    """The policies that have a name in this scenario: the built-in ones, and its tariffs."""
    return [*BUILT_IN_POLICIES, *scenario.tariffs]


def check_policies(scenario: ScenarioFields) -> None:
    known, key = policy_names(scenario), "simulation.policies"
    for name in scenario.simulation.policies:
        if (
            isinstance(name, str)
            and not names_class(name)
            and match_choice(name, known) not in known
        ):
            message = f'{key} cannot be used: there is no policy "{name}". {suggest(name, known)}'
            raise InputError(message, code="invalid-keys", keys=[key])


SECTIONS: dict[str, type[ScenarioSection]] = {
    name: kind
    for name, field in ScenarioFields.model_fields.items()
    for kind in get_args(field.annotation) or [field.annotation]
    if isinstance(kind, type) and issubclass(kind, ScenarioSection)
}
_SHORT = reprlib.Repr()
_SHORT.maxstring = 200


def suggest_key(place: tuple[str, ...]) -> str:
    elsewhere = [
        f"{name}.{place[-1]}"
        for name, kind in SECTIONS.items()
        if place[-1] in kind.model_fields and name not in NAMED_SECTIONS
    ]
    if elsewhere and place[0] == "tariffs":
        return suggest("", SECTIONS["tariffs"].model_fields)
    if elsewhere:
        return f"Did you mean {elsewhere[0]}?"
    if len(place) == 1:
        return suggest(place[0], ["preset", *SECTIONS])
    return suggest(place[-1], SECTIONS[place[0]].model_fields, prefix=".".join(place[:-1]) + ".")


def invalid_keys_error(error: ValidationError) -> InputError:
    """Turn pydantic's error into ours, with one line for each key that was refused."""
    lines: dict[str, str] = {}
    for found in error.errors():
        depth = 3 if found["loc"][0] in NAMED_SECTIONS else 2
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
