"""The scenarios that a record has had. Each issued day keeps the one that it was issued under."""

import datetime
import tomllib
from collections.abc import Sequence
from typing import Any

from scheduling.billing.policy import Policy
from sim.scenario.files import input_files, keys_without_paths
from sim.scenario.names import SCRIPT_POLICY
from sim.scenario.scenario import Scenario
from sim.scenario.toml_text import inline_toml
from sim.scenario.varying import MARK_UP
from sim.simulation.serialization import Entry
from sim.studies.record.store import RecordStore
from sim.text.diagnostics import Diagnostic, Severity

_DATA_KEYS = ("history_days", "pv_scale", "seed")
"""The other keys of [data] say which readings there are, and how to read them."""
_FREE_KEYS = ("fleet.table", "backtest.first_day", "simulation.trace_homes")
_FREE_SECTIONS = ("generators", "offer")
"""These keys and sections change no order and no score, or are data that may change daily."""
Sections = dict[str, Any]


class RecordedSettings:
    """Where files lie and how they are read is always taken from today's `scenario`."""

    def __init__(self, record: RecordStore, scenario: Scenario, policies: Sequence[Policy]) -> None:
        self._record, self._scenario = record, scenario
        self._policies = {policy.name: policy for policy in policies}
        self._since = {
            date: self._restored(entry.about) for date, entry in record.all("scenario").items()
        }
        if record.days("issued") and not self._since:
            raise record.damaged("it has lost its scenario", "no-scenario")

    def on(self, date: datetime.date) -> Scenario:
        """The scenario of an issued day. It is today's very object unless a key differs."""
        first = max((day for day in self._since if day <= date), default=min(self._since))
        scenario, changes = self._since[first]
        return scenario if changes else self._scenario

    def adopt(self, date: datetime.date) -> list[Diagnostic]:
        """Keep today's scenario as that of `date` and later days, and say what has changed.

        Days that were never issued are then replayed under it, so that they calibrate its reserve.
        """
        record, changes = self._record, self._latest_changes
        if self._since and max(self._since) <= date and not changes:
            return []
        for day in [day for day in self._since if day >= date]:
            record.delete("scenario", day)
            del self._since[day]
        about = {"scenario": self._scenario.to_toml(), "policies": [*self._policies]}
        record.put("scenario", date, Entry(about, {}))
        self._since[date] = self._scenario, {}
        if not changes:
            return []
        issued = record.days("issued")
        kept = {*issued, *(day - datetime.timedelta(1) for day in issued)}
        for day in set(record.days("scored")) - kept:  # An issued day starts from the day before.
            record.delete("scored", day)
        message = (
            f"The settings change from {date} on: {'; '.join(changes.values())}. The days that "
            "were not issued have been replayed under the new ones, to calibrate the reserve."
        )
        return [Diagnostic("settings-changed", Severity.MAJOR, message, keys=[*changes], day=date)]

    def not_yet_in_force(self, date: datetime.date) -> list[Diagnostic]:
        """A warning about the issued `date`, if no day has been issued under today's scenario."""
        if not (changes := self._latest_changes):
            return []
        message = (
            f"{date} keeps the settings that it was issued under. These changes take effect with "
            f"the next day, or with --replace: {'; '.join(changes.values())}."
        )
        return [Diagnostic("settings-pending", Severity.CRITICAL, message, keys=[*changes])]

    @property
    def _latest_changes(self) -> dict[str, str]:
        return self._since[max(self._since)][1] if self._since else {}

    def _restored(self, about: dict[str, Any]) -> tuple[Scenario, dict[str, str]]:
        """A stored scenario, and by key a phrase for each way in which today's differs."""
        sections = tomllib.loads(about["scenario"])
        today = self._scenario.model_dump(exclude_none=True)
        sections["data"] = today["data"] | {key: sections["data"][key] for key in _DATA_KEYS}
        for section, key in (name.split(".") for name in _FREE_KEYS):
            sections.setdefault(section, {})[key] = getattr(getattr(self._scenario, section), key)
        sections |= {name: today[name] for name in _FREE_SECTIONS}
        # A user's own policy is known only by its name, so today's stands for it.
        entries = zip(sections["simulation"]["policies"], about["policies"], strict=False)
        policies = [
            self._policies.get(name, entry) if ":" in entry else entry for entry, name in entries
        ]
        policies = [p for p in policies if not str(p).startswith(SCRIPT_POLICY)]
        sections["simulation"]["policies"] = policies or self._scenario.simulation.policies
        files = input_files(Scenario(**sections)).keys() & input_files(self._scenario).keys()
        _copy_files(today, sections, files)
        scenario = Scenario(**sections)  # A key that is newer than the record takes its default.
        was, now = (
            {key: inline_toml(value) for key, value in keys.items() if value is not None}
            for keys in map(keys_without_paths, (scenario, self._scenario))
        )
        was["simulation.policies"] = inline_toml(about["policies"])
        now["simulation.policies"] = inline_toml([*self._policies])
        return scenario, {
            key: f"{key} is {now.get(key, 'not set')}, and was {was.get(key, 'not set')}"
            for key in was | now
            if was.get(key) != now.get(key)
        }


def _copy_files(source: Sections, target: Sections, keys: set[str], prefix: str = "") -> None:
    """Have the dotted `keys` in `target` read the files of `source`, with their own mark-ups."""
    for key in source.keys() & target.keys():
        new, old = source[key], target[key]
        if prefix + key in keys:
            mark_up = {k: old[k] for k in MARK_UP if isinstance(old, dict) and k in old}
            if mark_up or isinstance(new, dict):
                file = new if isinstance(new, dict) else {"file": new}
                new = {k: value for k, value in file.items() if k not in MARK_UP} | mark_up
            target[key] = new
        elif isinstance(new, dict) and isinstance(old, dict):
            _copy_files(new, old, keys, f"{prefix}{key}.")
