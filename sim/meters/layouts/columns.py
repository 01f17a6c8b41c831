"""Tables with one row for each time: the standard one, its relatives, and any mapped table."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from scheduling.arrays import Floats
from scheduling.errors import InputError
from sim.meters.journal import Journal
from sim.meters.layouts import headers, roles
from sim.meters.layouts.roles import Column
from sim.meters.readings import DAY_S, QUANTITIES, Label, Readings, Series, Stamps
from sim.meters.tables.numbers import is_numeric, read_numbers
from sim.meters.tables.stamps import read_stamps
from sim.meters.tables.table import Table, normalised
from sim.scenario.data_section import Unit
from sim.text import limits
from sim.text.spreadsheet import unguarded
from sim.text.wording import listed, quoted, shown

_STANDARD_HEADER = re.compile(r"(.+_)?(load|pv|net|import|export)_k?wh?")


@dataclass(frozen=True)
class _Maker:
    """What a known maker's export leaves unsaid."""

    name: str
    marks: frozenset[str]
    unit: Unit | None = None


_ENPHASE = _Maker("Enphase", frozenset({"date/time", "energy produced (wh)"}))
_AISEG2 = _Maker("Panasonic AiSEG2", frozenset({"計測日時", "使用電力量"}), "Wh")


def read_columns(table: Table, home: str, journal: Journal) -> list[Readings]:
    """The readings of `table`. They belong to `home` unless the table names its homes."""
    plain = {normalised(header) for header in table.header}
    maker = next((maker for maker in (_ENPHASE, _AISEG2) if maker.marks <= plain), None)
    times = roles.time_columns(table, journal)
    homes = roles.home_column(table, journal)
    others = {at: header for at, header in enumerate(table.header) if at not in (*times, homes)}
    free = {at: header for at, header in others.items() if header and not headers.is_time(header)}
    if maker is _AISEG2 and not any(journal.mapped(name) for name in QUANTITIES):
        columns = _aiseg2_columns(table)
    else:
        columns = roles.value_columns(table, free, homes is None, journal)
    used = [table.header[column.position] for column in columns]
    _report_columns(table, columns, others, quietly=maker is not None, journal=journal)

    stamps = read_stamps(table, times, journal)
    time_header = " ".join(table.header[position] for position in times)
    if stamps.offset_s is None and {"utc", "gmt"} & set(headers.words(time_header)):
        stamps = replace(stamps, offset_s=np.zeros_like(stamps.clock_s))
    units = [_unit(table, header, maker, journal) for header in used]
    standard_names = normalised(time_header) == "timestamp" and all(
        _STANDARD_HEADER.fullmatch(normalised(header)) for header in used
    )
    label: Label = "start"
    if not units[0].startswith("cumulative"):
        label = _label(table, stamps, time_header, standard_names or maker is not None, journal)
    values = meter_numbers(table, [column.position for column in columns], journal)
    series = [
        Series(column.quantity, unit, numbers)
        for column, unit, numbers in zip(columns, units, values, strict=True)
    ]
    names, codes = (
        ([home], np.zeros(len(table.lines), np.int32)) if homes is None else table.names(homes)
    )
    standard = standard_names and homes is not None
    batch = Readings(
        table.place, table.row_word, table.lines, names, codes, stamps, label, tuple(series)
    )
    if columns[0].home:
        journal.understood("Layout", "one column for each home")
        return _one_column_for_each_home(table, batch, columns)
    shape = "one file for each home" if homes is None else "one row for each home and time"
    journal.understood("Layout", maker.name if maker else "standard table" if standard else shape)
    return [replace(batch, standard=standard)]


def meter_numbers(table: Table, positions: list[int], journal: Journal) -> list[Floats]:
    """`read_numbers` under `data.decimal_mark`."""
    remedy = 'Set data.decimal_mark to "." or ",".'
    typed = all(is_numeric(table.columns[position]) for position in positions)
    return read_numbers(
        table, positions, None if typed else journal.setting("decimal_mark"), remedy
    )


def chosen_unit(place: str, stated: Unit | None, journal: Journal) -> Unit | None:
    """`data.unit`, else the unit that the file states."""
    unit = journal.setting("unit") or stated
    if stated and str(unit).removeprefix("cumulative ") != stated:
        journal.about(place, f"read as {unit} (data.unit), although the file has {stated}.")
    if unit:
        journal.understood("Unit", unit)
    return unit


