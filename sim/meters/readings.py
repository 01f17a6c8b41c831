"""The common form that every layout is read into, before zones, steps and gaps are settled."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from scheduling.arrays import Flags, Floats, Ints
from scheduling.errors import InputError
from sim.scenario.data_section import Unit
from sim.text.wording import shown

Quantity: TypeAlias = Literal[
    "load", "pv", "net", "import", "export", "battery", "charge", "discharge", "soc", "curtailed"
]
"""The sign of "battery" is still to be found. "soc" is a state, and all the others are flows."""
QUANTITIES: tuple[Quantity, ...] = ("load", "pv", "net", "import", "export")
BATTERY_POWER: tuple[Quantity, ...] = ("battery", "charge", "discharge")
BATTERY_ROLES: tuple[Quantity, ...] = ("charge", "discharge", "soc", "curtailed")
BATTERY_QUANTITIES: tuple[Quantity, ...] = ("battery", *BATTERY_ROLES)
Label: TypeAlias = Literal["start", "end"]

HOUR_S = 3600
DAY_S = 24 * HOUR_S
LONGEST_READING_S = 12 * HOUR_S
SHORT_GAP_S = 2 * HOUR_S


@dataclass(frozen=True)
class Timestamps:
    """A column of timestamps, stored as its distinct times and each row's index into them."""

    clock_s: Ints
    """What the clock showed, in seconds since it showed 1970-01-01 00:00."""
    codes: Ints
    offset_s: Ints | None = None
    """How far that clock was ahead of UTC, where the file tells."""
    zone: datetime.tzinfo | None = None
    """The zone, where the file names one."""
    label: Label | None = None
    """The end of its interval that a time stands for, as far as the file tells."""
    labelled_by: Literal["", "format", "numbers", "header", "hour 24", "custom"] = ""
    """The evidence for `label`. No key overrules "format" or "numbers"; "custom" is assumed."""
    numbers: Ints | None = None
    """Where times are bare numbers. `clock_s` takes them as hours until their step is known."""

    @property
    def written_s(self) -> Ints:
        """The times in UTC if the file gives offsets, and otherwise as the clock showed them."""
        return self.clock_s if self.offset_s is None else self.clock_s - self.offset_s


class Channel(NamedTuple):
    """What a series measures in its home."""

    quantity: Quantity
    meter: str = ""
    """Tells apart the meters or circuits of a home, which add up. The main one has no name."""
    parts: tuple[str, ...] = ()
    """Such as "tariff 1" or "phase 2", where the series is only a part of what its meter sees."""


@dataclass(frozen=True)
class Series:
    """The values of one channel, one for each row of a `ReadingBatch`."""

    channel: Channel
    unit: Unit | None
    """None if the file does not state it."""
    values: Floats
    name: str = ""
    called_power: bool = False


@dataclass(frozen=True)
class FileRows:
    """Where some rows stand in their file."""

    place: str
    row_word: str
    lines: Ints

    def at(self, *rows: int | np.integer) -> str:
        """The place of one row or two, for a message."""
        lines = " and ".join(str(self.lines[row]) for row in rows)
        return f"{self.place}, {self.row_word}{'s' * (len(rows) > 1)} {lines}"

    def error(self, row: int | np.integer, code: str, fault: str, **values: Any) -> InputError:
        """The error for a fault in one row. Its message begins with the row's place."""
        return InputError(f"{self.at(row)}: {fault}", code=code, line=self.lines[row], **values)


@dataclass(frozen=True)
class HomeRows(FileRows):
    """Rows of one file, each of which belongs to a home."""

    homes: list[str]
    home_codes: Ints

    @property
    def same_home(self) -> Flags:
        """For each row but the first, whether it has the home of the row before."""
        return self.home_codes[1:] == self.home_codes[:-1]

    def home(self, row: int | np.integer) -> str:
        """A row's home, for a message."""
        return shown(self.homes[self.home_codes[row]])


@dataclass(frozen=True)
class ReadingBatch(HomeRows):
    """A batch of rows from one file that have the same columns."""

    stamps: Timestamps
    series: tuple[Series, ...] = ()
    duration_s: Ints | None = None
    """The length of each reading, where the file states it."""
    estimated: Flags | None = None
    firm_gaps: bool = False
    """Whether an empty reading is always a gap, and never an idle register's zero."""
    changes_only: bool = False
    """Whether a reading is a state, which holds until the next one or the last of `stamps`."""
    standard: bool = False
    """Whether this is the standard table, in which a gap is an error by default."""
    folded: bool = False
    """Whether the hour that a clock change repeats holds the energy of both."""

    def take(self, rows: Ints | Flags) -> "ReadingBatch":
        """Select `rows`, in the order given."""
        return replace(
            self,
            lines=self.lines[rows],
            home_codes=self.home_codes[rows],
            stamps=replace(self.stamps, codes=self.stamps.codes[rows]),
            series=tuple(replace(series, values=series.values[rows]) for series in self.series),
            duration_s=None if self.duration_s is None else self.duration_s[rows],
            estimated=None if self.estimated is None else self.estimated[rows],
        )

    def only(self, rows: Ints | Flags) -> "ReadingBatch":
        """Select `rows`, and drop the homes that are left with none."""
        part = self.take(rows)
        present, codes = np.unique(part.home_codes, return_inverse=True)
        return replace(part, homes=[self.homes[code] for code in present], home_codes=codes)

    def assume_starts(self) -> "ReadingBatch":
        """Assume that the times label the starts of intervals, unless the file says otherwise."""
        if self.stamps.labelled_by:
            return self
        return replace(self, stamps=replace(self.stamps, label="start", labelled_by="custom"))

    def clock(self, row: int | np.integer) -> str:
        """A row's timestamp, for a message."""
        moment = np.datetime64(int(self.stamps.clock_s[self.stamps.codes[row]]), "s")
        return str(moment).replace("T", " ").removesuffix(":00")


@dataclass(frozen=True)
class PowerIntervals(HomeRows):
    """Readings as mean power over intervals that do not overlap, ordered by home and time."""

    start_s: Ints
    """In UTC where there is a time zone, else on the clock."""
    duration_s: Ints
    power_kw: dict[Channel, Floats]
    firm_gaps: bool
    standard: bool
    joined: list[str] | None = None
    """For each of `homes`, the name it had if it is one of several meters joined to a home."""

    @property
    def only_battery(self) -> bool:
        """Whether it has neither demand nor PV, and so no say in the days and steps to use."""
        return all(channel.quantity in BATTERY_QUANTITIES for channel in self.power_kw)

    def channels(self, channel: Channel) -> Iterator[tuple[str, Channel]]:
        """Pair each home with `channel`. A meter that was joined to a home keeps a separate one."""
        for home, name in zip(self.homes, self.joined or [""] * len(self.homes), strict=True):
            yield home, channel._replace(meter=f"{name} {channel.meter}") if name else channel
