"""The record of one import: what was understood, and what the user must be told."""

from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

from sim.scenario.data_section import DataSettings, Role
from sim.text.wording import counted, listed

_FORM_KEYS = ("unit", "interval_label", "date_order", "decimal_mark")


@dataclass
class Journal:
    """Hands out the user's settings, and collects facts and notes from every file."""

    settings: DataSettings
    notes: list[str] = field(default_factory=list)
    facts: dict[str, list[str]] = field(default_factory=dict)
    """For a topic such as "Unit", each different finding."""
    _file_notes: dict[tuple[str, str], dict[str, int]] = field(default_factory=dict)
    _asked: set[str] = field(default_factory=set)

    def setting(self, key: str) -> Any:
        """The value of `data.<key>`, which thereby counts as having had an effect."""
        self._asked.add(key)
        return getattr(self.settings, key)

    def mapped(self, role: Role) -> list[str]:
        """The headers in `data.columns.<role>`, which thereby counts as having had an effect."""
        self._asked.add(f"columns.{role}")
        value = (self.settings.columns or {}).get(role, [])
        return [value] if isinstance(value, str) else value

    def understood(self, topic: str, finding: str) -> None:
        """Record a fact for the summary of `gridchorus import`."""
        findings = self.facts.setdefault(topic, [])
        if finding not in findings:
            findings.append(finding)

    def about(self, place: str, sentence: str, count: int = 1, noun: str = "") -> None:
        """A note on one file, merged with the same note on others.

        With a `noun`, "{count}" in the sentence becomes the total. A count of 0 notes nothing.
        """
        if count:
            counts = self._file_notes.setdefault((sentence, noun), {})
            counts[place] = counts.get(place, 0) + int(count)

    def sentences(self) -> tuple[str, ...]:
        """Every note. Files are named without their folders, since reports get passed on."""
        on_files = []
        for (sentence, noun), counts in self._file_notes.items():
            names = listed([PurePath(place).name for place in counts], most=3)
            total = counted(sum(counts.values()), noun)
            on_files.append(f"{names}: {sentence.replace('{count}', total) if noun else sentence}")
        given = [key for key in _FORM_KEYS if getattr(self.settings, key) is not None]
        given += [f"columns.{role}" for role in self.settings.columns or {}]
        idle = [
            f"data.{key} had no effect: nothing in these data depends on it."
            for key in given
            if key not in self._asked
        ]
        return tuple(dict.fromkeys([*on_files, *self.notes, *idle]))
