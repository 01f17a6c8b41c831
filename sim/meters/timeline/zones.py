"""Time zones: the one the user names, or one that behaves as the file does."""

import datetime
import difflib
import itertools
import re
import zoneinfo
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import pandas as pd

from scheduling.arrays import Flags, Ints
from scheduling.errors import InputError
from sim.meters.import_log import ImportLog
from sim.meters.readings import DAY_S, HOUR_S, ReadingBatch
from sim.text.wording import listed, quoted

Zone = datetime.tzinfo
# One well-known zone for each common way of changing the clocks, tried before all the others.
_FAMILIAR_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Chicago"),
    *("America/Denver", "America/Los_Angeles", "Australia/Sydney", "Australia/Adelaide"),
    "Pacific/Auckland",
)
_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)
_FIRST_SUNDAY_S = 3 * DAY_S


def fixed_zone(offset_s: int) -> Zone:
    """The zone that is `offset_s` ahead of UTC all year."""
    return datetime.timezone(datetime.timedelta(seconds=int(offset_s)))


def named_zone(name: str, key: str = "data.timezone") -> Zone:
    """The zone that the user gave for `key`."""
    if match := _OFFSET.fullmatch(name.strip()):
        sign, hours, minutes = match.groups()
        return fixed_zone(int(f"{sign}1") * (int(hours) * HOUR_S + int(minutes or 0) * 60))
    known = _known_zones()
    wanted = name.strip().casefold().replace(" ", "_")
    if wanted in known:
        return zoneinfo.ZoneInfo(known[wanted])
    near = [key for key in sorted(known) if key.endswith(f"/{wanted}")]
    near += difflib.get_close_matches(wanted, known, n=1)
    nearest = known[near[0]] if near else "Australia/Sydney"
    remedy = f'Use a name such as "{nearest}", or an offset such as "+10:00".'
    message = f"{key} = {quoted(name)} is not a time zone. {remedy}"
    raise InputError(message, code="unknown-zone", key=key, suggested=nearest)


@cache
def _known_zones() -> dict[str, str]:
    """Each zone's name, by its lower case. Listing them opens some hundred files."""
    return {key.casefold(): key for key in zoneinfo.available_timezones()}


def zone_name(times: pd.DatetimeIndex) -> str | None:
    """A `data.timezone` that keeps the same clock as `times`, whichever library made their zone."""
    if times.tz is None:
        return None
    clock = times.tz_localize(None)
    named = [times.tz] if isinstance(times.tz, zoneinfo.ZoneInfo) else []
    zones = itertools.chain(named, [fixed_zone(times[0].utcoffset().total_seconds())], all_zones())
    alike = (zone for zone in zones if times.tz_convert(zone).tz_localize(None).equals(clock))
    return str(next(alike, times.tz))


def all_zones() -> Iterator[Zone]:
    """Every named zone, the familiar ones first."""
    yield from map(zoneinfo.ZoneInfo, _FAMILIAR_ZONES)
    yield from map(zoneinfo.ZoneInfo, sorted(key for key in _known_zones().values() if "/" in key))


def local_times(instant_s: Ints, zone: Zone | None) -> pd.DatetimeIndex:
    """Seconds since 1970 as times in `zone`, or as plain clock times without one."""
    times = pd.DatetimeIndex(np.asarray(instant_s, np.int64).astype("datetime64[s]"))
    return times.tz_localize("UTC").tz_convert(zone) if zone else times


def clock_seconds(instant_s: Ints, zone: Zone | None) -> Ints:
    """What the clocks of `zone` show at these instants."""
    return local_times(instant_s, zone).tz_localize(None).asi8


