"""Green Button (ESPI) XML: an Atom feed whose entries point at each other."""

import datetime
import io
from collections.abc import Iterator
from dataclasses import dataclass, replace
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from scheduling.arrays import Floats
from scheduling.errors import InputError
from sim.meters.import_log import ImportLog
from sim.meters.layouts.blocks import IntervalBlock, merge_blocks
from sim.meters.readings import HOUR_S, LONGEST_READING_S, Channel, Quantity, ReadingBatch
from sim.meters.tables.files import DataFile
from sim.meters.tables.numbers import LARGEST_VALUE
from sim.meters.timeline.zones import Zone, all_zones, fixed_zone
from sim.text import limits
from sim.text.wording import quoted

_WATT_HOURS = "72"
_PER_INTERVAL = ("4", "0", "")
_DIRECTIONS: dict[str, Quantity] = {"1": "import", "19": "export", "4": "net"}
# Not stated, and secondary, primary and transmission metering.
_ELECTRICITY = ("", "0", "1", "2", "26")
# Edited, estimated in two ways, questionable, forecast, mixed, and normalised for the weather.
_NOT_MEASURED = {"7", "8", "9", "10", "12", "13", "15"}
_NO_RULE = "FFFFFFFF"
_KINDS = ("UsagePoint", "MeterReading", "ReadingType", "LocalTimeParameters", "IntervalBlock")


@dataclass(frozen=True)
class _FeedEntry:
    kind: str
    address: str
    up: str
    related: list[str]
    fields: dict[str, str]
    readings: Floats
    """(readings, 5): number in the file, start, duration, value, and 1 if it is not measured."""


def read_green_button(file: DataFile, home: str, log: ImportLog) -> list[ReadingBatch]:
    """Read the interval energy of each usage point. A lone usage point is called `home`."""
    entries: dict[str, list[_FeedEntry]] = {kind: [] for kind in _KINDS}
    for entry in _entries(file):
        entries[entry.kind].append(entry)
    points, meters, types = (_by_link(entries[kind]) for kind in _KINDS[:3])
    blocks = []
    for entry in entries["IntervalBlock"]:
        meter = _owner(entry, meters)
        point = _owner(meter or entry, points)
        fields = _reading_type(file.place, meter, types)
        direction = fields.get("flowDirection") or "1"
        rows = _timed_readings(file.place, entry, fields)
        rows = rows[rows[:, 2] <= LONGEST_READING_S]
        if (
            fields.get("uom") != _WATT_HOURS
            or fields.get("accumulationBehaviour", "") not in _PER_INTERVAL
            or fields.get("commodity", "") not in _ELECTRICITY
            or (point and point.fields.get("ServiceCategory", "") not in ("", "0"))
            or direction not in _DIRECTIONS
        ):
            rows = rows[:0]
        message = "did not use {count} of something other than electric energy within a day."
        log.note(file.place, "not-electric", message, len(entry.readings) - len(rows), "reading")
        if len(rows):
            power = _integer_field(file.place, fields, "powerOfTenMultiplier", largest=12)
            tariff = _integer_field(file.place, fields, "tou", largest=2**16)
            channel = Channel(_DIRECTIONS[direction], parts=(f"tariff {tariff}",) * bool(tariff))
            lines, start_s, duration_s = rows[:, :3].astype(np.int64).T
            address, kwh = point.address if point else "", rows[:, 3] * 10.0**power / 1000
            blocks.append(
                IntervalBlock(address, channel, lines, start_s, duration_s, kwh, rows[:, 4] > 0)
            )
    if not blocks:
        raise InputError(
            f"{file.place} is XML but holds no Green Button readings of electric energy (Wh) for "
            "intervals within a day. Download the hourly or finer electricity data.",
            code="no-readings",
        )
    names = _home_names({block.home for block in blocks}, home)
    blocks = [replace(block, home=names[block.home]) for block in blocks]
    log.add_fact("Layout", "Green Button XML")
    log.add_fact("Unit", "Wh")
    log.add_fact("Interval label", "start")
    zone = _zone(file.place, entries["LocalTimeParameters"], blocks[0].start_s[0], log)
    return merge_blocks(blocks, file.place, "interval reading", zone)


def _timed_readings(place: str, block: _FeedEntry, fields: dict[str, str]) -> Floats:
    """Return a block's readings. One with no timePeriod starts where the one before it ends."""
    rows = block.readings.copy()
    for index in np.flatnonzero(np.isnan(rows[:, 1])):
        rows[index, 2] = _integer_field(place, fields, "intervalLength", largest=2**31)
        if not rows[index, 2] or not (index or block.fields.get("start")):
            raise InputError(
                f"{place}, interval reading {rows[index, 0]:.0f} has no timePeriod, and the feed "
                "lacks the block's start or the intervalLength. Download the whole feed again."
            )
        rows[index, 1] = (
            rows[index - 1, 1:3].sum()
            if index
            else _integer_field(place, block.fields, "start", 2**40)
        )
    return rows


def _entries(file: DataFile) -> Iterator[_FeedEntry]:
    text = file.text(limits.DOCUMENT_BYTES).lstrip()
    count = 0
    try:
        for _, element in ElementTree.iterparse(io.StringIO(text)):
            element.tag = element.tag.rpartition("}")[2]
            if element.tag == "entry":
                if entry := _entry(file.place, element, count):
                    count += len(entry.readings)
                    yield entry
                element.clear()
    except DefusedXmlException as error:
        raise InputError(
            f"{file.place} declares XML entities, which are never expanded. Green Button files "
            "need none: remove the DOCTYPE, or download the file again.",
            code="xml-entities",
        ) from error
    except ParseError as error:
        raise file.damaged("is not well-formed XML", error, "Download it again.") from error


