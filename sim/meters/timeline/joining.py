"""Join the names that stand for one home where that is certain, and ask where it is not."""

from collections import defaultdict
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from scheduling.errors import InputError
from sim.meters.journal import Journal
from sim.meters.readings import DAY_S, Channel, Intervals, Readings
from sim.scenario.names import suggest
from sim.text.wording import listed, listed_homes, name_key, natural_key, printable, quoted, shown

_MOST_GUESSED = 3


def with_two_services_joined(
    batches: list[Readings], home: str | None, journal: Journal
) -> list[Readings]:
    """Make one home of a file that has only an import meter and an export meter.

    It is called `home` if that is given, and otherwise after the import meter.
    """
    channels: dict[str, set[Channel]] = defaultdict(set)
    for batch in batches:
        for name in batch.homes[:3]:
            channels[name] |= {series.channel for series in batch.series}
    takers, givers = _takers_and_givers(channels)
    if (len(channels), len(takers), len(givers)) != (2, 1, 1) or _named(journal, [*channels]):
        return batches
    journal.about(
        batches[0].place,
        "services-joined",
        "one of its two meters only takes and the other only gives, so they are read as one home.",
    )
    return [replace(batch, homes=[home or takers[0]]) for batch in batches]


def with_homes_joined(sources: list[Intervals], journal: Journal) -> list[Intervals]:
    """Apply `data.join`, and give each home one spelling of its name."""
    names = [*dict.fromkeys(name for source in sources for name in source.homes)]
    joined = _named(journal, names, complete=True)
    respelt = _respelt(sources, [name for name in names if name not in joined], journal)
    if joined or respelt:
        sources = [
            replace(
                source,
                homes=[joined.get(name, respelt.get(name, name)) for name in source.homes],
                joined=[name if name in joined or name in respelt else "" for name in source.homes],
            )
            for source in sources
        ]
    _ask_about_parts([one for one in sources if not one.standard], set(joined.values()), journal)
    return sources


def _named(journal: Journal, names: list[str], complete: bool = False) -> dict[str, str]:
    """Map names to homes by `data.join`. If `names` is `complete`, refuse a member not in it."""
    homes: dict[str, str] = {}
    known = set(names)
    for home, members in (journal.settings.join or {}).items():
        for member in members:
            found = [member] if member in known else []
            if not found and "*" in member:
                found = [name for name in names if fnmatchcase(name, member.replace("[", "[[]"))]
            if complete and not found:
                raise InputError(
                    f"data.join names {quoted(member)}, which is not in the data. "
                    f"{printable(suggest(member, names))}",
                    code="unknown-home",
                    name=member,
                )
            for name in found:
                if homes.setdefault(name, home) != home:
                    raise InputError(f"data.join puts {quoted(name)} into two homes. Keep one.")
    return homes


def _respelt(sources: list[Intervals], names: list[str], journal: Journal) -> dict[str, str]:
    """Map names that differ only in case, spacing or width to one, unless their times overlap."""
    groups: dict[str, list[str]] = defaultdict(list)
    for name in names:
        groups[name_key(name)].append(name)
    respelt: dict[str, str] = {}
    alike: dict[bool, list[str]] = {True: [], False: []}
    for group in (sorted(one, key=natural_key) for one in groups.values() if len(one) > 1):
        times: dict[Channel, dict[str, np.ndarray]] = defaultdict(dict)
        for source in sources:
            for name in set(group) & set(source.homes):
                own_s = source.start_s[source.home_codes == source.homes.index(name)]
                for channel in source.power_kw:
                    times[channel][name] = np.union1d(times[channel].get(name, own_s), own_s)
        all_s = [np.concatenate([*own.values()]) for own in times.values()]
        one_home = all(len(np.unique(own_s)) == len(own_s) for own_s in all_s)
        alike[one_home] += map(quoted, group)
        respelt |= dict.fromkeys(group if one_home else (), group[0])
    opening = "differ only in case, spacing or width"
    if alike[True]:
        journal.notes.add(
            "names-joined", f"Names that {opening} are read as one home: {listed(alike[True])}."
        )
    if alike[False]:
        journal.notes.add(
            "names-alike",
            f"The names {listed(alike[False])} {opening}, but have readings for the same times, so "
            "they stay separate homes. If they are meters of one home, set data.join.",
        )
    return respelt


def _takers_and_givers(channels: dict[str, set[Channel]]) -> tuple[list[str], list[str]]:
    """Return the homes that meter only demand, and those that meter only export or PV."""
    has = {name: {one.quantity for one in own} for name, own in channels.items()}
    givers = [name for name, own in has.items() if own <= {"export", "pv"}]
    given = set().union(*(has[name] for name in givers))
    takers = [name for name, own in has.items() if own & {"load", "import"} and not own & given]
    return takers, givers


def _ask_about_parts(sources: list[Intervals], settled: set[str], journal: Journal) -> None:
    channels: dict[str, set[Channel]] = defaultdict(set)
    for source in sources:
        for name in set(source.homes) - settled:
            channels[name] |= source.power_kw.keys()
    takers, givers = _takers_and_givers(channels)
    parts = {name: {one.parts for one in own} for name, own in channels.items()}
    lone = {name: min(own) for name, own in parts.items() if len(own) == 1 and min(own)}
    in_succession = _in_succession(sources, [*channels])
    reasons = {
        "only take or only give": takers + givers if takers and givers else [],
        "have one phase or tariff each": [*lone] if len(set(lone.values())) > 1 else [],
        "follow each other in one file": [*channels] if in_succession else [],
    }
    for reason, found in reasons.items():
        if names := sorted(found, key=natural_key):
            journal.ask(
                "join",
                f"{sources[0].place}: {listed_homes(names)} {reason}, as the meters of one home "
                "do. In data.join, list under each home the names that belong to it, as in "
                f"{{{shown(names[0])!r} = [{quoted(names[0])}]}} for one that stands alone.",
                {names[0]: names} if len(names) <= _MOST_GUESSED else None,
            )


def _in_succession(sources: list[Intervals], names: list[str]) -> bool:
    """Whether there are two names, of which one begins as the other ends."""
    if len(names) != 2 or len({source.place for source in sources}) > 1:
        return False
    spans = []
    for name in names:
        own = [one.start_s[np.isin(one.homes, name)[one.home_codes]] for one in sources]
        spans.append((np.concatenate(own).min(), np.concatenate(own).max()))
    return bool(0 < max(spans)[0] - min(spans)[1] <= DAY_S)
