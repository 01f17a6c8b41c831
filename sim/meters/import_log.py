"""The log of one import: what was understood, and what the user must be told or asked."""

import contextlib
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from scheduling.arrays import Ints
from scheduling.errors import InputError
from sim.meters.findings import DatedDiagnostic, InputNotes, cases_on
from sim.scenario.data_section import DataSection
from sim.scenario.section import as_list
from sim.scenario.toml_text import inline_toml
from sim.text.diagnostics import Diagnostic, Severity
from sim.text.wording import counted, listed_files, printable

FORM_KEYS = ("unit", "interval_label", "date_order", "decimal_mark", "file_timezone")
_BARE_WORD = re.compile(r"(?!true|false|none|inf|nan)[A-Za-z][\w /.()]*")


class ImportLog:
    """Tracks which settings the readers use, and collects their facts, notes and questions."""

    time_column_remedy = "Name it in data.columns.timestamp."

    def __init__(self, settings: DataSection, may_guess_zone: bool = False) -> None:
        """With `may_guess_zone` only times of day matter, so any zone that fits will do."""
        self.settings, self.may_guess_zone = settings, may_guess_zone
        self.notes = InputNotes()
        self.facts: dict[str, list[str]] = {}
        """For a topic such as "Unit", each distinct fact that was found."""
        self.follow_ups: dict[str, tuple[str, str]] = {}
        """For a key, another key and its question, which is asked only if the first key is."""
        self.deadlines_s: Ints = np.empty(0, np.int64)
        """The instants, ascending, before which nothing may be filled in from later readings."""
        self.unsigned_battery = "", ""
        """The file and the name of a battery's series that does not say which way it counts."""
        self._file_notes: dict[tuple[str, str, str], Counter[str]] = defaultdict(Counter)
        self._file_cases: dict[tuple[str, Severity, str, str], list[pd.DataFrame]] = {}
        self._values: dict[str, dict[str, Any]] = {}
        self._consulted: set[str] = set()
        self._questions: dict[str, tuple[str, object]] = {}

    def setting(self, key: str) -> Any:
        """Return the value of `data.<key>`, and record that the key had an effect."""
        self._consulted.add(key)
        return getattr(self.settings, key)

    def mapped_columns(self, role: str) -> list[str | int]:
        """Return the columns in `data.columns.<role>`, and record that the key had an effect."""
        self._consulted.add(f"columns.{role}")
        columns: dict[Any, Any] = self.settings.columns or {}
        return as_list(columns.get(role, []))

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
            self._file_notes[code, sentence, noun][place] += int(count)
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
            key = code, severity, "{files}: " + template, noun
            self._file_cases.setdefault(key, []).append(cases_on(days, place))

    def ask(self, key: str, question: str, guess: object) -> None:
        """Defer a question that `data.<key>` settles, so that all can be asked at once.

        The caller goes on with `guess` only to find further questions. No result is returned.
        """
        self._questions.setdefault(key, (question, guess))
        if key in self.follow_ups:
            self.ask(*self.follow_ups[key], None)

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

    def diagnostics(self) -> InputNotes:
        """Collect all notes, and report the keys that were given to no effect."""
        notes = InputNotes()
        for (code, sentence, noun), counts in self._file_notes.items():
            text = sentence.replace("{count}", counted(counts.total(), noun)) if noun else sentence
            message = f"{listed_files(counts)}: {text}"
            notes.add(code, message, count=counts.total(), **self._values[sentence])
        for (code, severity, text, noun), cases in self._file_cases.items():
            notes.append(DatedDiagnostic(Diagnostic(code, severity, text), pd.concat(cases), noun))
        notes += self.notes
        given = [key for key in FORM_KEYS if getattr(self.settings, key) is not None]
        given += [f"columns.{role}" for role in self.settings.columns or {}]
        for key in (f"data.{key}" for key in given if key not in self._consulted):
            message = f"{key} had no effect: nothing in these data depends on it."
            notes.add("unused-key", message, key=key)
        return notes


def _set_argument(key: str, value: object) -> str:
    """Format the argument of `--set`, quoted for a shell."""
    bare = isinstance(value, str) and _BARE_WORD.fullmatch(value)
    text = "?" if value is None else value if bare else inline_toml(value)
    return shlex.quote(f"data.{key}={text}")