def _entry(place: str, element: Element, count: int) -> _FeedEntry | None:
    content = next((child for child in element.iterfind("content/*") if child.tag in _KINDS), None)
    if content is None:
        return None
    links: dict[str | None, list[str]] = {}
    for link in element.iterfind("link"):
        links.setdefault(link.get("rel"), []).append(link.get("href", "").strip().rstrip("/"))
    rows = []
    for number, reading in enumerate(element.iter("IntervalReading"), count + 1):
        start, duration, value = (
            (reading.findtext(path) or "").strip()
            for path in ("timePeriod/start", "timePeriod/duration", "value")
        )
        try:
            period = (int(start), int(duration)) if start or duration else (np.nan, np.nan)
            qualities = {(one.text or "").strip() for one in reading.iter("quality")}
            row = (number, *period, float(value or "nan"), bool(qualities & _NOT_MEASURED))
            if max(map(abs, period)) > LARGEST_VALUE:
                raise ValueError(start, duration)
        except ValueError as error:
            message = (
                f"{place}, interval reading {number}: start {quoted(start)}, duration "
                f"{quoted(duration)} and value {quoted(value)} must be ordinary numbers. "
                "Correct them, or download the file again."
            )
            raise InputError(message, code="not-a-number", reading=number) from error
        rows.append(row)
    return _FeedEntry(
        kind=content.tag,
        address=links.get("self", [""])[0],
        up=links.get("up", [""])[0],
        related=links.get("related", []),
        fields={
            child.tag: (child.findtext("kind") or child.text or "").strip() for child in content
        }
        | {"start": (content.findtext("interval/start") or "").strip()},
        readings=np.array(rows, float).reshape(-1, 5),
    )


def _by_link(entries: list[_FeedEntry]) -> dict[str, _FeedEntry]:
    related = {link: entry for entry in entries for link in entry.related}
    return related | {entry.address: entry for entry in entries}


def _only(entries: dict[str, _FeedEntry]) -> _FeedEntry | None:
    """Return the only entry, if there is just one. That mends a small feed's broken links."""
    addresses = {entry.address for entry in entries.values()}
    return entries[addresses.pop()] if len(addresses) == 1 else None


def _owner(entry: _FeedEntry, owners: dict[str, _FeedEntry]) -> _FeedEntry | None:
    for address in (entry.address, entry.up):
        while address:
            if address in owners:
                return owners[address]
            address = address.rpartition("/")[0]
    return _only(owners)


def _reading_type(
    place: str, meter: _FeedEntry | None, types: dict[str, _FeedEntry]
) -> dict[str, str]:
    linked = (types[link] for link in (meter.related if meter else []) if link in types)
    entry = next(linked, None) or _only(types)
    if entry is None:
        raise InputError(
            f"{place}: a block of readings is linked to no ReadingType, so its unit and direction "
            "are unknown. Download the whole feed again."
        )
    return entry.fields


def _home_names(addresses: set[str], lone_name: str) -> dict[str, str]:
    if len(addresses) == 1:
        return dict.fromkeys(addresses, lone_name)
    short = {address: address.rpartition("/")[2] or lone_name for address in addresses}
    distinct = len(set(short.values())) == len(short)
    return short if distinct else {address: address or lone_name for address in addresses}


def _integer_field(
    place: str, fields: dict[str, str], name: str, largest: int, base: int = 10
) -> int:
    try:
        value = int(fields.get(name) or "0", base)
        if abs(value) > largest:
            raise ValueError(value)
    except ValueError as error:
        message = f"{place}: {name} cannot be {quoted(fields[name])}. Download the file again."
        raise InputError(message, code="bad-field", field=name) from error
    return value


def _zone(place: str, entries: list[_FeedEntry], first_s: int, log: ImportLog) -> Zone:
    """Find a zone with the feed's standard offset whose clocks change in the feed's months."""
    if not entries or log.settings.timezone:
        return datetime.UTC
    fields = entries[0].fields
    standard_s, saving_s = (
        _integer_field(place, fields, name, largest=14 * HOUR_S)
        for name in ("tzOffset", "dstOffset")
    )
    if not saving_s or fields.get("dstStartRule", _NO_RULE).upper() == _NO_RULE:
        return fixed_zone(standard_s)
    # The top four bits of a rule are its month.
    begin, end = (
        _integer_field(place, fields, name, largest=2**32, base=16) >> 28
        for name in ("dstStartRule", "dstEndRule")
    )
    year = int(np.clip(1970 + first_s / (365.25 * 86400), 1970, 2200))
    month_ends, wanted = [], []
    for month in range(1, 13):
        next_month = datetime.datetime(year + month // 12, month % 12 + 1, 1)
        month_ends.append(next_month - datetime.timedelta(hours=1))
        is_summer = (month - begin) % 12 < (end - begin) % 12
        wanted.append(datetime.timedelta(seconds=standard_s + saving_s * is_summer))
    for zone in all_zones():
        if [zone.utcoffset(moment) for moment in month_ends] == wanted:
            message = f"its clock rules are those of {zone}, taken as the time zone."
            log.note(place, "zone-inferred", message, zone=str(zone))
            return zone
    raise InputError(f"{place}: no known time zone has its clock rules. Set data.timezone.")
