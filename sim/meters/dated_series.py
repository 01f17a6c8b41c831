"""One column of a dated file, such as prices, as values that hold over intervals of time."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from scheduling.arrays import Floats, Ints
from scheduling.errors import InputError
from sim.meters.journal import Journal
from sim.meters.layouts import headers, roles
from sim.meters.layouts.vendors import Vendor
from sim.meters.layouts.vocabulary import is_time, label_in, words
from sim.meters.readings import DAY_S, HOUR_S, Readings, Stamps
from sim.meters.tables.files import files_in
from sim.meters.tables.numbers import read_numbers
from sim.meters.tables.reading import read_tables
from sim.meters.tables.stamps import read_stamps
from sim.meters.tables.table import Table, normalised
from sim.meters.timeline.numbering import with_numbers_placed
from sim.meters.timeline.zones import Zone, clock_seconds, fixed_zone, named_zone, possible_instants
from sim.scenario.data_section import DataSettings
from sim.scenario.varying import DatedFile
from sim.text.wording import listed, printable, quoted, shown

_NUMBER = re.compile(r"[-+−]?[.,]?\d")
_FORM_KEY = re.compile(r"data\.(timezone|interval_label|date_order|decimal_mark)")


@dataclass(frozen=True)
class DatedSeries:
    """Ascending intervals that do not overlap. Those without a value are left out."""

    place: str
    row_word: str
    header: str
    lines: Ints
    start_s: Ints
    end_s: Ints
    """Both in UTC if `zoned`, else on the clock."""
    values: Floats
    zoned: bool

    def at(self, row: int | np.integer) -> str:
        return f"{self.place}, {self.row_word} {self.lines[row]}"

    def means(self, start_s: Ints, step_s: int) -> Floats:
        """The mean over each step that begins at `start_s`. NaN where any part has no value."""
        means = np.full(len(start_s), np.nan)
        firsts = np.searchsorted(self.end_s, start_s, "right")
        ends = np.searchsorted(self.start_s, start_s + step_s)
        for step, rows in enumerate(map(slice, firsts, ends)):
            held_s = np.minimum(self.end_s[rows], start_s[step] + step_s)
            held_s -= np.maximum(self.start_s[rows], start_s[step])
            if held_s.sum() == step_s:
                means[step] = self.values[rows] @ (held_s / step_s)
        return means


class _Journal(Journal):
    def ask(self, key: str, question: str, guess: object) -> None:
        """There is no `--set data...` to offer, so a question is not put off."""
        raise InputError(question)


def read_series(
    given: DatedFile, key: str, fit: Callable[[str], int], homes: Zone | None, notes: list[str]
) -> DatedSeries:
    """The series that `key` names. Of several columns it is the one whose header has most `fit`."""
    with _naming(key):
        return _series(_table(Path(given.file), notes), given, key, fit, homes, notes)


def read_every_series(
    given: DatedFile, key: str, homes: Zone | None, notes: list[str]
) -> list[DatedSeries]:
    """A series for each column of numbers, or for the one that `given` names."""
    with _naming(key):
        table = _table(Path(given.file), notes)
        context = roles.Context(table, Vendor(), _Journal(DataSettings()))
        named = _named_columns(table, roles.time_columns(context))
        numeric = [
            name for at, name in named.items() if any(map(_NUMBER.match, table.distinct(at)[0]))
        ]
        if numeric and not given.column:
            others = (quoted(name) for name in named.values() if name not in numeric)
            notes += [
                f"{key}: did not use the column {name}, which has no numbers." for name in others
            ]
        columns = [given.column] if given.column or not named else numeric or [*named.values()]
        return [
            _series(table, given.model_copy(update={"column": column}), key, len, homes, notes)
            for column in columns
        ]


@contextmanager
def _naming(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(_about(key, str(error))) from None


def _about(key: str, message: str) -> str:
    """A message of the meter files' readers, with the options of `key` in place of theirs."""
    message = message.replace(" Name it in data.columns.timestamp.", ' Head it "timestamp".')
    if found := _FORM_KEY.search(message):
        message = _FORM_KEY.sub(r"\1", message) + f" Write it as {written(key, found[1])}."
    return f"{key}: {message}"


