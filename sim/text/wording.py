"""Sort users' names, and format names, counts and lists for messages."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import PurePath

_MAX_CHARACTERS = 60


def natural_key(name: str) -> tuple[list[str | tuple[int, str]], str]:
    """Sort key that puts 2 before 10, and still tells 007 from 7."""
    parts: list[str | tuple[int, str]] = [*re.split(r"([0-9]+)", name.casefold())]
    for index in range(1, len(parts), 2):
        digits = str(parts[index]).lstrip("0")
        parts[index] = (len(digits), digits)
    return parts, name


def name_key(name: str) -> str:
    """Normalise a name for comparison, ignoring letter case, spaces and character width."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\u3000" else repr(c)[1:-1] for c in text)


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def encodable(text: str) -> str:
    """`text` with any bytes that were never decoded, as in some file names, spelled out."""
    return text.encode(errors="backslashreplace").decode()


def shown(text: object) -> str:
    """Make a cell or a name printable and short, for a message."""
    whole = str(text)
    cut = whole if len(whole) <= _MAX_CHARACTERS else whole[: _MAX_CHARACTERS - 1] + "…"
    return printable(cut)


def quoted(text: object) -> str:
    """Like `shown`, in double quotes."""
    return f'"{shown(text)}"'


def counted(number: int, noun: str) -> str:
    """For example "1 home" or "1,200 homes"."""
    plural = re.sub(r"(?<=[^aeiou])y$", "ie", noun) + "s"
    return f"{number:,} {noun if number == 1 else plural}"


def listed(items: Sequence[object], most: int = 5) -> str:
    """The first few of `items`, and how many more there are."""
    names = [shown(item) for item in items[:most]]
    if len(items) > most:
        names.append(f"{len(items) - most:,} more")
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def listed_homes(names: Sequence[str]) -> str:
    """For example "home 7" or "3 homes (1, 2 and 7)"."""
    if len(names) == 1:
        return f"home {shown(names[0])}"
    return f"{counted(len(names), 'home')} ({listed(names)})"


def listed_files(places: Iterable[str]) -> str:
    """Name files without their folders, since reports get shared."""
    return listed([PurePath(place).name for place in places], most=3)


def listed_days(days: Iterable[datetime.date]) -> str:
    """Ascending `days`, with each unbroken run given by its ends."""
    runs: list[list[datetime.date]] = []
    for day in days:
        if runs and (day - runs[-1][1]).days == 1:
            runs[-1][1] = day
        else:
            runs.append([day, day])
    return listed([f"{first}" if first == last else f"{first} to {last}" for first, last in runs])
