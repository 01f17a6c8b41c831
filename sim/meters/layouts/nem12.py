"""AEMO's NEM12 interval data, parsed by nemreader."""

import calendar
import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from scheduling.arrays import Ints
from scheduling.errors import InputError
from sim.meters.import_log import ImportLog
from sim.meters.layouts.blocks import IntervalBlock, merge_blocks
from sim.meters.readings import DAY_S, HOUR_S, Channel, Quantity, ReadingBatch
from sim.meters.tables.delimited import first_lines
from sim.meters.tables.files import DataFile
from sim.meters.tables.table import PADDING
from sim.meters.timeline.zones import fixed_zone
from sim.text import limits
from sim.text.wording import listed, quoted, shown

# Market time is UTC+10 in every state, all year.
_MARKET_OFFSET_S = 10 * HOUR_S
_OPENING = re.compile(
    r'[\s"]*(?:100[ "]*([,;\t|])[ "]*NEM1[23]'
    r'|200[ "]*([,;\t|])(?:[^,;\t|]*\2){6}[ "]*[km]?(?:w|var?)h)',
    re.IGNORECASE,
)
_DIRECTIONS: dict[str, Quantity] = {"E": "import", "B": "export"}
_UNITS = {"WH": ("Wh", 0.001), "KWH": ("kWh", 1.0), "MWH": ("MWh", 1000.0)}
_STEP_MINUTES = {str(minutes) for minutes in range(1, 1441) if 1440 % minutes == 0}
_QUALITIES = frozenset("AEFNSV")
# Spreadsheets and some retailers drop the empty cells that end a record.
_SPARE_CELLS = [""] * 10

_IMPLIED = -1
"""The version of a day that has no record, which any record replaces."""

_Record = tuple[int, list[str]]


def read_nem12(files: Sequence[DataFile], log: ImportLog) -> dict[str, list[ReadingBatch]]:
    """Read the NEM12 files among `files`, by place. A later record in any of them revises a day."""
    days = {}
    for file in files:
        lines = first_lines(file) if file.kind == "text" else []
        if opening := next(filter(None, map(_OPENING.match, lines)), None):
            records = _records(file, lines.index(opening.string), opening[1] or opening[2])
            days[file.place] = _read_days(file.place, records, log)
    by_age = sorted(itertools.chain(*days.values()), key=lambda block: block.version)
    latest = {_day_of(block): block.version for block in by_age}
    readings = {}
    for place, blocks in days.items():
        kept = [block for block in blocks if block.version in (0, latest[_day_of(block)])]
        replaced = [block for block in blocks if 0 < block.version < latest[_day_of(block)]]
        sentence = "passed over {count} that a later UpdateDateTime replaces, on {days}."
        log.note_days(place, "superseded", sentence, _dates(replaced), "record")
        readings[place] = merge_blocks(kept, place, "line", fixed_zone(_MARKET_OFFSET_S))
    return readings


def _read_days(place: str, records: Iterator[_Record], log: ImportLog) -> list[IntervalBlock]:
    """Read the import (E) and export (B) of each NMI. Intervals of null quality are gaps."""
    blocks = []
    passed_over = set()
    fitted: dict[tuple[str, int], set[Channel]] = {}
    for (line, stream), day in _days(place, records, log):
        home, suffix, unit = stream[1], stream[4].upper(), stream[7].upper()
        if suffix[:1] not in _DIRECTIONS:
            passed_over.add(suffix)
            continue
        if unit not in _UNITS or not home or stream[8].lstrip("0") not in _STEP_MINUTES:
            message = (
                f"{place}, line {line}: a 200 record needs an NMI, a unit of Wh, kWh or MWh, "
                f"and minutes that divide a day; this has {quoted(','.join(stream[1:9]))}. "
                "Correct it."
            )
            raise InputError(message, code="bad-200-record", line=line)
        log.add_fact("Unit", _UNITS[unit][0])
        blocks.append(_block(place, stream, day, log))
        suffixes = re.findall(r"[EB]\w", stream[2].upper())
        fitted.setdefault((home, blocks[-1].start_s[0]), set()).update(map(_channel, suffixes))
    if not blocks:
        fault = "has no 300 records of import (E) or export (B). Ask for interval data."
        raise InputError(f"{place} {fault}", code="no-readings")
    if names := sorted(passed_over):
        message = f"did not use {listed(names)}, being neither import (E) nor export (B)."
        log.note(place, "unused-channels", message, names=names)
    log.add_fact("Layout", "AEMO NEM12")
    log.add_fact("Columns", "import from E channels; export from B channels")
    log.add_fact("Interval label", "numbered from midnight")
    added = [*_unrecorded_days(blocks, fitted)]
    sentence = "a channel outside the day's NMIConfiguration is taken as zero on {days}."
    zeros = [day for day in added if day.energy_kwh[0] == 0]
    log.note_days(place, "unconfigured-channel", sentence, _dates(zeros))
    return blocks + added


def _day_of(block: IntervalBlock) -> tuple[str, Channel, int]:
    return block.home, block.channel, block.start_s[0]


