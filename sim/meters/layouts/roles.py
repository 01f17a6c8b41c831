"""Which columns hold the times, the homes and each quantity: the user's word, else the header's."""

import difflib
import re
from collections.abc import Sequence
from typing import NamedTuple

from scheduling.errors import InputError
from sim.meters.journal import Journal
from sim.meters.layouts import headers
from sim.meters.readings import QUANTITIES, Quantity
from sim.meters.tables.table import Table, distinct_values, normalised
from sim.meters.tables.times import parse_clock, parse_timestamp
from sim.scenario.data_section import Role
from sim.text.wording import listed, quoted

_BRACKETED_UNIT = r"\s*(?:[(\[]k?wh?[)\]])?"
_NAMED = r"(?P<quantity>load|pv|net|import|export)(?:[ _]*[(\[]?k?wh?[)\]]?)?"
_HOME_AND_QUANTITY = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?P<home>.+?)[ _:.-]+{_NAMED}",
        rf"{_NAMED}[ _:.-]+(?P<home>.+?){_BRACKETED_UNIT}",
    )
]


class Column(NamedTuple):
    """A column of readings, or a sensor."""

    position: int
    quantity: Quantity
    home: str | None = None
    """Set where the column belongs to one home."""


def named_column(place: str, names: Sequence[str], wanted: str, role: Role) -> int:
    """The one column called `wanted`, in any letter case."""
    plain = [normalised(name) for name in names]
    count = plain.count(normalised(wanted))
    if count == 1:
        return plain.index(normalised(wanted))
    key = f"data.columns.{role} = {quoted(wanted)}"
    if count:
        raise InputError(f"{place} has {count} columns for {key}. Rename all but one.")
    near = difflib.get_close_matches(wanted, names, n=8, cutoff=0)
    raise InputError(f"{place} has nothing for {key}. The nearest names are {_quoted_list(near)}.")


def time_columns(table: Table, journal: Journal) -> list[int]:
    """One column of timestamps, or one of dates and one of times."""
    if wanted := journal.mapped("timestamp"):
        if len(wanted) > 2:
            raise InputError("data.columns.timestamp takes one header, or two: date, then time.")
        return [named_column(table.place, table.header, name, "timestamp") for name in wanted]
    named = [index for index, header in enumerate(table.header) if headers.is_time(header)]
    named.sort(
        key=lambda index: ("start", None, "end").index(headers.label_in(table.header[index]))
    )
    kinds = {index: _time_kind(table, index) for index in named or [0]}
    first = {kind: index for index, kind in reversed(kinds.items())}
    if "timestamp" in first:
        return [first["timestamp"]]
    if "date" in first:
        return [first[kind] for kind in ("date", "time") if kind in first]
    if named:
        return named[:1]
    raise InputError(
        f"{table.place} has no column of timestamps among {_quoted_list(table.header)}. "
        "Name it in data.columns.timestamp."
    )


def home_column(table: Table, journal: Journal) -> int | None:
    """The column of homes' names, if there is one."""
    if wanted := journal.mapped("home"):
        if len(wanted) > 1:
            raise InputError("data.columns.home takes one header. Give only one.")
        return named_column(table.place, table.header, wanted[0], "home")
    named = [index for index, header in enumerate(table.header) if headers.is_home(header)]
    named = [index for index in named if normalised(table.header[index]) == "home"] or named
    if len(named) > 1:
        raise InputError(
            f"{table.place}: {_quoted_list([table.header[index] for index in named])} might each "
            "name the homes. Choose one in data.columns.home."
        )
    return named[0] if named else None


def mapped_columns(place: str, names: dict[int, str], journal: Journal) -> list[Column]:
    """The columns that `data.columns` gives for quantities. A * stands for a home's name."""
    wishes = [(wanted, quantity) for quantity in QUANTITIES for wanted in journal.mapped(quantity)]
    # The more exact wish goes first, so that "*" takes only what "* PV" leaves.
    wishes.sort(key=lambda wish: ("*" in wish[0], -len(wish[0])))
    free = dict(names)
    columns = []
    for wanted, quantity in wishes:
        found = []
        if "*" in wanted:
            before, after = map(re.escape, wanted.strip().split("*", 1))
            pattern = re.compile(f"{before}(.+?){after}{_BRACKETED_UNIT}", re.IGNORECASE)
            matches = {position: pattern.fullmatch(name) for position, name in free.items()}
            found = [Column(at, quantity, hit[1].strip()) for at, hit in matches.items() if hit]
        if not found:
            index = named_column(place, [*free.values()], wanted, quantity)
            found = [Column([*free][index], quantity)]
        for column in found:
            del free[column.position]
        columns += found
    return columns


