"""Reading a scenario file into its sections."""

import os
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from scheduling.errors import InputError
from sim.scenario.data_section import BUILT_IN_SOURCES
from sim.scenario.keys import NAMED_SECTIONS
from sim.scenario.section import as_list, match_choice
from sim.scenario.varying import MARK_UP, dated_file, names_file
from sim.text.encodings import read_text

FROM_FRAME = "<DataFrame>"
"""The `data.source` of a stored scenario whose data came from Python."""
_PATH_KEYS = ("data.source", "fleet.table", "forecast.table", "generators.table")
_VARYING_KEYS = (
    *("forecast.drivers", "prices.energy", "prices.reserve_up", "prices.reserve_down"),
    *("prices.energy_forecast", "generators.other_demand_kw", "fleet.total"),
    *("tariff.price", "tariff.feed_in_price", "tariffs.price", "tariffs.feed_in_price"),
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
    """Put sections and keys in lower case. With `names`, this level holds the user's names."""
    lowered: dict[str, Any] = {}
    for given, value in table.items():
        key = given if names else given.strip().lower()
        if key in lowered:
            raise InputError(f"{path} gives {key} twice, in different letter case. Keep one.")
        if isinstance(value, dict) and depth > 1:
            named = key in NAMED_SECTIONS and not names
            value = _lower_keys(value, path, named, depth - (not named))
        lowered[key] = value
    return lowered


def input_files(scenario: Any) -> dict[str, str]:
    """List the files that a `Scenario` reads, by dotted key. `data.source` may be built in."""
    places = _file_keys(scenario.model_dump())
    return {dotted: given.file for dotted, keys, key in places if (given := dated_file(keys[key]))}


def keys_without_paths(scenario: Any) -> dict[str, Any]:
    """Every value of a `Scenario` by dotted key, with "a file" for a path and how it is read."""
    sections = scenario.model_dump(exclude={"preset"})
    for _, keys, key in _file_keys(sections):
        if dated_file(value := keys[key]):
            mark_up = {k: value[k] for k in MARK_UP if isinstance(value, dict) and k in value}
            keys[key] = {"file": "a file"} | mark_up if mark_up else "a file"
    return {
        f"{place}.{key}": value
        for section in sections
        for place, keys in _tables_of(sections, section).items()
        for key, value in keys.items()
    }


def _tables_of(sections: dict[str, Any], section: str) -> dict[str, dict[str, Any]]:
    """The one table of a section, or one for each name, by dotted place. They may be unchecked."""
    tables = {section: sections.get(section)}
    if section in NAMED_SECTIONS and isinstance(named := tables[section], dict):
        tables = {f"{section}.{name}": keys for name, keys in named.items()}
    return {place: keys for place, keys in tables.items() if isinstance(keys, dict)}


def _file_keys(sections: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any], str]]:
    """Each given key that may name a file: its dotted name, its table, and its name in that."""
    for section, key in (dotted.split(".") for dotted in (*_PATH_KEYS, *_VARYING_KEYS)):
        for place, keys in _tables_of(sections, section).items():
            if key in keys:
                yield f"{place}.{key}", keys, key


def anchor_paths(sections: dict[str, Any], folder: Path) -> None:
    """Make the relative paths in `sections` start at `folder`."""

    def anchored(name: Any) -> Any:
        if isinstance(name, dict) and "file" in name:
            return name | {"file": anchored(name["file"])}
        name = match_choice(name, BUILT_IN_SOURCES)
        is_path = isinstance(name, str) and name and name not in (*BUILT_IN_SOURCES, FROM_FRAME)
        return str(folder / os.path.expanduser(name)) if is_path else name  # noqa: PTH111 (never raises)

    for dotted, table, key in _file_keys(sections):
        if dotted in _PATH_KEYS or names_file(table[key]):
            table[key] = anchored(table[key])
    if isinstance(keys := sections.get("simulation"), dict) and "policies" in keys:
        names = as_list(keys["policies"])
        keys["policies"] = [anchored(name) if ".py:" in str(name) else name for name in names]
