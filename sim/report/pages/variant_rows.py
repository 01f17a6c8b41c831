"""The rows of a sweep or a design: as answers, as a table and as charts."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from sim.report import answers, offers, sending
from sim.report.chart import Axes, Chart, escape_label
from sim.report.figures.parts import INK, intervals
from sim.report.formats import ASTERISK_NOTE, MISSING, level, number, percent, starred
from sim.report.page import Section, Table
from sim.report.ranking import RankingText
from sim.report.style import Style
from sim.results.policies import traits
from sim.results.schema.backtest import DAYS_TO_JUDGE
from sim.results.schema.fields import describe
from sim.results.schema.shared import Updates
from sim.results.schema.variants import VariantsSummary
from sim.results.variants import (
    compared_column,
    finalists,
    frame,
    row_ranking,
    varied,
    yearly_gains,
)
from sim.scenario.toml_text import inline_toml
from sim.text.diagnostics import Diagnostic, from_attributes
from sim.text.wording import counted

CHOICE = "Which choice is best"
_Settings = Callable[[str, dict[str, Any]], Iterable[str]]


def value_text(value: Any) -> str:
    return "none" if value is None else value if isinstance(value, str) else inline_toml(value)


class VariantRows(Style):
    """A row's name is its policy, and what `settings_of` says of that policy's varied keys."""

    def __init__(self, data: xr.Dataset, summary: VariantsSummary, settings_of: _Settings) -> None:
        super().__init__(data)
        self._summary, self.rows = summary, frame(data)
        self.keys = varied(data).drop(columns="simulation.policies", errors="ignore")
        self.cells = self.keys.map(value_text).to_numpy().tolist()
        self.ranked = finalists(data, self.rows)

        def name_of(row: int) -> str:
            policy = self.rows["policy"][row]
            settings = settings_of(policy, {key: self.keys[key][row] for key in self.keys})
            return " with ".join(filter(None, [self.named(policy), ", ".join(settings)]))

        column = compared_column(self.ranked)
        is_measured = column == "measured_total_cost" and not summary.synthetic
        kind = "measured day" if is_measured else "simulated day"
        currency = None if column == "reserve_total_kw" else str(summary.currency)
        self.ranking = RankingText(row_ranking(self.ranked), name_of, kind, currency, self.unit)
        self.best_name = name_of(self.ranked.index[0])
        best = self.ranked.iloc[0]
        self._is_measured = (
            column == "measured_total_cost" or best.get("measured_days", 0) >= DAYS_TO_JUDGE
        )
        self.losers = offers.losers(yearly_gains(best), summary)
        self.offer = None
        if (terms := summary.terms) and terms.yearly_reward > 0:
            is_direct = not traits(data, best["policy"]).is_billed
            self.offer = offers.terms_section(self.named(best["policy"]), terms, summary, is_direct)
        stored = from_attributes("caveats", data.attrs)
        self.caveats = [caveat for caveat in stored if caveat.code != sending.COUNTS_ON_UPDATES]
        """Those of the best row, but for its updates: any row may count on some."""
        self.caveats += self._update_alerts()

    def _update_alerts(self) -> Iterable[Diagnostic]:
        choices: dict[str, Updates | None] = {}
        for row, cells in self.ranked.iterrows():
            minutes = {key: int(cells[key]) for key in describe(Updates) if cells.get(key, 0) > 0}
            name = cells["policy"]
            if name in choices and minutes:
                name = f"{name} ({', '.join(self.cells[row])})"
            choices.setdefault(name, Updates(**minutes) if minutes else None)
        return sending.update_alerts(choices)

    def answer_sections(self, choice: str, next_step: str) -> list[Section]:
        """The first screen's answers. `choice` is the text that says which row is best."""
        best, aim, unit = self.ranked.iloc[0], level(self._summary.reserve_level), self.unit
        needs = (
            f"The choice named first needs {unit(best['reserve_up_kw'])} of upward and "
            f"{unit(best['reserve_down_kw'])} of downward reserve, as a mean over the day."
        )
        trust = answers.untested(self._summary, int(best["days"]))
        if best.get("measured_days", 0) > 0:
            trust = Section(
                answers.TRUST,
                f"On {counted(int(best['measured_days']), 'measured day')}, its reserve was enough "
                f"{percent(best['measured_coverage_up'])} of the time upward and "
                f"{percent(best['measured_coverage_down'])} downward. The aim is {aim}.",
            )
        meanings = self.explained(self.ranked["policy"].iloc[:2])
        hold = Section(answers.HOLD, f"{needs} {next_step} No file here is to be sent.")
        sections = [Section(CHOICE, choice, note=meanings), hold, trust]
        if gains := yearly_gains(best):
            text = f"Under that choice, {offers.split(gains, self._summary, self._is_measured)}"
            text += offers.remedy(gains, self._summary.terms, best["uses_requests"])
            sections.append(Section(offers.WHO_GAINS, text))
        return sections

    def table_section(self, title: str, rows: pd.DataFrame, headings: list[str]) -> Section:
        """The figures of some `rows`, after their varied keys, which have these `headings`."""
        column, unit = compared_column(rows), self.unit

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
        policies = map(starred, rows["policy"].map(self.titled), rows["uses_requests"])
        lines = [
            [*self.cells[row], policy or "not run", *figures]
            for row, policy, *figures in zip(rows.index, policies, *shown.values(), strict=True)
        ]
        note = ASTERISK_NOTE * (not rows["uses_requests"].all()) + note
        table = Table([*headings, "Policy", *shown], lines, note, tuple(range(len(headings) + 1)))
        gains = (
            ([*self.cells[at], row["policy"]], yearly_gains(row)) for at, row in rows.iterrows()
        )
        yearly = offers.yearly_table([*headings, "Policy"], gains, self._summary, self._is_measured)
        return Section(title, tables=[table, *yearly])

    def bars(self, rows: pd.DataFrame, labels: Sequence[str], figure: str, axes: Axes) -> None:
        """`figure` is "reserve_total" or "above_best"."""
        values = self.unit.per_kw * rows[f"{figure}_kw"].to_numpy()
        ends = self.unit.per_kw * rows[[f"{figure}_low_kw", f"{figure}_high_kw"]].to_numpy()
        intervals(axes, labels, values, ends, rows["policy"].map(self.colour).tolist())
        axes.set_xlabel(f"Up plus down ({self.unit.power})")

    def trade_offs(self, rows: pd.DataFrame, text: str) -> Section:
        cost = partial(self._scatter, rows, "total_cost", "Cost a day")
        wear = partial(self._scatter, rows, "battery_cycles", "Battery wear (cycles a day)")
        charts = [
            Chart("cost", "Reserve against cost", cost),
            Chart("wear", "Reserve against wear", wear),
        ]
        return Section("Reserve against cost and battery wear", text, charts)

    def _scatter(self, rows: pd.DataFrame, column: str, label: str, axes: Axes) -> None:
        reserve = self.unit.per_kw * rows["reserve_total_kw"]
        for policy, values in rows[column].groupby(rows["policy"], sort=False):
            colour = self.colour[policy]
            axes.scatter(values, reserve[values.index], 22, colour, label=escape_label(policy))
        for row, text in rows["label"].items() if "label" in rows else ():
            place = (rows[column][row], reserve[row])
            axes.annotate(escape_label(text), place, (4, 3), textcoords="offset points", fontsize=8)
        axes.margins(0.15)
        if "on_front" in rows:
            front = rows["on_front"]
            axes.scatter(
                rows[column][front], reserve[front], 80, "none", edgecolors=INK, label="Unbeaten"
            )
        axes.set(xlabel=label, ylabel=f"Reserve, up plus down ({self.unit.power})")
        axes.set_ylim(bottom=0)
        axes.locator_params(axis="x", nbins=4)
        if rows[column].abs().max() >= 1000:
            axes.xaxis.set_major_formatter("{x:,.0f}")
