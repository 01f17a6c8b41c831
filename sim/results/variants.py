"""The results of a sweep or a design: one row for each variant and policy."""

import json
import math
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scheduling.billing.policy import Policy
from sim.results import money
from sim.results.backtest_data import scored_days
from sim.results.column_order import released_first
from sim.results.dataset import labelled
from sim.results.header import header
from sim.results.policies import built_in
from sim.results.ranking import (
    Estimate,
    RankEntry,
    Ranking,
    Resampling,
    best_first,
    compare,
    paired,
    pick_best,
)
from sim.results.schema.backtest import DAYS_TO_JUDGE, BacktestSummary
from sim.results.schema.fields import as_json, describe
from sim.results.schema.offer import DepartureTest, OfferTerms, YearlyGains
from sim.results.schema.run import RunSummary
from sim.results.schema.shared import HouseholdSummary, Updates
from sim.results.schema.variants import OPTIONAL_ROW_KEYS, ROW_KEYS, VariantsSummary, describe_row
from sim.results.summary import Estimates
from sim.results.tables import measured_figures
from sim.results.uncertainty import luck
from sim.text.diagnostics import Diagnostic, Severity, as_attributes

Changes = dict[str, Any]
"""New values for some keys of a scenario."""
_RESERVE, _COST, _MEASURED_COST = "reserve_total_kw", "total_cost", "measured_total_cost"
_SCALING_CAVEATS = ("sample-estimate", "sample-too-small", "scaled-up")
"""Other caveats are those of the best row. These are shown if any row has them."""


@dataclass(frozen=True)
class VariantRow:
    """One policy under one set of `changes` to the scenario."""

    changes: Changes
    policy: str = ""
    figures: dict[str, Any] = field(default_factory=dict)
    """By their keys in `ROW_KEYS`."""
    estimates: Estimates = field(default_factory=dict)
    currency: str | None = None
    is_built_in: bool = True
    caveats: Sequence[Diagnostic] = ()
    reason: str = ""
    """Why the variant could not be run, if it could not."""
    household: HouseholdSummary | None = None
    """On the days that the row is ranked on."""

    def estimate(self, column: str) -> Estimate:
        """A row that has no cost on measured days gives its cost on the simulated ones."""
        return self.estimates.get(column) or self.estimates[_COST]

    @property
    def suits_all(self) -> bool:
        return bool(self.household and self.household.yearly and self.household.yearly.suits_all)

    @property
    def score(self) -> float | None:
        """What a search minimises: the cost if there are prices, or else the reserve."""
        column = _MEASURED_COST if self.currency else _RESERVE
        return None if self.reason else self.estimate(column).value


def run_row(row: VariantRow, summary: RunSummary, estimates: Estimates) -> VariantRow:
    """Fill in the figures of the row's policy from a run."""
    policy = summary.policies[row.policy]
    figures = vars(summary.plan) | vars(policy.fair) | measured_figures(policy.track_record)
    figures |= vars(policy.updates or Updates())
    judged = (summary.judged_on_measured_days and policy.track_record) or policy
    row = replace(row, household=judged.household, currency=summary.currency)
    return replace(row, figures=figures, estimates=estimates)


def backtest_row(row: VariantRow, data: xr.Dataset, summary: BacktestSummary) -> VariantRow:
    """The same from a backtest. A design that left days without a plan is no candidate."""
    policy, days = summary.policies[row.policy], summary.backtest.days
    if policy.days < days:
        reason = f"{days - policy.days} of {days} days had no reserve."
        return VariantRow(row.changes, reason=reason)
    scored = scored_days(data).sel(policy=row.policy)
    daily_kw = (scored["reserve_up_kw"] + scored["reserve_down_kw"]).to_numpy()
    held = Estimate.mean_of(daily_kw, True, policy.reserve_total_kw * luck(scored, "reserve"))
    estimates = {_RESERVE: replace(held, value=policy.reserve_total_kw)}
    if summary.currency:
        daily_cost = money.total(money.measured_costs(scored))
        estimates[_COST] = estimates[_MEASURED_COST] = Estimate.mean_of(
            daily_cost, True, luck(scored, "cost")
        )
    discharged_kwh = float(scored["discharge_kw"].sum("step").mean()) * summary.step_minutes / 60
    figures = vars(policy) | measured_figures(policy) | vars(policy.updates or Updates())
    figures |= {
        _RESERVE: policy.reserve_total_kw,
        "wear_cost": policy.costs and policy.costs.wear,
        "battery_cycles": discharged_kwh / (data.attrs["capacity_kwh"] or math.nan),
    }
    row = replace(row, household=policy.household, currency=summary.currency)
    return replace(row, figures=figures, estimates=estimates)


