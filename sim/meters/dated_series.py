"""Read a column of a dated file, such as prices, as values that each hold for an interval."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from scheduling.arrays import Floats, Ints
from scheduling.errors import InputError
from sim.meters.findings import InputNotes
from sim.meters.import_log import ImportLog
from sim.meters.layouts.headers import find_header
from sim.meters.layouts.stacks import TITLE
from sim.meters.layouts.timed_table import TimedTable, timed_tables
from sim.meters.readings import DAY_S, HOUR_S, Channel, FileRows, ReadingBatch, Series
from sim.meters.tables.files import files_in
from sim.meters.tables.reading import read_only_table
from sim.meters.tables.table import normalised
from sim.meters.timeline.clock_changes import resolve_instants
from sim.meters.timeline.labels import resolve_label
from sim.meters.timeline.numbering import place_numbered
from sim.meters.timeline.zones import Zone, clock_seconds, named_zone
from sim.scenario.data_section import DataSection
from sim.scenario.varying import DatedFile
from sim.text.wording import listed, printable, quoted, shown

_NUMBER = re.compile(r"[-+−]?[.,]?\d")
_OPTIONS = ("timezone", "interval_label", "date_order", "decimal_mark")
_FORM_KEY = re.compile(rf"data\.({'|'.join(_OPTIONS)})")


@dataclass(frozen=True)
class DatedSeries(FileRows):
    """A series over ascending intervals that do not overlap. Empty intervals are left out."""

    header: str
    start_s: Ints
    end_s: Ints
    """Both in UTC if `zoned`, else on the clock."""
    values: Floats
    zoned: bool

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


class _StrictImportLog(ImportLog):
    def ask(self, key: str, question: str, guess: object) -> None:
        """Raise at once, since a dated file's options cannot be given as `--set data...`."""
        raise InputError(question, code="questions", guesses={key: guess})


def read_series(
    given: DatedFile, key: str, fit: Callable[[str], int], homes: Zone | None, notes: InputNotes
) -> DatedSeries:
    """Read the file of `key`. Of several columns, take the header that `fit` scores highest."""
    with _open_table(given, key, notes) as timed:
        column = _value_column(timed, given.column, key, fit)
        if len(_named_columns(timed)) > 1 and not given.column:
            name = timed.table.header[column]
            message = f"{key} is the column {quoted(name)} of its file."
            notes.add("column-chosen", message, column=name)
        return _read_column(timed, column, key, homes)


def read_every_series(
    given: DatedFile, key: str, homes: Zone | None, notes: InputNotes
) -> list[DatedSeries]:
    """Read each column of numbers as a series, or only the column that `given` names."""
    with _open_table(given, key, notes) as timed:
        named = _named_columns(timed)
        numeric = [
            n for at, n in named.items() if any(map(_NUMBER.match, timed.table.distinct(at)[0]))
        ]
        wanted = [given.column] if given.column else numeric or [*named.values()]
        for name in named.values():
            if not given.column and name not in wanted:
                message = f"{key}: did not use the column {quoted(name)}, which has no numbers."
                notes.add("unused-columns", message, columns=[name])
        return [_read_column(timed, _value_column(timed, name, key), key, homes) for name in wanted]


@contextmanager
def _open_table(given: DatedFile, key: str, notes: InputNotes) -> Iterator[TimedTable]:
    """Open the file's one table. Errors and notes from the meter readers are put under `key`."""
    settings = DataSection(**given.model_dump(include={*_OPTIONS}))
    log = _StrictImportLog(settings, time_column_remedy='Head it "timestamp".')
    path = Path(given.file)
    try:
        table = read_only_table(files_in(path, notes), find_header, notes)
        if table is None or not len(table.lines):
            raise InputError(
                f"{printable(str(path))} has no table of timestamps and values. Give it a header, "
                'such as "timestamp,eur_per_mwh", and a row for each interval.',
                code="no-header",
            )
        timed, *others = timed_tables(table, "", log)
        if others:
            raise InputError(f"{table.place} holds {len(others) + 1} tables. Keep one.")
        if not _named_columns(timed):
            message = f"{table.place} has no column beside its times. Add one with a header."
            raise InputError(message, code="no-value-column")
        yield timed
    except InputError as error:
        raise InputError(_under_key(key, str(error)), code=error.code, **error.values) from None
    for note in log.diagnostics():
        if note.code != "unused-key":
            notes.add(note.code, _under_key(key, note.message), **note.values)


