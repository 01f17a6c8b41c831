"""Find the series in a table's columns from `data.columns`, a vendor's layout or the headers."""

import re
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from scheduling.arrays import Ints
from scheduling.errors import InputError
from sim.meters.layouts.roles import BRACKETED_UNIT, TableContext
from sim.meters.layouts.vocabulary import ParsedName, battery_quantity, kinds, meaning
from sim.meters.readings import QUANTITIES, Channel, Quantity
from sim.meters.tables.table import is_missing, normalised
from sim.text.wording import listed

_NAMED = r"(?P<quantity>load|pv|net|import|export)(?:[ _]*[(\[]?k?wh?[)\]]?)?"
_HOME_FIRST = re.compile(rf"(?P<home>.+?)[ _:.-]+{_NAMED}", re.IGNORECASE)
_HOME_LAST = re.compile(rf"{_NAMED}[ _:.-]+(?P<home>.+?){BRACKETED_UNIT}", re.IGNORECASE)
_MAX_REGISTERS = 4


@dataclass(frozen=True, kw_only=True)
class Column(ParsedName):
    """A column of readings, or some rows of one, with what is known of their meaning."""

    position: int
    name: str
    home: str | None = None
    """Set where the column belongs to one home."""
    rows: Ints | None = None
    mapped: bool = False
    """Whether `data.columns` or a vendor's layout gave it its quantity."""

    @property
    def channel(self) -> Channel:
        """The channel that it measures. The quantity must be known by now."""
        assert self.quantity
        return Channel(self.quantity, self.meter, self.parts)

    @staticmethod
    def at(context: TableContext, position: int) -> "Column":
        """Make the series of a whole column, with the meaning of its header."""
        name = context.table.header[position]
        return Column(**vars(meaning(name)), position=position, name=name)

    def split(self, codes: Ints) -> dict[int, "Column"]:
        """Split this series by `codes`, which has one number for each row of the table."""
        rows = np.arange(len(codes)) if self.rows is None else self.rows
        present = np.unique(codes[rows]).tolist()
        if len(present) == 1:
            return {present[0]: self}
        return {code: replace(self, rows=rows[codes[rows] == code]) for code in present}


class ColumnMapping(NamedTuple):
    """One header, number or cell that `data.columns` maps to a quantity."""

    name: str | int
    quantity: Quantity
    meter: str
    """Set if the quantity has several mappings, so that they add up."""

    def home_in(self, text: str) -> str | None:
        """Return the part of `text` that the * in this mapping matches, which is a home's name."""
        before, star, after = map(re.escape, str(self.name).strip().partition("*"))
        match = star and re.fullmatch(f"{before}(.+?){after}{BRACKETED_UNIT}", text, re.IGNORECASE)
        return match[1].strip() if match else None

    def fits(self, name: str, cells: list[str]) -> bool:
        """Whether this maps a row's channel, by its whole `name` or by one of its `cells`."""
        texts = map(normalised, (name, *cells))
        return normalised(str(self.name)) in texts or bool(self.home_in(name))

    def apply(self, column: Column, home: str | None) -> Column:
        """Give `column` the quantity that it is mapped to."""
        mapped = replace(column, quantity=self.quantity, meter=self.meter, other=False, mapped=True)
        return mapped if home is None else replace(mapped, home=home, parts=())


def quantity_mappings(
    context: TableContext, quantities: tuple[Quantity, ...] = QUANTITIES
) -> list[ColumnMapping]:
    """List the mapped columns, most specific first, so "*" takes only what "* PV" leaves."""
    mappings = []
    for quantity in quantities:
        for name in (names := context.mappings(quantity)):
            meter = normalised(str(name)) if len(names) > 1 else ""
            mappings.append(ColumnMapping(name, quantity, meter))
    return sorted(mappings, key=lambda mapping: ("*" in str(mapping.name), -len(str(mapping.name))))


def by_vendor(context: TableContext, column: Column) -> Column | None:
    """Look `column` up in the vendor's layout. Columns that fit one pattern add up."""
    name = normalised(column.name)
    for pattern, words in context.vendor.names.items():
        if fnmatchcase(name, pattern):
            meter = meaning(words).meter or (name if "*" in pattern and not column.parts else "")
            return replace(column, quantity=meaning(words).quantity, meter=meter, rest=())
    return None