def variants_dataset(
    rows: list[VariantRow], attrs: dict[str, Any], searched: Sequence[VariantRow] = ()
) -> xr.Dataset:
    """The data of a sweep's `rows`, or of a design's `searched` rows and confirming `rows`.

    Rows are ranked by cost only if all have prices in one currency, and by the cost on measured
    days only if all have those.
    """
    stages = {"search": searched, "confirm": rows} if searched else {"sweep": rows}
    ran = [row for row in rows if not row.reason]
    currencies, column = {row.currency for row in ran}, _RESERVE
    if len(currencies) == 1 and None not in currencies:
        column = _MEASURED_COST if all(_MEASURED_COST in row.estimates for row in ran) else _COST
    table = pd.DataFrame([r for stage in stages for r in _records(stage, stages[stage], column)])
    if len(currencies) > 1:  # Costs in different currencies must not share a column.
        table[table.filter(regex="_cost$|^yearly_.*(?<!share)$").columns] = np.nan
    table = table.drop(columns=[key for key in OPTIONAL_ROW_KEYS if table[key].isna().all()])
    variables = {
        name: ("row", cells.to_numpy(float if cells.dtype.kind in "fi" else None))
        for name, cells in table.items()
    }
    values = [changes_text(row.changes) for row in (*searched, *rows)]
    variables["changes"] = ("row", np.array(values, object))
    best = rows[0] if searched else ran[_best_place(dict(enumerate(ran)), column) or 0]
    scaled = {c.code: c for row in ran for c in row.caveats if c.code in _SCALING_CAVEATS}
    known = {caveat.code for caveat in best.caveats}
    caveats = [*best.caveats, *(caveat for code, caveat in scaled.items() if code not in known)]
    scenarios = (tomllib.loads(attrs.get(key, "")) for key in ("scenario", "best_scenario"))
    if any(scenario.get("generators", {}).get("table") for scenario in scenarios):
        text = "Only a plan, a run or a backtest commits the units of generators.table."
        caveats.append(Diagnostic("generators-not-committed", Severity.INFO, text))
    extra = as_attributes("caveats", caveats) | {"ranked_by": column}
    if best.household and best.household.terms:
        extra["offer_terms"] = json.dumps(as_json(best.household.terms))
    if namesakes := {row.policy for row in ran if built_in(row.policy) and not row.is_built_in}:
        extra["user_policies"] = json.dumps(sorted(namesakes))
    data = labelled(variables, {"row": np.arange(len(table))}, attrs | extra)
    for name, description in describe_row().items():
        if name in data:
            data[name].attrs["long_name"] = description.meaning
    return data


def changes_text(changes: Changes) -> str:
    """`changes` as JSON, in which a policy object is replaced by its name."""
    return json.dumps(changes, default=lambda v: v.name if isinstance(v, Policy) else str(v))


def _best_place(rows: dict[int, VariantRow], column: str) -> int | None:
    """Of rows that cost exactly the same, one that suits everyone comes first."""
    places = sorted(rows, key=lambda place: not rows[place].suits_all)
    return pick_best(paired({place: rows[place].estimate(column) for place in places}))


def _records(stage: str, rows: Sequence[VariantRow], column: str) -> Iterator[dict[str, Any]]:
    """The cells of each row of one stage, with its gaps to the row that is best by `column`."""
    ran = {place: row for place, row in enumerate(rows) if not row.reason}
    best = _best_place(ran, column)
    gaps = {
        unit: _gaps({place: row.estimate(name) for place, row in ran.items()}, best)
        for unit, name in {"kw": _RESERVE, "cost": column}.items()
        if unit == "kw" or column != _RESERVE
    }
    for place, row in enumerate(rows):
        cells = {"uses_requests": True, **row.figures, "policy": row.policy, "reason": row.reason}
        if row.household and (yearly := row.household.yearly):
            cells |= {f"yearly_{key}": value for key, value in vars(yearly).items()}
        if place in ran:
            cells |= zip(_ends("reserve_total", "kw"), row.estimate(_RESERVE).ci, strict=True)
            for unit, entries in gaps.items():
                cells[f"above_best_{unit}"] = entries[place].gap
                cells |= zip(_ends("above_best", unit), entries[place].gap_ci, strict=True)
        keys = (*ROW_KEYS, *OPTIONAL_ROW_KEYS)
        yield {"stage": stage} | {k: math.nan if cells.get(k) is None else cells[k] for k in keys}


def _gaps(estimates: dict[int, Estimate], best: int | None) -> dict[int, RankEntry]:
    lucks = {place: estimate.luck for place, estimate in estimates.items()}
    return compare(paired(estimates), best, Resampling(True, lucks))