def written(key: str, option: str, value: str = "...") -> str:
    """How a scenario gives one option of a dated file."""
    return f'{key} = {{file = "...", {option} = "{value}"}}'


def _table(path: Path, notes: list[str]) -> Table:
    files = files_in(path, notes)
    tables = [table for file in files for table in read_tables(file, headers.find_header, notes)]
    if len(tables) > 1:
        raise InputError(f"{printable(str(path))} holds {len(tables)} tables. Keep one.")
    if not tables or not len(tables[0].lines):
        raise InputError(
            f"{printable(str(path))} has no table of timestamps and values. Give it a header, "
            'such as "timestamp,eur_per_mwh", and a row for each interval.'
        )
    return tables[0]


def _series(
    table: Table,
    given: DatedFile,
    key: str,
    fit: Callable[[str], int],
    homes: Zone | None,
    notes: list[str],
) -> DatedSeries:
    journal = _Journal(
        DataSettings(date_order=given.date_order, interval_label=given.interval_label)
    )
    times = roles.time_columns(roles.Context(table, Vendor(), journal))
    column = _value_column(table, times, given.column, key, fit, notes)
    remedy = 'Set data.decimal_mark to "." or ",".'
    (values,) = read_numbers(table, [column], given.decimal_mark, remedy)
    header = " ".join(table.header[at] for at in times)
    stamps = read_stamps(table, times, journal, label_in(header))
    codes = np.zeros_like(table.lines)
    batch = Readings(table.place, table.row_word, table.lines, [""], codes, stamps, ())
    stamps = with_numbers_placed([batch], journal)[0].stamps
    notes += [_about(key, note) for note in journal.sentences() if "had no effect" not in note]

    zone = named_zone(given.timezone) if given.timezone else None
    if {"utc", "gmt"} & set(words(header)):
        zone = fixed_zone(0)
    if homes and not zone and stamps.offset_s is None:
        raise InputError(
            f"{table.place} has times with no offset from UTC, so their zone is unclear. Name it, "
            f"as in {written(key, 'timezone', str(homes))}."
        )
    ends = _labels_ends(table, stamps, given.interval_label, key)
    instant_s = _instants(table, stamps, zone, ends, np.isfinite(values))
    rows = _distinct_rows(table, instant_s, values, key)
    instant_s, clocks = instant_s[rows], [stamps.clock_s[stamps.codes[rows]]]
    clocks += [clock_seconds(instant_s, homes)] if homes else []
    start_s: Ints
    end_s: Ints
    if ends:  # Time runs backward from an end as it runs forward from a start.
        start_s = instant_s - _lengths_s(-instant_s[::-1], [-own[::-1] for own in clocks])[::-1]
        end_s = instant_s
    else:
        start_s, end_s = instant_s, instant_s + _lengths_s(instant_s, clocks)
    if not (known := np.isfinite(values[rows])).any():
        raise InputError(f"{table.place}: column {quoted(table.header[column])} is empty.")
    return DatedSeries(
        table.place,
        table.row_word,
        table.header[column],
        table.lines[rows][known],
        start_s[known],
        end_s[known],
        values[rows][known],
        zoned=bool(zone) or stamps.offset_s is not None,
    )


def _named_columns(table: Table, times: list[int]) -> dict[int, str]:
    return {
        at: header
        for at, header in enumerate(table.header)
        if header and at not in times and not is_time(header)
    }


def _value_column(
    table: Table,
    times: list[int],
    wanted: str | None,
    key: str,
    fit: Callable[[str], int],
    notes: list[str],
) -> int:
    named = _named_columns(table, times)
    most = max(map(fit, named.values()), default=0)
    chosen = [
        at
        for at, header in named.items()
        if (normalised(header) == normalised(wanted) if wanted else fit(header) == most)
    ]
    if not named:
        raise InputError(f"{table.place} has no column beside its times. Add one with a header.")
    if len(chosen) != 1:
        trouble = f"{len(chosen)} columns {quoted(wanted)}" if wanted else "several columns"
        raise InputError(
            f"{table.place} has {trouble}. Choose one of {listed([*map(quoted, named.values())])}, "
            f"as in {written(key, 'column', shown(next(iter(named.values()))))}."
        )
    if len(named) > 1 and not wanted:
        notes.append(f"{key} is the column {quoted(named[chosen[0]])} of its file.")
    return chosen[0]


