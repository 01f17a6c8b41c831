"""A whole scenario."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from scheduling.errors import InputError
from sim.scenario.files import anchor_paths, read_sections
from sim.scenario.keys import (
    NAMED_SECTIONS,
    SECTIONS,
    ScenarioFields,
    check_policies,
    invalid_keys_error,
    suggest_key,
)
from sim.scenario.presets import PRESETS
from sim.scenario.section import is_changed, match_choice
from sim.scenario.toml_text import inline_toml, table_toml


class Scenario(ScenarioFields):
    """Everything that a run depends on. Each argument is a dict of one section's keys.

    `preset` is the exception: "paper" or "practice" chooses the defaults of the other keys.

    >>> Scenario(data={"source": "fontana"}, dispatch={"request_minutes": 120})
    """

    def __init__(self, /, **sections: Any) -> None:
        preset = match_choice(sections.get("preset", "paper"), PRESETS)
        defaults = {
            name: {key: value for key, value in keys.items() if key not in user_keys}
            for name, keys in PRESETS.get(str(preset), {}).items()
            if isinstance(user_keys := sections.get(name) or {}, Mapping)
        }
        filled = {name: keys | (sections.get(name) or {}) for name, keys in defaults.items()}
        try:
            super().__init__(**(sections | filled))
        except ValidationError as error:
            raise invalid_keys_error(error) from None
        check_policies(self)
        # What the preset chose counts as not given, so that a copy with another preset drops it.
        for name, keys in defaults.items():
            getattr(self, name).model_fields_set.difference_update(keys)
        self.model_fields_set.difference_update(set(defaults) - set(sections))

    @classmethod
    def load(cls, path: str | Path) -> "Scenario":
        """Read a scenario file. Relative paths in it start at that file."""
        return build_scenario(read_sections(Path(path)), str(Path(path)))

    def replace(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with other values, as in `replace({"dispatch.wear_weight": 1})`."""
        sections = self._given()
        for key, value in changes.items():
            assign(sections, key, value)
        return Scenario(**sections)

    def to_toml(self) -> str:
        """The text of a scenario file with every key that has a value."""
        sections = self.model_dump(exclude_none=True)
        if self.data.source != "synthetic" and not is_changed(self.data, "homes"):
            del sections["data"]["homes"]
        tables = (table_toml(path, keys) for path, keys in _tables(sections).items())
        return "\n".join([f"preset = {inline_toml(self.preset)}\n", *tables])

    def _repr_html_(self) -> str:
        """In a notebook: the keys that were given, with all the others folded away."""
        from sim.text.notebook import notebook_html  # Commands start sooner without Jinja.

        given = []
        for path, keys in _tables(self.model_dump(exclude_unset=True)).items():
            for key, value in keys.items():
                shown = "none" if value is None else inline_toml(value)
                meaning = SECTIONS[path[0]].model_fields[key].description
                given.append((".".join([*path, key]), shown, meaning))
        return notebook_html("sim.scenario", preset=self.preset, given=given, toml=self.to_toml())

    def _given(self) -> dict[str, Any]:
        sections = self.model_dump(exclude_unset=True)
        if "policies" in self.simulation.model_fields_set:
            sections["simulation"]["policies"] = self.simulation.policies
        return sections


def build_scenario(sections: dict[str, Any], place: str) -> Scenario:
    """Validate `sections`. An error names the `place` that they came from."""
    try:
        return Scenario(**sections)
    except InputError as error:
        raise InputError(f"In {place}:\n{error}", code=error.code, **error.values) from None


def with_absolute_paths(scenario: Scenario) -> Scenario:
    """`scenario` with absolute paths, so that it runs from the folder that it is stored in."""
    sections = scenario._given()
    anchor_paths(sections, Path.cwd())
    return Scenario(**sections)


def assign(sections: dict[str, Any], key: str, value: Any) -> None:
    """Set the dotted `key` in nested dicts."""
    *tables, last = _key_parts(key, sections)
    if not tables and last != "preset":
        hint = f'Name each key in full, as in "{last}.KEY".' if last in SECTIONS else ""
        message = f"{key} names no section and key. {hint or suggest_key((last,))}"
        raise InputError(message, code="incomplete-key", key=key)
    for table in tables:
        if sections.get(table) is None:
            sections[table] = {}
        if not isinstance(sections[table], dict):
            raise InputError(f"{key} cannot be set, since {table} is one value and not a table.")
        sections = sections[table]
    sections[last] = value


def _key_parts(key: str, sections: dict[str, Any]) -> list[str]:
    """Split a dotted key. A tariff's name may hold dots, and is matched in any letter case."""
    fields = "|".join(SECTIONS["tariffs"].model_fields)
    if found := re.fullmatch(rf"""tariffs\.(["']?)(.+?)\1\.((?:{fields})(?:\..*)?)""", key, re.I):
        known = tariffs if isinstance(tariffs := sections.get("tariffs"), dict) else ()
        return ["tariffs", match_choice(found[2], known), *found[3].lower().split(".")]
    return [part.strip() for part in key.split(".")]


def _tables(sections: dict[str, Any]) -> dict[tuple[str, ...], dict[str, Any]]:
    """Split a dumped scenario into the tables of its file, by their paths."""
    tables: dict[tuple[str, ...], Any] = {}
    for section in filter(sections.get, SECTIONS):
        if section in NAMED_SECTIONS:
            tables |= {(section, name): keys for name, keys in sections[section].items()}
        else:
            tables[section,] = sections[section]
    return tables
