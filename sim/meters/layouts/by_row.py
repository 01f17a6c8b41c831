"""Series that share a column, with another column to say what each row measures."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from scheduling.arrays import Ints
from sim.meters.layouts.by_column import (
    Column,
    Wish,
    by_vendor,
    granted,
    home_in,
    with_circuits_at_the_grid,
)
from sim.meters.layouts.roles import Context, quoted_list
from sim.meters.layouts.vocabulary import Meaning, kinds, meaning
from sim.meters.readings import Channel
from sim.meters.tables.numbers import is_missing
from sim.meters.tables.table import normalised

_ROWS_COMPARED = 200_000
_MOST_CHANNELS = 60
_MOST_DOUBTED = 6


@dataclass(frozen=True)
class Moments:
    """For each row, its home and its timestamp."""

    homes: Ints
    times: Ints

    def count(self, rows: Ints, *codes: Ints) -> int:
        """The different combinations of home, time and `codes` among `rows`."""
        keys = dict(enumerate([self.homes[rows], self.times[rows], *codes]))
        return int((~pd.DataFrame(keys).duplicated()).sum())

    def sample(self) -> Ints:
        """All rows of some of the times."""
        return np.flatnonzero(self.times % -(-len(self.times) // _ROWS_COMPARED) == 0)


def channel_columns(
    context: Context, spare: list[int], values: list[Column], moments: Moments, standard: bool
) -> list[int]:
    """Those of the `spare` columns that say what a row measures."""
    if wished := context.wished_columns("channel"):
        return wished
    if not spare or not values:
        return []
    rows, table = moments.sample(), context.table
    part = table.where(np.isin(np.arange(len(table.lines)), rows, kind="table"))
    readings = part.distinct(values[0].position)[1]
    apart = moments.count(rows)
    clashes = moments.count(rows, readings) - apart
    known, unknown = [], []
    for at in spare:
        cells, codes = part.distinct(at)
        if len(cells) > max(_MOST_CHANNELS, len(rows) // 10):
            continue
        header = table.header[at]
        own = [_cell_meaning(header, cell) for cell in cells[:_MOST_CHANNELS]]
        typed = "channel" in kinds(header, "columns") or not values[0].meaning.quantity
        now_apart = moments.count(rows, codes)
        if any(one.tells for one in own):
            names_what = any(one.other or (one.quantity and one.tells) for one in own)
            if now_apart > apart or (names_what and typed and not standard):
                known.append(at)
        elif clashes - (moments.count(rows, codes, readings) - now_apart) > len(rows) / 20:
            unknown.append((len(cells), at))
    codes_so_far = [part.distinct(at)[1] for at in known]
    left = moments.count(rows, *codes_so_far, readings) - moments.count(rows, *codes_so_far)
    return known + [at for _, at in sorted(unknown)[:1] if left > len(rows) / 20]


def _cell_meaning(header: str, cell: str) -> Meaning:
    """Under a header such as "Tariff", any cell is a tariff."""
    own = meaning(cell)
    for kind in kinds(header, "series") & {"tariff", "phase"}:
        if own.rest and not own.other and not own.quantity:
            parts = meaning(f"{kind} {cell}").parts or (f"{kind} {normalised(cell)}",)
            return Meaning(parts=parts)
    return own


def split_by_channel(
    context: Context,
    columns: list[Column],
    channels: list[int],
    wishes: list[Wish],
    moments: Moments,
) -> list[Column]:
    """One series for each of `columns` and each kind of row. `wishes` name cells."""
    table = context.table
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
            elif named := by_vendor(context, [own]):
                found += named
            elif own.meaning.other or (wishes and _yields(context, own, wishes)):
                unused.append(own.name)
            elif own.meaning.quantity and (context.vendor.sensors or not own.meaning.rest):
                found.append(own)
            else:
                unknown.append(own)
    for wish in wishes:
        if wish not in met:
            context.column(*wish, cells=[text for own in texts for text in own[:_MOST_CHANNELS]])
    if context.vendor.sensors and not wishes:
        found, unknown, idle = _sensors(context, found, unknown)
        unused += idle
    if unknown:
        _ask(context, channels[-1], found, unknown, has_homes=bool(moments.homes.any()))
    if unused:
        context.journal.about(table.place, f"did not use {quoted_list(sorted(set(unused)))}.")
    found = with_circuits_at_the_grid(found) if not wishes else found
    if context.vendor.sensors:
        return found
    return _with_tariffs_in_turn(
        found or [one.meant(quantity="net") for one in unknown[:1]], moments
    )


def _fits(wish: Wish, name: str, cells: list[str]) -> bool:
    return normalised(str(wish[0])) in map(normalised, (name, *cells)) or bool(
        home_in(name, wish[0])
    )


def _yields(context: Context, column: Column, wishes: list[Wish]) -> bool:
    """Whether a series that the user did not name gives way to those named."""
    own = column.meaning
    return context.vendor.sensors or not own.tells or own.quantity in (None, *dict(wishes).values())


def _combined(header: Meaning, cells: list[Meaning], lone: bool) -> Meaning:
    """A cell names the quantity of a lone column, unless it only calls an import consumption."""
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


def _sensors(
    context: Context, found: list[Column], unknown: list[Column]
) -> tuple[list[Column], list[Column], list[str]]:
    """The sensors to use, those in doubt, and the names of the others. Counters beat power."""
    idle: list[str] = []
    if not all(one.meaning.power for one in (*found, *unknown)):
        idle = [one.name for one in (*found, *unknown) if one.meaning.power]
        found, unknown = ([one for one in own if not one.meaning.power] for own in (found, unknown))
    if len(unknown) == 1 and not found and not idle:
        context.journal.about(
            context.table.place,
            f"took the only sensor, {quoted_list([unknown[0].name])}, as import from the grid. "
            "If it counts something else, name it in data.columns.",
        )
        return [unknown[0].meant(quantity="import")], [], idle
    # Sensors whose names differ only in a number are meters that add up. Any others are rivals.
    stems = {
        (one.meaning.quantity, tuple(re.sub(r"\d+", "0", word) for word in one.meaning.rest))
        for one in found
    }
    found = [
        one.meant(meter=" ".join(re.findall(r"\d+", " ".join(one.meaning.rest)))) for one in found
    ]
    if len(stems) > len(dict(stems)) or len({one.channel for one in found}) < len(found):
        return [], found + unknown, idle
    return found, unknown, idle


def _ask(
    context: Context, channel: int, found: list[Column], unknown: list[Column], has_homes: bool
) -> None:
    names = [*dict.fromkeys(one.name for one in unknown)]
    question = (
        f"{context.table.place}: it is not known what {quoted_list(names)} in "
        f"{context.described(channel)} measure. Name those to use in data.columns.import, "
        "data.columns.export, data.columns.load or data.columns.pv; a list adds up."
    )
    typed = "channel" in kinds(context.table.header[channel], "columns") or context.vendor.name
    may_be_homes = not (has_homes or typed or found or any(one.meaning.parts for one in unknown))
    if may_be_homes:
        question += " Only if each is another household, name the column in data.columns.home."
    if may_be_homes and len(names) > _MOST_DOUBTED:
        context.journal.ask("columns.home", question, context.handle(channel))
    else:
        context.journal.ask("columns.import", question, None)


def _with_tariffs_in_turn(columns: list[Column], moments: Moments) -> list[Column]:
    """Tariffs of which only one has a row at a time are one series, with one steady step."""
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
        if len(group) > 1 and moments.count(rows) == sum(map(moments.count, parts)):
            name = " and ".join(one.name for one in group)
            group = [replace(group[0], name=name, rows=rows).meant(parts=channel.parts)]
        merged += group
    return merged


def split_by_meter(
    context: Context, columns: list[Column], meter: int, moments: Moments
) -> list[Column]:
    """Where a home has several meters at once, one series for its first, one for its second."""
    names, codes = context.table.distinct(meter)
    order = np.argsort(np.argsort(np.array(names, object)))[codes]
    found = []
    for column in columns:
        rows = np.arange(len(codes)) if column.rows is None else column.rows
        ranks = pd.Series(order[rows]).groupby(moments.homes[rows]).rank("dense").to_numpy(int)
        if ranks.max() == 1 or moments.count(rows) == moments.count(rows, ranks):
            found.append(column)
            continue
        for rank in np.unique(ranks):
            own = replace(column, rows=rows[ranks == rank])
            found.append(own.meant(meter=f"{column.meaning.meter} meter {rank}"))
    return found


def split_by_unit(context: Context, columns: list[Column], units: list[int]) -> list[Column]:
    """Each column with the unit that stands to its right, row by row."""
    found = []
    for column in columns:
        texts, codes = context.table.distinct(
            next((at for at in units if at > column.position), units[-1])
        )
        rows = np.arange(len(codes)) if column.rows is None else column.rows
        stated = [code for code in np.unique(codes[rows]) if not is_missing(texts[code])]
        if not stated or column.meaning.unit:
            found.append(column)
            continue
        meanings = [
            meaning(text if code in stated else texts[stated[0]]) for code, text in enumerate(texts)
        ]
        for own in dict.fromkeys(meanings):
            chosen = rows[np.array([one == own for one in meanings])[codes[rows]]]
            if own.other:
                sentence = "did not use {count} of something other than electric energy."
                context.journal.about(context.table.place, sentence, len(chosen), "reading")
            else:
                whole = len(chosen) == len(rows)
                found.append(
                    replace(column, rows=column.rows if whole else chosen).meant(unit=own.unit)
                )
    return found
