"""Green Button (ESPI) XML: an Atom feed whose entries point at each other."""

import contextlib
import datetime
import io
from dataclasses import replace
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import pandas as pd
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
_READING_FIELDS = ("timePeriod/start", "timePeriod/duration", "value")


class _FeedEntry:
    """An entry's links, its plain fields and its readings, which are numbered from `first`."""

    def __init__(self, place: str, element: Element, content: Element, first: int) -> None:
        links: dict[str | None, list[str]] = {"self": [], "up": [], "related": []}
        for link in element.iterfind("link"):
            links.setdefault(link.get("rel"), []).append(link.get("href", "").strip().rstrip("/"))
        self.place, self.related = place, links["related"]
        self.address = next(iter(links["self"]), "")
        self.ancestors = []
        for address in (self.address, *links["up"][:1]):
            while address:
                self.ancestors.append(address)
                address = address.rpartition("/")[0]
        self.fields = {child.tag: _text(child, "kind") or _text(child, ".") for child in content}
        self.fields["start"] = _text(content, "interval/start")
        numbered = enumerate(element.iter("IntervalReading"), first)
        self.readings = np.reshape([self._reading(*pair) for pair in numbered], (-1, 5))

    def _reading(self, number: int, element: Element) -> tuple[float, ...]:
        """Return the number, start, duration and value, and 1 if the value is not measured."""
        start, duration, value = (_text(element, path) for path in _READING_FIELDS)
        qualities = {_text(quality, ".") for quality in element.iter("quality")}
        with contextlib.suppress(ValueError):
            period = (int(start), int(duration)) if start or duration else (np.nan, np.nan)
            if not max(map(abs, period)) > LARGEST_VALUE:
                return number, *period, float(value or "nan"), bool(qualities & _NOT_MEASURED)
        message = (
            f"{self.place}, interval reading {number}: start {quoted(start)}, duration "
            f"{quoted(duration)} and value {quoted(value)} must be ordinary numbers. "
            "Correct them, or download the file again."
        )
        raise InputError(message, code="not-a-number", reading=number)

    def integer(self, name: str, largest: int, base: int = 10) -> int:
        """Parse a field. One that is absent counts as 0."""
        text = self.fields.get(name) or "0"
        with contextlib.suppress(ValueError):
            if abs(int(text, base)) <= largest:
                return int(text, base)
        message = f"{self.place}: {name} cannot be {quoted(text)}. Download the file again."
        raise InputError(message, code="bad-field", field=name)

    def timed_readings(self, reading_type: "_FeedEntry") -> Floats:
        """Return the readings. One with no timePeriod starts where the one before it ends."""
        rows = self.readings.copy()
        for index in np.flatnonzero(np.isnan(rows[:, 1])):
            rows[index, 2] = reading_type.integer("intervalLength", 2**31)
            if not rows[index, 2] or not (index or self.fields["start"]):
                raise InputError(
                    f"{self.place}, interval reading {rows[index, 0]:.0f} has no timePeriod, and "
                    "the feed lacks the block's start or the intervalLength. Download it again."
                )
            rows[index, 1] = rows[index - 1, 1:3].sum() if index else self.integer("start", 2**40)
        return rows


def read_green_button(file: DataFile, home: str, log: ImportLog) -> list[ReadingBatch]:
    """Read the interval energy of each usage point. A lone usage point is called `home`."""
    entries = _entries_by_kind(file)
    points, meters, types = (_by_link(entries[kind]) for kind in _KINDS[:3])
    blocks = []
    for entry in entries["IntervalBlock"]:
        meter = _follow(entry.ancestors, meters)
        point = _follow((meter or entry).ancestors, points)
        if (reading_type := _follow(meter.related if meter else [], types)) is None:
            raise InputError(
                f"{file.place}: a block of readings is linked to no ReadingType, so its unit and "
                "direction are unknown. Download the whole feed again."
            )
        quantity, rows = _quantity(reading_type, point), entry.timed_readings(reading_type)
        rows = rows[rows[:, 2] <= LONGEST_READING_S] if quantity else rows[:0]
        message = "did not use {count} of something other than electric energy within a day."
        log.note(file.place, "not-electric", message, len(entry.readings) - len(rows), "reading")
        if quantity and len(rows):
            kwh = rows[:, 3] * 10.0 ** reading_type.integer("powerOfTenMultiplier", 12) / 1000
            tariff = reading_type.integer("tou", 2**16)
            channel = Channel(quantity, parts=(f"tariff {tariff}",) if tariff else ())
            lines, start_s, length_s = rows[:, :3].astype(np.int64).T
            address, estimated = point.address if point else "", rows[:, 4] > 0
            blocks.append(IntervalBlock(address, channel, lines, start_s, length_s, kwh, estimated))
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
    zone = _zone(entries["LocalTimeParameters"], blocks[0].start_s[0], log)
    return merge_blocks(blocks, file.place, "interval reading", zone)