def _labels_ends(table: Table, stamps: Stamps, label: str | None, key: str) -> bool:
    """Times are starts, unless the file says otherwise or looks as if they were not."""
    clock_s = np.unique(stamps.clock_s)
    label = stamps.label if stamps.labelled_by in ("format", "numbers") else label or stamps.label
    if label or len(clock_s) < 2:
        return label == "end"
    if clock_s[0] % DAY_S == clock_s[1] - clock_s[0] and not clock_s[-1] % DAY_S:
        raise InputError(
            f"{table.place}: the times run from one step after midnight to midnight, so they may "
            f"label the start or the end of each interval. Say which, as in "
            f"{written(key, 'interval_label', 'end')}."
        )
    return False


def _instants(
    table: Table, stamps: Stamps, zone: Zone | None, ends: bool, filled: np.ndarray
) -> Ints:
    """In an hour that the clocks repeat, the file's order tells which row is the earlier."""
    clock_s = stamps.clock_s[stamps.codes]
    if stamps.offset_s is not None:
        return clock_s - stamps.offset_s[stamps.codes]
    if zone is None:
        return clock_s
    first_s, last_s = possible_instants(clock_s, zone)
    if ends:  # An interval that ends at a clock change may be labelled by the clock before it.
        before = [own + 1 for own in possible_instants(clock_s - 1, zone)]
        rows = np.bincount(stamps.codes)[stamps.codes]
        first_s, last_s = min(
            [(first_s, last_s), (before[0], before[1])],
            key=lambda pair: np.abs(1 + np.sign(pair[1] - pair[0]) - rows).sum(),
        )
    if (skipped := (first_s > last_s) & filled).any():
        raise InputError(
            f"{table.at(skipped.argmax())}: the clocks of {zone} skipped this time. If the file "
            'keeps standard time all year, set data.timezone to its offset, such as "+01:00".'
        )
    again = pd.Series(clock_s).duplicated("first" if clock_s[0] <= clock_s[-1] else "last")
    return np.where(again, last_s, first_s)


def _distinct_rows(table: Table, instant_s: Ints, values: Floats, key: str) -> Ints:
    """One row for each instant, in order of time. A repeat may be empty, or say the same."""
    rows = np.lexsort((np.isnan(values), instant_s))
    repeat = np.diff(instant_s[rows]) == 0
    if (clash := repeat & (np.abs(np.diff(values[rows])) > 0)).any():
        first, second = rows[clash.argmax() :][:2]
        raise InputError(
            f"{table.at(second)} gives another value for the time of {table.row_word} "
            f"{table.lines[first]}. Keep one. If the clocks went back then, name their zone, as in "
            f"{written(key, 'timezone', 'Europe/Brussels')}."
        )
    if repeat.all():
        raise InputError(f"{table.place} has only one time, which tells no step. Give a number.")
    return rows[np.append(True, ~repeat)]


def _lengths_s(instant_s: Ints, clocks: list[Ints]) -> Ints:
    """How long each row holds: until the next, but no longer than the step of the file there.

    The step may change along the file, as markets' have, if the new one is kept for two days.
    A step of the wall clock is an hour longer when the clocks go back.
    """
    apart_s = np.diff(instant_s)
    run = np.cumsum(np.append(0, np.diff(apart_s) != 0))
    count = np.bincount(run)[run]
    kept = (count * apart_s >= 2 * DAY_S) & (count > 3) | (count >= 24)
    steps_s, counts = np.unique(apart_s, return_counts=True)
    step_s = pd.Series(apart_s).where(kept).ffill().bfill().fillna(steps_s[counts.argmax()])
    usual_s = step_s.to_numpy(np.int64)
    whole = apart_s <= usual_s
    for clock_s in clocks:
        whole |= (np.diff(clock_s) == usual_s) & (usual_s > HOUR_S)
    lengths_s = np.where(whole, apart_s, usual_s)
    return np.append(lengths_s, min(usual_s[-1], apart_s[-2:].max()))
