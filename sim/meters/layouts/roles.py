"""Which columns hold the times and the homes, and which ones `data.columns` names."""

import difflib
import fnmatch
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from scheduling.arrays import Floats
from scheduling.errors import InputError
from sim.meters.import_log import ImportLog
from sim.meters.layouts.vocabulary import VENDORS, Vendor, is_time, kinds, label_in, meaning, terms
from sim.meters.readings import DAY_S, QUANTITIES, Quantity
from sim.meters.tables.numbers import is_number, is_numeric, read_numbers
from sim.meters.tables.table import CellTable, as_key, normalised
from sim.meters.tables.times import parse_clock, parse_timestamp, range_start
from sim.scenario.data_section import Role
from sim.text.wording import listed, quoted

BRACKETED_UNIT = r"\s*(?:[(\[]k?wh?[)\]])?"
_HOME_KINDS = ("home", "premises", "connection", "meter")
_CALENDAR = ("year", "month", "day", "hour", "minute")


@dataclass(frozen=True)
class TableContext:
    """A table, with the vendor's layout and the user's settings that help to read it."""

    table: CellTable
    log: ImportLog

    @cached_property
    def vendor(self) -> Vendor:
        """The first vendor whose `marks` are all among the headers, or else an unknown one."""
        names, keys = [*map(normalised, self.table.header)], {*map(as_key, self.table.header)}
        for vendor in VENDORS:
            if all(mark in keys or fnmatch.filter(names, mark) for mark in vendor.marks):
                return vendor
        return Vendor()

    def note(self, code: str, sentence: str, **values: Any) -> None:
        """Add a note on this table."""
        self.log.note(self.table.place, code, sentence, **values)

    def ask(self, role: str, question: str, guess: object) -> None:
        """Ask a question about this table that `data.columns.<role>` settles."""
        self.log.ask(f"columns.{role}", f"{self.table.place}: {question}", guess)

    def choose(self, role: str, columns: list[int]) -> int:
        """Return the first of `columns`. If there are several, ask which one has the `role`."""
        if len(columns) > 1:
            question = f"{self.all_described(columns)} might each be the {role}. Choose one"
            adding = "" if role == "home" else ", or list those that add up"
            self.ask(role, f"{question} in data.columns.{role}{adding}.", self.handle(columns[0]))
        return columns[0]

    def mappings(self, role: Role | Quantity) -> list[str | int]:
        """List the columns that the vendor's layout, or else `data.columns`, maps to `role`."""
        if role in self.vendor.columns:
            return [self.vendor.columns[role]]
        return [] if self.vendor.fixed else self.log.mapped_columns(role)

    def mapped_columns(self, role: Role | Quantity) -> list[int]:
        """Find the position of each column that is mapped to `role`."""
        return [self.column(mapping, role) for mapping in self.mappings(role)]

    def matches(self, mapping: str | int) -> list[int]:
        """Find the columns with this number (from 1), or this header with or without its unit."""
        header = self.table.header
        if isinstance(mapping, int):
            return [mapping - 1] if 0 < mapping <= len(header) else []
        exact = [at for at, name in enumerate(header) if as_key(name) == as_key(mapping)]
        form = re.compile(re.escape(normalised(mapping)) + BRACKETED_UNIT)
        return exact or [at for at, name in enumerate(header) if form.fullmatch(normalised(name))]

    def column(self, mapping: str | int, role: Role | Quantity) -> int:
        """Find the one column that `mapping` names."""
        if len(found := self.matches(mapping)) != 1:
            raise self.no_column(mapping, role)
        return found[0]

    def no_column(
        self, mapping: str | int, role: Role | Quantity, cells: Sequence[str] = ()
    ) -> InputError:
        """Make the error for a name that fits no column, or several. It also suggests `cells`."""
        found, place = self.matches(mapping), self.table.place
        key = f"data.columns.{role} = {mapping if isinstance(mapping, int) else quoted(mapping)}"
        if numbers := [at + 1 for at in found[:8]]:
            message = (
                f"{place} has {len(found)} columns for {key}. Give the number of the right one "
                f"instead: {' or '.join(map(str, numbers))}."
            )
            return InputError(message, code="ambiguous-column", columns=numbers)
        near = difflib.get_close_matches(str(mapping), [*self.table.header, *cells], n=8, cutoff=0)
        message = (
            f"{place} has nothing for {key}. The nearest names are {quoted_list(near)}, and its "
            f"columns have the numbers 1 to {len(self.table.header)}."
        )
        return InputError(message, code="no-such-column", role=role, nearest=near)

    def handle(self, column: int) -> str | int:
        """How `data.columns` can name the column: by its header if unique, else by its number."""
        name = self.table.header[column]
        return name if name and "*" not in name and len(self.matches(name)) == 1 else column + 1

    def described(self, column: int) -> str:
        """The column, for a message."""
        name, handle = self.table.header[column], self.handle(column)
        if isinstance(handle, str):
            return quoted(name)
        return f"{quoted(name)} (column {handle})" if name else f"the unnamed column {handle}"

    def all_described(self, columns: Iterable[int]) -> str:
        """Several columns, for a message."""
        return listed([*map(self.described, columns)], most=8)

    def numbers(self, columns: Sequence[int]) -> list[Floats]:
        """The cells of `columns`, with a question if their decimal mark is in doubt."""

        def ask(doubt: str, mark: str) -> None:
            self.log.ask("decimal_mark", f'{doubt} Set data.decimal_mark to "." or ",".', mark)

        typed = all(is_numeric(self.table.columns[at]) for at in columns)
        mark = None if typed else self.log.setting("decimal_mark")
        return read_numbers(self.table, columns, mark, ask)

    def holds_numbers(self, column: int) -> bool:
        """Whether most cells that are filled hold numbers."""
        cells = self.table.sample(column)
        return 2 * sum(map(is_number, cells)) > len(cells)


