"""Columns that describe each row's reading: its channel, meter, unit and quality."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scheduling.arrays import Flags, Ints
from sim.meters.layouts.by_column import Column, ColumnMapping, by_vendor, circuits_as_import
from sim.meters.layouts.roles import quoted_list
from sim.meters.layouts.timed_table import TimedTable
from sim.meters.layouts.vocabulary import ParsedName, battery_quantity, kinds, meaning, words
from sim.meters.readings import QUANTITIES
from sim.meters.tables.table import is_missing, normalised

_ROWS_COMPARED = 200_000
_MAX_CHANNELS = 60
_MAX_DOUBTED = 6


def find_channels(timed: TimedTable, spare: list[int], value: Column, standard: bool) -> list[int]:
    """Find those of the `spare` columns that say what each row of `value` measures."""
    # All rows of some of the times.
    sampled = timed.stamps.codes % -(-len(timed.table.lines) // _ROWS_COMPARED) == 0
    rows, part = np.flatnonzero(sampled), timed.table.where(sampled)
    readings = part.distinct(value.position)[1]

    def clashes(*codes: Ints) -> int:
        """Count the further readings for a home and a time that `codes` do not tell apart."""
        return timed.count_distinct(rows, *codes, readings) - timed.count_distinct(rows, *codes)

    apart, all_clashes, many = timed.count_distinct(rows), clashes(), len(rows) / 20
    known, unknown = {}, []
    for at in spare:
        header, (cells, codes) = part.header[at], part.distinct(at)
        if len(cells) > max(_MAX_CHANNELS, len(rows) // 10):
            continue
        meanings = [_cell_meaning(header, cell) for cell in cells[:_MAX_CHANNELS]]
        if meanings := [parsed for parsed in meanings if parsed.is_known]:
            typed = "channel" in kinds(header, "columns") or not value.quantity
            names_what = any(parsed.other or parsed.quantity for parsed in meanings)
            if (names_what and typed and not standard) or timed.count_distinct(rows, codes) > apart:
                known[at] = codes
        elif all_clashes - clashes(codes) > many:
            unknown.append((len(cells), at))
    return [*known, min(unknown)[1]] if unknown and clashes(*known.values()) > many else [*known]


def _cell_meaning(header: str, cell: str) -> ParsedName:
    """Parse a cell that names a channel. Under a header like "Tariff", any cell is a tariff."""
    parsed = meaning(cell)
    for kind in kinds(header, "series") & {"tariff", "phase"}:
        if parsed.rest and not parsed.other and not parsed.quantity:
            parts = meaning(f"{kind} {cell}").parts or (f"{kind} {normalised(cell)}",)
            return ParsedName(parts=parts)
    return parsed


def split_by_channel(
    timed: TimedTable, columns: list[Column], channels: list[int], mappings: list[ColumnMapping]
) -> list[Column]:
    """Split each column into one series for each channel. Here `mappings` name cells."""
    headers, sensors = [timed.table.header[at] for at in channels], timed.vendor.sensors
    texts, codes = zip(*map(timed.table.distinct, channels), strict=True)
    groups = pd.DataFrame(dict(enumerate(codes))).groupby([*range(len(codes))]).indices
    mapped = [mapping.quantity for mapping in mappings if mapping.quantity in QUANTITIES]
    found, unknown, unused, met = [], [], [], set()
    for key, rows in groups.items():
        cells = [distinct[code] for distinct, code in zip(texts, np.atleast_1d(key), strict=True)]
        name, meanings = " ".join(filter(None, cells)), [*map(_cell_meaning, headers, cells)]
        mapping = next((mapping for mapping in mappings if mapping.fits(name, cells)), None)
        met.add(mapping)
        for column in columns:
            part = _with_cells(replace(column, rows=rows), name, meanings, lone=len(columns) == 1)
            # Beside mapped series, only a recognised one of another quantity is used.
            superseded = mapped and (sensors or part.rest or part.quantity in (None, *mapped))
            if mapping:
                found.append(mapping.apply(part, mapping.home_in(name)))
            elif named := by_vendor(timed, part):
                found.append(named)
            elif not sensors and (quantity := battery_quantity(part.name)):
                found.append(replace(part, quantity=quantity))
            elif part.other or superseded:
                unused.append(part.name)
            elif part.quantity and (sensors or not part.rest):
                found.append(part)
            else:
                unknown.append(part)
    if unmet := [mapping for mapping in mappings if mapping not in met]:
        offered = [text for distinct in texts for text in distinct[:_MAX_CHANNELS]]
        raise timed.no_column(unmet[0].name, unmet[0].quantity, offered)
    if sensors and not mapped:
        named_sensors, found = ([s for s in found if s.mapped == way] for way in (True, False))
        found, unknown, idle = _choose_sensors(timed, found, unknown)
        found += named_sensors
        unused += idle
    if unknown:
        _ask_about(timed, channels[-1], found, unknown)
    if names := sorted(set(unused)):
        timed.note("unused-channels", f"did not use {quoted_list(names)}.", names=names)
    found = found if mapped else circuits_as_import(found)
    guess = [replace(part, quantity="net") for part in unknown[:1]]
    return found if sensors else _merge_tariffs(timed, found or guess)


def _with_cells(column: Column, name: str, cells: list[ParsedName], lone: bool) -> Column:
    """Merge what a header and its row's cells say. For a `lone` column a cell's quantity wins."""
    stated = next((cell.quantity for cell in cells if cell.quantity and lone), None)
    if stated == "load" and column.quantity in ("import", "net"):
        stated = None
    return replace(
        column,
        name=name if lone else f"{column.name} {name}",
        quantity=stated or column.quantity,
        unit=next((cell.unit for cell in cells if cell.unit), column.unit),
        meter=column.meter + "".join(cell.meter for cell in cells),
        parts=tuple(sorted({*column.parts, *(part for cell in cells for part in cell.parts)})),
        other=any(cell.other for cell in cells),
        power=column.power or any(cell.power for cell in cells),
        rest=tuple(word for cell in cells for word in cell.rest),
    )


def _choose_sensors(
    timed: TimedTable, found: list[Column], unknown: list[Column]
) -> tuple[list[Column], list[Column], list[str]]:
    """Sort sensors into those to use, those in doubt and unused names. Counters are preferred."""
    sensors = found + unknown
    idle = []
    if not all(sensor.power for sensor in sensors):
        idle = [sensor.name for sensor in sensors if sensor.power]
        found = [sensor for sensor in found if not sensor.power]
        unknown = [sensor for sensor in unknown if not sensor.power]
    if len(sensors) == len(unknown) == 1:
        message = (
            f"took the only sensor, {quoted_list([unknown[0].name])}, as import from the grid. "
            "If it counts something else, name it in data.columns."
        )
        timed.note("only-sensor", message)
        return [replace(unknown[0], quantity="import")], [], []
    # Sensors whose names differ only in a number are meters that add up. Others are in doubt.
    stems, meters = set(), []
    for sensor in found:
        rest = " ".join(sensor.rest)
        stems.add((sensor.quantity, re.sub(r"\d+", "0", rest)))
        meters.append(replace(sensor, meter=" ".join(re.findall(r"\d+", rest))))
    if len(stems) > len(dict(stems)) or len({meter.channel for meter in meters}) < len(meters):
        return [], meters + unknown, idle
    return meters, unknown, idle


def _ask_about(timed: TimedTable, at: int, found: list[Column], unknown: list[Column]) -> None:
    """Ask what the unrecognised cells of the column `at` stand for."""
    names = [*dict.fromkeys(part.name for part in unknown)]
    question = (
        f"it is not known what {quoted_list(names)} in {timed.described(at)} measure. Name "
        "those to use in data.columns.import, data.columns.export, data.columns.load or "
        "data.columns.pv; a list adds up."
    )
    typed = "channel" in kinds(timed.table.header[at], "columns") or timed.vendor.name
    of_parts = any(part.parts for part in unknown)
    if may_be_homes := len(timed.rows.homes) == 1 and not (typed or found or of_parts):
        question += " Only if each is another household, name the column in data.columns.home."
    if may_be_homes and len(names) > _MAX_DOUBTED:
        timed.ask("home", question, timed.handle(at))
    else:
        timed.ask("import", question, None)


def _merge_tariffs(timed: TimedTable, columns: list[Column]) -> list[Column]:
    """Merge tariffs that never have a row at the same time into one series with one step."""
    groups: dict[tuple[Any, ...], list[Column]] = {}
    for column in columns:
        phases = tuple(part for part in column.parts if not part.startswith("tariff"))
        key = phases, column.position, column.home, column.unit, column.quantity, column.meter
        groups.setdefault(key, []).append(column)
    merged = []
    for (phases, *_), group in groups.items():
        parts = [column.rows for column in group if column.rows is not None]
        rows = np.sort(np.concatenate(parts))
        if len(group) > 1 and timed.count_distinct(rows) == sum(map(timed.count_distinct, parts)):
            name = " and ".join(column.name for column in group)
            group = [replace(group[0], name=name, rows=rows, parts=phases)]
        merged += group
    return merged


def split_by_meter(timed: TimedTable, columns: list[Column], meter: int) -> Iterator[Column]:
    """Split the series of homes that have several meters at once into one for each meter."""
    names, codes = timed.table.distinct(meter)
    order = np.argsort(np.argsort(np.array(names, object)))[codes]
    for column in columns:
        rows = np.arange(len(codes)) if column.rows is None else column.rows
        ranks = np.zeros_like(codes)
        ranks[rows] = pd.Series(order[rows]).groupby(timed.rows.home_codes[rows]).rank("dense")
        if ranks.max() > 1 and timed.count_distinct(rows, ranks[rows]) > timed.count_distinct(rows):
            for rank, part in column.split(ranks).items():
                yield replace(part, meter=f"{part.meter} meter {rank}")
        else:
            yield column


def is_unit_column(timed: TimedTable, at: int) -> bool:
    """Whether every cell is a unit, of energy or of something else."""
    cells = timed.table.sample(at)
    meanings = [meaning(cell) for cell in cells if len(words(cell)) <= 2]
    units = [parsed for parsed in meanings if parsed.is_unit or parsed.other]
    headed = "unit" in kinds(timed.table.header[at], "columns")
    return len(units) == len(cells) and any(headed or parsed.unit for parsed in units)


def split_by_unit(timed: TimedTable, columns: list[Column], units: list[int]) -> Iterator[Column]:
    """Split each column by the unit that the column of units to its right gives for each row."""
    for column in columns:
        beside = next((at for at in units if at > column.position), units[-1])
        texts, codes = timed.table.distinct(beside)
        stated = [texts[code] for code in column.split(codes) if not is_missing(texts[code])]
        if not stated or column.unit or column.quantity == "soc":
            yield column
            continue
        meanings = [meaning(text if text in stated else stated[0]) for text in texts]
        for code, part in column.split(np.array([*map(meanings.index, meanings)])[codes]).items():
            if meanings[code].other:
                sentence = "did not use {count} of something other than electric energy."
                count = len(codes if part.rows is None else part.rows)
                timed.note("not-electric", sentence, count=count, noun="reading")
            else:
                yield replace(part, unit=meanings[code].unit)


def estimated_rows(timed: TimedTable, at: int) -> Flags | None:
    """The rows that a column marks as estimated. None if it is no column of qualities."""
    header, cells = timed.table.header[at], timed.table.sample(at)
    of_qualities = "quality" in kinds(header, "columns")
    if not of_qualities and not any("estimated" in kinds(cell, "cells") for cell in cells):
        return None
    marks = [{"mark"}, {"yes"}] if "estimated" in kinds(header, "cells") else [{"mark"}]

    def is_estimate(cell: str) -> bool:
        marked = kinds(cell, "cells") in marks or normalised(cell) in timed.vendor.estimated
        return "estimated" in kinds(cell, "cells") or (of_qualities and marked)

    return timed.table.flags(at, is_estimate)
