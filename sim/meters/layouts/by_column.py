"""Find the series in a table's columns from `data.columns`, a vendor's layout or the headers."""

import re
from dataclasses import dataclass, replace

import numpy as np

from scheduling.arrays import Ints
from scheduling.errors import InputError
from sim.meters.layouts.roles import BRACKETED_UNIT, TableContext
from sim.meters.layouts.vocabulary import ParsedName, kinds, meaning
from sim.meters.readings import QUANTITIES, Channel, Quantity
from sim.meters.tables.table import normalised
from sim.text.wording import listed

_NAMED = r"(?P<quantity>load|pv|net|import|export)(?:[ _]*[(\[]?k?wh?[)\]]?)?"
_HOME_AND_QUANTITY = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?P<home>.+?)[ _:.-]+{_NAMED}",
        rf"{_NAMED}[ _:.-]+(?P<home>.+?){BRACKETED_UNIT}",
    )
]
_MOST_REGISTERS = 4

ColumnRole = tuple[str | int, Quantity]


@dataclass(frozen=True)
class Column:
    """A column of readings, or some rows of one."""

    position: int
    name: str
    meaning: ParsedName
    home: str | None = None
    """Set where the column belongs to one home."""
    rows: Ints | None = None

    @property
    def channel(self) -> Channel:
        """The channel that it measures. The quantity must be known by now."""
        assert self.meaning.quantity
        return Channel(self.meaning.quantity, self.meaning.meter, self.meaning.parts)

    @staticmethod
    def at(context: TableContext, position: int) -> "Column":
        """Make the series of a whole column, with the meaning of its header."""
        name = context.table.header[position]
        return Column(position, name, meaning(name))

    def split(self, codes: Ints) -> dict[int, "Column"]:
        """Split this series by `codes`, which has one number for each row of the table."""
        rows = np.arange(len(codes)) if self.rows is None else self.rows
        present = np.unique(codes[rows]).tolist()
        if len(present) == 1:
            return {present[0]: self}
        return {code: replace(self, rows=rows[codes[rows] == code]) for code in present}

    def with_meaning(self, **changes: object) -> "Column":
        """Return a copy with `changes` to its meaning."""
        return replace(self, meaning=replace(self.meaning, **changes))  # type: ignore[arg-type]


def quantity_mappings(context: TableContext) -> list[ColumnRole]:
    """List the mapped columns, most specific first, so "*" takes only what "* PV" leaves."""
    mappings = [
        (mapping, quantity) for quantity in QUANTITIES for mapping in context.mappings(quantity)
    ]
    return sorted(mappings, key=lambda mapping: ("*" in str(mapping[0]), -len(str(mapping[0]))))


def apply_mapping(
    column: Column, mapping: ColumnRole, mappings: list[ColumnRole], home: str | None = None
) -> Column:
    """Give `column` the quantity that it is mapped to. Columns of one quantity add up."""
    several = sum(quantity == mapping[1] for _, quantity in mappings) > 1
    parts = column.meaning.parts if home is None else ()
    meter = normalised(str(mapping[0])) if several else ""
    return replace(column, home=home).with_meaning(
        quantity=mapping[1], meter=meter, parts=parts, other=False
    )


def home_in(name: str, mapping: str | int) -> str | None:
    """Return the part of `name` that the * in `mapping` matches, which is a home's name."""
    if "*" not in str(mapping):
        return None
    before, after = map(re.escape, str(mapping).strip().split("*", 1))
    match = re.fullmatch(f"{before}(.+?){after}{BRACKETED_UNIT}", name, re.IGNORECASE)
    return match[1].strip() if match else None


def by_vendor(context: TableContext, columns: list[Column]) -> list[Column]:
    """Select the columns that the vendor's layout names. Those of one pattern add up."""
    found = []
    for column in columns:
        if pattern := context.vendor.pattern_for(column.name):
            plain = meaning(context.vendor.names[pattern])
            meter = normalised(column.name) if "*" in pattern and not column.meaning.parts else ""
            found.append(
                column.with_meaning(quantity=plain.quantity, meter=plain.meter or meter, rest=())
            )
    return found


def named_columns(
    context: TableContext, free: list[int], mappings: list[ColumnRole], wide: bool
) -> list[Column]:
    """Find the columns whose quantity is known. `wide` allows one column for each home."""
    table = context.table
    given = _mapped_columns(context, free, mappings)
    if any(column.home for column in given):
        if not wide or not all(column.home for column in given):
            raise InputError(
                f"{table.place}: a * in data.columns stands for a home's name in a header. Use it "
                "for every quantity or for none, and only where no column names the homes."
            )
        return given
    taken = {column.position for column in given}
    others = [Column.at(context, at) for at in free if at not in taken]
    if not given and (found := by_vendor(context, others)):
        return [one for one in found if not context.is_blank(one.position)]
    found = [one for one in others if one.meaning.quantity and one.meaning.is_known]
    found = [one for one in found if not one.meaning.other]
    # Beside barn_load_kw, a house_load_kw is one more home, but a total_load_kw is their sum.
    matches = [_home_and_quantity(one.name) for one in found]
    of_homes = all(one and kinds(one["home"], "series") != {"filler"} for one in matches)
    if wide and not given and of_homes:
        unknown = [one for one in others if one.meaning.rest and not one.meaning.other]
        if not found or any(_home_and_quantity(one.name) for one in unknown):
            return [
                one.with_meaning(parts=(), meter="", other=False)
                for one in _home_columns(context, others)
            ]
    return _best_set(context, given, found)


