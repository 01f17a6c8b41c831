"""What the names of files or sheets tell: the home, and which of its channels each one holds."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sim.meters.import_log import ImportLog
from sim.meters.layouts.vocabulary import ParsedName, kinds, meaning
from sim.meters.readings import QUANTITIES
from sim.text.wording import listed, shown

_DATED_NAME = re.compile(r"(.+?)(?:[ _-]+(?:19|20)\d\d(?:-[01]\d(?:-?[0-3]\d)?|[01]\d[0-3]\d))+")
_SEPARATOR = re.compile(r"[ _.-]+")
_LONGEST_MARK = 4
_SURE_KINDS = {*QUANTITIES, "circuit", "tariff", "phase", "fuel", "electricity"}


class FileOrigin(NamedTuple):
    """What a file's name says: the home, unless the file names it, and the channel."""

    home: str
    meaning: ParsedName = ParsedName()


def file_origins(names: Sequence[str], folders: Sequence[str], log: ImportLog) -> list[FileOrigin]:
    """Take each file's home from its name, without the part that varies within one home.

    That part is a date, or a channel such as "export". Where all that is left is alike, the home is
    the folder's name.
    """
    undated = [match[1] if (match := _DATED_NAME.fullmatch(name)) else name for name in names]
    apart = {name for members in (log.settings.join or {}).values() for name in members}
    ways = {name: {name: ""} if name in apart else _splits(name) for name in undated}
    shared = Counter(stem for stems_of_name in ways.values() for stem in stems_of_name)
    splits = [max(ways[name].items(), key=lambda way: shared[way[0]]) for name in undated]
    mark_counts = Counter(stem for stem, _ in {(stem, mark.casefold()) for stem, mark in splits})
    # In a series of names such as T1 to T40, T1 to T4 are homes and not tariffs.
    unmarked = [stem for stem, mark in splits if not mark]
    numbered = {re.sub(r"\d", "", stem) for stem in unmarked if stem[-1:].isdigit()}
    stems, meanings, joined = [], [], defaultdict(list)
    for name, (stem, mark) in zip(undated, splits, strict=True):
        # T1, L2 or "high" alone may as well tell homes apart, so those files keep their names.
        short = mark and not kinds(mark, "series") & _SURE_KINDS and "phase" not in mark.lower()
        differs = mark_counts[stem] > 1 and not (short and re.sub(r"\d", "", name) in numbered)
        stems.append(stem if differs and not short else name)
        meanings.append(meaning(mark) if differs else ParsedName())
        if differs and not short and stem:
            joined[stem].append(name)
    if joined:
        stem, members = next(iter(joined.items()))
        message = (
            "Files whose names differ only by a channel are one home, as "
            f"{listed([*dict.fromkeys(members)])} are home {shown(stem)}."
        )
        log.notes.add("files-joined", message, home=stem)
    counts = Counter(stems)
    by_folder = len(counts) == 1 and len(set(folders)) > 1
    homes = [
        (folder or stem or "home") if by_folder or not stem else stem if counts[stem] > 1 else name
        for name, stem, folder in zip(names, stems, folders, strict=True)
    ]
    return [*map(FileOrigin, homes, meanings)]


def _splits(name: str) -> dict[str, str]:
    """List the ways to cut a channel's words out of `name`, as {rest: words}, longest first."""
    ways: dict[str, str] = {}
    cuts = [(0, 0), *(match.span() for match in _SEPARATOR.finditer(name)), (len(name), len(name))]
    for count in range(_LONGEST_MARK, 0, -1):
        for left, right in reversed([*zip(cuts, cuts[count:], strict=False)]):
            mark = name[left[1] : right[0]]
            parsed, found = meaning(mark), kinds(mark, "series")
            is_known = parsed.is_known or "electricity" in found
            if is_known and not parsed.rest and not found & {"dwelling", "other"}:
                ways.setdefault((name[: left[0]] + name[right[0] :]).strip(" _.-"), mark)
    return ways | {name: ""}
