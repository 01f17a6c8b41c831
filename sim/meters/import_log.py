"""The log of one import: what was understood, and what the user must be told or asked."""

import contextlib
import re
import shlex
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

import pandas as pd

from scheduling.errors import InputError
from sim.meters.findings import InputNotes, cases_on, distinct, finding
from sim.scenario.data_section import DataSection, Role
from sim.scenario.section import as_list
from sim.scenario.toml_text import inline_toml
from sim.text.diagnostics import Diagnostic, Severity
from sim.text.wording import counted, listed, printable

FORM_KEYS = ("unit", "interval_label", "date_order", "decimal_mark", "file_timezone")


@dataclass
class ImportLog:
    """Tracks which settings the readers use, and collects their facts, notes and questions."""

    settings: DataSection
    may_guess_zone: bool = False
    """Whether only times of day matter, so that any zone that fits the file will do."""
    zone_guessed: bool = False
    time_column_remedy: str = "Name it in data.columns.timestamp."
    notes: InputNotes = field(default_factory=InputNotes)
    facts: dict[str, list[str]] = field(default_factory=dict)
    """For a topic such as "Unit", each distinct fact that was found."""
    _file_notes: dict[tuple[str, str, str], Counter[str]] = field(default_factory=dict)
    _file_cases: dict[tuple[str, Severity, str, str], list[pd.DataFrame]] = field(
        default_factory=dict
    )
    _values: dict[str, dict[str, Any]] = field(default_factory=dict)
    _consulted: set[str] = field(default_factory=set)
    _questions: dict[str, tuple[str, object]] = field(default_factory=dict)
    _follow_ups: dict[str, tuple[str, str]] = field(default_factory=dict)

    def setting(self, key: str) -> Any:
        """Return the value of `data.<key>`, and record that the key had an effect."""
        self._consulted.add(key)
        return getattr(self.settings, key)

    def mapped_columns(self, role: Role) -> list[str | int]:
        """Return the columns in `data.columns.<role>`, and record that the key had an effect."""
        self._consulted.add(f"columns.{role}")
        return as_list((self.settings.columns or {}).get(role, []))

    def add_fact(self, topic: str, fact: str) -> None:
        """Record a fact for the summary of `gridchorus import`."""
        if fact not in self.facts.setdefault(topic, []):
            self.facts[topic].append(fact)

    def note(
        self, place: str, code: str, sentence: str, count: int = 1, noun: str = "", **values: Any
    ) -> None:
        """Add a note on one file. The same note on several files is reported once.

        With a `noun`, "{count}" in the sentence becomes the total. A count of 0 notes nothing.
        """
        if count:
            self._file_notes.setdefault((code, sentence, noun), Counter())[place] += int(count)
            self._values[sentence] = values

    def note_days(
        self,
        place: str,
        code: str,
        template: str,
        days: Collection[Any],
        noun: str = "reading",
        severity: Severity = Severity.INFO,
    ) -> None:
        """Add a note on one file with one case for each of `days`, so that it can be filtered."""
        if len(days):
            key = code, severity, template, noun
            self._file_cases.setdefault(key, []).append(cases_on(days, place))

    def ask(self, key: str, question: str, guess: object) -> None:
        """Defer a question that `data.<key>` settles, so that all can be asked at once.

        The caller goes on with `guess` only to find further questions. No result is returned.
        """
        self._questions.setdefault(key, (question, guess))
        if key in self._follow_ups:
            self.ask(*self._follow_ups[key], None)

    def ask_follow_up(self, first_key: str, key: str, question: str) -> None:
        """Prepare a follow-up question on `key`, which is asked only if `first_key` is."""
        self._follow_ups[first_key] = key, question

    @contextlib.contextmanager
    def collect_questions(self, command: str = "") -> Iterator[None]:
        """Raise one error with all the deferred questions, and a `command` that answers them."""
        try:
            yield
        except InputError:
            # What goes wrong after a guess may be the guess's fault.
            if not self._questions:
                raise
        if not self._questions:
            return
        questions = dict.fromkeys(question for question, _ in self._questions.values())
        guesses = {key: guess for key, (_, guess) in self._questions.items()}
        flags = [f"--set {_set_argument(key, guess)}" for key, guess in guesses.items()]
        opening = "run" if command else "add this to the command, or set the same keys in [data]"
        unknown = None in guesses.values()
        advice = "Check each value below, which is a guess" + (", fill in each ?" * unknown)
        answer = printable(" ".join([command, *flags]).strip())
        message = "\n".join([*questions, f"{advice}, and {opening}:", f"  {answer}"])
        raise InputError(message, code="questions", guesses=guesses)

    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """Collect all notes. Files are named without their folders, since reports get shared."""
        notes = InputNotes()
        for (code, sentence, noun), counts in self._file_notes.items():
            text = sentence.replace("{count}", counted(counts.total(), noun)) if noun else sentence
            notes.add(
                code, _file_prefix(counts) + text, count=counts.total(), **self._values[sentence]
            )
        for (code, severity, text, noun), parts in self._file_cases.items():
            template, cases = Diagnostic(code, severity, text), pd.concat(parts)
            notes.append(finding(template, cases, noun, _file_prefix(cases.home.unique())))
        notes += self.notes
        given = [key for key in FORM_KEYS if getattr(self.settings, key) is not None]
        given += [f"columns.{role}" for role in self.settings.columns or {}]
        for key in (f"data.{key}" for key in given if key not in self._consulted):
            message = f"{key} had no effect: nothing in these data depends on it."
            notes.add("unused-key", message, key=key)
        return distinct(notes)


def _file_prefix(places: Collection[str]) -> str:
    return f"{listed([PurePath(place).name for place in places], most=3)}: "


def _set_argument(key: str, value: object) -> str:
    """Format the argument of `--set`, quoted for a shell."""
    bare = isinstance(value, str) and re.fullmatch(
        r"(?!true|false|none|inf|nan)[A-Za-z][\w /.()]*", value
    )
    return shlex.quote(
        f"data.{key}={'?' if value is None else value if bare else inline_toml(value)}"
    )
