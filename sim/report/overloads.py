"""Areas whose homes pass the limit of their substation."""

from collections.abc import Mapping, Sequence

from sim.report.columns import figure_table
from sim.report.formats import Unit, percent
from sim.report.glossary import named
from sim.report.page import Table
from sim.results.schema.areas import Overload
from sim.results.schema.backtest import BacktestSummary
from sim.results.schema.run import RunSummary
from sim.text.diagnostics import Caveat, Severity
from sim.text.wording import counted, listed

Overloads = Mapping[str, Mapping[str, Mapping[str, Overload]] | None]
"""By policy from the best down, by side, and by area."""


def of_run(summary: RunSummary) -> list[tuple[Overloads, str]]:
    """On the simulated days, and on the measured ones if there are any, with words for each."""
    simulated = {name: summary.policies[name] for name in summary.ranking}
    tracks = {name: own.track_record for name, own in simulated.items() if own.track_record}
    return [
        (
            {name: own.overloads for name, own in policies.items()},
            counted(max(own.days for own in policies.values()), kind),
        )
        for policies, kind in ((simulated, "simulated day"), (tracks, "measured day"))
        if policies
    ]


def of_backtest(summary: BacktestSummary) -> tuple[Overloads, str]:
    overloads = {name: summary.policies[name].overloads for name in summary.ranking}
    return overloads, counted(summary.backtest.days, "measured day")


def alerts(sources: Sequence[tuple[Overloads, str]], unit: Unit) -> list[str]:
    """One for each side, for the best policy that overloads an area, on the last source's days."""
    found: list[str] = []
    for side in ("import", "export"):
        passed = {
            name: (areas, days)
            for overloads, days in sources
            for name, sides in overloads.items()
            if (areas := {a: own for a, own in (sides or {}).get(side, {}).items() if own.days})
        }
        for name in [name for name in sources[0][0] if name in passed][:1]:
            said = _sentence(side, name, *passed[name], unit)
            if others := len(passed) - 1:
                said += f" It also happens under {counted(others, 'other policy')}."
            found.append(Caveat(said, Severity.ALERT))
    return found


def _sentence(side: str, policy: str, areas: Mapping[str, Overload], days: str, unit: Unit) -> str:
    area, worst = max(areas.items(), key=lambda pair: pair[1].share)
    said = (
        f"Area {area} is overloaded by {side}s under {named(policy)}: {percent(worst.share)} of "
        f"the time, on {worst.days:,} of {days}, and by up to {unit(worst.largest_kw)} beyond its "
        f"limit of {unit(worst.limit_kw)}."
    )
    rest = [other for other in areas if other != area]
    return said + f" So {'are' if rest[1:] else 'is'} {listed(rest)}, no more often." * bool(rest)


def tables(overloads: Overloads, days: str, unit: Unit) -> list[Table]:
    """A row for each limit that an area has."""
    rows = [
        ([area, side, name], own)
        for name, sides in overloads.items()
        for side, areas in (sides or {}).items()
        for area, own in areas.items()
    ]
    rows.sort(key=lambda row: row[0][:2])
    keys, note = ["limit_kw", "share", "days", "largest_kw"], f"Overloads on {days}."
    return [figure_table(["Area", "Limit on", "Policy"], rows, keys, unit, note)] if rows else []
