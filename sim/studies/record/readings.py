"""Every reading that a record has been given, and whole days of a fleet from them."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from scheduling.arrays import Flags, Floats, Ints
from scheduling.errors import InputError
from scheduling.threads import in_blocks
from sim.meters.findings import InputNotes
from sim.meters.meter_data import MeterData
from sim.meters.timeline.strays import without_stray_readings
from sim.meters.timeline.zones import clock_seconds, local_times, named_zone, zone_name
from sim.simulation.serialization import Entry
from sim.studies.record.store import RecordStore
from sim.text.diagnostics import Severity
from sim.text.wording import natural_key

_GRACE_DAYS = 2
"""A home has left once it has no reading on this many measured days."""
_SIMILARITY_DAYS = 28
_SAME_KW = 1e-9
_NIGHT_HOURS = 4
_CHECKED_HOMES = 128
_GAP_CODES = ("partial-day", "days-absent", "days-left-out", "homes-left-out")
"""Notes on what one export lacks. They are dropped, since the record may have those readings."""


@dataclass(frozen=True)
class _RecordedDay:
    homes: tuple[str, ...]
    start_s: Ints
    clock_s: Ints
    power_kw: Floats
    """(load and PV, or net demand alone; homes; steps), NaN where there is no reading."""
    battery: dict[str, Floats]
    """As in `MeterData`."""

    def tables(self, homes: Sequence[str], battery_keys: Sequence[str]) -> Floats:
        """`power_kw` and then the battery's tables, with a row for each of `homes`."""
        tables, unknown = self.power_kw, np.full(self.power_kw.shape[1:], np.nan)
        if battery_keys:
            tables = np.array([*tables, *(self.battery.get(key, unknown) for key in battery_keys)])
        if homes == self.homes:
            return tables
        rows = _rows_of(homes, self.homes)
        return np.where(rows[:, None] >= 0, tables[:, rows], np.nan)