def time_columns(context: TableContext) -> list[int]:
    """Find the times: a timestamp; a date and a time; or year, month, day, hour and minute."""
    table = context.table
    if mapped := context.mapped_columns("timestamp"):
        if len(mapped) not in (1, 2, 4, 5):
            raise InputError(
                "data.columns.timestamp takes one column; or a date and a time; or year, month, "
                "day, hour and perhaps minute."
            )
        return mapped
    plain = [*map(normalised, table.header)]
    labels = [*map(label_in, table.header)]
    order = sorted(range(len(plain)), key=lambda at: ("start", None, "end").index(labels[at]))
    named = [at for at in order if is_time(table.header[at])]
    found = _first_of_kinds(table, named)
    if not found or (len(found) == 1 and time_kind(table, found[0]) == "date"):
        if set(_CALENDAR[:4]) <= set(plain):
            return [plain.index(name) for name in _CALENDAR if name in plain]
        likely = [at for at in order if at in named or _mentions_time(table.header[at])]
        found = _first_of_kinds(table, likely) or found
    if not found:
        written = [at for at in range(min(len(plain), 12)) if not context.holds_numbers(at)]
        found = _first_of_kinds(table, written) or _first_of_kinds(table, [0]) or named[:1]
    if not found:
        raise InputError(
            f"{table.place} has no column of timestamps among {quoted_list(table.header)}. "
            f"{context.log.time_column_remedy}"
        )
    return found


def _mentions_time(header: str) -> bool:
    word_kinds = kinds(header, "times")
    timed = bool(word_kinds & {"time", "span"}) and "clerical" not in word_kinds
    return timed and not meaning(header).unit and not re.search(r"\d", header)


def _first_of_kinds(table: CellTable, columns: list[int]) -> list[int]:
    first = {time_kind(table, at): at for at in reversed(columns)}
    if "timestamp" in first:
        return [first["timestamp"]]
    return [first[kind] for kind in ("date", "time") if kind in first] if "date" in first else []


def time_kind(table: CellTable, column: int) -> str:
    """Classify a column as "timestamp", "date" or "time", or as "" if it is none of them."""
    texts = [range_start(text) for text in table.sample(column) if re.search(r"\d", text)]
    if stamps := [stamp for stamp in map(parse_timestamp, texts) if stamp]:
        timed = any(clock and clock.seconds % DAY_S for _, clock in stamps)
        return "timestamp" if timed else "date"
    numbered = len(texts) > 1 and all(text.isdecimal() and len(text) <= 3 for text in texts)
    return "time" if numbered or any(map(parse_clock, texts)) else ""


def home_columns(context: TableContext, times: list[int]) -> tuple[int | None, int | None]:
    """Find the column of homes' names, and the one that names the meters of a home."""
    table = context.table
    mapped = context.mapped_columns("home")
    if len(mapped) > 1:
        raise InputError("data.columns.home takes one header. Give only one.")
    if mapped and normalised(table.header[mapped[0]]) != "home" and _of_channels(table, mapped[0]):
        raise InputError(
            f"{table.place}: {context.described(mapped[0])} says what was measured, and not in "
            "which home. Remove data.columns.home.",
            code="channel-as-home",
        )
    roles: tuple[Role | Quantity, ...] = (*QUANTITIES, "channel", "value")
    names = [name for role in roles for name in context.mappings(role)]
    taken = {*times, *mapped, *(at for name in names for at in context.matches(name))}
    by_kind: dict[str, list[int]] = {kind: [] for kind in _HOME_KINDS}
    for at, name in enumerate(table.header):
        # The header must be a word such as "Customer", with at most an "ID" or the like after it.
        kind, *rest = [kind for kind, _ in terms(name, "columns")] or [""]
        fits = kind in by_kind and set(rest) <= {"identifier"} and at not in taken
        if fits and (kind == "home" or _may_name_homes(table, at)):
            by_kind[kind].append(at)
    exact = [at for at in by_kind["home"] if normalised(table.header[at]) == "home"]
    best = mapped or exact or next(filter(None, by_kind.values()), [])
    meter = next((at for at in by_kind["meter"] if at not in best), None)
    return context.choose("home", best) if best else None, meter


def _may_name_homes(table: CellTable, column: int) -> bool:
    cells = table.sample(column)
    measured = sum(bool(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", cell)) for cell in cells)
    return 2 * measured < len(cells) and not _of_channels(table, column)


def _of_channels(table: CellTable, column: int) -> bool:
    """Whether the cells name channels, such as "Import" and "Export"."""
    cells = table.sample(column)
    return len(cells) > 1 and all(meaning(cell).is_known and len(cell) > 2 for cell in cells)


def quoted_list(names: Sequence[str]) -> str:
    """Headers or cells, for a message."""
    return listed([quoted(name[:50]) for name in names], most=8)