def _ends(figure: str, unit: str) -> list[str]:
    """The two columns that hold a figure's interval."""
    return [f"{figure}_low_{unit}", f"{figure}_high_{unit}"]


def sorted_rows(data: xr.Dataset, rows: pd.DataFrame) -> pd.DataFrame:
    """Some `rows` of `frame(data)`, from the best down."""
    scores = rows.get("above_best_cost", rows[data.attrs.get("ranked_by", _RESERVE)])
    gains = {at: yearly_gains(row) for at, row in rows.iterrows()}
    places = sorted(gains, key=lambda at: not ((found := gains[at]) and found.suits_all))
    return rows.loc[best_first(places, scores.get)]


def finalists(data: xr.Dataset, table: pd.DataFrame) -> pd.DataFrame:
    """The rows that were run, from the best down. In a design, the winner and its rivals."""
    rows = table[data["stage"].to_numpy() != "search"]
    winner = rows.index[: data.attrs["kind"] == "design"]
    rivals = sorted_rows(data, rows[rows["reason"] == ""].drop(winner, errors="ignore"))
    return rows.loc[[*winner, *rivals.index]]


def compared_column(rows: pd.DataFrame) -> str:
    """The column of the figure that these rows' gaps to the best are in."""
    if "above_best_cost" not in rows:
        return _RESERVE
    ran = rows[rows["reason"] == ""]
    measured = _MEASURED_COST in ran and (ran["measured_days"] >= DAYS_TO_JUDGE).all()
    return _MEASURED_COST if measured else _COST


def row_ranking(ranked: pd.DataFrame) -> Ranking[int]:
    """The ranking that the rows of `finalists` record, by their places in the table."""
    column = compared_column(ranked)
    ends = ranked[_ends("above_best", "kw" if column == _RESERVE else "cost")]
    ends, values = ends.astype(object).where(ends.notna(), None), ranked[column]
    gaps = ranked.get("above_best_cost", values)  # These are paired by date, and the values not.
    entries = {
        row: RankEntry(value, gaps[row] - gaps.iloc[0], ends.loc[row].tolist())
        for row, value in values.items()
    }
    winner, *rivals = entries
    if rivals and gaps[rivals[0]] < gaps[winner]:  # Intervals are stored against the lowest.
        turned = [end and -end for end in reversed(entries[winner].gap_ci)]
        entries = {winner: entries[winner], rivals[0]: entries[rivals[0]]._replace(gap_ci=turned)}
    days = ranked["measured_days" if column == _MEASURED_COST else "days"]
    return Ranking(entries, int(days.iloc[:2].min()))


def yearly_gains(row: pd.Series) -> YearlyGains | None:
    """Who gains by a row of `frame`. The reference has no gains, nor has a row without prices."""
    figures = {key: row.get(f"yearly_{key}", math.nan) for key in describe(YearlyGains)}
    return None if math.isnan(figures["saving"]) else YearlyGains(**figures)


def varied(data: xr.Dataset) -> pd.DataFrame:
    """The value of each varied key in each row."""
    return pd.DataFrame([json.loads(text) for text in data["changes"].to_numpy()], dtype=object)


def frame(data: xr.Dataset, _: VariantsSummary | None = None) -> pd.DataFrame:
    table = data.drop_vars("changes").to_dataframe().reset_index(drop=True)
    if data.attrs["kind"] == "sweep":
        table = table.drop(columns="stage")
    else:
        table["on_front"] = on_front(table)
    return pd.concat([varied(data).infer_objects(), released_first(table, "variants")], axis=1)


def on_front(table: pd.DataFrame) -> np.ndarray:
    """The searched designs that no other beats in reserve, cost and battery cycles all at once."""
    eligible = ((table["stage"] == "search") & (table["reason"] == "")).to_numpy()
    scores = table[["reserve_total_kw", "total_cost", "battery_cycles"]].fillna(0).to_numpy()
    rivals = scores[eligible][:, None]
    return eligible & ~((rivals <= scores).all(axis=2) & (rivals < scores).any(axis=2)).any(axis=0)


def tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    table = frame(data)
    for key in varied(data):
        if table[key].dtype == object:  # Its values are of mixed types.
            table[key] = table[key].map(lambda value: "" if value is None else str(value))
    return {f"{data.attrs['kind']}.csv": table}


def summarise(data: xr.Dataset) -> VariantsSummary:
    table = frame(data)
    rows = json.loads(table.to_json(orient="records", double_precision=15))
    best = finalists(data, table).index[0]
    terms = None
    if stored := json.loads(data.attrs.get("offer_terms", "{}")):
        test = stored.pop("departures", None)
        terms = OfferTerms(**stored, departures=test and DepartureTest(**test))
    return VariantsSummary(**vars(header(data)), best_row=int(best), rows=rows, terms=terms)
