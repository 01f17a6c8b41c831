"""Find the series of a battery's power and charge, and of curtailed PV."""

import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from sim.meters.layouts.by_column import Column, quantity_mappings
from sim.meters.layouts.roles import quoted_list
from sim.meters.layouts.timed_table import TimedTable
from sim.meters.layouts.vocabulary import battery_quantity
from sim.meters.readings import BATTERY_POWER, BATTERY_ROLES
from sim.meters.tables.table import normalised
from sim.text.diagnostics import Severity

_STANDARD_NAME = re.compile(r"(.*_)?(battery_k?wh?|soc|curtailed_k?wh?)")


def battery_columns(timed: TimedTable, free: list[int], homes: set[str]) -> list[Column]:
    """Find them among the `free` columns. With `homes`, each header also has one of those names."""
    mappings = quantity_mappings(timed, BATTERY_ROLES)
    taken = {at for mapping in quantity_mappings(timed) for at in timed.matches(mapping.name)}
    found = []
    for column in (Column.at(timed, at) for at in free if at not in taken):
        name, home = column.name, None
        mapped = [m for m in mappings if column.position in timed.matches(m.name)]
        if homes:
            mapped = [m for m in mappings if m.home_in(name) in homes]
            splits = [(name[: m.start()], name[m.end() :]) for m in re.finditer("[ _:.-]+", name)]
            ways = [way for split in splits for way in (split, split[::-1]) if way[0] in homes]
            home, name = max(ways, key=lambda way: len(way[0]), default=(None, ""))
        if mapped:
            found.append(mapped[0].apply(column, home))
        elif quantity := battery_quantity(name):
            found.append(replace(column, quantity=quantity, home=home, meter=""))
    return found


def usable_battery_series(
    timed: TimedTable, found: list[Column], demand: list[Column], standard: bool
) -> list[Column]:
    """Keep one series of each kind for a home. `standard` is for names like net_kw."""
    given_keys = timed.log.settings.columns or {}
    settled = {role for role in BATTERY_ROLES if timed.mappings(role) or role in given_keys}
    settled |= {*BATTERY_POWER} if settled & {*BATTERY_POWER} else set()
    sure: list[Column] = []
    likely: dict[tuple[object, ...], Column] = {}
    for column in found:
        if column.mapped:
            sure.append(column)
        elif column.quantity in settled:
            continue
        elif standard and _STANDARD_NAME.fullmatch(normalised(column.name)):
            signed = column.quantity == "battery"
            sure.append(replace(column, quantity="charge") if signed else column)
        elif timed.holds_numbers(column.position) and _has_unit(timed, column):
            likely.setdefault((column.home, column.quantity, column.parts), column)
    has = {(home, quantity) for home, quantity, _ in likely}
    given = {(column.home, column.quantity) for column in sure}
    for (home, quantity, _), column in likely.items():
        paired = {(home, "charge"), (home, "discharge")} <= has
        if quantity not in BATTERY_POWER:
            usable = (home, quantity) not in given
        elif (home, "charge") in given:
            usable = False
        elif quantity == "battery":
            # An energy that is never negative may be what the battery holds.
            usable = not paired and (column.unit in ("W", "kW") or _is_signed(timed, column))
        else:
            usable = paired or ((home, "battery") not in has and _is_signed(timed, column))
        if usable:
            sure.append(column)
            if quantity == "battery":
                timed.log.unsigned_battery = timed.table.place, column.name
    flows = [
        c.name
        for c in found
        if c.quantity in BATTERY_POWER and not timed.table.is_blank(c.position)
    ]
    handled = (settled | {column.quantity for column in sure}) & {*BATTERY_POWER}
    if flows and not handled and "load" not in {column.quantity for column in demand}:
        message = (
            f"{timed.table.place}: {quoted_list(flows)} could not be read as a battery's power, so "
            "the demand includes the battery. If it is that, name it in data.columns.charge or "
            "data.columns.discharge."
        )
        timed.log.notes.add("battery-unused", message, Severity.MAJOR, columns=flows)
    return [column for column in sure if not timed.table.is_blank(column.position)]


def without_percent_signs(timed: TimedTable) -> TimedTable:
    """Make numbers of the cells like "55%" in columns of the state of charge."""
    table, columns = timed.table, [*timed.table.columns]
    named = [at for name in timed.mappings("soc") for at in timed.matches(name)]
    for at, name in enumerate(table.header):
        is_soc = at in named or name.lower().endswith("soc") or battery_quantity(name) == "soc"
        if is_soc and any("%" in cell for cell in table.sample(at)):
            columns[at] = pc.replace_substring_regex(columns[at].cast("string"), r"\s*%", "")
            timed = replace(timed, table=replace(table, columns=tuple(columns)))
    return timed


def _has_unit(timed: TimedTable, column: Column) -> bool:
    unit = column.unit or timed.vendor.unit or timed.log.settings.unit
    return column.quantity == "soc" or bool(unit)


def _is_signed(timed: TimedTable, column: Column) -> bool:
    (values,) = timed.numbers([column.position])
    return bool(np.any(values[slice(None) if column.rows is None else column.rows] < 0))