class RecordedReadings:
    """The readings stored in a record, updated with those of today's `export`."""

    def __init__(
        self, record: RecordStore, export: MeterData, before: datetime.date | None
    ) -> None:
        """Store the export's new readings in the record. Days from `before` on are ignored."""
        self._export, self._record, self.step_minutes = export, record, export.step_minutes
        self.corrected: dict[datetime.date, list[str]] = {}
        self.completed: dict[datetime.date, list[str]] = {}
        """The homes for which the export changes, or adds to, the readings of a stored day."""
        stored = record.all("readings")
        self._days = {date: _stored_day(entry) for date, entry in stored.items()}
        whole = export.with_partial_days or export
        self.exported = set(whole.homes)
        new = {d: day for d, day in _days_of(whole) if before is None or d < before}
        self._new_homes: dict[datetime.date, Sequence[str]] = {}
        self._zone_name = self._common_zone(whole, new, [*stored.values()][-1:])
        for date, day in new.items():
            self._add(date, day)
        self._days = {d: self._days[d] for d in sorted(self._days) if before is None or d < before}
        self._lay_out(before)
        self._notes = [note for note in export.notes if note.code not in _GAP_CODES]
        self._leave_out_strays()
        self.stray_notes = [note for note in self._notes if note.code == "stray-readings"]

    def fleet(self) -> tuple[str, ...]:
        """The homes that are in the export, have reported lately, and have a whole day."""
        since = np.flatnonzero(self._measured)[-_GRACE_DAYS:][0]
        chosen = self._seen[:, since:].any(axis=1) & (self._whole & self._measured).any(axis=1)
        names = np.array(self.homes, object)[chosen]
        return tuple(name for name in names if name in self.exported)

    @property
    def dates(self) -> list[datetime.date]:
        return [*self._days]

    @property
    def is_new(self) -> Flags:
        """The (homes, days) for which the export gave new or other readings."""
        return np.array([np.isin(self.homes, self._new_homes.get(d, ())) for d in self._days]).T

    def daily_means(self) -> tuple[Floats, Floats]:
        """The mean size of each series, and the mean net demand at night, as (..., homes, days).

        The series are the load and the PV, or else the net demand, and then the batteries' power.
        """
        batteries_kw = [kw for key, kw in self._battery.items() if key == "battery_kw"]
        is_night = np.asarray(self._starts.hour < _NIGHT_HOURS)

        def of_block(homes: slice) -> Floats:
            power_kw = self._power_kw[:, homes]
            night_kw = np.where(is_night, power_kw[0] - power_kw[1:].sum(axis=0), np.nan)
            values_kw = np.array(
                [*abs(power_kw), *(abs(kw[homes]) for kw in batteries_kw), night_kw]
            )
            is_read = np.isfinite(values_kw)
            values_kw[~is_read] = 0.0
            sums = np.add.reduceat(values_kw, self._first_steps, axis=2)
            counts = np.add.reduceat(is_read, self._first_steps, axis=2, dtype=np.int32)
            return sums / np.where(counts, counts, np.nan)

        means_kw = np.concatenate(in_blocks(of_block, len(self.homes), _CHECKED_HOMES), axis=1)
        return means_kw[:-1], means_kw[-1]

    def ends(self, homes: Sequence[str]) -> pd.DatetimeIndex:
        """When the readings of each of `homes` end. A reading that stands alone does not count."""
        rows = _rows_of(homes, self.homes)
        read = self._read[rows]
        step = pd.Timedelta(minutes=self.step_minutes)
        read[:, 1:] &= read[:, :-1] & (self._starts[1:] - self._starts[:-1] == step)
        last = (read.shape[1] - 1 - read[:, ::-1].argmax(axis=1)) * read.any(axis=1)
        return self._starts[last] + step

    def meters(self, homes: tuple[str, ...]) -> MeterData:
        """The measured days of `homes`. A missing reading is taken from the most similar home."""
        rows = _rows_of(homes, self.homes)
        places, days = np.nonzero(~self._whole[rows] & self._measured)
        some = slice(None) if homes == self.homes and not len(places) else rows  # Saves a copy.
        power_kw, dates = self._power_kw[:, some], np.array([*self._days], "datetime64[D]")
        for place in np.unique(places):
            alike = self._by_similarity(rows[place])
            for day in days[places == place]:
                other, steps = alike[self._whole[alike, day].argmax()], self._day_of_step == day
                steps &= np.isnan(power_kw[:, place]).any(axis=0)
                power_kw[:, place, steps] = self._power_kw[:, other, steps]

        notes = InputNotes(self._notes)
        template = "For {homes}, a like home's readings stand in for missing ones on {days}."
        names = np.array(homes, object)[places]
        notes.add_dated("stand-in", template, dates[days], "", names, Severity.MAJOR)
        measured = dates[self._measured]
        lost = np.setdiff1d(np.arange(measured[0], measured[-1]), measured)
        template = "Left out {count} that most homes have no whole readings for: {days}."
        notes.add_dated("days-left-out", template, lost, "day")

        def on(chosen: Flags) -> MeterData:
            first, last = np.flatnonzero(chosen)[[0, -1]]
            steps = slice(first, last + 1) if chosen[first:last].all() else chosen
            load_kw, *pv_kw = power_kw[:, :, steps]
            meters = replace(self._export, homes=homes, notes=tuple(notes), no_whole_day=None)
            battery = {key: table[some][:, steps] for key, table in self._battery.items()}
            meters = replace(meters, starts=self._starts[steps], load_kw=load_kw, battery=battery)
            return replace(meters, pv_kw=pv_kw[0] if pv_kw else None, with_partial_days=None)

        steps = self._measured[self._day_of_step]
        return replace(on(steps), with_partial_days=None if steps.all() else on(~steps))

    def _add(self, date: datetime.date, new: _RecordedDay) -> None:
        self._new_homes[date] = new.homes
        if old := self._days.get(date):
            homes = tuple(sorted({*old.homes, *new.homes}, key=natural_key))
            keys, names = [*old.battery | new.battery], np.array(homes, object)
            old_kw, new_kw = old.tables(homes, keys), new.tables(homes, keys)
            changed = (np.abs(new_kw - old_kw) > _SAME_KW).any(axis=(0, 2))
            added = (np.isnan(old_kw) & np.isfinite(new_kw)).any(axis=(0, 2))
            for found, flags in ((self.corrected, changed), (self.completed, added)):
                if flags.any():
                    found[date] = names[flags].tolist()
            self._new_homes[date] = names[changed | added].tolist()
            if not self._new_homes[date]:
                return
            power_kw, battery = np.split(
                np.where(np.isnan(new_kw), old_kw, new_kw), [len(new.power_kw)]
            )
            new = replace(
                new, homes=homes, power_kw=power_kw, battery=dict(zip(keys, battery, strict=True))
            )
        self._days[date] = new
        about = {"homes": new.homes, "timezone": self._zone_name}
        arrays = {"start_s": new.start_s, "clock_s": new.clock_s, "power_kw": new.power_kw}
        self._record.put("readings", date, Entry(about, arrays | new.battery))

    def _common_zone(
        self, export: MeterData, new: dict[datetime.date, _RecordedDay], latest: list[Entry]
    ) -> str | None:
        """Check that the export fits the record, and return a zone that fits the clocks of both."""
        names = [entry.about["timezone"] for entry in latest] + [zone_name(export.starts)]
        if not latest:
            return names[0]
        old = next(iter(self._days.values()))
        kinds = ("net meters", "load and PV")
        if (exported := kinds[export.pv_kw is not None]) != (kept := kinds[len(old.power_kw) - 1]):
            holds = f"{kept}, and these data are of {exported}"
            raise self._mismatch_error("meters", holds, "Export them as before")
        if (minutes := int(old.start_s[1] - old.start_s[0]) // 60) != export.step_minutes:
            holds = f"steps of {minutes} minutes, and these data have {export.step_minutes}"
            raise self._mismatch_error("step", holds, f"Set data.step_minutes = {minutes}")
        days = [*self._days.values(), *new.values()]
        start_s, clock_s = np.hstack([[day.start_s, day.clock_s] for day in days])
        same_kind = (names[0] is None) == (names[1] is None)
        # A named zone knows tomorrow's clock change, and an offset does not.
        for name in sorted(names, key=lambda name: "/" not in str(name)):
            zone = named_zone(name) if name else None
            if same_kind and np.array_equal(clock_seconds(start_s, zone), clock_s):
                return name
        kept, exported = (name or "no time zone" for name in names)
        holds = f"times in {kept}, and these data are in {exported}"
        raise self._mismatch_error("zone", holds, "Set data.timezone to the zone that both keep")

    def _mismatch_error(self, aspect: str, holds: str, remedy: str) -> InputError:
        message = (
            f"The record in {self._record.folder} holds {holds}. {remedy}, or start a new record "
            "in another folder."
        )
        return InputError(message, code="record-mismatch", aspect=aspect)

    def _lay_out(self, before: datetime.date | None) -> None:
        days = [*self._days.values()]
        if not days:
            raise InputError(f"The data have no day before {before}. Choose a later data.day.")
        self.homes = tuple(sorted({name for day in days for name in day.homes}, key=natural_key))
        keys = sorted({key for day in days for key in day.battery})
        by_day = [day.tables(self.homes, keys) for day in days]
        tables = np.empty((*by_day[0].shape[:2], sum(table.shape[2] for table in by_day)))
        in_blocks(
            lambda homes: np.concatenate([t[:, homes] for t in by_day], 2, tables[:, homes]),
            len(self.homes),
        )
        self._power_kw, battery = np.split(tables, [len(days[0].power_kw)])
        self._battery = dict(zip(keys, battery, strict=True))
        start_s = np.concatenate([day.start_s for day in days])
        zone = named_zone(self._zone_name) if self._zone_name else None
        self._starts = local_times(start_s, zone)
        self._day_of_step = np.repeat(np.arange(len(days)), [len(day.start_s) for day in days])
        self._read = read = np.isfinite(self._power_kw).all(axis=0)
        self._first_steps = firsts = np.flatnonzero(np.diff(self._day_of_step, prepend=-1))
        self._seen = np.logical_or.reduceat(read, firsts, axis=1)
        self._whole = np.logical_and.reduceat(read, firsts, axis=1)
        due = self._seen | np.pad(self._seen[:, :-1], ((0, 0), (1, 0)))
        # On the last day, homes that reported the day before and not yet today count as missing.
        self._measured = 2 * self._whole.sum(axis=0) > due.sum(axis=0)
        self._measured[:-1] |= 2 * self._whole[:, :-1].sum(axis=0) > self._seen[:, :-1].sum(axis=0)
        if not self._measured.any():
            raise InputError("No day has whole readings for most homes. Export more complete data.")

    def _leave_out_strays(self) -> None:
        """An export that holds only a stray row, or an older release, may have stored one."""
        meters = MeterData(self.homes, self._starts, self.step_minutes, self._power_kw[0], None, "")
        if (sound := without_stray_readings(meters)) is meters:
            return
        self._notes += sound.notes
        *_, (date, steps) = sound.day_steps.items()
        day = self._days[date]
        rows = _rows_of(day.homes, self.homes)
        power_kw = np.where(np.isnan(sound.load_kw[rows][:, steps]), np.nan, day.power_kw)
        self._days = {d: self._days[d] for d in sound.day_steps} | {
            date: replace(day, power_kw=power_kw)
        }
        self._lay_out(None)

    def _by_similarity(self, row: int) -> Ints:
        """Sort all homes by mean squared distance from home `row`, on its latest whole days."""
        steps = np.isin(self._day_of_step, np.flatnonzero(self._whole[row])[-_SIMILARITY_DAYS:])
        power_kw = self._power_kw[:, :, steps]
        squares = np.square(power_kw - power_kw[:, row, None]).sum(axis=0)
        shared = np.isfinite(squares).sum(axis=1)
        distance = np.where(shared, np.nansum(squares, axis=1) / np.maximum(shared, 1), np.inf)
        return np.argsort(distance, kind="stable")


def _rows_of(homes: Sequence[str], among: Sequence[str]) -> Ints:
    """The place of each of `homes` in `among`, or -1 where it is not there."""
    return pd.Index(among, dtype=object).get_indexer(pd.Index(homes, dtype=object))


def _days_of(meters: MeterData) -> Iterator[tuple[datetime.date, _RecordedDay]]:
    start_s = meters.starts.as_unit("s").asi8
    clock_s = clock_seconds(start_s, meters.starts.tz)
    for date, steps in meters.day_steps.items():
        power_kw = np.array([rows[:, steps] for rows in meters.power_kw.values()], float)
        battery = {key: table[:, steps] for key, table in meters.battery.items()}
        yield date, _RecordedDay(meters.homes, start_s[steps], clock_s[steps], power_kw, battery)


def _stored_day(entry: Entry) -> _RecordedDay:
    arrays = dict(entry.arrays)
    start_s, clock_s = (arrays.pop(name).astype(np.int64) for name in ("start_s", "clock_s"))
    return _RecordedDay(
        tuple(entry.about["homes"]), start_s, clock_s, arrays.pop("power_kw"), arrays
    )