def _dates(blocks: list[IntervalBlock]) -> Ints:
    return np.array([(block.start_s[0] + _MARKET_OFFSET_S) // DAY_S for block in blocks], int)


def _channel(suffix: str) -> Channel:
    return Channel(_DIRECTIONS[suffix[0]], "" if suffix[1:] == "1" else suffix)


def _unrecorded_days(
    blocks: list[IntervalBlock], fitted: dict[tuple[str, int], set[Channel]]
) -> Iterator[IntervalBlock]:
    """Make blocks for days with no record: gaps if NMIConfiguration lists them, else zeros."""
    recorded = {*map(_day_of, blocks)}
    examples: dict[str, dict[Channel, IntervalBlock]] = {}
    for block in blocks:
        examples.setdefault(block.home, {})[block.channel] = block
    for (home, midnight_s), channels in fitted.items():
        for channel, like in examples[home].items():
            if (home, channel, midnight_s) not in recorded:
                lost = channel in channels or not channels
                yield replace(
                    like,
                    start_s=like.start_s - like.start_s[0] + midnight_s,
                    energy_kwh=np.full(len(like.lines), np.nan if lost else 0.0),
                    estimated=np.zeros_like(like.estimated),
                    version=_IMPLIED,
                )


def _records(file: DataFile, skipped: int, delimiter: str) -> Iterator[_Record]:
    text = file.text(limits.DOCUMENT_BYTES)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip(PADDING) for cell in row]
            if delimiter != ",":
                cells = [cell.replace(",", ".") for cell in cells]
            if reader.line_num > skipped and any(cells):
                yield reader.line_num, cells + _SPARE_CELLS
    except csv.Error as error:
        remedy = f"Look for a quotation mark above line {reader.line_num} that is never closed."
        raise file.damaged("cannot be split into cells", error, remedy) from error


def _days(
    place: str, records: Iterator[_Record], log: ImportLog
) -> Iterator[tuple[_Record, list[_Record]]]:
    """Yield each 200 record once for each of its days: a 300 record and its 400 records."""
    stream: _Record | None = None
    day: list[_Record] = []
    kind = ""
    for line, cells in records:
        kind = cells[0]
        if kind == "400" and day:
            day.append((line, cells))
            continue
        if stream and day:
            yield stream, day
        day = []
        if kind == "250" or (kind == "100" and cells[1].upper() == "NEM13"):
            message = f"{place} is NEM13, which has no intervals. Ask for NEM12 data."
            raise InputError(message, code="nem13")
        if kind == "200":
            stream = (line, cells)
        elif kind == "300" and stream:
            day = [(line, cells)]
        elif kind not in ("100", "500", "900"):
            message = (
                f"{place}, line {line}: a record {quoted(kind)} does not belong here in "
                "NEM12. Delete the line, or download the file again."
            )
            raise InputError(message, code="stray-record", line=line)
    if stream and day:
        yield stream, day
    if kind != "900":
        message = "the closing 900 record is missing, so the file may be cut short."
        log.note(place, "no-end-record", message)


def _block(place: str, stream: list[str], day: list[_Record], log: ImportLog) -> IntervalBlock:
    from nemreader.nem_reader import parse_nem12_rows

    line, cells = day[0]
    step_s = 60 * int(stream[8])
    count = DAY_S // step_s
    fault = InputError(
        f"{place}, line {line}: this 300 record of {shown(stream[1])} should hold a date such as "
        f"20240131, {count} numbers and a quality flag, and any 400 records must fit it. "
        "Correct it, or download the file again.",
        code="bad-300-record",
        line=line,
    )
    # nemreader only logs a record of the wrong length, or a value that is no number.
    if "".join(cells[count + 2 : count + 3])[:1].upper() not in _QUALITIES or len(cells[1]) != 8:
        raise fault
    try:
        parsed = parse_nem12_rows([stream, *(record for _, record in day), ["900"]])
    except ValueError as error:
        raise fault from error
    readings = parsed.readings[stream[1]][stream[4]]
    values = [reading.read_value for reading in readings]
    if any(value is None and cell for value, cell in zip(values, cells[2:], strict=False)):
        raise fault
    qualities = np.array([str(reading.quality_method)[:1].upper() for reading in readings])
    energy = np.where(qualities == "N", np.nan, np.array(values, float))
    date = readings[0].t_start.date()
    sentence = "used {count} of a day marked V that no 400 record covers, on {days}."
    log.note_days(place, "unknown-quality", sentence, [date] * int(np.sum(qualities == "V")))
    updated = cells[count + 5]
    return IntervalBlock(
        home=stream[1],
        channel=_channel(stream[4].upper()),
        lines=np.full(count, line, np.int32),
        start_s=calendar.timegm(date.timetuple()) - _MARKET_OFFSET_S + step_s * np.arange(count),
        duration_s=np.full(count, step_s, np.int32),
        energy_kwh=energy * _UNITS[stream[7].upper()][1],
        estimated=np.isin(qualities, ["E", "F", "S"]),
        version=int(updated.ljust(14, "0")) if re.fullmatch(r"[0-9]{8,14}", updated) else 0,
    )