def days_of(instant_s: Ints, zone: Zone | None) -> np.ndarray:
    """The dates in `zone` of these instants."""
    return (clock_seconds(instant_s, zone) // DAY_S).astype("datetime64[D]")


def possible_instants(clock_s: Ints, zone: Zone) -> tuple[Ints, Ints]:
    """The first and the last instant at which the clocks show `clock_s`.

    They differ in a repeated hour. In a skipped hour the first is after the last.
    """
    before_s, after_s = (
        clock_s - (clock_seconds(nearby_s, zone) - nearby_s)
        for nearby_s in (clock_s - DAY_S, clock_s + DAY_S)
    )
    before_fits, after_fits = (clock_seconds(at_s, zone) == clock_s for at_s in (before_s, after_s))
    return (
        np.where(after_fits & ~before_fits, after_s, before_s),
        np.where(before_fits & ~after_fits, before_s, after_s),
    )


def ways_to_place(clock_s: Ints, zone: Zone) -> list[tuple[Ints, Ints]]:
    """Give `possible_instants` twice: with a change's instant on the new clock, and the old."""
    first_s, last_s = possible_instants(clock_s - 1, zone)
    return [possible_instants(clock_s, zone), (first_s + 1, last_s + 1)]


def spring_sundays(clock_s: Ints) -> Flags:
    """Whether each time is on a day on which clocks go forward, north or south of the equator."""
    times = local_times(clock_s, None)
    return np.asarray((times.day_of_week == 6) & times.month.isin([3, 4, 9, 10]))


def choose_zone(batches: Sequence[ReadingBatch], log: ImportLog) -> Zone | None:
    """Choose the zone whose midnights divide the days. None for a clock that never changes."""
    if log.settings.timezone:
        return named_zone(log.settings.timezone)
    plain = [batch for batch in batches if batch.stamps.offset_s is None]
    if len(plain) == len(batches):
        zone = _zone_of_repeated_hours(batches, log)
        if zone is None:
            _note_skipped_hours(batches, log)
        return zone
    if plain:
        raise InputError(
            f"{plain[0].place} has times with no offset from UTC, but other files have offsets. "
            "Set data.timezone to the homes' zone."
        )
    named = {batch.stamps.zone for batch in batches}
    zone = (named.pop() if len(named) == 1 else None) or _zone_of_offsets(batches, log)
    if str(zone) in ("UTC", "Etc/UTC"):
        log.notes.add(
            "utc-days",
            "Times are in UTC, so days begin at midnight UTC. "
            "Set data.timezone to begin them at the homes' own midnight.",
        )
    return zone


def _zone_of_offsets(batches: Sequence[ReadingBatch], log: ImportLog) -> Zone:
    clock_s = np.concatenate([batch.stamps.clock_s for batch in batches])
    offset_s = np.concatenate([np.asarray(batch.stamps.offset_s) for batch in batches])
    offsets_s, firsts = np.unique(offset_s, return_index=True)
    if len(offsets_s) == 1:
        return fixed_zone(offsets_s[0])

    def fits(zone: Zone, rows: Ints | slice) -> bool:
        instant_s = clock_s[rows] - offset_s[rows]
        # An interval that ends at a clock change may carry the offset it began with.
        return any(
            np.array_equal(clock_seconds(instant_s - early_s, zone), clock_s[rows] - early_s)
            for early_s in (0, 1)
        )

    for zone in all_zones():
        if fits(zone, firsts) and fits(zone, slice(None)):
            message = (
                f"The offsets from UTC are those of {zone}, which is taken as the time zone. "
                "Set data.timezone to name another."
            )
            log.notes.add("zone-inferred", message, zone=str(zone))
            return zone
    raise InputError(
        f"{batches[0].place}: no time zone has the offsets {listed([*map(fixed_zone, offsets_s)])} "
        "on these dates. Set data.timezone to the zone whose days the fleet keeps.",
        code="no-zone-fits",
    )


def _zone_of_repeated_hours(batches: Sequence[ReadingBatch], log: ImportLog) -> Zone | None:
    """Find a zone that repeats just the hours that every home has twice, and skips none read."""
    counts = pd.concat([_early_sunday_counts(batch) for batch in batches])
    if not (counts == 2).any():
        return None
    fits = {
        zone: [
            np.array_equal(counts, 1 + np.sign(last_s - first_s))
            for first_s, last_s in ways_to_place(counts.index.to_numpy(), zone)
        ]
        for zone in map(zoneinfo.ZoneInfo, _FAMILIAR_ZONES)
    }
    ends = any("end" in (batch.stamps.label, log.settings.interval_label) for batch in batches)
    # With hourly readings, one zone's old clock looks like its neighbour's new one.
    by_either = [zone for zone, fit in fits.items() if any(fit)]
    by_new = [zone for zone, fit in fits.items() if fit[0]]
    zones = by_either if ends or not by_new else by_new
    question = (
        f"{batches[0].place}: an hour repeats as it does when the clocks go back in "
        f"{listed(zones if len(zones) > 1 else by_either)}, and the file does not tell them apart. "
        "Set data.timezone."
    )
    if len(by_either) > 1 and not log.may_guess_zone:
        log.follow_ups["interval_label"] = "timezone", question
    if len(zones) > 1 and log.may_guess_zone:
        log.notes.add(
            "zone-ambiguous",
            f"An hour repeats as it does when the clocks go back in {listed(zones)}. Times of day "
            "are right, but timestamps have no offset from UTC until you set data.timezone.",
        )
    elif len(zones) > 1:
        log.ask("timezone", question, None)
    elif zones:
        message = (
            f"An hour repeats as it does when the clocks of {zones[0]} go back, so that is taken "
            "as the time zone. If the homes are elsewhere their times of day are still right, "
            "but not the offsets from UTC: set data.timezone."
        )
        log.notes.add("zone-inferred", message, zone=str(zones[0]))
    return zones[0] if zones else None


def _note_skipped_hours(batches: Sequence[ReadingBatch], log: ImportLog) -> None:
    """Note a skipped night hour. It implies no zone, since many zones and outages look alike."""
    clock_s = np.unique(np.concatenate([batch.stamps.clock_s for batch in batches]))
    spacing_s, last_s = np.diff(clock_s), clock_s[1:-1]
    skips = (np.diff(spacing_s) == HOUR_S) & (last_s % DAY_S < 4 * HOUR_S) & spring_sundays(last_s)
    template = (
        "The times skip an hour of the night on {days}, which is read as if it had existed. "
        "If the clocks went forward then, set data.timezone."
    )
    log.notes.add_dated("hour-skipped", template, days_of(last_s[skips], None))


def _early_sunday_counts(batch: ReadingBatch) -> pd.Series:
    """For each home and each time before 05:00 on a Sunday, how many rows have it."""
    stamps = batch.stamps
    early = (stamps.clock_s - _FIRST_SUNDAY_S) % (7 * DAY_S) < 5 * HOUR_S
    rows = np.flatnonzero(early[stamps.codes])
    pairs = stamps.codes[rows].astype(np.int64) * len(batch.homes) + batch.home_codes[rows]
    different, counts = np.unique(pairs, return_counts=True)
    return pd.Series(counts, stamps.clock_s[different // len(batch.homes)])
