"""From users' files, or a DataFrame, to whole days of meter data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from scheduling.arrays import Flags
from scheduling.day import MINUTES_PER_DAY
from scheduling.errors import InputError
from sim.meters.findings import Notes, distinct
from sim.meters.journal import Journal
from sim.meters.layouts.columns import read_table
from sim.meters.layouts.detection import read_files
from sim.meters.layouts.file_names import Origin
from sim.meters.meter_data import MeterData
from sim.meters.plausibility import warnings_about
from sim.meters.readings import Intervals, Readings
from sim.meters.tables.files import files_in, find_paths
from sim.meters.tables.typed import frame_table
from sim.meters.timeline.gaps import repair_gaps
from sim.meters.timeline.intervals import to_intervals
from sim.meters.timeline.joining import with_homes_joined
from sim.meters.timeline.numbering import with_numbers_placed
from sim.meters.timeline.quantities import choose_quantities, load_and_pv_kw
from sim.meters.timeline.resampling import check_step, held_note, resample
from sim.meters.timeline.sheet import Sheet, lay_out
from sim.meters.timeline.zones import Zone, choose_zone, local_times, named_zone
from sim.scenario.data_section import DataSection
from sim.text.wording import counted, listed, shown


@dataclass(frozen=True)
class Imported:
    """Meter data, with a report on how they were read."""

    meters: MeterData
    facts: dict[str, list[str]]
    """For a topic such as "Unit", what was found in the files."""
    gaps: pd.DataFrame
    """One row for each gap: home, start, minutes, action."""
    ends_part_way: bool
    """Whether there are readings on the day after the last whole one, and on no later day."""


def import_files(
    sources: Sequence[str],
    settings: DataSection,
    command: str = "",
    uncut: bool = False,
    may_guess_zone: bool = False,
) -> Imported:
    """Read files, folders and globs in any known layout. A question repeats `command`."""
    check_step(settings.step_minutes)
    journal = Journal(settings, may_guess_zone)
    paths = find_paths(sources, journal.notes)
    files = [file for path in paths for file in files_in(path, journal.notes, settings.encoding)]
    others = f" and {counted(len(files) - 1, 'other file')}" if len(files) > 1 else ""
    label = shown(files[0].name) + others
    with journal.asking(command):
        timed = _in_time(read_files(files, journal), label, journal)
    return _assemble(*timed, label, journal, uncut)


def import_frame(
    frame: pd.DataFrame, settings: DataSection, uncut: bool = False, may_guess_zone: bool = False
) -> Imported:
    """Read a DataFrame as if it were a file. It is left unchanged."""
    check_step(settings.step_minutes)
    journal = Journal(settings, may_guess_zone)
    with journal.asking():
        batches = read_table(frame_table(frame), Origin("home"), journal)
        timed = _in_time(batches, "The DataFrame", journal)
    return _assemble(*timed, "a DataFrame", journal, uncut)


def _in_time(
    batches: list[Readings], label: str, journal: Journal
) -> tuple[list[Intervals], Zone | None]:
    """Settle the time zone and convert to intervals. Empties `batches`, to free memory early."""
    if not batches:
        raise InputError(
            f"{label} holds no readings of electric energy. Export those, or name their column "
            "in data.columns."
        )
    # Arrow keeps the memory of the cells for reuse, where NumPy cannot reach it.
    pa.default_memory_pool().release_unused()
    homes_zone = journal.settings.timezone
    plain = any(batch.stamps.offset_s is None for batch in batches)
    if plain and (written_in := journal.setting("file_timezone")):
        named_zone(written_in, "data.file_timezone")
        journal.settings = journal.settings.model_copy(update={"timezone": written_in})
    batches[:] = with_numbers_placed(batches, journal)
    zone = choose_zone(batches, journal)
    sources = []
    while batches:
        sources += to_intervals(batches.pop(0), zone, journal)
    return with_homes_joined(sources, journal), named_zone(homes_zone) if homes_zone else zone


def _assemble(
    sources: list[Intervals], zone: Zone | None, label: str, journal: Journal, uncut: bool
) -> Imported:
    settings, notes = journal.settings, journal.notes
    rule = settings.gaps or ("error" if any(source.standard for source in sources) else "repair")
    sheet = choose_quantities(
        lay_out(sources, zone, notes), "load" in (settings.columns or {}), notes
    )
    repair = repair_gaps(sheet, rule == "repair", notes)

    steps = np.repeat(repair.days, np.diff(sheet.calendar.day_edges))
    kept = sheet.only(repair.homes, steps)
    power_kw = load_and_pv_kw(kept, settings.turn_sign, notes)
    step_minutes = _step_minutes(kept, journal)
    starts = local_times(sheet.calendar.start_s, zone)
    meters = MeterData(tuple(kept.homes), starts[steps], step_minutes, *power_kw, label)
    meters = resample(meters, step_minutes, old_step_s=sheet.calendar.step_s)
    if uncut and kept is not sheet:
        read = _until_last_reading(sheet)
        power_kw = load_and_pv_kw(
            sheet.only(np.ones(len(sheet.homes), bool), read), settings.turn_sign, Notes()
        )
        whole = MeterData(tuple(sheet.homes), starts[read], step_minutes, *power_kw, label)
        meters = replace(meters, uncut=resample(whole, step_minutes, sheet.calendar.step_s))
    all_notes = (*journal.sentences(), *meters.notes, *warnings_about(meters))
    meters = replace(meters, notes=distinct(all_notes), zone_guessed=journal.zone_guessed)
    return Imported(meters, journal.facts, repair.gaps, repair.days[-2:].tolist() == [True, False])


def _until_last_reading(sheet: Sheet) -> Flags:
    """Flag the steps up to the end of the last day that has a reading."""
    read = np.logical_or.reduce([np.isfinite(own).any(axis=0) for own in sheet.power_kw.values()])
    edges = sheet.calendar.day_edges
    return np.arange(len(read)) < edges[np.searchsorted(edges, np.flatnonzero(read)[-1], "right")]


def _step_minutes(sheet: Sheet, journal: Journal) -> int:
    """Choose `data.step_minutes`, or else the shortest step as long as the longest reading."""
    homes = set(sheet.homes)
    lengths_s: set[int] = set()
    for source in sheet.sources:
        used = np.array([home in homes for home in source.homes])[source.home_codes]
        lengths_s.update(pd.unique(source.duration_s[used]).tolist())
    own_minutes = [length_s / 60 for length_s in sorted(lengths_s)]
    step_minutes = journal.settings.step_minutes or next(
        minutes
        for minutes in range(1, MINUTES_PER_DAY)
        if minutes >= own_minutes[-1] and not MINUTES_PER_DAY % minutes
    )
    lengths = f"{listed([f'{minutes:g}' for minutes in own_minutes])} minutes"
    if own_minutes != [step_minutes]:
        journal.understood("Readings", lengths)
    if len(own_minutes) > 1 or (
        own_minutes != [step_minutes] and not journal.settings.step_minutes
    ):
        journal.notes.add(
            "resampled",
            f"Readings last {lengths}. They are brought to steps of {step_minutes} minutes, "
            "keeping their energy; data.step_minutes chooses another step.",
            reading_minutes=own_minutes,
        )
    elif sheet.calendar.step_s < min(lengths_s):
        journal.notes.add(
            "readings-off-grid",
            "Readings do not line up with steps counted from midnight, so each is shared between "
            "the steps it overlaps.",
        )
    if step_minutes < own_minutes[-1]:
        journal.notes.append(held_note(own_minutes[-1], step_minutes))
    return step_minutes
