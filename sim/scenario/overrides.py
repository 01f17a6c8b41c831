"""The command line's `--set` and `--vary`."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from scheduling.errors import InputError
from sim.scenario.files import read_sections
from sim.scenario.keys import NAMED_SECTIONS
from sim.scenario.scenario import Scenario, assign, build_scenario


def load_scenario(path: Path | None, overrides: Sequence[str]) -> Scenario:
    """The file's scenario (or the default one) with each "section.key=value" applied."""
    sections = {} if path is None else read_sections(path)
    for override in overrides:
        key, value = _split(override, "--set")
        assign(sections, key, _value(value))
    place = f"{path} or --set" if overrides else str(path)
    return Scenario(**sections) if path is None else build_scenario(sections, place)


def parse_grid(axes: Sequence[str]) -> dict[str, list[Any]]:
    """Parse arguments such as "section.key=a,b,c" into the values of each key."""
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
    section, dot, rest = key.partition(".")
    return section.lower() + dot + rest if section.lower() in NAMED_SECTIONS else key.lower(), value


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
