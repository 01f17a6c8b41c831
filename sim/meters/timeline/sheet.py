"""All files' intervals on one sheet of homes and steps, with NaN where there is no reading."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from scheduling.arrays import Flags, Floats, Ints
from scheduling.errors import InputError
from sim.meters.readings import DAY_S, Intervals, Quantity
from sim.meters.timeline.intervals import differ
from sim.meters.timeline.zones import Zone, clock_seconds, local_times, possible_instants
from sim.text import limits
from sim.text.wording import natural_key, shown

_ROWS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Calendar:
    """The days that have any reading, cut into steps that divide every reading."""

    days: list[datetime.date]
    day_edges: Ints
    """Each day's first step, then the number of steps."""
    start_s: Ints
    step_s: int
    zone: Zone | None

    def clock(self, step: int | np.integer) -> str:
        """The start of a step, for a message."""
        return f"{local_times(self.start_s[step : step + 1], self.zone)[0]:%Y-%m-%d %H:%M}"


@dataclass(frozen=True)
class Channel:
    """One quantity from one register, for the homes that have it."""

    quantity: Quantity
    power_kw: Floats
    """(homes, steps)."""
    metered: Flags
    """(homes,)."""


@dataclass(frozen=True)
class Sheet:
    """Everything that was read."""

    homes: list[str]
    calendar: Calendar
    channels: list[Channel]
    sources: Sequence[Intervals]

    def place_of(self, home: str, step: int | np.integer, quantity: Quantity) -> tuple[str, bool]:
        """The row that covers a step, and True; failing that the nearest row, and False."""
        return _nearest_row(self.sources, home, self.calendar.start_s[step], quantity)


def lay_out(sources: Sequence[Intervals], zone: Zone | None) -> Sheet:
    """Put every reading in its place. Where files overlap they must agree."""
    homes = sorted({home for source in sources for home in source.homes}, key=natural_key)
    position = {home: index for index, home in enumerate(homes)}
    calendar = _calendar(sources, zone, len(homes))
    shape = (len(homes), len(calendar.start_s))
    channels: dict[tuple[Quantity, str], Channel] = {}
    for index, source in enumerate(sources):
        positions = np.array([position[home] for home in source.homes])
        for quantity in source.power_kw:
            key = (quantity, source.register)
            if key not in channels:
                limits.check_home_steps(source.place, shape[0] * (len(channels) // 2 + 1), shape[1])
                channels[key] = Channel(quantity, np.full(shape, np.nan), np.zeros(shape[0], bool))
            channels[key].metered[positions] = True
        for first in range(0, len(source.start_s), _ROWS_AT_ONCE):
            rows, steps = _cells(source, first, calendar)
            cells = positions[source.home_codes[rows]] * shape[1] + steps
            for quantity, power_kw in source.power_kw.items():
                flat_kw = channels[quantity, source.register].power_kw.reshape(-1)
                old_kw, new_kw = flat_kw[cells], power_kw[rows]
                if (clashes := np.flatnonzero(differ(old_kw, new_kw))).size:
                    row, step = rows[clashes[0]], steps[clashes[0]]
                    raise _conflict(sources[: index + 1], row, step, quantity, calendar)
                flat_kw[cells] = np.fmin(old_kw, new_kw)
    return Sheet(homes, calendar, [channels[key] for key in sorted(channels)], sources)


def _calendar(sources: Sequence[Intervals], zone: Zone | None, homes: int) -> Calendar:
    starts_s = np.unique(np.concatenate([pd.unique(source.start_s) for source in sources]))
    ends_s = np.concatenate([pd.unique(source.start_s + source.duration_s) for source in sources])
    days = np.unique(clock_seconds(np.append(starts_s, pd.unique(ends_s) - 1), zone) // DAY_S)
    begin_s, end_s = (
        possible_instants(midnight_s, zone)[0] if zone else midnight_s
        for midnight_s in (days * DAY_S, (days + 1) * DAY_S)
    )
    since_midnight_s = starts_s - begin_s[np.searchsorted(begin_s, starts_s, side="right") - 1]
    lengths_s = [pd.unique(source.duration_s) for source in sources]
    step_s = int(np.gcd.reduce(np.concatenate([since_midnight_s, end_s - begin_s, *lengths_s])))
    day_steps = (end_s - begin_s) // step_s
    day_edges = np.append(0, np.cumsum(day_steps))
    place = f"{sources[0].place}, at a common step of {step_s / 60:g} minutes"
    limits.check_home_steps(place, homes, int(day_edges[-1]))
    start_s = np.repeat(begin_s - day_edges[:-1] * step_s, day_steps)
    start_s += np.arange(day_edges[-1]) * step_s
    return Calendar(days.astype("datetime64[D]").tolist(), day_edges, start_s, step_s, zone)


def _cells(source: Intervals, first: int, calendar: Calendar) -> tuple[Ints, Ints]:
    """For a run of readings, a row and a step for each step that they cover."""
    rows = np.arange(first, min(first + _ROWS_AT_ONCE, len(source.start_s)))
    steps = np.searchsorted(calendar.start_s, source.start_s[rows])
    counts = source.duration_s[rows] // calendar.step_s
    return np.repeat(rows, counts), np.repeat(steps, counts) + places_in_runs(counts)


def places_in_runs(lengths: Ints) -> Ints:
    """0, 1, ... within each of consecutive runs of these lengths."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def _conflict(
    sources: Sequence[Intervals], row: int, step: int, quantity: Quantity, calendar: Calendar
) -> InputError:
    *earlier, source = sources
    home = source.homes[source.home_codes[row]]
    alike = [other for other in earlier if other.register == source.register]
    other_place, _ = _nearest_row(alike, home, calendar.start_s[step], quantity)
    return InputError(
        f"{other_place} and {source.place}, {source.row_word} {source.lines[row]}: home "
        f"{shown(home)} has two different {quantity} readings for {calendar.clock(step)}. "
        "Delete the wrong one, or give the homes different names."
    )


def _nearest_row(
    sources: Sequence[Intervals], home: str, instant_s: int, quantity: Quantity
) -> tuple[str, bool]:
    candidates = []
    for source in sources:
        if quantity in source.power_kw and home in source.homes:
            rows = np.flatnonzero(source.home_codes == source.homes.index(home))
            late_s = instant_s - source.start_s[rows]
            distance_s = np.maximum(-late_s, late_s - source.duration_s[rows] + 1).clip(min=0)
            row = rows[np.argmin(distance_s)]
            place = f"{source.place}, {source.row_word} {source.lines[row]}"
            candidates.append((int(distance_s.min()), place))
    least_s, place = min(candidates)
    return place, least_s == 0
