"""A scenario in a notebook: the keys that were given, with all the others folded away."""

from collections.abc import Iterator
from typing import Any

from sim.scenario.keys import SECTIONS
from sim.scenario.toml_text import inline_toml
from sim.text.notebook import notebook_html


def as_html(preset: str, given: dict[str, Any], toml: str) -> str:
    return notebook_html("sim.scenario", preset=preset, given=list(_rows(given)), toml=toml)


def _rows(given: dict[str, Any]) -> Iterator[tuple[str, str, str]]:
    """Each dotted key, its value and its meaning."""
    for section, kind in SECTIONS.items():
        values = given.get(section) or {}
        tables = {section: values}
        if section == "areas":
            tables = {f"areas.{name}": keys for name, keys in values.items()}
        for table, keys in tables.items():
            for key, value in keys.items():
                shown = "none" if value is None else inline_toml(value)
                yield f"{table}.{key}", shown, kind.model_fields[key].description or ""
