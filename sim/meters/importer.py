"""From users' files, or a DataFrame, to whole days of meter data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from scheduling.arrays import Flags
from scheduling.day import MINUTES_PER_DAY
from scheduling.errors import InputError
from sim.meters.findings import InputNotes, distinct
from sim.meters.import_log import ImportLog
from sim.meters.layouts.columns import read_table
from sim.meters.layouts.detection import read_files
from sim.meters.layouts.file_names import FileOrigin
from sim.meters.meter_data import MeterData
from sim.meters.plausibility import check_plausibility
from sim.meters.readings import PowerIntervals, ReadingBatch
from sim.meters.tables.files import files_in, find_paths
from sim.meters.tables.typed import frame_table
from sim.meters.timeline.gaps import repair_gaps
from sim.meters.timeline.grid import ReadingGrid, build_grid
from sim.meters.timeline.intervals import to_intervals
from sim.meters.timeline.joining import join_homes
from sim.meters.timeline.numbering import place_numbered
from sim.meters.timeline.quantities import choose_quantities, load_and_pv_kw
from sim.meters.timeline.resampling import check_step, held_note, resample
from sim.meters.timeline.zones import Zone, choose_zone, local_times, named_zone
from sim.scenario.data_section import DataSection
from sim.text.wording import counted, listed, shown


@dataclass(frozen=True)
class ImportResult:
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
) -> ImportResult:
    """Read files, folders and globs in any known layout. A question repeats `command`."""
    check_step(settings.step_minutes)
    log = ImportLog(settings, may_guess_zone)
    paths = find_paths(sources, log.notes)
    files = [file for path in paths for file in files_in(path, log.notes, settings.encoding)]
    others = f" and {counted(len(files) - 1, 'other file')}" if len(files) > 1 else ""
    label = shown(files[0].name) + others
    with log.collect_questions(command):
        timed = _place_in_time(read_files(files, log), label, log)
    return _assemble(*timed, label, log, uncut)


def import_frame(
    frame: pd.DataFrame, settings: DataSection, uncut: bool = False, may_guess_zone: bool = False
) -> ImportResult:
    """Read a DataFrame as if it were a file. It is left unchanged."""
    check_step(settings.step_minutes)
    log = ImportLog(settings, may_guess_zone)
    with log.collect_questions():
        batches = read_table(frame_table(frame), FileOrigin("home"), log)
        timed = _place_in_time(batches, "The DataFrame", log)
    return _assemble(*timed, "a DataFrame", log, uncut)


def _place_in_time(
    batches: list[ReadingBatch], label: str, log: ImportLog
) -> tuple[list[PowerIntervals], Zone | None]:
    """Settle the time zone and convert to intervals. Empties `batches`, to free memory early."""
    if not batches:
        raise InputError(
            f"{label} holds no readings of electric energy. Export those, or name their column "
            "in data.columns."
        )
    # Arrow keeps the memory of the cells for reuse, where NumPy cannot reach it.
    pa.default_memory_pool().release_unused()
    homes_zone = log.settings.timezone
    plain = any(batch.stamps.offset_s is None for batch in batches)
    if plain and (written_in := log.setting("file_timezone")):
        named_zone(written_in, "data.file_timezone")
        log.settings = log.settings.model_copy(update={"timezone": written_in})
    batches[:] = place_numbered(batches, log)
    zone = choose_zone(batches, log)
    sources = []
    while batches:
        sources += to_intervals(batches.pop(0), zone, log)
    return join_homes(sources, log), named_zone(homes_zone) if homes_zone else zone


def _assemble(
    sources: list[PowerIntervals], zone: Zone | None, label: str, log: ImportLog, uncut: bool
) -> ImportResult:
    settings, notes = log.settings, log.notes
    rule = settings.gaps or ("error" if any(source.standard for source in sources) else "repair")
    grid = choose_quantities(
        build_grid(sources, zone, notes), "load" in (settings.columns or {}), notes
    )
    repair = repair_gaps(grid, rule == "repair", notes)

    steps = np.repeat(repair.days, np.diff(grid.time_axis.day_edges))
    kept = grid.only(repair.homes, steps)
    power_kw = load_and_pv_kw(kept, settings.turn_sign, notes)
    step_minutes = _choose_step_minutes(kept, log)
    starts = local_times(grid.time_axis.start_s, zone)
    meters = MeterData(tuple(kept.homes), starts[steps], step_minutes, *power_kw, label)
    meters = resample(meters, step_minutes, old_step_s=grid.time_axis.step_s)
    if uncut and kept is not grid:
        read = _until_last_reading(grid)
        power_kw = load_and_pv_kw(
            grid.only(np.ones(len(grid.homes), bool), read), settings.turn_sign, InputNotes()
        )
        whole = MeterData(tuple(grid.homes), starts[read], step_minutes, *power_kw, label)
        meters = replace(meters, uncut=resample(whole, step_minutes, grid.time_axis.step_s))
    all_notes = (*log.diagnostics(), *meters.notes, *check_plausibility(meters))
    meters = replace(meters, notes=distinct(all_notes), zone_guessed=log.zone_guessed)
    return ImportResult(meters, log.facts, repair.gaps, repair.days[-2:].tolist() == [True, False])


def _until_last_reading(grid: ReadingGrid) -> Flags:
    """Flag the steps up to the end of the last day that has a reading."""
    has_reading = np.logical_or.reduce(
        [np.isfinite(power_kw).any(axis=0) for power_kw in grid.power_kw.values()]
    )
    edges = grid.time_axis.day_edges
    return (
        np.arange(len(has_reading))
        < edges[np.searchsorted(edges, np.flatnonzero(has_reading)[-1], "right")]
    )


def _choose_step_minutes(grid: ReadingGrid, log: ImportLog) -> int:
    """Choose `data.step_minutes`, or else the shortest step as long as the longest reading."""
    homes = set(grid.homes)
    lengths_s: set[int] = set()
    for source in grid.sources:
        used = np.array([home in homes for home in source.homes])[source.home_codes]
        lengths_s.update(pd.unique(source.duration_s[used]).tolist())
    reading_minutes = [length_s / 60 for length_s in sorted(lengths_s)]
    step_minutes = log.settings.step_minutes or next(
        minutes
        for minutes in range(1, MINUTES_PER_DAY)
        if minutes >= reading_minutes[-1] and not MINUTES_PER_DAY % minutes
    )
    lengths = f"{listed([f'{minutes:g}' for minutes in reading_minutes])} minutes"
    if reading_minutes != [step_minutes]:
        log.add_fact("Readings", lengths)
    if len(reading_minutes) > 1 or (
        reading_minutes != [step_minutes] and not log.settings.step_minutes
    ):
        message = (
            f"Readings last {lengths}. They are brought to steps of {step_minutes} minutes, "
            "keeping their energy; data.step_minutes chooses another step."
        )
        log.notes.add("resampled", message, reading_minutes=reading_minutes)
    elif grid.time_axis.step_s < min(lengths_s):
        log.notes.add(
            "readings-off-grid",
            "Readings do not line up with steps counted from midnight, so each is shared between "
            "the steps it overlaps.",
        )
    if step_minutes < reading_minutes[-1]:
        log.notes.append(held_note(reading_minutes[-1], step_minutes))
    return step_minutes
