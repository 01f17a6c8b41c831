"""The rows of a sweep or a design: as a table, and as the answers of the first screen."""

from collections.abc import Callable, Sequence

import pandas as pd

from sim.report import answers
from sim.report.formats import ASTERISK_NOTE, MISSING, Unit, level, number, percent, starred
from sim.report.page import Section, Table
from sim.report.ranking import RankingText
from sim.report.style import Style
from sim.results.schema.variants import VariantsSummary
from sim.results.variants import compared_column, row_ranking
from sim.text.wording import counted

CHOICE = "Which choice is best"


def ranking(
    summary: VariantsSummary, ranked: pd.DataFrame, names: Sequence[str], unit: Unit
) -> RankingText:
    """Word the ranking of the `ranked` rows. `names` has one for each row of the whole table."""
    column = compared_column(ranked)
    is_measured = column == "measured_total_cost" and not summary.synthetic
    kind = "measured day" if is_measured else "simulated day"
    currency = None if column == "reserve_total_kw" else str(summary.currency)
    return RankingText(row_ranking(ranked), names.__getitem__, kind, currency, unit)


def answer_sections(
    summary: VariantsSummary, ranked: pd.DataFrame, choice: str, next_step: str, style: Style
) -> list[Section]:
    """The first screen's answers. `choice` is the text that says which row is best."""
    best, aim, unit = ranked.iloc[0], level(summary.reserve_level), style.unit
    needs = (
        f"The choice named first needs {unit(best['reserve_up_kw'])} of upward and "
        f"{unit(best['reserve_down_kw'])} of downward reserve, as a mean over the day. {next_step}"
    )
    trust = answers.untested(summary, int(best["days"]))
    if best.get("measured_days", 0) > 0:
        trust = Section(
            answers.TRUST,
            f"On {counted(int(best['measured_days']), 'measured day')}, its reserve was enough "
            f"{percent(best['measured_coverage_up'])} of the time upward and "
            f"{percent(best['measured_coverage_down'])} downward. The aim is {aim}.",
        )
    meanings = style.explained(ranked["policy"].iloc[:2])
    return [Section(CHOICE, choice, note=meanings), Section(answers.HOLD, needs), trust]


def table(rows: pd.DataFrame, keys: list[str], cells: list[list[str]], style: Style) -> Table:
    """The rows' figures, after their `cells` for the varied `keys`."""
    column, unit = compared_column(rows), style.unit

    def gaps(ending: str, show: Callable[[float], str]) -> dict[str, pd.Series]:
        gap, low, high = (rows[f"above_best{end}_{ending}"] for end in ("", "_low", "_high"))
        span = low.map(show) + " to " + high.map(show)
        is_shown = gap > 0 if ending == "cost" else (gap != 0) & low.notna()
        return {"Above best": gap.map(show), "95% interval": span.where(is_shown, MISSING)}

    shown = {side.title(): rows[f"reserve_{side}_kw"].map(unit.bare) for side in ("up", "down")}
    if column == "reserve_total_kw":
        shown |= gaps("kw", unit.bare) | {"Cost a day": rows["total_cost"].map(number)}
        note = f"Reserve in {unit.power}."
    else:
        shown["Curtailed"] = rows["curtailed_kwh"].map(unit.bare)
        note = f"In {unit.power} and {unit.energy}."
        if column == "measured_total_cost":
            for side in ("up", "down"):
                shown[f"Covered {side}"] = rows[f"measured_coverage_{side}"].map(percent)
            note += " Up, down and curtailed are for the day of interest."
            note += " Coverage and cost are from the measured days before it."
        shown |= {"Cost a day": rows[column].map(number)} | gaps("cost", number)
    policies = map(starred, rows["policy"].map(style.titled), rows["uses_requests"])
    lines = [
        [*cells[row], policy or "not run", *figures]
        for row, policy, *figures in zip(rows.index, policies, *shown.values(), strict=True)
    ]
    note = ASTERISK_NOTE * (not rows["uses_requests"].all()) + note
    return Table([*keys, "Policy", *shown], lines, note, tuple(range(len(keys) + 1)))
