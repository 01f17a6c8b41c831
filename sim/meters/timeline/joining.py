"""Join the names that stand for one home where that is certain, and ask where it is not."""

from collections import defaultdict
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from scheduling.errors import InputError
from sim.meters.import_log import ImportLog
from sim.meters.readings import DAY_S, Channel, PowerIntervals, ReadingBatch
from sim.scenario.names import unknown_home_error
from sim.text.wording import listed, listed_homes, name_key, natural_key, quoted, shown

_MAX_GUESSED = 3


def join_two_services(
    batches: list[ReadingBatch], home: str | None, log: ImportLog
) -> list[ReadingBatch]:
    """Make one home of a file that has only an import meter and an export meter.

    It is called `home` if that is given, and otherwise after the import meter.
    """
    channels: dict[str, set[Channel]] = defaultdict(set)
    for batch in batches:
        for name in batch.homes[:3]:
            channels[name] |= {series.channel for series in batch.series}
    importers, exporters = _importers_and_exporters(channels)
    is_pair = (len(channels), len(importers), len(exporters)) == (2, 1, 1)
    if not is_pair or _joined_by_key(log, [*channels]):
        return batches
    message = (
        "one of its two meters only takes and the other only gives, so they are read as one home."
    )
    log.note(batches[0].place, "services-joined", message)
    return [replace(batch, homes=[home or importers[0]]) for batch in batches]


def join_homes(sources: list[PowerIntervals], log: ImportLog) -> list[PowerIntervals]:
    """Apply `data.join`, and give each home one spelling of its name."""
    names = [*dict.fromkeys(name for source in sources for name in source.homes)]
    joined = _joined_by_key(log, names, complete=True)
    respelt = _unify_spelling(sources, [name for name in names if name not in joined], log)
    if joined or respelt:
        sources = [
            replace(
                source,
                homes=[joined.get(name, respelt.get(name, name)) for name in source.homes],
                joined=[name if name in joined or name in respelt else "" for name in source.homes],
            )
            for source in sources
        ]
    exports = [source for source in sources if not source.standard]
    _ask_about_parts(exports, set(joined.values()), log)
    return sources


def _joined_by_key(log: ImportLog, names: list[str], complete: bool = False) -> dict[str, str]:
    """Map names to homes by `data.join`. If `names` is `complete`, refuse a member not in it."""
    homes: dict[str, str] = {}
    known = set(names)
    for home, members in (log.settings.join or {}).items():
        for member in members:
            found = [member] if member in known else []
            if not found and "*" in member:
                found = [name for name in names if fnmatchcase(name, member.replace("[", "[[]"))]
            if complete and not found:
                raise unknown_home_error("data.join", member, names)
            for name in found:
                if homes.setdefault(name, home) != home:
                    raise InputError(f"data.join puts {quoted(name)} into two homes. Keep one.")
    return homes


def _unify_spelling(
    sources: list[PowerIntervals], names: list[str], log: ImportLog
) -> dict[str, str]:
    """Map names that differ only in case, spacing or width to one, unless their times overlap."""
    groups: dict[str, list[str]] = defaultdict(list)
    for name in names:
        groups[name_key(name)].append(name)
    respelt: dict[str, str] = {}
    alike: dict[bool, list[str]] = {True: [], False: []}
    for group in (sorted(same, key=natural_key) for same in groups.values() if len(same) > 1):
        times: dict[Channel, dict[str, np.ndarray]] = defaultdict(dict)
        for source in sources:
            for name in set(group) & set(source.homes):
                start_s = source.start_s[source.home_codes == source.homes.index(name)]
                for channel in source.power_kw:
                    times[channel][name] = np.union1d(times[channel].get(name, start_s), start_s)
        all_s = [np.concatenate([*by_name.values()]) for by_name in times.values()]
        one_home = all(len(np.unique(start_s)) == len(start_s) for start_s in all_s)
        alike[one_home] += map(quoted, group)
        respelt |= dict.fromkeys(group if one_home else (), group[0])
    opening = "differ only in case, spacing or width"
    if alike[True]:
        message = f"Names that {opening} are read as one home: {listed(alike[True])}."
        log.notes.add("names-joined", message)
    if alike[False]:
        log.notes.add(
            "names-alike",
            f"The names {listed(alike[False])} {opening}, but have readings for the same times, so "
            "they stay separate homes. If they are meters of one home, set data.join.",
        )
    return respelt


def _importers_and_exporters(channels: dict[str, set[Channel]]) -> tuple[list[str], list[str]]:
    """Return the homes that meter only demand, and those that meter only export or PV."""
    has = {name: {channel.quantity for channel in held} for name, held in channels.items()}
    exporters = [name for name, held in has.items() if held <= {"export", "pv"}]
    given = set().union(*(has[name] for name in exporters))
    takers = [name for name, held in has.items() if held & {"load", "import"}]
    return [name for name in takers if not has[name] & given], exporters


def _ask_about_parts(sources: list[PowerIntervals], settled: set[str], log: ImportLog) -> None:
    channels: dict[str, set[Channel]] = defaultdict(set)
    for source in sources:
        for name in set(source.homes) - settled:
            channels[name] |= source.power_kw.keys()
    importers, exporters = _importers_and_exporters(channels)
    parts = {name: {channel.parts for channel in held} for name, held in channels.items()}
    lone = {name: min(held) for name, held in parts.items() if len(held) == 1 and min(held)}
    in_succession = _in_succession(sources, [*channels])
    reasons = {
        "only take or only give": importers + exporters if importers and exporters else [],
        "have one phase or tariff each": [*lone] if len(set(lone.values())) > 1 else [],
        "follow each other in one file": [*channels] if in_succession else [],
    }
    for reason, found in reasons.items():
        if names := sorted(found, key=natural_key):
            question = (
                f"{sources[0].place}: {listed_homes(names)} {reason}, as the meters of one home "
                "do. In data.join, list under each home the names that belong to it, as in "
                f"{{{shown(names[0])!r} = [{quoted(names[0])}]}} for one that stands alone."
            )
            log.ask("join", question, {names[0]: names} if len(names) <= _MAX_GUESSED else None)


def _in_succession(sources: list[PowerIntervals], names: list[str]) -> bool:
    """Whether there are two names, of which one begins as the other ends."""
    if len(names) != 2 or len({source.place for source in sources}) > 1:
        return False
    spans = []
    for name in names:
        start_s = np.hstack([s.start_s[np.isin(s.homes, name)[s.home_codes]] for s in sources])
        spans.append((start_s.min(), start_s.max()))
    return bool(0 < max(spans)[0] - min(spans)[1] <= DAY_S)
