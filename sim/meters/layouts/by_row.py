"""Series that share a column, with another column to say what each row measures."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sim.meters.layouts.by_column import (
    Column,
    Wish,
    by_vendor,
    granted,
    home_in,
    with_circuits_at_the_grid,
)
from sim.meters.layouts.frames import Frame
from sim.meters.layouts.guesses import ask_about_cells
from sim.meters.layouts.roles import quoted_list
from sim.meters.layouts.sensors import choose_sensors
from sim.meters.layouts.vocabulary import Meaning, kinds, meaning
from sim.meters.readings import Channel
from sim.meters.tables.numbers import is_missing
from sim.meters.tables.table import normalised

_ROWS_COMPARED = 200_000
_MOST_CHANNELS = 60


def channel_columns(
    frame: Frame, spare: list[int], values: list[Column], standard: bool
) -> list[int]:
    """Find those of the `spare` columns that say what each row measures."""
    if wished := frame.wished_columns("channel"):
        return wished
    if not spare or not values:
        return []
    table = frame.table
    # All rows of some of the times.
    sampled = frame.stamps.codes % -(-len(table.lines) // _ROWS_COMPARED) == 0
    rows, part = np.flatnonzero(sampled), table.where(sampled)
    readings = part.distinct(values[0].position)[1]
    apart = frame.moments(rows)
    clashes = frame.moments(rows, readings) - apart
    known, unknown = [], []
    for at in spare:
        cells, codes = part.distinct(at)
        if len(cells) > max(_MOST_CHANNELS, len(rows) // 10):
            continue
        header = table.header[at]
        own = [_cell_meaning(header, cell) for cell in cells[:_MOST_CHANNELS]]
        typed = "channel" in kinds(header, "columns") or not values[0].meaning.quantity
        now_apart = frame.moments(rows, codes)
        if any(one.tells for one in own):
            names_what = any(one.other or (one.quantity and one.tells) for one in own)
            if now_apart > apart or (names_what and typed and not standard):
                known.append(at)
        elif clashes - (frame.moments(rows, codes, readings) - now_apart) > len(rows) / 20:
            unknown.append((len(cells), at))
    if not unknown:
        return known
    codes_so_far = [part.distinct(at)[1] for at in known]
    left = frame.moments(rows, *codes_so_far, readings) - frame.moments(rows, *codes_so_far)
    return known + [at for _, at in sorted(unknown)[:1] if left > len(rows) / 20]


def _cell_meaning(header: str, cell: str) -> Meaning:
    """Parse a cell that names a channel. Under a header like "Tariff", any cell is a tariff."""
    own = meaning(cell)
    for kind in kinds(header, "series") & {"tariff", "phase"}:
        if own.rest and not own.other and not own.quantity:
            parts = meaning(f"{kind} {cell}").parts or (f"{kind} {normalised(cell)}",)
            return Meaning(parts=parts)
    return own


def split_by_channel(
    frame: Frame, columns: list[Column], channels: list[int], wishes: list[Wish]
) -> list[Column]:
    """Split each column into one series for each channel. Here `wishes` name cells."""
    table = frame.table
    texts, codes = zip(*map(table.distinct, channels), strict=True)
    groups = pd.DataFrame(dict(enumerate(codes))).groupby([*range(len(codes))]).indices
    lone, found, unknown, unused, met = len(columns) == 1, [], [], [], set()
    for key, rows in groups.items():
        cells = [own[code] for own, code in zip(texts, np.atleast_1d(key), strict=True)]
        name = " ".join(filter(None, cells))
        meanings = [
            _cell_meaning(table.header[at], c) for at, c in zip(channels, cells, strict=True)
        ]
        wish = next((one for one in wishes if _fits(one, name, cells)), None)
        met.add(wish)
        for column in columns:
            own = replace(column, name=name if lone else f"{column.name} {name}", rows=rows)
            own = replace(own, meaning=_combined(column.meaning, meanings, lone))
            if wish:
                found.append(granted(own, wish, wishes, home_in(name, wish[0])))
            elif named := by_vendor(frame, [own]):
                found += named
            elif own.meaning.other or (wishes and _yields(frame, own, wishes)):
                unused.append(own.name)
            elif own.meaning.quantity and (frame.vendor.sensors or not own.meaning.rest):
                found.append(own)
            else:
                unknown.append(own)
    for wish in wishes:
        if wish not in met:
            raise frame.no_column(
                *wish, cells=[text for own in texts for text in own[:_MOST_CHANNELS]]
            )
    if frame.vendor.sensors and not wishes:
        found, unknown, idle = choose_sensors(frame, found, unknown)
        unused += idle
    if unknown:
        ask_about_cells(frame, channels[-1], found, unknown)
    if names := sorted(set(unused)):
        frame.journal.about(
            table.place, "unused-channels", f"did not use {quoted_list(names)}.", names=names
        )
    found = with_circuits_at_the_grid(found) if not wishes else found
    if frame.vendor.sensors:
        return found
    return _with_tariffs_in_turn(frame, found or [one.meant(quantity="net") for one in unknown[:1]])


def _fits(wish: Wish, name: str, cells: list[str]) -> bool:
    return normalised(str(wish[0])) in map(normalised, (name, *cells)) or bool(
        home_in(name, wish[0])
    )


def _yields(frame: Frame, column: Column, wishes: list[Wish]) -> bool:
    """Whether a series that the user did not map is dropped in favour of the mapped ones."""
    own = column.meaning
    return frame.vendor.sensors or not own.tells or own.quantity in (None, *dict(wishes).values())


def _combined(header: Meaning, cells: list[Meaning], lone: bool) -> Meaning:
    """Merge what a header and its row's cells say. For a `lone` column a cell's quantity wins."""
    said = next((one.quantity for one in cells if one.quantity and lone), None)
    if said == "load" and header.quantity in ("import", "net"):
        said = None
    return Meaning(
        quantity=said or header.quantity,
        unit=next((one.unit for one in (*cells, header) if one.unit), None),
        meter=header.meter + "".join(one.meter for one in cells),
        parts=tuple(sorted({part for one in (header, *cells) for part in one.parts})),
        other=any(one.other for one in cells),
        power=any(one.power for one in (header, *cells)),
        rest=tuple(word for one in cells for word in one.rest),
    )


def _with_tariffs_in_turn(frame: Frame, columns: list[Column]) -> list[Column]:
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
        if len(group) > 1 and frame.moments(rows) == sum(map(frame.moments, parts)):
            name = " and ".join(one.name for one in group)
            group = [replace(group[0], name=name, rows=rows).meant(parts=channel.parts)]
        merged += group
    return merged


def split_by_meter(frame: Frame, columns: list[Column], meter: int) -> list[Column]:
    """Split the series of homes that have several meters at once into one for each meter."""
    names, codes = frame.table.distinct(meter)
    order = np.argsort(np.argsort(np.array(names, object)))[codes]
    found = []
    for column in columns:
        rows = np.arange(len(codes)) if column.rows is None else column.rows
        ranks = np.zeros_like(codes)
        ranks[rows] = pd.Series(order[rows]).groupby(frame.rows.home_codes[rows]).rank("dense")
        if ranks.max() == 1 or frame.moments(rows) == frame.moments(rows, ranks[rows]):
            found.append(column)
        else:
            parts = column.split(ranks).items()
            found += [own.meant(meter=f"{own.meaning.meter} meter {rank}") for rank, own in parts]
    return found


def split_by_unit(frame: Frame, columns: list[Column], units: list[int]) -> list[Column]:
    """Split each column by the unit that the column of units to its right gives for each row."""
    found = []
    for column in columns:
        beside = next((at for at in units if at > column.position), units[-1])
        texts, codes = frame.table.distinct(beside)
        stated = [texts[code] for code in column.split(codes) if not is_missing(texts[code])]
        if not stated or column.meaning.unit:
            found.append(column)
            continue
        meanings = [meaning(text if text in stated else stated[0]) for text in texts]
        for code, own in column.split(np.array([*map(meanings.index, meanings)])[codes]).items():
            if meanings[code].other:
                sentence = "did not use {count} of something other than electric energy."
                count = len(codes if own.rows is None else own.rows)
                frame.journal.about(frame.table.place, "not-electric", sentence, count, "reading")
            else:
                found.append(own.meant(unit=meanings[code].unit))
    return found
