"""One timestamp, in any of its ordinary spellings."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from sim.meters.readings import DAY_S, HOUR_S

# English, German, Dutch, French, Spanish and Italian, as far as their beginnings differ.
_MONTH_NAMES = (
    *("jan ene gen", "feb fév fev", "mar mär mrz maa mrt", "apr avr abr", "may mai mei mag"),
    *("jun juin giu", "jul juil lug", "aug aoû aou ago", "sep set", "oct okt ott", "nov"),
    "dec dez déc dic",
)
_MONTHS = {name: index + 1 for index, names in enumerate(_MONTH_NAMES) for name in names.split()}
# Abbreviations that several zones share, such as CST, IST and BST, are left out.
_ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3},
    **{"jst": 9, "awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11},
    **{"nzst": 12, "nzdt": 13, "pst": -8, "pdt": -7, "mst": -7, "mdt": -6, "est": -5, "edt": -4},
}
_PART = r"(\d{1,2}|[^\W\d]{3,})(?:st|nd|rd|th)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.年 ]+{_PART}[-/.月 ]+(\d{{1,2}})(?!\d)日?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_YEAR_LAST = re.compile(rf"{_PART}[-/. ]+{_PART}[-/., ]+(\d{{4}}|\d\d)(?![\d:])")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+|\([月火水木金土日]\)")
_CLOCK = re.compile(
    r"(\d{1,2})(?:[:.h時]?(\d\d)分?(?:[:.]?(\d\d(?:[.,]\d+)?)秒?)?)? *(?:([ap])\.? ?m\.?)?"
    r" *([a-z]{1,4})? *(?:([+-])(\d{1,2}):?([0-5]\d)?)?"
)
_EPOCH = re.compile(r"(9|1[0-8])\d{8}(\d{3}|\.\d+)?")
_SPREADSHEET_DAYS = re.compile(r"[3-6]\d{4}([.,]\d+)?")
_SPREADSHEET_DAYS_TO_1970 = 25569


class Clock(NamedTuple):
    """A time of day."""

    seconds: int
    offset_s: int | None
    is_hour_24: bool = False


class WrittenDate(NamedTuple):
    """Three numbers as they stand, and the orders in which they might be meant."""

    parts: tuple[int, int, int]
    orders: tuple[str, ...]


_EPOCH_DATE = WrittenDate((1970, 1, 1), ("ymd",))


@lru_cache(maxsize=2**17)
def parse_timestamp(text: str) -> tuple[WrittenDate, Clock | None] | None:
    """The date and, if there is one, the time in `text`. None if it is no timestamp."""
    text = _WEEKDAY.sub("", _plain(text))
    if _EPOCH.fullmatch(text):
        milliseconds = text.isdigit() and len(text) > 10
        return _EPOCH_DATE, Clock(round(float(text) / (1000 if milliseconds else 1)), 0)
    if _SPREADSHEET_DAYS.fullmatch(text):
        days = float(text.replace(",", ".")) - _SPREADSHEET_DAYS_TO_1970
        return _EPOCH_DATE, Clock(round(days * DAY_S), None)
    year_first = _YEAR_FIRST.match(text) or _COMPACT.match(text)
    match = year_first or _YEAR_LAST.match(text)
    date = _written_date(match.groups(), bool(year_first)) if match else None
    if match is None or date is None:
        return None
    rest = text[match.end() :].lstrip("t ,_-").removeprefix("at ")
    if not rest:
        return date, None
    clock = parse_clock(rest)
    return (date, clock) if clock else None


@lru_cache(maxsize=2**17)
def parse_clock(text: str) -> Clock | None:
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
    return Clock(round(total_s), offset_s, hour == 24)


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).replace("−", "-").lower().split())


def _written_date(words: tuple[str, ...], year_first: bool) -> WrittenDate | None:
    first, second, third = (
        int(word) if word.isdecimal() else _MONTHS.get(word[:4], _MONTHS.get(word[:3], -1))
        for word in words
    )
    if -1 in (first, second):
        return None
    orders: tuple[str, ...]
    if year_first:
        orders = ("ymd",)
    elif not words[0].isdecimal():
        orders = ("mdy",)
    elif not words[1].isdecimal():
        orders = ("dmy",)
    else:
        orders = ("dmy", "mdy") if len(words[2]) == 4 else ("dmy", "mdy", "ymd")
    return WrittenDate((first, second, third), orders)
