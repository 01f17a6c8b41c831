"""Series that share a column, with another column to say what each row measures."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sim.meters.layouts.by_column import (
    Column,
    ColumnRole,
    apply_mapping,
    by_vendor,
    circuits_as_import,
    home_in,
)
from sim.meters.layouts.guesses import ask_about_cells
from sim.meters.layouts.roles import quoted_list
from sim.meters.layouts.sensors import choose_sensors
from sim.meters.layouts.timed_table import TimedTable
from sim.meters.layouts.vocabulary import ParsedName, kinds, meaning
from sim.meters.readings import Channel
from sim.meters.tables.numbers import is_missing
from sim.meters.tables.table import normalised

_ROWS_COMPARED = 200_000
_MOST_CHANNELS = 60


def channel_columns(
    timed: TimedTable, spare: list[int], values: list[Column], standard: bool
) -> list[int]:
    """Find those of the `spare` columns that say what each row measures."""
    if mapped := timed.mapped_columns("channel"):
        return mapped
    if not spare or not values:
        return []
    table = timed.table
    # All rows of some of the times.
    sampled = timed.stamps.codes % -(-len(table.lines) // _ROWS_COMPARED) == 0
    rows, part = np.flatnonzero(sampled), table.where(sampled)
    readings = part.distinct(values[0].position)[1]
    apart = timed.count_distinct(rows)
    clashes = timed.count_distinct(rows, readings) - apart
    known, unknown = [], []
    for at in spare:
        cells, codes = part.distinct(at)
        if len(cells) > max(_MOST_CHANNELS, len(rows) // 10):
            continue
        header = table.header[at]
        meanings = [_cell_meaning(header, cell) for cell in cells[:_MOST_CHANNELS]]
        typed = "channel" in kinds(header, "columns") or not values[0].meaning.quantity
        now_apart = timed.count_distinct(rows, codes)
        if any(one.is_known for one in meanings):
            names_what = any(one.other or (one.quantity and one.is_known) for one in meanings)
            if now_apart > apart or (names_what and typed and not standard):
                known.append(at)
        elif clashes - (timed.count_distinct(rows, codes, readings) - now_apart) > len(rows) / 20:
            unknown.append((len(cells), at))
    if not unknown:
        return known
    codes_so_far = [part.distinct(at)[1] for at in known]
    left = timed.count_distinct(rows, *codes_so_far, readings) - timed.count_distinct(
        rows, *codes_so_far
    )
    return known + [at for _, at in sorted(unknown)[:1] if left > len(rows) / 20]


def _cell_meaning(header: str, cell: str) -> ParsedName:
    """Parse a cell that names a channel. Under a header like "Tariff", any cell is a tariff."""
    parsed = meaning(cell)
    for kind in kinds(header, "series") & {"tariff", "phase"}:
        if parsed.rest and not parsed.other and not parsed.quantity:
            parts = meaning(f"{kind} {cell}").parts or (f"{kind} {normalised(cell)}",)
            return ParsedName(parts=parts)
    return parsed


def split_by_channel(
    timed: TimedTable, columns: list[Column], channels: list[int], mappings: list[ColumnRole]
) -> list[Column]:
    """Split each column into one series for each channel. Here `mappings` name cells."""
    table = timed.table
    texts, codes = zip(*map(table.distinct, channels), strict=True)
    groups = pd.DataFrame(dict(enumerate(codes))).groupby([*range(len(codes))]).indices
    lone, found, unknown, unused, met = len(columns) == 1, [], [], [], set()
    for key, rows in groups.items():
        cells = [distinct[code] for distinct, code in zip(texts, np.atleast_1d(key), strict=True)]
        name = " ".join(filter(None, cells))
        meanings = [
            _cell_meaning(table.header[at], c) for at, c in zip(channels, cells, strict=True)
        ]
        mapping = next((one for one in mappings if _fits(one, name, cells)), None)
        met.add(mapping)
        for column in columns:
            part = replace(column, name=name if lone else f"{column.name} {name}", rows=rows)
            part = replace(part, meaning=_combined(column.meaning, meanings, lone))
            if mapping:
                found.append(apply_mapping(part, mapping, mappings, home_in(name, mapping[0])))
            elif named := by_vendor(timed, [part]):
                found += named
            elif part.meaning.other or (mappings and _is_superseded(timed, part, mappings)):
                unused.append(part.name)
            elif part.meaning.quantity and (timed.vendor.sensors or not part.meaning.rest):
                found.append(part)
            else:
                unknown.append(part)
    for mapping in mappings:
        if mapping not in met:
            raise timed.no_column(
                *mapping, cells=[text for distinct in texts for text in distinct[:_MOST_CHANNELS]]
            )
    if timed.vendor.sensors and not mappings:
        found, unknown, idle = choose_sensors(timed, found, unknown)
        unused += idle
    if unknown:
        ask_about_cells(timed, channels[-1], found, unknown)
    if names := sorted(set(unused)):
        timed.log.note(
            table.place, "unused-channels", f"did not use {quoted_list(names)}.", names=names
        )
    found = circuits_as_import(found) if not mappings else found
    if timed.vendor.sensors:
        return found
    return _merge_tariffs(timed, found or [one.with_meaning(quantity="net") for one in unknown[:1]])


def _fits(mapping: ColumnRole, name: str, cells: list[str]) -> bool:
    return normalised(str(mapping[0])) in map(normalised, (name, *cells)) or bool(
        home_in(name, mapping[0])
    )


def _is_superseded(timed: TimedTable, column: Column, mappings: list[ColumnRole]) -> bool:
    """Whether a series that the user did not map is dropped in favour of the mapped ones."""
    parsed = column.meaning
    return (
        timed.vendor.sensors
        or not parsed.is_known
        or parsed.quantity in (None, *dict(mappings).values())
    )


def _combined(header: ParsedName, cells: list[ParsedName], lone: bool) -> ParsedName:
    """Merge what a header and its row's cells say. For a `lone` column a cell's quantity wins."""
    stated = next((one.quantity for one in cells if one.quantity and lone), None)
    if stated == "load" and header.quantity in ("import", "net"):
        stated = None
    return ParsedName(
        quantity=stated or header.quantity,
        unit=next((one.unit for one in (*cells, header) if one.unit), None),
        meter=header.meter + "".join(one.meter for one in cells),
        parts=tuple(sorted({part for one in (header, *cells) for part in one.parts})),
        other=any(one.other for one in cells),
        power=any(one.power for one in (header, *cells)),
        rest=tuple(word for one in cells for word in one.rest),
    )


def _merge_tariffs(timed: TimedTable, columns: list[Column]) -> list[Column]:
    """Merge tariffs that never have a row at the same time into one series with one step."""
    groups: dict[tuple[object, Channel], list[Column]] = {}
    for column in columns:
        phases = tuple(part for part in column.meaning.parts if not part.startswith("tariff"))
        key = (
            (column.position, column.home, column.meaning.unit),
            column.channel._replace(parts=phases),
        )
        groups.setdefault(key, []).append(column)
    merged = []
    for (_, channel), group in groups.items():
        parts = [one.rows for one in group if one.rows is not None]
        rows = np.sort(np.concatenate(parts))
        if len(group) > 1 and timed.count_distinct(rows) == sum(map(timed.count_distinct, parts)):
            name = " and ".join(one.name for one in group)
            group = [replace(group[0], name=name, rows=rows).with_meaning(parts=channel.parts)]
        merged += group
    return merged


def split_by_meter(timed: TimedTable, columns: list[Column], meter: int) -> list[Column]:
    """Split the series of homes that have several meters at once into one for each meter."""
    names, codes = timed.table.distinct(meter)
    order = np.argsort(np.argsort(np.array(names, object)))[codes]
    found = []
    for column in columns:
        rows = np.arange(len(codes)) if column.rows is None else column.rows
        ranks = np.zeros_like(codes)
        ranks[rows] = pd.Series(order[rows]).groupby(timed.rows.home_codes[rows]).rank("dense")
        if ranks.max() == 1 or timed.count_distinct(rows) == timed.count_distinct(
            rows, ranks[rows]
        ):
            found.append(column)
        else:
            parts = column.split(ranks).items()
            found += [
                part.with_meaning(meter=f"{part.meaning.meter} meter {rank}")
                for rank, part in parts
            ]
    return found


def split_by_unit(timed: TimedTable, columns: list[Column], units: list[int]) -> list[Column]:
    """Split each column by the unit that the column of units to its right gives for each row."""
    found = []
    for column in columns:
        beside = next((at for at in units if at > column.position), units[-1])
        texts, codes = timed.table.distinct(beside)
        stated = [texts[code] for code in column.split(codes) if not is_missing(texts[code])]
        if not stated or column.meaning.unit:
            found.append(column)
            continue
        meanings = [meaning(text if text in stated else stated[0]) for text in texts]
        for code, part in column.split(np.array([*map(meanings.index, meanings)])[codes]).items():
            if meanings[code].other:
                sentence = "did not use {count} of something other than electric energy."
                count = len(codes if part.rows is None else part.rows)
                timed.log.note(timed.table.place, "not-electric", sentence, count, "reading")
            else:
                found.append(part.with_meaning(unit=meanings[code].unit))
    return found