def _entries_by_kind(file: DataFile) -> dict[str, list[_FeedEntry]]:
    text = file.text(limits.DOCUMENT_BYTES).lstrip()
    entries: dict[str, list[_FeedEntry]] = {kind: [] for kind in _KINDS}
    count = 0
    try:
        for _, element in ElementTree.iterparse(io.StringIO(text)):
            element.tag = element.tag.rpartition("}")[2]
            if element.tag == "entry":
                known = [child for child in element.iterfind("content/*") if child.tag in _KINDS]
                for content in known[:1]:
                    entries[content.tag].append(_FeedEntry(file.place, element, content, count + 1))
                    count += len(entries[content.tag][-1].readings)
                element.clear()
    except DefusedXmlException as error:
        raise InputError(
            f"{file.place} declares XML entities, which are never expanded. Green Button files "
            "need none: remove the DOCTYPE, or download the file again.",
            code="xml-entities",
        ) from error
    except ParseError as error:
        raise file.damaged("is not well-formed XML", error, "Download it again.") from error
    return entries


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _by_link(entries: list[_FeedEntry]) -> dict[str, _FeedEntry]:
    related = {link: entry for entry in entries for link in entry.related}
    return related | {entry.address: entry for entry in entries}


def _follow(links: list[str], entries: dict[str, _FeedEntry]) -> _FeedEntry | None:
    """Find the first entry that a link leads to, or else the only one, which mends broken links."""
    if linked := [link for link in links if link in entries]:
        return entries[linked[0]]
    addresses = {entry.address for entry in entries.values()}
    return entries[addresses.pop()] if len(addresses) == 1 else None


def _quantity(reading_type: _FeedEntry, point: _FeedEntry | None) -> Quantity | None:
    """What the readings measure. None unless they are electric energy for each interval."""
    fields = reading_type.fields
    usable = (
        fields.get("uom") == _WATT_HOURS
        and fields.get("accumulationBehaviour", "") in _PER_INTERVAL
        and fields.get("commodity", "") in _ELECTRICITY
        and (point is None or point.fields.get("ServiceCategory", "") in ("", "0"))
    )
    return _DIRECTIONS.get(fields.get("flowDirection") or "1") if usable else None


def _home_names(addresses: set[str], lone_name: str) -> dict[str, str]:
    if len(addresses) == 1:
        return dict.fromkeys(addresses, lone_name)
    short = {address: address.rpartition("/")[2] or lone_name for address in addresses}
    distinct = len(set(short.values())) == len(short)
    return short if distinct else {address: address or lone_name for address in addresses}


def _zone(entries: list[_FeedEntry], first_s: int, log: ImportLog) -> Zone:
    """Find a zone with the feed's standard offset whose clocks change in the feed's months."""
    if not entries or log.settings.timezone:
        return datetime.UTC
    rules = entries[0]
    standard_s, saving_s = (rules.integer(name, 14 * HOUR_S) for name in ("tzOffset", "dstOffset"))
    if not saving_s or rules.fields.get("dstStartRule", _NO_RULE).upper() == _NO_RULE:
        return fixed_zone(standard_s)
    # The top four bits of a rule are its month.
    begin, end = (rules.integer(name, 2**32, 16) >> 28 for name in ("dstStartRule", "dstEndRule"))
    year = int(np.clip(1970 + first_s / (365.25 * 86400), 1970, 2200))
    month_ends = pd.date_range(f"{year}-01-31 23:00", periods=12, freq="ME").to_pydatetime()
    in_summer = [(month - begin) % 12 < (end - begin) % 12 for month in range(1, 13)]
    wanted = [datetime.timedelta(seconds=standard_s + saving_s * summer) for summer in in_summer]
    for zone in all_zones():
        if [zone.utcoffset(moment) for moment in month_ends] == wanted:
            message = f"its clock rules are those of {zone}, taken as the time zone."
            log.note(rules.place, "zone-inferred", message, zone=str(zone))
            return zone
    raise InputError(f"{rules.place}: no known time zone has its clock rules. Set data.timezone.")
