"""One timestamp, in any of its ordinary spellings."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from sim.meters.readings import DAY_S, HOUR_S
from sim.meters.tables.table import SPELLINGS

_MONTHS = {name: at for at, names in enumerate(SPELLINGS["months"], 1) for name in names.split()}
_ZONE_HOURS = {
    name: float(at) for at, names in SPELLINGS["zones"].items() for name in names.split()
}
_WEEKDAYS, _UNTIL = (SPELLINGS[key].replace(" ", "|") for key in ("weekdays", "until"))
_PART = r"(\d{1,2}|[^\W\d]{3,})(?:st|nd|rd|th)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.年 ]+{_PART}[-/.月 ]+(\d{{1,2}})(?!\d)日?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_YEAR_LAST = re.compile(rf"{_PART}[-/. ]+{_PART}[-/., ]+(\d{{4}}|\d\d)(?![\d:])")
_WEEKDAY = re.compile(rf"^({_WEEKDAYS})[a-z]*[., ]+|\([月火水木金土日]\)")
_CLOCK = re.compile(
    r"(\d{1,2})(?:[:.h時]?(\d\d)分?(?:[:.]?(\d\d(?:[.,]\d+)?)秒?)?)? *(?:([ap])\.? ?m\.?)?"
    r" *([a-z]{1,4})? *(?:([+-])(\d{1,2}):?([0-5]\d)?)?"
)
_RANGE_JOINT = re.compile(rf"(?<=[\dmz])(?: (?:{_UNTIL}) | ?[-–—~〜/] ?)(?=\d)")
_RANGES_COMPARED = 200
_EPOCH = re.compile(r"(9|1[0-8])\d{8}(\d{3}|\.\d+)?")
_SPREADSHEET_DAYS = re.compile(r"[3-6]\d{4}([.,]\d+)?")
_SPREADSHEET_DAYS_TO_1970 = 25569


class TimeOfDay(NamedTuple):
    """A time of day."""

    seconds: int
    offset_s: int | None
    is_hour_24: bool = False


class WrittenDate(NamedTuple):
    """A date's three numbers as written, and the orders, such as "dmy", that they may have."""

    parts: tuple[int, int, int]
    orders: tuple[str, ...]


_EPOCH_DATE = WrittenDate((1970, 1, 1), ("ymd",))


@lru_cache(maxsize=2**17)
def parse_timestamp(text: str) -> tuple[WrittenDate, TimeOfDay | None] | None:
    """The date and, if there is one, the time in `text`. None if it is no timestamp."""
    text = _WEEKDAY.sub("", _plain(text))
    if _EPOCH.fullmatch(text):
        milliseconds = text.isdigit() and len(text) > 10
        return _EPOCH_DATE, TimeOfDay(round(float(text) / (1000 if milliseconds else 1)), 0)
    if _SPREADSHEET_DAYS.fullmatch(text):
        days = float(text.replace(",", ".")) - _SPREADSHEET_DAYS_TO_1970
        return _EPOCH_DATE, TimeOfDay(round(days * DAY_S), None)
    year_first = _YEAR_FIRST.match(text) or _COMPACT.match(text)
    match = year_first or _YEAR_LAST.match(text)
    if match is None or (date := _written_date(match.groups(), bool(year_first))) is None:
        return None
    rest = text[match.end() :].lstrip("t ,_-").removeprefix("at ")
    if not rest:
        return date, None
    clock = parse_clock(rest)
    return (date, clock) if clock else None


@lru_cache(maxsize=2**17)
def parse_clock(text: str) -> TimeOfDay | None:
    """A time from 0:00 to 24:00, with its offset from UTC if it has one."""
    match = _CLOCK.fullmatch(_plain(text))
    if match is None:
        return None
    hours, minutes, seconds, half, zone, sign, offset_hours, offset_minutes = match.groups()
    hour, minute, second = int(hours), int(minutes or 0), float((seconds or "0").replace(",", "."))
    if half:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (half == "p")
    total_s = hour * HOUR_S + minute * 60 + second
    if minute > 59 or second >= 60 or total_s > DAY_S or (zone and zone not in _ZONE_HOURS):
        return None
    offset_s = round(_ZONE_HOURS[zone] * HOUR_S) if zone else None
    if sign:
        offset_s = int(f"{sign}1") * (int(offset_hours) * HOUR_S + int(offset_minutes or 0) * 60)
        if abs(offset_s) > 14 * HOUR_S:
            return None
    return TimeOfDay(round(total_s), offset_s, hour == 24)


def is_timestamp(text: str) -> bool:
    """Whether `text` is a date, a timestamp, or a range that begins with one."""
    return parse_timestamp(range_start(text)) is not None


def range_start(text: str) -> str:
    """The first part of a range. A timestamp, or any other text, is returned as it is."""
    return text if parse_timestamp(text) else (_range(text) or (text,))[0]


def range_starts(texts: Sequence[str]) -> list[str] | None:
    """The start of each text, if all are ranges such as 10:00-10:15.

    That could also be a time with its offset from UTC, but an offset does not move with the time.
    """
    first = [*map(_range, texts[:_RANGES_COMPARED])] if texts and _range(texts[0]) else []
    clocks_s = [[*map(_clock_s, pair)] for pair in first if pair]
    lengths_s = Counter((end_s - start_s) % DAY_S for start_s, end_s in clocks_s)
    ends_s = {end_s for _, end_s in clocks_s}
    if len(ends_s) <= 2 or 3 * max(lengths_s.values()) < len(clocks_s) + 3:
        return None
    starts = [pair[0] for pair in map(_range, texts) if pair]
    return starts if len(starts) == len(texts) else None


def _clock_s(text: str) -> int:
    stamp = parse_timestamp(text)
    clock = stamp[1] if stamp else parse_clock(text)
    return clock.seconds if clock else 0


@lru_cache(maxsize=2**12)
def _range(text: str) -> tuple[str, str] | None:
    if text.count(":") + text.count("h") < 2:
        return None
    text = _plain(text)
    for joint in reversed([*_RANGE_JOINT.finditer(text)]):
        pair = text[: joint.start()], text[joint.end() :]
        timed = all(re.search(r"\d[:h]\d\d", end) for end in pair)
        if timed and all(parse_timestamp(end) or parse_clock(end) for end in pair):
            return pair
    return None


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).replace("−", "-").lower().split())


def _written_date(words: tuple[str, ...], year_first: bool) -> WrittenDate | None:
    first, second, third = (
        int(word) if word.isdecimal() else _MONTHS.get(word[:4], _MONTHS.get(word[:3], -1))
        for word in words
    )
    if -1 in (first, second):
        return None
    parts = first, second, third
    if year_first:
        return WrittenDate(parts, ("ymd",))
    if not words[0].isdecimal() or not words[1].isdecimal():
        return WrittenDate(parts, ("dmy",) if words[0].isdecimal() else ("mdy",))
    return WrittenDate(parts, ("dmy", "mdy") if len(words[2]) == 4 else ("dmy", "mdy", "ymd"))