def _under_key(key: str, message: str) -> str:
    """Put `key` before a message, and refer to the file's options in place of `data` keys."""
    if found := _FORM_KEY.search(message):
        message = _FORM_KEY.sub(r"\1", message) + f" Write it as {option_example(key, found[1])}."
    return f"{key}: {message}"


def option_example(key: str, option: str, value: str = "...") -> str:
    """Show how a scenario sets one option of a dated file, for a message."""
    return f'{key} = {{file = "...", {option} = "{value}"}}'


def _read_column(timed: TimedTable, column: int, key: str, homes: Zone | None) -> DatedSeries:
    """Read one column. Its rows are placed in time in the same way as a meter's."""
    table, log = timed.table, timed.log
    (values,) = timed.numbers([column])
    batch = replace(timed.rows_of_one(), series=(Series(Channel("net"), None, values),))
    (batch,) = place_numbered([batch], log)
    zone = named_zone(log.settings.timezone) if log.settings.timezone else None
    zoned = bool(zone) or batch.stamps.offset_s is not None
    if homes and not zoned:
        raise InputError(
            f"{table.place} has times with no offset from UTC, so their zone is unclear. Name it, "
            f"as in {option_example(key, 'timezone', str(homes))}.",
            code="zone-unclear",
        )
    batch = resolve_label(batch.assume_starts(), counting=False, log=log)
    batch, instant_s = resolve_instants(batch, zone, log, metered=False)
    stamps, values = batch.stamps, batch.series[0].values
    rows = _distinct_rows(batch, instant_s, key)
    instant_s, clocks = instant_s[rows], [stamps.clock_s[stamps.codes[rows]]]
    clocks += [clock_seconds(instant_s, homes)] if homes else []
    start_s: Ints
    end_s: Ints
    if stamps.label == "end":  # Time runs backward from an end as it runs forward from a start.
        start_s = (
            instant_s - _lengths_s(-instant_s[::-1], [-clock_s[::-1] for clock_s in clocks])[::-1]
        )
        end_s = instant_s
    else:
        start_s, end_s = instant_s, instant_s + _lengths_s(instant_s, clocks)
    if not (known := np.isfinite(values[rows])).any():
        message = f"{table.place}: column {quoted(table.header[column])} is empty."
        raise InputError(message, code="empty-column", column=table.header[column])
    return DatedSeries(
        table.place,
        table.row_word,
        batch.lines[rows][known],
        table.header[column],
        start_s[known],
        end_s[known],
        values[rows][known],
        zoned,
    )


def _named_columns(timed: TimedTable) -> dict[int, str]:
    header = timed.table.header
    return {at: header[at] for at in timed.untimed if header[at] not in ("", TITLE)}


def _value_column(
    timed: TimedTable, wanted: str | None, key: str, fit: Callable[[str], int] = len
) -> int:
    table, named = timed.table, _named_columns(timed)
    most = max(map(fit, named.values()))
    chosen = [
        at
        for at, header in named.items()
        if (normalised(header) == normalised(wanted) if wanted else fit(header) == most)
    ]
    if len(chosen) != 1:
        trouble = f"{len(chosen)} columns {quoted(wanted)}" if wanted else "several columns"
        raise InputError(
            f"{table.place} has {trouble}. Choose one of {listed([*map(quoted, named.values())])}, "
            f"as in {option_example(key, 'column', shown(next(iter(named.values()))))}.",
            code="ambiguous-column",
        )
    return chosen[0]


def _distinct_rows(batch: ReadingBatch, instant_s: Ints, key: str) -> Ints:
    """Pick one row for each instant, in time order. A duplicate must be empty or agree."""
    values = batch.series[0].values
    rows = np.lexsort((np.isnan(values), instant_s))
    repeat = np.diff(instant_s[rows]) == 0
    if (clash := repeat & (np.abs(np.diff(values[rows])) > 0)).any():
        first, second = rows[clash.argmax() :][:2]
        raise InputError(
            f"{batch.at(second)} gives another value for the time of {batch.row_word} "
            f"{batch.lines[first]}. Keep one. If the clocks went back then, name their zone, as in "
            f"{option_example(key, 'timezone', 'Europe/Brussels')}.",
            code="conflicting-readings",
            lines=[*batch.lines[[first, second]]],
        )
    if repeat.all():
        raise InputError(f"{batch.place} has only one time, which tells no step. Give a number.")
    return rows[np.append(True, ~repeat)]


def _lengths_s(instant_s: Ints, clocks: list[Ints]) -> Ints:
    """Find how long each row holds: until the next row, but at most the file's step there.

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
