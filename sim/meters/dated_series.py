"""Read a column of a dated file, such as prices, as values that each hold for an interval."""

import re
from collections.abc import Callable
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
HeaderFit = Callable[[str], int]
"""Scores a header. The highest score wins."""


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


class _DatedFileLog(ImportLog):
    time_column_remedy = 'Head it "timestamp".'

    def ask(self, key: str, question: str, guess: object) -> None:
        """Raise at once, since a dated file's options cannot be given as `--set data...`."""
        raise InputError(question, code="questions", guesses={key: guess})


def read_series(
    given: DatedFile, key: str, homes: Zone | None, notes: InputNotes, fit: HeaderFit | None = None
) -> list[DatedSeries]:
    """Read the file of the scenario's `key`, for homes in the zone `homes`.

    The column that `given` names is read, else the one that best suits `fit`, else all of numbers.
    """
    log = _DatedFileLog(DataSection(**given.model_dump(include={*_OPTIONS})))
    try:
        timed, named = _open_table(Path(given.file), log, notes)
        wanted = [given.column] if given.column or fit else _numeric_names(timed, named, key, notes)
        columns = (_value_column(timed, named, name, key, fit or len) for name in wanted)
        series = [_read_column(timed, column, key, homes) for column in columns]
    except InputError as error:
        raise InputError(_under_key(key, str(error)), code=error.code, **error.values) from None
    if fit and len(named) > 1 and not given.column:
        message = f"{key} is the column {quoted(series[0].header)} of its file."
        notes.add("column-chosen", message, column=series[0].header)
    for note in log.diagnostics():
        if note.code != "unused-key":
            notes.add(note.code, _under_key(key, note.message), **note.values)
    return series


def _open_table(path: Path, log: ImportLog, notes: InputNotes) -> tuple[TimedTable, dict[int, str]]:
    """Return the file's one table, and the headers of its columns beside the times."""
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
    header = timed.table.header
    if not (named := {at: header[at] for at in timed.untimed if header[at] not in ("", TITLE)}):
        message = f"{table.place} has no column beside its times. Add one with a header."
        raise InputError(message, code="no-value-column")
    return timed, named


def _numeric_names(
    timed: TimedTable, named: dict[int, str], key: str, notes: InputNotes
) -> list[str]:
    numeric = [named[at] for at in named if any(map(_NUMBER.match, timed.table.distinct(at)[0]))]
    for name in named.values():
        if numeric and name not in numeric:
            message = f"{key}: did not use the column {quoted(name)}, which has no numbers."
            notes.add("unused-columns", message, columns=[name])
    return numeric or [*named.values()]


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
    # End labels are start labels with time running backwards.
    way = -1 if stamps.label == "end" else 1
    lengths_s = _lengths_s(way * instant_s[::way], [way * clock_s[::way] for clock_s in clocks])
    start_s, end_s = (instant_s, instant_s + way * lengths_s[::way])[::way]
    if not (known := np.isfinite(values[rows])).any():
        message = f"{table.place}: column {quoted(table.header[column])} is empty."
        raise InputError(message, code="empty-column", column=table.header[column])
    header, rows = table.header[column], rows[known]
    place = table.place, table.row_word, batch.lines[rows]
    return DatedSeries(*place, header, start_s[known], end_s[known], values[rows], zoned)


def _value_column(
    timed: TimedTable, named: dict[int, str], wanted: str | None, key: str, fit: HeaderFit
) -> int:
    headers = [*named.values()]
    most = max(map(fit, headers))
    chosen = [
        at
        for at, header in named.items()
        if (normalised(header) == normalised(wanted) if wanted else fit(header) == most)
    ]
    if len(chosen) != 1:
        trouble = f"{len(chosen)} columns {quoted(wanted)}" if wanted else "several columns"
        raise InputError(
            f"{timed.table.place} has {trouble}. Choose one of {listed([*map(quoted, headers)])}, "
            f"as in {option_example(key, 'column', shown(headers[0]))}.",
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