def _unit(table: Table, header: str, maker: _Maker | None, journal: Journal) -> Unit:
    stated = headers.unit_in(header) or (maker.unit if maker else None)
    if stated is None and headers.quantity_in(table.name):
        stated = headers.unit_in(table.name)
    unit = chosen_unit(table.place, stated, journal)
    if unit is None:
        raise InputError(
            f"{table.place}: column {quoted(header)} names no unit. Set data.unit to "
            '"W" or "kW" for mean power, "Wh" or "kWh" for the energy of an interval, or '
            '"cumulative Wh" or "cumulative kWh" for a counter.'
        )
    return unit


def _label(
    table: Table, stamps: Stamps, time_header: str, starts_by_rule: bool, journal: Journal
) -> Label:
    named = headers.label_in(time_header)
    label = journal.setting("interval_label")
    if label and named and label != named:
        journal.about(table.place, f"times are read as each interval's {label}, not its {named}.")
    label = label or named
    if label is None:
        covering = _label_of_whole_days(stamps)
        if stamps.has_hour_24 and covering != "start":
            label = "end"
            journal.about(table.place, "times run to 24:00, so they label each interval's end.")
        elif starts_by_rule and covering != "end":
            label = "start"
        elif covering and not starts_by_rule:
            label = covering
            journal.about(
                table.place,
                f"times are read as each interval's {label}, since only so do they make whole "
                "days. If that is wrong, set data.interval_label.",
            )
        else:
            doubt = "run from one step after midnight to midnight, so they " if covering else ""
            raise InputError(
                f"{table.place}: the times in {quoted(time_header)} {doubt}may label the start or "
                'the end of each interval. Set data.interval_label to "start" or "end".'
            )
    journal.understood("Interval label", label)
    return label


def _label_of_whole_days(stamps: Stamps) -> Label | None:
    """The label under which the readings run from one midnight to another."""
    clock_s = np.unique((stamps.clock_s + 30) // 60 * 60)
    if len(clock_s) < 2:
        return None
    first_s, second_s, second_last_s, last_s = clock_s[[0, 1, -2, -1]]
    if not first_s % DAY_S and not (2 * last_s - second_last_s) % DAY_S:
        return "start"
    if not last_s % DAY_S and not (2 * first_s - second_s) % DAY_S:
        return "end"
    return None


def _aiseg2_columns(table: Table) -> list[Column]:
    """The whole home's use, and each PV system that is connected: the others hold only dashes."""
    plain = [normalised(header) for header in table.header]
    return [Column(plain.index("使用電力量"), "load")] + [
        Column(position, "pv")
        for position, header in enumerate(plain)
        if header.startswith("太陽光発電") and set(table.distinct(position)[0]) - {"-", ""}
    ]


def _report_columns(
    table: Table, columns: list[Column], others: dict[int, str], quietly: bool, journal: Journal
) -> None:
    for quantity in dict.fromkeys(column.quantity for column in columns):
        names = [quoted(others[one.position]) for one in columns if one.quantity == quantity]
        journal.understood("Columns", f"{quantity} from {listed(names, most=3)}")
    used = {column.position for column in columns}
    unused = [
        quoted(name) if name else f"the unnamed column {position + 1}"
        for position, name in others.items()
        if position not in used and (name or any(table.distinct(position)[0]))
    ]
    if unused and not quietly:
        journal.about(table.place, f"did not use {listed(unused)}.")


def _one_column_for_each_home(
    table: Table, batch: Readings, columns: list[Column]
) -> list[Readings]:
    """One batch for each quantity and unit, with the homes' columns one after another."""
    rows = len(table.lines)
    for (quantity, home), count in Counter((one.quantity, one.home) for one in columns).items():
        if count > 1:
            raise InputError(
                f"{table.place} has {count} {quantity} columns for home {shown(home)}. Keep one."
            )
    groups: dict[tuple[str, Unit], dict[str, Series]] = {}
    for column, series in zip(columns, batch.series, strict=True):
        name = unguarded(str(column.home)) if table.delimiter else str(column.home)
        groups.setdefault((series.quantity, series.unit), {})[name] = series
    batches = []
    for group in groups.values():
        limits.check_home_steps(table.place, len(group), rows)
        values = np.concatenate([series.values for series in group.values()])
        batches.append(
            replace(
                batch,
                lines=np.tile(table.lines, len(group)),
                homes=list(group),
                home_codes=np.repeat(np.arange(len(group), dtype=np.int32), rows),
                stamps=replace(batch.stamps, codes=np.tile(batch.stamps.codes, len(group))),
                series=(replace(next(iter(group.values())), values=values),),
            )
        )
    return batches
