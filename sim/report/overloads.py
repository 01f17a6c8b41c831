"""Areas whose homes pass the limit of their substation."""

from collections.abc import Iterator

from sim.report.columns import figure_table
from sim.report.formats import Unit, percent
from sim.report.page import Table
from sim.report.style import Style, day_sets
from sim.results.schema.backtest import BacktestSummary
from sim.results.schema.run import RunSummary
from sim.text.diagnostics import Diagnostic, Severity
from sim.text.wording import counted, listed


def alerts(summary: RunSummary | BacktestSummary, style: Style) -> Iterator[Diagnostic]:
    """For imports and for exports, name the best policy that overloads an area, if any does.

    Where it does so on several sets of days, the figures are those of the last set.
    """
    for side in ("import", "export"):
        overloading = {
            name: (areas, days)
            for policies, days in day_sets(summary)
            for name, policy in policies.items()
            if (
                areas := {a: o for a, o in (policy.overloads or {}).get(side, {}).items() if o.days}
            )
        }
        if not overloading:
            continue
        name = next(name for name in summary.ranking if name in overloading)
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


def tables(summary: RunSummary | BacktestSummary, unit: Unit) -> Iterator[Table]:
    """For each set of days, a row for each policy and each limit that an area has."""
    for policies, days in day_sets(summary):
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
