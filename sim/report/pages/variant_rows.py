"""The rows of a sweep or a design: as a table, and as the answers of the first screen."""

from collections.abc import Sequence

import pandas as pd

from sim.report import answers
from sim.report.formats import MISSING, OWN_SCHEDULE, Unit, level, number, percent, starred
from sim.report.glossary import explained, titled
from sim.report.page import Section, Table
from sim.report.ranking import RankingText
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


def replies(
    summary: VariantsSummary, ranked: pd.DataFrame, choice: str, next_step: str, unit: Unit
) -> list[Section]:
    """`choice` says which row is best."""
    best, aim = ranked.iloc[0], level(summary.reserve_level)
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
    meanings = explained(ranked["policy"].iloc[:2])
    return [Section(CHOICE, choice, note=meanings), Section(answers.HOLD, needs), trust]


def _cost_table(rows: pd.DataFrame, keys: list[str], cells: list[list[str]], unit: Unit) -> Table:
    key = compared_column(rows)
    covered = [f"measured_coverage_{side}" for side in ("up", "down") if key != "total_cost"]
    lines = [
        [
            *cells[index],
            starred(titled(row["policy"]), row["uses_requests"]) or "not run",
            *map(unit.bare, (row["reserve_up_kw"], row["reserve_down_kw"], row["curtailed_kwh"])),
            *(percent(row[side]) for side in covered),
            *map(number, (row[key], row["above_best_cost"])),
            " to ".join(number(row[f"above_best_{end}_cost"]) for end in ("low", "high"))
            if row["above_best_cost"] > 0
            else MISSING,
        ]
        for index, row in rows.iterrows()
    ]
    columns = [
        *keys,
        "Policy",
        "Up",
        "Down",
        "Curtailed",
        *["Covered up", "Covered down"][: len(covered)],
    ]
    note = f"{OWN_SCHEDULE * (not rows['uses_requests'].all())}In {unit.power} and {unit.energy}."
    if covered:
        note += " Up, down and curtailed are for the day of interest."
        note += " Coverage and cost are from the measured days before it."
    return Table(
        [*columns, "Cost a day", "Above best", "95% interval"],
        lines,
        note,
        tuple(range(len(keys) + 1)),
    )


def table(rows: pd.DataFrame, keys: list[str], cells: list[list[str]], unit: Unit) -> Table:
    if "above_best_cost" in rows:
        return _cost_table(rows, keys, cells, unit)
    lines = [
        [
            *cells[index],
            starred(titled(row["policy"]), row["uses_requests"]) or "not run",
            *map(unit.bare, (row["reserve_up_kw"], row["reserve_down_kw"], row["above_best_kw"])),
            unit.span([row["above_best_low_kw"], row["above_best_high_kw"]])
            if row["above_best_kw"]
            else MISSING,
            number(row["total_cost"]),
        ]
        for index, row in rows.iterrows()
    ]
    columns = [*keys, "Policy", "Up", "Down", "Above best", "95% interval", "Cost a day"]
    note = f"{OWN_SCHEDULE * (not rows['uses_requests'].all())}Reserve in {unit.power}."
    return Table(columns, lines, note, tuple(range(len(keys) + 1)))
