"""A whole scenario."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from scheduling.errors import InputError
from sim.scenario.data_section import BUILT_IN_SOURCES, DataSettings
from sim.scenario.keys import SECTIONS, describe, suggest_key
from sim.scenario.section import Section, as_listed, is_changed
from sim.scenario.sections import (
    AreaSettings,
    BacktestSettings,
    DispatchSettings,
    FleetSettings,
    ForecastSettings,
    SimulationSettings,
    TariffSettings,
)
from sim.scenario.toml_text import table_toml

FROM_FRAME = "<DataFrame>"
"""The `data.source` of a stored scenario whose data came from Python."""


class Scenario(Section):
    """Everything that a run depends on. Each argument is a dict of one section's keys.

    >>> Scenario(data={"source": "fontana"}, dispatch={"request_minutes": 120})
    """

    data: DataSettings = DataSettings()
    fleet: FleetSettings = FleetSettings()
    forecast: ForecastSettings = ForecastSettings()
    dispatch: DispatchSettings = DispatchSettings()
    simulation: SimulationSettings = SimulationSettings()
    tariff: TariffSettings = TariffSettings()
    backtest: BacktestSettings = BacktestSettings()
    areas: dict[str, AreaSettings] = Field(default_factory=dict)

    def __init__(self, /, **sections: Any) -> None:
        try:
            super().__init__(**{name: _paths_as_text(keys) for name, keys in sections.items()})
        except ValidationError as error:
            raise InputError(describe(error)) from None

    @classmethod
    def load(cls, path: str | Path) -> "Scenario":
        """Read a scenario file. Relative paths in it start at that file."""
        from sim.scenario.files import load_scenario

        return load_scenario(Path(path), ())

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
        tables = {("areas", name): keys for name, keys in sections.pop("areas").items()}
        filled = {(name,): keys for name, keys in sections.items() if keys}
        return "\n".join(table_toml(*table) for table in [*filled.items(), *tables.items()])

    def _given(self) -> dict[str, Any]:
        sections = self.model_dump(exclude_unset=True)
        sections.setdefault("simulation", {})["policies"] = self.simulation.policies
        return sections


def portable(scenario: Scenario) -> Scenario:
    """`scenario` with absolute paths, so that it runs from the folder that it is stored in."""
    sections = scenario._given()
    anchor_paths(sections, Path.cwd())
    return Scenario(**sections)


def anchor_paths(sections: dict[str, Any], folder: Path) -> None:
    """Make the relative paths in `sections` start at `folder`."""

    def anchored(name: Any) -> Any:
        name = as_listed(name, BUILT_IN_SOURCES)
        is_path = isinstance(name, str) and name and name not in (*BUILT_IN_SOURCES, FROM_FRAME)
        return str(folder / os.path.expanduser(name)) if is_path else name  # noqa: PTH111 (never raises)

    for section, key in (("data", "source"), ("fleet", "table"), ("forecast", "table")):
        if isinstance(keys := sections.get(section), dict) and key in keys:
            keys[key] = anchored(keys[key])
    if isinstance(keys := sections.get("simulation"), dict) and "policies" in keys:
        given = keys["policies"]
        names = given if isinstance(given, list | tuple) else [given]
        keys["policies"] = [anchored(name) if ".py:" in str(name) else name for name in names]


def assign(sections: dict[str, Any], key: str, value: Any) -> None:
    """Set the dotted `key` in nested dicts."""
    *tables, last = (part.strip() for part in key.split("."))
    if not tables:
        hint = f'Name each key in full, as in "{last}.KEY".' if last in SECTIONS else ""
        raise InputError(f"{key} names no section and key. {hint or suggest_key((last,))}")
    for table in tables:
        if not isinstance(sections.setdefault(table, {}), dict):
            raise InputError(f"{key} cannot be set, since {table} is one value and not a table.")
        sections = sections[table]
    sections[last] = value


def _paths_as_text(keys: Any) -> Any:
    if not isinstance(keys, Mapping):
        return keys
    return {key: str(value) if isinstance(value, Path) else value for key, value in keys.items()}
