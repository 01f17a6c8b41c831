"""The readings of all files on one grid of homes and steps, with NaN where there is none."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from scheduling.arrays import Flags, Floats, Ints
from scheduling.errors import InputError
from sim.meters.findings import InputNotes
from sim.meters.readings import BATTERY_QUANTITIES, QUANTITIES, Channel, PowerIntervals, Quantity
from sim.meters.timeline.intervals import differ
from sim.meters.timeline.registers import Register, RegisterAdder
from sim.meters.timeline.time_axis import TimeAxis, build_time_axis, places_in_runs
from sim.meters.timeline.zones import Zone
from sim.text import limits
from sim.text.wording import natural_key, shown

_ROWS_AT_ONCE = 1_000_000
_DIRECTIONS: tuple[Quantity, ...] = ("import", "export")


@dataclass(frozen=True)
class ReadingGrid:
    """The power of every metered quantity, by home and step."""

    homes: list[str]
    time_axis: TimeAxis
    power_kw: dict[Quantity, Floats]
    """(homes, steps), for each quantity that some home has."""
    has: dict[Quantity, Flags]
    """For every quantity, the homes that have it."""
    sources: Sequence[PowerIntervals]
    battery: dict[str, Floats] = field(default_factory=dict)
    """As in `MeterData`, once `separate_batteries` has taken them out of `power_kw`."""

    @property
    def missing(self) -> Flags:
        """(homes, steps), where any quantity has no reading."""
        return np.logical_or.reduce([np.isnan(power_kw) for power_kw in self.power_kw.values()])

    @property
    def has_battery(self) -> Flags:
        """The homes that have any reading of a battery's power."""
        power_kw = self.battery.get("battery_kw", np.empty((len(self.homes), 0)))
        return np.asarray(np.isfinite(power_kw).any(axis=1))

    def names(self, homes: Flags) -> list[str]:
        """The names of some homes."""
        return [self.homes[index] for index in np.flatnonzero(homes)]

    def only(self, homes: Flags, days: Flags) -> "ReadingGrid":
        """Select some homes and days."""
        if homes.all() and days.all():
            return self
        axis, steps = self.time_axis, self.time_axis.per_step(days)
        dates, day_steps = axis.days[days], axis.day_steps[days]
        axis = replace(axis, days=dates, day_steps=day_steps, start_s=axis.start_s[steps])
        power_kw = {name: rows[np.ix_(homes, steps)] for name, rows in self.power_kw.items()}
        has = {name: rows[homes] for name, rows in self.has.items()}
        battery = {name: rows[np.ix_(homes, steps)] for name, rows in self.battery.items()}
        return ReadingGrid(self.names(homes), axis, power_kw, has, self.sources, battery)

    def until_last_reading(self) -> "ReadingGrid":
        """Drop the days after the last one that has a reading."""
        read = np.any([np.isfinite(rows).any(axis=0) for rows in self.power_kw.values()], axis=0)
        days = np.logical_or.accumulate(self.time_axis.any_by_day(read)[::-1])[::-1]
        return self.only(np.ones(len(self.homes), bool), days)


def build_grid(
    sources: Sequence[PowerIntervals], zone: Zone | None, notes: InputNotes
) -> ReadingGrid:
    """Put every reading in its place, and add up the channels of each home and quantity."""
    homes = sorted({home for source in sources for home in source.homes}, key=natural_key)
    position = {home: index for index, home in enumerate(homes)}
    time_axis = build_time_axis(sources, zone, len(homes))
    names = (*QUANTITIES, *BATTERY_QUANTITIES)
    layers = {name: _QuantityLayer(name, sources, position, time_axis) for name in names}
    for index, source in enumerate(sources):
        for first in range(0, len(source.start_s), _ROWS_AT_ONCE):
            rows, steps = _cells(source, first, time_axis)
            for channel in source.power_kw:
                if clash := layers[channel.quantity].put(index, channel, rows, steps):
                    raise _conflict(sources[: index + 1], *clash, channel, time_axis)
    adder = RegisterAdder(time_axis)
    power_kw = {name: layer.add_up(homes, adder) for name, layer in layers.items() if layer.series}
    has = {name: layer.counts > 0 for name, layer in layers.items()}
    if (both := has["import"] & has["export"]).any():
        holed = both & np.isnan(power_kw["import"] + power_kw["export"]).any(axis=1)
        for home in np.flatnonzero(holed).tolist():
            imported, exported = (
                Register.of(Channel(name), power_kw[name][home], layers[name].registers(home))
                for name in _DIRECTIONS
            )
            adder.fill_directions(homes[home], imported, exported)
    adder.report(notes)
    return ReadingGrid(homes, time_axis, power_kw, has, sources)


