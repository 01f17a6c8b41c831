"""The days of the week and the months that a key of a table stands for."""

import re
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from sim.scenario.names import suggest

DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_GROUPS = {"weekday": "mon-fri", "weekend": "sat-sun"}


class CalendarPart(NamedTuple):
    cycle: tuple[str, ...]
    """`DAYS` or `MONTHS`."""
    members: tuple[str, ...]


@cache
def calendar_part(key: str) -> CalendarPart:
    """Read a key such as "weekend", "sun", "nov-mar" or "apr, oct"."""
    spans = [_GROUPS.get(span.strip().removesuffix("s"), span) for span in key.split(",")]
    ends = [[end.strip() for end in re.split("[-–]", span, maxsplit=1)] for span in spans]
    for cycle in (DAYS, MONTHS):
        places = [[_place(end, cycle) for end in span] for span in ends]
        if all(place >= 0 for span in places for place in span):
            turns = ((2 * cycle)[at[0] :][: (at[-1] - at[0]) % len(cycle) + 1] for at in places)
            return CalendarPart(cycle, tuple(name for turn in turns for name in turn))
    hint = suggest(key, [*_GROUPS, *DAYS, *MONTHS, "file"])
    raise ValueError(
        f'"{key}" is not a time of day from "00:00" to "23:59", nor days such as "weekend" or '
        f'"mon-sat", nor months such as "nov-mar". {hint if hint.endswith("?") else ""}'.strip()
    )


def check_calendar(keys: Iterable[str]) -> None:
    """Refuse keys that do not name each day of the week, or each month, exactly once."""
    parts = [*map(calendar_part, keys)]
    if any(part.cycle != parts[0].cycle for part in parts):
        raise ValueError("put days and months into tables of their own, one inside the other")
    named = [name for part in parts for name in part.members]
    for name in parts[0].cycle:
        if (count := named.count(name)) != 1:
            raise ValueError(f"{name.title()} has {count or 'no'} values, and needs one")


def _place(word: str, cycle: tuple[str, ...]) -> int:
    """Where `word` stands in `cycle`, or -1. A name may be cut short, and a month be a number."""
    if cycle is MONTHS and re.fullmatch("0?[1-9]|1[0-2]", word):
        return int(word) - 1
    return next((at for at, name in enumerate(cycle) if word[2:] and name.startswith(word)), -1)
