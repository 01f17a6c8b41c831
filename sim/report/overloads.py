"""Areas whose homes pass the limit of their substation."""

from collections.abc import Iterator, Mapping, Sequence

from sim.report.columns import figure_table
from sim.report.formats import Unit, percent
from sim.report.page import Table
from sim.report.style import Style
from sim.results.schema.backtest import BacktestSummary, PolicyScores
from sim.results.schema.run import PolicySummary, RunSummary
from sim.text.diagnostics import Diagnostic, Severity
from sim.text.wording import counted, listed

DaySets = Sequence[tuple[Mapping[str, PolicySummary | PolicyScores], str]]
"""For each set of days, the policies' figures from the best down, and words for those days."""


def of_run(summary: RunSummary) -> DaySets:
    """The simulated days, and the measured ones if there are any."""
    kinds: DaySets = [(summary.ranked, "simulated day"), (summary.track_records, "measured day")]
    return [
        (policies, counted(max(policy.days for policy in policies.values()), kind))
        for policies, kind in kinds
        if policies
    ]


def of_backtest(summary: BacktestSummary) -> DaySets:
    return [(summary.ranked, counted(summary.backtest.days, "measured day"))]


def alerts(day_sets: DaySets, style: Style) -> Iterator[Diagnostic]:
    """For imports and for exports, name the best policy that overloads an area, if any does.

    Where it does so on several sets of days, the figures are those of the last set.
    """
    for side in ("import", "export"):
        overloading = {
            name: (areas, days)
            for policies, days in day_sets
            for name, policy in policies.items()
            if (
                areas := {a: o for a, o in (policy.overloads or {}).get(side, {}).items() if o.days}
            )
        }
        if not overloading:
            continue
        name = next(name for name in day_sets[0][0] if name in overloading)
        areas, days = overloading[name]
        area, worst = max(areas.items(), key=lambda pair: pair[1].share)
        text = (
            f"Area {area} is overloaded by {side}s under {style.named(name)}: "
            f"{percent(worst.share)} of the time, on {worst.days:,} of {days}, and by up to "
            f"{style.unit(worst.largest_kw)} beyond its limit of {style.unit(worst.limit_kw)}."
        )
        if rest := [other for other in areas if other != area]:
            text += f" So {'are' if rest[1:] else 'is'} {listed(rest)}, no more often."
        if others := len(overloading) - 1:
            text += f" It also happens under {counted(others, 'other policy')}."
        values = {"policy": name, "areas": [area, *rest], **vars(worst)}
        yield Diagnostic(f"{side}-overload", Severity.ALERT, text, **values)


def tables(day_sets: DaySets, unit: Unit) -> Iterator[Table]:
    """For each set of days, a row for each policy and each limit that an area has."""
    for policies, days in day_sets:
        rows = [
            ([area, side, name], overload)
            for name, policy in policies.items()
            for side, areas in (policy.overloads or {}).items()
            for area, overload in areas.items()
        ]
        rows.sort(key=lambda row: row[0][:2])
        keys, note = ["limit_kw", "share", "days", "largest_kw"], f"Overloads on {days}."
        if rows:
            yield figure_table(["Area", "Limit on", "Policy"], rows, keys, unit, note)
