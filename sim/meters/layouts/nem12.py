"""AEMO's NEM12 interval data, parsed by nemreader."""

import calendar
import csv
import io
import re
from collections.abc import Iterator

import numpy as np

from scheduling.errors import InputError
from sim.meters.journal import Journal
from sim.meters.layouts.blocks import Block, gather
from sim.meters.readings import DAY_S, HOUR_S, Quantity, Readings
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
_QUALITIES = frozenset("AEFNSV")
# Spreadsheets and some retailers drop the empty cells that end a record.
_SPARE_CELLS = [""] * 10

_Record = tuple[int, list[str]]


def nem12_opening(lines: list[str]) -> tuple[int, str] | None:
    """If `lines` begin a NEM file, how many precede its first record, and its delimiter."""
    for index, line in enumerate(lines):
        if match := _OPENING.match(line):
            return index, match[1] or match[2]
    return None


def read_nem12(file: DataFile, opening: tuple[int, str], journal: Journal) -> list[Readings]:
    """Import (E) and export (B) of each NMI. Intervals of null quality are gaps."""
    blocks = []
    passed_over = set()
    for (line, stream), day in _days(file, opening, journal):
        home, suffix, unit = stream[1], stream[4].upper(), stream[7].upper()
        if suffix[:1] not in _DIRECTIONS:
            passed_over.add(suffix)
            continue
        if unit not in _UNITS or not home or not _divides_a_day(stream[8]):
            raise InputError(
                f"{file.place}, line {line}: a 200 record needs an NMI, a unit of Wh, kWh or MWh, "
                f"and minutes that divide a day; this has {quoted(','.join(stream[1:9]))}. "
                "Correct it."
            )
        journal.understood("Unit", _UNITS[unit][0])
        blocks.append(_block(file.place, stream, day, journal))
    if not blocks:
        raise InputError(
            f"{file.place} has no 300 records of import (E) or export (B). Ask for interval data."
        )
    if passed_over:
        journal.about(
            file.place,
            f"did not use {listed(sorted(passed_over))}, being neither import (E) nor export (B).",
        )
    journal.understood("Layout", "AEMO NEM12")
    journal.understood("Columns", "import from E channels; export from B channels")
    journal.understood("Interval label", "numbered from midnight")
    return gather(blocks, file.place, "line", fixed_zone(_MARKET_OFFSET_S))


def _divides_a_day(minutes: str) -> bool:
    return re.fullmatch(r"0*[1-9][0-9]{0,3}", minutes) is not None and not 1440 % int(minutes)


def _records(file: DataFile, opening: tuple[int, str]) -> Iterator[_Record]:
    skipped, delimiter = opening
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
        raise InputError(
            f"{file.place}, line {reader.line_num} cannot be split into cells. "
            "Look for a quotation mark above it that is never closed."
        ) from error


def _days(
    file: DataFile, opening: tuple[int, str], journal: Journal
) -> Iterator[tuple[_Record, list[_Record]]]:
    """Each 300 record with its 400 records, after the 200 record they belong to."""
    stream: _Record | None = None
    day: list[_Record] = []
    kind = ""
    for line, cells in _records(file, opening):
        kind = cells[0]
        if kind == "400" and day:
            day.append((line, cells))
            continue
        if stream and day:
            yield stream, day
        day = []
        if kind == "250" or (kind == "100" and cells[1].upper() == "NEM13"):
            raise InputError(f"{file.place} is NEM13, which has no intervals. Ask for NEM12 data.")
        if kind == "200":
            stream = (line, cells)
        elif kind == "300" and stream:
            day = [(line, cells)]
        elif kind not in ("100", "500", "900"):
            raise InputError(
                f"{file.place}, line {line}: a record {quoted(kind)} does not belong here in "
                "NEM12. Delete the line, or download the file again."
            )
    if stream and day:
        yield stream, day
    if kind != "900":
        journal.about(
            file.place, "the closing 900 record is missing, so the file may be cut short."
        )


def _block(place: str, stream: list[str], day: list[_Record], journal: Journal) -> Block:
    from nemreader.nem_reader import parse_nem12_rows

    line, cells = day[0]
    step_s = 60 * int(stream[8])
    count = DAY_S // step_s
    fault = InputError(
        f"{place}, line {line}: this 300 record of {shown(stream[1])} should hold a date such as "
        f"20240131, {count} numbers and a quality flag, and any 400 records must fit it. "
        "Correct it, or download the file again."
    )
    # nemreader only logs a record of the wrong length, or a value that is no number.
    if "".join(cells[count + 2 : count + 3])[:1].upper() not in _QUALITIES or len(cells[1]) != 8:
        raise fault
    try:
        parsed = parse_nem12_rows([stream, *(record for _, record in day), ["900"]])
    except ValueError as error:
        raise fault from error
    readings = parsed.readings[stream[1]][stream[4]]
    if any(one.read_value is None and cell for one, cell in zip(readings, cells[2:], strict=False)):
        raise fault
    qualities = np.array([str(reading.quality_method)[:1].upper() for reading in readings])
    values = np.array([reading.read_value for reading in readings], float)
    values[qualities == "N"] = np.nan
    estimated = int(np.isin(qualities, ["E", "F", "S"]).sum())
    journal.about(place, "used {count} marked as estimated or substituted.", estimated, "reading")
    midnight_s = calendar.timegm(readings[0].t_start.timetuple()) - _MARKET_OFFSET_S
    return Block(
        home=stream[1],
        quantity=_DIRECTIONS[stream[4][0].upper()],
        register=stream[4].upper(),
        lines=np.full(count, line, np.int32),
        start_s=midnight_s + step_s * np.arange(count),
        duration_s=np.full(count, step_s, np.int32),
        energy_kwh=values * _UNITS[stream[7].upper()][1],
    )
