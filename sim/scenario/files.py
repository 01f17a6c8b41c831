"""Reading a scenario file into its sections."""

import os
import tomllib
from pathlib import Path
from typing import Any

from scheduling.errors import InputError
from sim.scenario.data_section import BUILT_IN_SOURCES
from sim.scenario.section import as_list, match_choice
from sim.scenario.varying import dated_file, names_file
from sim.text.encodings import read_text

FROM_FRAME = "<DataFrame>"
"""The `data.source` of a stored scenario whose data came from Python."""
_PATH_KEYS = ("data.source", "fleet.table", "forecast.table", "generators.table")
_VARYING_KEYS = (
    *("forecast.drivers", "prices.energy", "prices.reserve_up", "prices.reserve_down"),
    "generators.other_demand_kw",
)


def read_sections(path: Path) -> dict[str, Any]:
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
    """Put sections and keys in lower case. With `names`, this level holds names of areas."""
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


def input_files(scenario: Any) -> dict[str, str]:
    """List the files that a `Scenario` reads, by dotted key. `data.source` may be built in."""
    found = {}
    for dotted in (*_PATH_KEYS, *_VARYING_KEYS):
        section, key = dotted.split(".")
        if given := dated_file(getattr(getattr(scenario, section), key, None)):
            found[dotted] = given.file
    return found


def anchor_paths(sections: dict[str, Any], folder: Path) -> None:
    """Make the relative paths in `sections` start at `folder`."""

    def anchored(name: Any) -> Any:
        if isinstance(name, dict) and "file" in name:
            return name | {"file": anchored(name["file"])}
        name = match_choice(name, BUILT_IN_SOURCES)
        is_path = isinstance(name, str) and name and name not in (*BUILT_IN_SOURCES, FROM_FRAME)
        return str(folder / os.path.expanduser(name)) if is_path else name  # noqa: PTH111 (never raises)

    for dotted in (*_PATH_KEYS, *_VARYING_KEYS):
        section, key = dotted.split(".")
        given = isinstance(keys := sections.get(section, ()), dict) and key in keys
        if given and (dotted in _PATH_KEYS or names_file(keys[key])):
            keys[key] = anchored(keys[key])
    if isinstance(keys := sections.get("simulation"), dict) and "policies" in keys:
        names = as_list(keys["policies"])
        keys["policies"] = [anchored(name) if ".py:" in str(name) else name for name in names]