def _mapped_columns(
    context: TableContext, free: list[int], mappings: list[ColumnRole]
) -> list[Column]:
    columns: dict[int, Column] = {}
    for mapping in mappings:
        homes = {
            at: home_in(context.table.header[at], mapping[0]) for at in free if at not in columns
        }
        found: dict[int, str | None] = {at: home for at, home in homes.items() if home}
        for at, home in (found or {context.column(*mapping): None}).items():
            if at in columns:
                raise InputError(f"data.columns names {context.described(at)} twice. Keep one.")
            columns[at] = apply_mapping(Column.at(context, at), mapping, mappings, home)
    return [*columns.values()]


def _best_set(context: TableContext, given: list[Column], found: list[Column]) -> list[Column]:
    """Complete the mapped columns with the recognised ones that best give demand and PV."""
    found = circuits_as_import(found)
    named = {column.channel.quantity for column in given}
    known = named | {column.channel.quantity for column in found}
    demands: list[set[Quantity]] = [{"net"}, {"import", "export"}]
    demands.insert(0 if "pv" in known else 2, {"load"})
    demand = next((one for pool in (named, known) for one in demands if one & pool), set())
    # Next to an export, consumption may be load or import. The values decide that later.
    if known & {"load", "net", "import", "export"} == {"load", "export"} and "load" not in named:
        demand = {"load", "export"}
    wanted = (demand | {"pv"}) - named
    chosen: dict[Channel, list[Column]] = {}
    for column in found:
        if column.channel.quantity in wanted:
            chosen.setdefault(column.channel, []).append(column)
    for channel, candidates in chosen.items():
        if len(candidates) > 1:
            candidates.sort(key=lambda one: context.empty_cells(one.position))
            context.log.ask(
                f"columns.{channel.quantity}",
                f"{context.table.place}: "
                f"{context.all_described(one.position for one in candidates)} might each be the "
                f"{channel.quantity}. Choose one in data.columns.{channel.quantity}, or list those "
                "that add up.",
                context.handle(candidates[0].position),
            )
    return given + [candidates[0] for candidates in chosen.values()]


def circuits_as_import(columns: list[Column]) -> list[Column]:
    """Count a controlled load as import, if the main meter has import but no load."""
    main = {one.meaning.quantity for one in columns if not one.meaning.meter}
    if "load" in main or "import" not in main:
        return columns
    return [
        one.with_meaning(quantity="import") if one.meaning.quantity == "load" else one
        for one in columns
    ]


def _home_and_quantity(header: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(header) for form in _HOME_AND_QUANTITY)), None)


def _home_columns(context: TableContext, columns: list[Column]) -> list[Column]:
    """Find a column for each home, from headers like 12_load_kw or a file named like "load"."""
    table, found = context.table, []
    for column in columns:
        if match := _home_and_quantity(column.name):
            quantity = meaning(match["quantity"]).quantity
            found.append(replace(column, home=match["home"]).with_meaning(quantity=quantity))
    _ask_if_registers(context, found)
    of_file = meaning(table.name)
    if found or not (of_file.quantity and of_file.is_known):
        return found
    if any(one.meaning.rest for one in columns):
        message = f"going by its name, each column is the {of_file.quantity} of one home."
        context.log.note(table.place, "quantity-from-file-name", message)
        for column in (one for one in columns if one.name):
            home = re.sub(f"{BRACKETED_UNIT}$", "", column.name, flags=re.IGNORECASE)
            found.append(replace(column, home=home).with_meaning(quantity=of_file.quantity))
    return found


def _ask_if_registers(context: TableContext, columns: list[Column]) -> None:
    """Ask whether a few headers like "Import 1" and "Import 2" are homes or registers."""
    unknown = [one for one in columns if one.meaning.rest and not one.meaning.other]
    if not 0 < len({one.home for one in unknown}) <= _MOST_REGISTERS:
        return
    for quantity in ("import", "export"):
        if names := [one.name for one in unknown if one.name.lower().startswith(quantity)]:
            question = (
                f"{context.table.place}: if {listed(names)} add up to one home's {quantity}, list "
                f"them in data.columns.{quantity}. If each is another household, write a * for "
                "its name there."
            )
            context.log.ask(f"columns.{quantity}", question, names)
