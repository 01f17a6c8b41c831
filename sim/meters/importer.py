"""From users' files, or a DataFrame, to whole days of meter data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from scheduling.arrays import Floats, Ints
from scheduling.day import MINUTES_PER_DAY
from scheduling.errors import InputError
from sim.meters.findings import InputNotes
from sim.meters.import_log import ImportLog
from sim.meters.layouts.columns import read_table
from sim.meters.layouts.detection import read_files
from sim.meters.layouts.file_names import FileOrigin
from sim.meters.meter_data import MeterData, held_note, resample
from sim.meters.plausibility import check_plausibility
from sim.meters.readings import DAY_S, HOUR_S, PowerIntervals, ReadingBatch
from sim.meters.tables.files import files_in, find_paths
from sim.meters.tables.typed import frame_table
from sim.meters.timeline.batteries import separate_batteries, take_out_batteries
from sim.meters.timeline.gaps import GapRepair, repair_gaps
from sim.meters.timeline.grid import ReadingGrid, build_grid
from sim.meters.timeline.intervals import to_intervals
from sim.meters.timeline.joining import join_homes
from sim.meters.timeline.numbering import place_numbered
from sim.meters.timeline.quantities import choose_quantities, load_and_pv_kw
from sim.meters.timeline.strays import drop_stray_rows
from sim.meters.timeline.zones import Zone, choose_zone, local_times, named_zone, possible_instants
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


def import_meters(
    source: Sequence[str] | pd.DataFrame,
    settings: DataSection,
    command: str = "",
    with_partial_days: bool = False,
    may_guess_zone: bool = False,
    gate_closure_hours: float | None = None,
) -> ImportResult:
    """Read files, folders and globs, or a DataFrame. A question repeats `command`."""
    log = ImportLog(settings, may_guess_zone)
    with log.collect_questions(command):
        if isinstance(source, pd.DataFrame):
            batches, label = read_table(frame_table(source), FileOrigin("home"), log), "a DataFrame"
        else:
            batches, label = _read_sources(source, log)
        if not batches:
            raise InputError(
                f"There are no readings of electric energy in {label}. Export those, or name "
                "their column in data.columns."
            )
        intervals, zone = _place_in_time(batches, log, with_partial_days, gate_closure_hours)
    with log.collect_questions(command):
        grid = separate_batteries(build_grid(intervals, zone, log.notes), log)
    return _assemble(grid, label, log, with_partial_days, gate_closure_hours)


def _read_sources(sources: Sequence[str], log: ImportLog) -> tuple[list[ReadingBatch], str]:
    """Return the readings of all files, and what to call them in a report."""
    paths = find_paths(sources, log.notes)
    files = [file for path in paths for file in files_in(path, log.notes, log.settings.encoding)]
    others = f" and {counted(len(files) - 1, 'other file')}" if len(files) > 1 else ""
    return read_files(files, log), shown(files[0].name) + others


def _place_in_time(
    batches: list[ReadingBatch], log: ImportLog, with_partial_days: bool, gate_hours: float | None
) -> tuple[list[PowerIntervals], Zone | None]:
    """Settle the time zone and convert to intervals. Empties `batches`, to free memory early."""
    # Arrow keeps the memory of the cells for reuse, where NumPy cannot reach it.
    pa.default_memory_pool().release_unused()
    homes_zone = log.settings.timezone
    plain = any(batch.stamps.offset_s is None for batch in batches)
    if plain and (written_in := log.setting("file_timezone")):
        named_zone(written_in, "data.file_timezone")
        log.settings = log.settings.model_copy(update={"timezone": written_in})
    batches[:] = place_numbered(batches, log)
    if with_partial_days:
        batches[:] = drop_stray_rows(batches, log.notes)
    zone = choose_zone(batches, log)
    days_zone = named_zone(homes_zone) if homes_zone else zone
    if gate_hours is not None:
        log.deadlines_s = _deadlines_s(batches, days_zone, gate_hours)
    sources = []
    while batches:
        sources += to_intervals(batches.pop(0), zone, log)
    return join_homes(sources, log), days_zone


def _deadlines_s(batches: list[ReadingBatch], zone: Zone | None, gate_hours: float) -> Ints:
    """The midnights and gate closures of the homes' days, on and around all days with readings."""
    days = np.unique(np.concatenate([batch.stamps.clock_s // DAY_S for batch in batches]))
    midnights_s = np.unique(days[:, None] + np.arange(-1, 3)) * DAY_S
    clock_s = np.append(midnights_s, midnights_s - round(gate_hours * HOUR_S))
    return np.unique(np.minimum(*possible_instants(clock_s, zone)) if zone else clock_s)


def _assemble(
    grid: ReadingGrid, label: str, log: ImportLog, with_partial_days: bool, gate_hours: float | None
) -> ImportResult:
    settings, notes, sources = log.settings, log.notes, grid.sources
    rule = settings.gaps or ("error" if any(source.standard for source in sources) else "repair")
    grid = choose_quantities(grid, "load" in (settings.columns or {}), notes)
    take_out_batteries(grid, settings.turn_sign, notes)
    dates = grid.time_axis.days
    planned = np.datetime64(settings.day) if settings.day else dates[-1] + 1
    known = (dates < planned - bool(gate_hours)) | (gate_hours is None)
    repair = GapRepair(rule == "repair", log.deadlines_s, known, with_partial_days)
    try:
        homes, days, gaps = repair_gaps(grid, repair, notes)
        kept, refusal = grid.only(homes, days), None
    except InputError as error:
        wanted = with_partial_days and error.code in ("no-whole-day", "no-complete-day")
        if not wanted or grid.missing.all():
            raise
        kept, refusal = grid.until_last_reading(), error
        days, gaps = np.zeros(len(dates), bool), pd.DataFrame()
    power_kw = load_and_pv_kw(kept, settings.turn_sign, notes)
    step_minutes = _choose_step_minutes(kept, log)

    def meter_data(part: ReadingGrid, load_kw: Floats, pv_kw: Floats | None) -> MeterData:
        starts = local_times(part.time_axis.start_s, part.time_axis.zone)
        meters = MeterData(tuple(part.homes), starts, step_minutes, load_kw, pv_kw, label)
        meters = replace(meters, battery=part.battery)
        return resample(meters, step_minutes, old_step_s=part.time_axis.step_s)

    meters = meter_data(kept, *power_kw)
    if refusal:
        meters = replace(meters.at_steps(slice(0)), with_partial_days=meters, no_whole_day=refusal)
    elif with_partial_days and kept is not grid:
        read = grid.until_last_reading()
        power_kw = load_and_pv_kw(read, settings.turn_sign, InputNotes())
        meters = replace(meters, with_partial_days=meter_data(read, *power_kw))
    warnings = () if refusal else check_plausibility(meters)
    distinct = {note.message: note for note in (*log.diagnostics(), *meters.notes, *warnings)}
    zone_guessed = any(note.code == "zone-ambiguous" for note in notes)
    meters = replace(meters, notes=tuple(distinct.values()), zone_guessed=zone_guessed)
    return ImportResult(meters, log.facts, gaps, days[-2:].tolist() == [True, False])


def _choose_step_minutes(grid: ReadingGrid, log: ImportLog) -> int:
    """Choose `data.step_minutes`, or else the shortest step as long as the longest reading."""
    homes = set(grid.homes)
    lengths_s: set[int] = set()
    for source in (source for source in grid.sources if not source.only_battery):
        used = np.array([home in homes for home in source.homes])[source.home_codes]
        lengths_s.update(pd.unique(source.duration_s[used]).tolist())
    reading_minutes = [length_s / 60 for length_s in sorted(lengths_s)]
    step_minutes = log.settings.step_minutes or next(
        minutes
        for minutes in range(1, MINUTES_PER_DAY)
        if minutes >= reading_minutes[-1] and not MINUTES_PER_DAY % minutes
    )
    lengths = f"{listed([f'{minutes:g}' for minutes in reading_minutes])} minutes"
    if other_length := reading_minutes != [step_minutes]:
        log.add_fact("Readings", lengths)
    if len(reading_minutes) > 1 or (other_length and not log.settings.step_minutes):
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