class _QuantityLayer:
    """The series of one quantity: a row for each home and channel. Overlaps must agree."""

    def __init__(
        self,
        quantity: Quantity,
        sources: Sequence[PowerIntervals],
        position: dict[str, int],
        time_axis: TimeAxis,
    ) -> None:
        self._sources = sources
        keys = {
            (index, channel): [(position[home], kept) for home, kept in source.channels(channel)]
            for index, source in enumerate(sources)
            for channel in source.power_kw
            if channel.quantity == quantity
        }
        self.series = sorted({key for pairs in keys.values() for key in pairs})
        row_of = {key: row for row, key in enumerate(self.series)}
        self._rows = {at: np.array([row_of[key] for key in pairs]) for at, pairs in keys.items()}
        self._places: dict[int, set[str]] = defaultdict(set)
        homes = np.array([home for home, _ in self.series], int)
        self.counts = np.bincount(homes, minlength=len(position))
        self._firsts = np.append(0, np.cumsum(self.counts))
        shape = (len(self.series), len(time_axis.start_s))
        limits.check_home_steps(sources[0].place, *shape)
        self._power_kw, self._lost = np.full(shape, np.nan), np.zeros(shape, bool)

    def put(self, index: int, channel: Channel, rows: Ints, steps: Ints) -> tuple[int, int] | None:
        """Enter readings of a source. If one conflicts with another, return its row and step."""
        source, flat_kw = self._sources[index], self._power_kw.reshape(-1)
        cells = self._rows[index, channel][source.home_codes[rows]] * self._lost.shape[1] + steps
        new_kw = source.power_kw[channel][rows]
        if source.firm_gaps:
            self._lost.reshape(-1)[cells[np.isnan(new_kw)]] = True
        if len(self._rows) > 1:
            if (clashes := np.flatnonzero(differ(flat_kw[cells], new_kw))).size:
                return rows[clashes[0]], steps[clashes[0]]
            new_kw = np.fmin(flat_kw[cells], new_kw)
        flat_kw[cells] = new_kw
        return None

    def add_up(self, homes: list[str], adder: RegisterAdder) -> Floats:
        counts = self.counts
        if (counts == 1).all():
            return self._power_kw
        power_kw = np.full((len(homes), self._power_kw.shape[1]), np.nan)
        power_kw[counts == 1] = self._power_kw[self._firsts[:-1][counts == 1]]
        for home in np.flatnonzero(counts > 1).tolist():
            power_kw[home] = adder.total_kw(homes[home], registers := self.registers(home))
            if registers[0].channel.quantity == "soc":
                # The shares of several batteries do not add up, and their sizes are not known.
                shares = np.array([register.power_kw for register in registers])
                power_kw[home, np.isfinite(shares).sum(axis=0) != 1] = np.nan
        return power_kw

    def registers(self, home: int) -> list[Register]:
        if not self._places:
            for (index, _), rows in self._rows.items():
                for row in rows.tolist():
                    self._places[row].add(self._sources[index].place)
        return [
            Register(self.series[row][1], self._power_kw[row], self._lost[row], self._places[row])
            for row in range(*self._firsts[home : home + 2])
        ]


def _cells(source: PowerIntervals, first: int, time_axis: TimeAxis) -> tuple[Ints, Ints]:
    """For a chunk of readings, list the row and the step of every cell that they cover."""
    rows = np.arange(first, min(first + _ROWS_AT_ONCE, len(source.start_s)))
    steps = np.searchsorted(time_axis.start_s, source.start_s[rows])
    counts = source.duration_s[rows] // time_axis.step_s
    if counts.max() == 1:
        return rows, steps
    return np.repeat(rows, counts), np.repeat(steps, counts) + places_in_runs(counts)


def _conflict(
    sources: Sequence[PowerIntervals], row: int, step: int, channel: Channel, time_axis: TimeAxis
) -> InputError:
    *earlier, source = sources
    home = source.homes[source.home_codes[row]]
    alike = [other for other in earlier if channel in other.power_kw and home in other.homes]
    other_place = nearest_row(alike or [source], home, time_axis.start_s[step], channel.quantity)
    message = (
        f"{other_place} and {source.at(row)}: home "
        f"{shown(home)} has two different {channel.quantity} readings for {time_axis.clock(step)}. "
        "Delete the wrong one, or give the homes different names. Files that differ only by a "
        "channel's name stay apart if data.join lists each under its own."
    )
    return InputError(message, code="conflicting-files", home=home)


def nearest_row(sources: Sequence[PowerIntervals], home: str, at_s: int, quantity: str) -> str:
    """Name the row that covers the instant `at_s`, or else the nearest one, for a message."""
    candidates = []
    for source in sources:
        if quantity in {channel.quantity for channel in source.power_kw} and home in source.homes:
            rows = np.flatnonzero((np.array(source.homes, object) == home)[source.home_codes])
            late_s = at_s - source.start_s[rows]
            distance_s = np.maximum(-late_s, late_s - source.duration_s[rows] + 1).clip(min=0)
            row = rows[np.argmin(distance_s)]
            candidates.append((int(distance_s.min()), source.at(row)))
    least_s, place = min(candidates)
    return f"Next to {place}" if least_s else place