def named_columns(
    context: TableContext, free: list[int], mappings: list[ColumnMapping], wide: bool
) -> list[Column]:
    """Find the columns whose quantity is known. `wide` allows one column for each home."""
    given = _mapped_columns(context, free, mappings)
    if any(column.home for column in given.values()):
        if not wide or not all(column.home for column in given.values()):
            raise InputError(
                f"{context.table.place}: a * in data.columns stands for a home's name in a header. "
                "Use it for every quantity or for none, and only where no column names the homes."
            )
        return [*given.values()]
    others = [Column.at(context, at) for at in free if at not in given]
    if not given and (found := [*filter(None, (by_vendor(context, column) for column in others))]):
        return [column for column in found if not context.table.is_blank(column.position)]
    found = [column for column in others if column.names_quantity]
    # Beside barn_load_kw, a house_load_kw is one more home, but a total_load_kw is their sum.
    matches = [_home_and_quantity(column) for column in found]
    of_homes = all(match and kinds(match["home"], "series") != {"filler"} for match in matches)
    if wide and not given and of_homes:
        unknown = [column for column in others if column.rest and not column.other]
        if not found or any(map(_home_and_quantity, unknown)):
            found = _home_columns(context, others)
            return [replace(column, parts=(), meter="", other=False) for column in found]
    return _best_set(context, [*given.values()], circuits_as_import(found))


def _mapped_columns(
    context: TableContext, free: list[int], mappings: list[ColumnMapping]
) -> dict[int, Column]:
    columns: dict[int, Column] = {}
    for mapping in mappings:
        homes = {at: mapping.home_in(context.table.header[at]) for at in free if at not in columns}
        found = [at for at, home in homes.items() if home]
        for at in found or [context.column(mapping.name, mapping.quantity)]:
            if at in columns:
                raise InputError(f"data.columns names {context.described(at)} twice. Keep one.")
            columns[at] = mapping.apply(Column.at(context, at), homes[at] if found else None)
    return columns


def _best_set(context: TableContext, given: list[Column], found: list[Column]) -> list[Column]:
    """Complete the mapped columns with the recognised ones that best give demand and PV."""
    named = {column.quantity for column in given}
    known = named | {column.quantity for column in found}
    demands = [{"net"}, {"import", "export"}]
    demands.insert(0 if "pv" in known else 2, {"load"})
    demand = next((way for pool in (named, known) for way in demands if way & pool), set())
    # Next to an export, consumption may be load or import. The values decide that later.
    if known - {"pv"} == {"load", "export"} and "load" not in named:
        demand = {"load", "export"}
    # The grid's readings show the sign of a battery's power.
    if {"load", "pv"} <= known and "battery" in map(battery_quantity, context.table.header):
        demand = demand | ({"net", "import", "export"} if "load" in demand else set())
    rivals: dict[Channel, dict[int, Column]] = {}
    for column in found:
        if column.quantity in (demand | {"pv"}) - named:
            rivals.setdefault(column.channel, {})[column.position] = column
    chosen = []
    for channel, columns in rivals.items():
        positions = [*columns]
        if len(positions) > 1:
            positions.sort(key=lambda at: context.table.flags(at, is_missing).sum())
        chosen.append(columns[context.choose(channel.quantity, positions)])
    return given + chosen


def circuits_as_import(columns: list[Column]) -> list[Column]:
    """Count a controlled load as import, if the main meter has import but no load."""
    main = {column.quantity for column in columns if not column.meter}
    if "load" in main or "import" not in main:
        return columns
    return [
        replace(column, quantity="import") if column.quantity == "load" else column
        for column in columns
    ]


def _home_and_quantity(column: Column) -> re.Match[str] | None:
    return _HOME_FIRST.fullmatch(column.name) or _HOME_LAST.fullmatch(column.name)


def _home_columns(context: TableContext, columns: list[Column]) -> list[Column]:
    """Find a column for each home, from headers like 12_load_kw or a file named like "load"."""
    found = [
        replace(column, home=match["home"], quantity=meaning(match["quantity"]).quantity)
        for column in columns
        if (match := _home_and_quantity(column))
    ]
    _ask_if_registers(context, [column for column in found if column.rest and not column.other])
    of_file = meaning(context.table.name)
    has_names = any(column.rest for column in columns)
    if not found and has_names and of_file.quantity and of_file.is_known:
        message = f"going by its name, each column is the {of_file.quantity} of one home."
        context.note("quantity-from-file-name", message)
        for column in columns:
            home = re.sub(f"{BRACKETED_UNIT}$", "", column.name, flags=re.IGNORECASE)
            found.append(replace(column, home=home, quantity=of_file.quantity))
    return found


def _ask_if_registers(context: TableContext, columns: list[Column]) -> None:
    """Ask whether a few headers like "Import 1" and "Import 2" are homes or registers."""
    few = len({column.home for column in columns}) <= _MAX_REGISTERS
    for quantity in ("import", "export"):
        names = [column.name for column in columns if column.name.lower().startswith(quantity)]
        if few and names:
            question = (
                f"if {listed(names)} add up to one home's {quantity}, list them in data.columns."
                f"{quantity}. If each is another household, write a * for its name there."
            )
            context.ask(quantity, question, names)
