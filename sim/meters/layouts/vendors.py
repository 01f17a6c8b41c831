"""What is known of makers' and utilities' exports, from vendors.toml."""

import fnmatch
import tomllib
from dataclasses import dataclass, field
from importlib import resources

from sim.meters.tables.table import CellTable, as_key, normalised
from sim.scenario.data_section import Unit


@dataclass(frozen=True)
class Vendor:
    """How one maker or utility lays out its export. The defaults stand for an unknown one."""

    name: str = ""
    marks: list[str] = field(default_factory=list)
    """Headers that the export always has. A * stands for any text, here and in `names`."""
    columns: dict[str, str] = field(default_factory=dict)
    """As in `data.columns`, for the columns that say when, whose and what."""
    names: dict[str, str] = field(default_factory=dict)
    """The series to use, and what each is in plain words."""
    unit: Unit | None = None
    date_order: str | None = None
    estimated: list[str] = field(default_factory=list)
    """How a column of qualities marks an estimate."""
    starts: bool = False
    """Whether times are the starts of intervals."""
    fixed: bool = False
    """Whether `data.columns` is ignored."""
    folded: bool = False
    """Whether the hour that the clocks repeat holds the energy of both."""
    sensors: bool = False
    """Whether rows are the changes of state of sensors that their owner has named."""
    zone_note: str = ""
    """What to say if no time zone is set."""


_KNOWN = tomllib.loads((resources.files(__package__) / "vendors.toml").read_text("utf-8"))
VENDORS = [Vendor(**keys) for keys in _KNOWN["vendor"]]


def vendor_of(table: CellTable) -> Vendor:
    """Find the first vendor whose `marks` are all among the headers."""
    names, keys = [*map(normalised, table.header)], {*map(as_key, table.header)}
    for vendor in VENDORS:
        if all(mark in keys or fnmatch.filter(names, mark) for mark in vendor.marks):
            return vendor
    return Vendor()
