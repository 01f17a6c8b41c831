"""Scenario files and `--set` overrides."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo

from scheduling.errors import InputError
from sim.scenario.keys import SECTIONS
from sim.scenario.scenario import Scenario, anchor_paths, assign
from sim.scenario.toml_text import inline_toml
from sim.text.encodings import read_text


def load_scenario(path: Path | None, overrides: Sequence[str]) -> Scenario:
    """The file's scenario (or the default one) with each "section.key=value" applied."""
    sections = {} if path is None else _read(path)
    for override in overrides:
        key, value = _split(override, "--set")
        assign(sections, key, _value(value))
    try:
        return Scenario(**sections)
    except InputError as error:
        if path is None:
            raise
        raise InputError(f"In {path}{' or --set' if overrides else ''}:\n{error}") from None


def parse_grid(axes: Sequence[str]) -> dict[str, list[Any]]:
    """The grid of some "section.key=a,b,c"."""
    grid = {}
    for key, text in (_split(axis, "--vary") for axis in axes):
        if key in grid:
            raise InputError(f"--vary gives {key} twice. List all its values in one.")
        grid[key] = [_value(item) for item in _items(text)]
    return grid


def _split(text: str, flag: str) -> tuple[str, str]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not value:
        raise InputError(f"{flag} {text} has no value. Write {flag} section.key=value.")
    return key if key.startswith("areas.") else key.lower(), value


def _value(text: str) -> Any:
    """A TOML value, or "none" for no value. Bare words are strings, since shells remove quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if text.startswith("[") and text.endswith("]"):
            return [_value(item) for item in _items(text[1:-1])]
        return None if text == "none" else text


def _items(text: str) -> list[str]:
    """The parts of `text` between commas, except those within brackets or quotes."""
    items, depth = [""], 0
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    return [item.strip() for item in items if item.strip()]


def _read(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        sections = _lower_keys(tomllib.loads(text), path)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Text needs straight "quotes", a number a '
            "decimal point, a Windows path 'single quotes', and no space may be non-breaking."
        ) from None
    anchor_paths(sections, path.parent)
    return sections


def _lower_keys(table: dict[str, Any], path: Path, names: bool = False, depth: int = 2) -> Any:
    """Sections and keys in lower case. With `names`, this level holds the user's own words."""
    lowered: dict[str, Any] = {}
    for given, value in table.items():
        key = given if names else given.strip().lower()
        if key in lowered:
            raise InputError(f"{path} gives {key} twice, in different letter case. Keep one.")
        if isinstance(value, dict) and depth > 1:
            areas = key == "areas" and not names
            value = _lower_keys(value, path, areas, depth - (not areas))
        lowered[key] = value
    return lowered


def template() -> str:
    """A scenario file with every key, its meaning and its default."""
    lines = ["# A gridchorus scenario. Every key is optional; a commented one shows an example."]
    for name, kind in SECTIONS.items():
        lines += ["", f"# {kind.__doc__}", "# [areas.north]" if name == "areas" else f"[{name}]"]
        for key, field in kind.model_fields.items():
            prefix = "# " if field.default is None else ""
            lines += [f"# {field.description}", f"{prefix}{key} = {shown_value(field)}"]
    return "\n".join(lines) + "\n"


def shown_value(field: FieldInfo) -> str:
    """The key's default in TOML, or its example where the default is no value."""
    return inline_toml(
        field.examples[0] if field.default is None and field.examples else field.default
    )