def value_columns(table: Table, free: dict[int, str], wide: bool, journal: Journal) -> list[Column]:
    """The readings among the `free` columns. `wide` admits one column for each home."""
    given = mapped_columns(table.place, free, journal)
    if any(column.home for column in given):
        if not wide or not all(column.home for column in given):
            raise InputError(
                f"{table.place}: a * in data.columns stands for a home's name in a header. Use it "
                "for every quantity or for none, and only where no column names the homes."
            )
        return given
    taken = {column.position for column in given}
    found = [
        Column(position, quantity)
        for position, name in free.items()
        if position not in taken and (quantity := headers.quantity_in(name))
    ]
    if given or found:
        return _best_set(table, free, given, found)
    if wide and (columns := _columns_of_homes(table, free, journal)):
        return columns
    raise InputError(
        f"{table.place}: none of {_quoted_list([*free.values()]) or 'its columns'} is known as "
        'load, PV or net demand. Name them, as in data.columns = {load = "Used", pv = "Made"}. '
        'For one column for each home, set data.columns = {net = "*"}.'
    )


def _best_set(
    table: Table, free: dict[int, str], given: list[Column], found: list[Column]
) -> list[Column]:
    """What the user named, completed by the recognised columns that tell the most."""
    named = {column.quantity for column in given}
    known = named | {column.quantity for column in found}
    demands: list[set[Quantity]] = [{"net"}, {"import", "export"}]
    demands.insert(0 if "pv" in known else 2, {"load"})
    # A load beside an export alone may be a load or an import, so it must not lose silently.
    if "import" not in known and "load" in known and not named & {"export"}:
        demands.remove({"import", "export"})
    demand = next((one for pool in (named, known) for one in demands if one & pool), set())
    wanted = (demand | {"pv"}) - named
    chosen = given + [column for column in found if column.quantity in wanted]
    for quantity in wanted:
        rivals = [free[column.position] for column in chosen if column.quantity == quantity]
        if len(rivals) > 1:
            raise InputError(
                f"{table.place}: {_quoted_list(rivals)} might each be the {quantity}. Choose one "
                f"in data.columns.{quantity}, or list those that add up."
            )
    if not given and [column.quantity for column in chosen] == ["load"] and len(free) > 1:
        load = free[chosen[0].position]
        raise InputError(
            f"{table.place} has {quoted(load)}, but none of "
            f"{_quoted_list([name for name in free.values() if name != load])} is known as PV. "
            f"Name it in data.columns.pv; or, if {quoted(load)} is what the grid supplies, name "
            "that in data.columns.import or data.columns.net."
        )
    return chosen


def _columns_of_homes(table: Table, free: dict[int, str], journal: Journal) -> list[Column]:
    """Headers such as 12_load_kw; or bare names in a file or sheet called after a quantity."""
    columns = []
    for position, name in free.items():
        match = next(filter(None, (form.fullmatch(name) for form in _HOME_AND_QUANTITY)), None)
        if match and (quantity := headers.quantity_in(match["quantity"])):
            columns.append(Column(position, quantity, match["home"]))
    if columns or not (quantity := headers.quantity_in(table.name)):
        return columns
    journal.about(table.place, f"going by its name, each column is the {quantity} of one home.")
    return [
        Column(position, quantity, re.sub(f"{_BRACKETED_UNIT}$", "", name, flags=re.IGNORECASE))
        for position, name in free.items()
    ]


def _time_kind(table: Table, column: int) -> str:
    values, _ = distinct_values(table.columns[column])
    texts = [str(value) for value in values[:200].to_pylist()]
    stamps = [stamp for stamp in map(parse_timestamp, texts) if stamp]
    if stamps:
        timed = any(clock and clock.seconds % 86400 for _, clock in stamps)
        return "timestamp" if timed else "date"
    return "time" if any(map(parse_clock, texts)) else ""


def _quoted_list(names: Sequence[str]) -> str:
    return listed([quoted(name[:50]) for name in names], most=8)
