"""A record holds one scenario. Its data, and where they lie, may change from day to day."""

import tomllib

from scheduling.errors import InputError
from sim.inputs.study_inputs import StudyInputs
from sim.scenario.files import keys_without_paths
from sim.scenario.scenario import Scenario
from sim.scenario.toml_text import inline_toml
from sim.simulation.serialization import Entry
from sim.studies.record.store import RecordStore

_DATA_KEYS = ("history_days", "pv_scale", "seed")
"""The other keys of [data] say which readings there are, and how to read them."""
_FREE_KEYS = ("fleet.table", "backtest.first_day", "simulation.trace_homes")


def check_same_scenario(record: RecordStore, scenario: Scenario, study: StudyInputs) -> None:
    """Refuse a scenario that is not the record's. A new record takes this one."""
    policies = [policy.name for policy in study.policies]
    if not (days := record.days("scenario")):
        if record.days("issued"):
            raise record.damaged("it has lost its scenario", "no-scenario")
        entry = Entry({"scenario": scenario.to_toml(), "policies": policies}, {})
        record.put("scenario", study.date, entry)
        return
    about = record.get("scenario", days[0]).about
    # Through `Scenario`, a key that is newer than the record takes its default.
    sections = tomllib.loads(about["scenario"])
    del sections["simulation"]["policies"]
    kept, given = _keys(Scenario(**sections), about["policies"]), _keys(scenario, policies)
    if keys := [key for key in kept | given if kept.get(key) != given.get(key)]:
        lines = (
            f"  {k} is {given.get(k, 'not set')}, and was {kept.get(k, 'not set')}" for k in keys
        )
        raise InputError(
            "\n".join([f"The record in {record.folder} is of another scenario:", *lines])
            + "\nIts days say nothing of this one. Set these back, or start a new record in "
            "another folder.",
            code="record-of-another-scenario",
            keys=keys,
        )


def _keys(scenario: Scenario, policies: list[str]) -> dict[str, str]:
    keys = keys_without_paths(scenario) | {"simulation.policies": policies}
    return {
        name: value if value == "a file" else inline_toml(value)
        for name, value in keys.items()
        if value is not None and name not in _FREE_KEYS
        if not name.startswith("data.") or name.removeprefix("data.") in _DATA_KEYS
    }
