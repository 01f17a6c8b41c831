"""The results of a sweep or a design: one row for each variant and policy."""

import json
import math
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scheduling import reserve
from scheduling.arrays import Floats
from scheduling.billing.policy import Policy
from sim.results import backtest, money
from sim.results.dataset import labelled
from sim.results.header import confidence, header
from sim.results.schema.backtest import BacktestSummary
from sim.results.schema.described import Interval
from sim.results.schema.run import RunSummary
from sim.results.schema.variants import (
    OPTIONAL_ROW_KEYS,
    ROW_KEYS,
    RowComparison,
    VariantsSummary,
    describe_row,
)
from sim.results.summary import Spread
from sim.results.tables import measured_figures
from sim.text.diagnostics import as_attributes


@dataclass(frozen=True)
class VariantRow:
    changes: dict[str, Any]
    policy: str = ""
    figures: dict[str, Any] = field(default_factory=dict)
    """By their keys in `ROW_KEYS` and `OPTIONAL_ROW_KEYS`."""
    spread: Spread | None = None
    currency: str | None = None
    caveats: Sequence[str] = ()
    reason: str = ""
    """Why the variant could not be run, if it could not."""

    @classmethod
    def of_run(
        cls,
        changes: dict[str, Any],
        policy: str,
        summary: RunSummary,
        spread: Spread,
        caveats: list[str],
    ) -> "VariantRow":
        own = summary.policies[policy]
        figures = vars(summary.plan) | vars(own.fair)
        figures |= measured_figures(own.track_record) if own.track_record else {}
        return cls(changes, policy, figures, spread, summary.currency, caveats)

    @classmethod
    def of_backtest(
        cls,
        changes: dict[str, Any],
        policy: str,
        data: xr.Dataset,
        summary: BacktestSummary,
        caveats: list[str],
    ) -> "VariantRow":
        """A design that left days without a plan is no candidate, however it did on the others."""
        own = summary.policies[policy]
        if own.days < summary.backtest.days:
            lacking = summary.backtest.days - own.days
            return cls(changes, reason=f"{lacking} of {summary.backtest.days} days had no reserve.")
        days = data.sel(policy=policy, level=summary.reserve_level, date=data["scored"])
        resampled_kw = reserve.resampled_mean(
            (days["reserve_up_kw"] + days["reserve_down_kw"]).to_numpy()
        )
        daily_cost = money.total(backtest.daily_costs(days)) if summary.currency else None
        capacity_kwh = data.attrs["capacity_kwh"] or math.nan
        discharged_kwh = float(days["discharge_kw"].sum("step").mean()) * summary.step_minutes / 60
        figures = vars(own) | measured_figures(own)
        figures |= {
            "reserve_total_kw": (own.reserve_up_kw or 0.0) + (own.reserve_down_kw or 0.0),
            "reserve_total_ci_kw": confidence(resampled_kw, own.days),
            "wear_cost": own.costs and own.costs.wear,
            "battery_cycles": discharged_kwh / capacity_kwh,
        }
        spread = Spread(resampled_kw, daily_cost, daily_cost)
        return cls(changes, policy, figures, spread, summary.currency, caveats)

    def daily_cost(self, measured: bool = True) -> Floats | None:
        """On the measured days if it has been judged on any, and `measured` allows."""
        if self.spread is None:
            return None
        own = self.spread.measured_daily_cost if measured else None
        return self.spread.daily_cost if own is None else own

    def score(self, by_cost: bool, measured: bool = True) -> float:
        if self.spread is None:
            return math.inf
        daily = self.daily_cost(measured) if by_cost else None
        return self.figures["reserve_total_kw"] if daily is None else float(np.nanmean(daily))


def variants_dataset(
    rows: list[VariantRow], attrs: dict[str, Any], searched: Sequence[VariantRow] = ()
) -> xr.Dataset:
    """`rows` were run on the scenario's own days. In a design they follow the `searched` ones.

    Rows are ranked by cost only if all have prices in one currency, and by the cost on measured
    days only if all have those.
    """
    stages = {"search": searched, "confirm": rows} if searched else {"sweep": rows}
    currencies = {row.currency for row in rows if row.spread}
    by_cost = len(currencies) == 1 and None not in currencies
    measured = all(row.spread.measured_daily_cost is not None for row in rows if row.spread)
    key = ("measured_total_cost" if measured else "total_cost") if by_cost else "reserve_total_kw"
    records = []
    for stage, own in stages.items():
        best = min(own, key=lambda row: row.score(by_cost, measured))
        records += [{"stage": stage} | _columns(row, best, by_cost, measured) for row in own]
    table = pd.DataFrame(records)
    if len(currencies) > 1:  # Unlike money never shares a column.
        table[[name for name in table if name.endswith("_cost")]] = np.nan
    table = table.drop(columns=[key for key in OPTIONAL_ROW_KEYS if table[key].isna().all()])
    variables = {
        name: ("row", column.to_numpy(float if column.dtype.kind in "fi" else None))
        for name, column in table.items()
    }
    values = [changes_text(row.changes) for own in stages.values() for row in own]
    variables["changes"] = ("row", np.array(values, object))
    caveats = list((rows[0] if searched else best).caveats)  # A design's winner comes first.
    if any(
        tomllib.loads(attrs.get(key, "")).get("generators", {}).get("table")
        for key in ("scenario", "best_scenario")
    ):
        caveats.append("Only a plan, a run or a backtest commits the units of generators.table.")
    extra = as_attributes("caveats", caveats) | {"ranked_by": key}
    data = labelled(variables, {"row": np.arange(len(table))}, attrs | extra)
    for name, description in describe_row().items():
        if name in data:
            data[name].attrs["long_name"] = description.meaning
    return data


def changes_text(changes: dict[str, Any]) -> str:
    """As JSON, with a policy object under its name."""
    return json.dumps(changes, default=lambda v: v.name if isinstance(v, Policy) else str(v))


def _columns(row: VariantRow, best: VariantRow, by_cost: bool, measured: bool) -> dict[str, Any]:
    unknown: Interval = [None, None]
    total_ci, above_ci, cost_ci = row.figures.get("reserve_total_ci_kw", unknown), unknown, unknown
    above_kw = above_cost = None
    if row.spread and best.spread:
        above_kw = row.score(by_cost=False) - best.score(by_cost=False)
        above_ci = confidence(
            row.spread.resampled_kw - best.spread.resampled_kw, row.figures["days"]
        )
    daily, best_daily = row.daily_cost(measured), best.daily_cost(measured)
    if by_cost and daily is not None and best_daily is not None:
        above_cost = row.score(by_cost, measured) - best.score(by_cost, measured)
        resampled, best_resampled = (
            reserve.resampled_mean(d[np.isfinite(d)]) for d in (daily, best_daily)
        )
        cost_ci = confidence(resampled - best_resampled, len(daily))
    standing = RowComparison(
        policy=row.policy,
        reserve_total_low_kw=total_ci[0],
        reserve_total_high_kw=total_ci[1],
        above_best_kw=above_kw,
        above_best_low_kw=above_ci[0],
        above_best_high_kw=above_ci[1],
        above_best_cost=above_cost,
        above_best_low_cost=cost_ci[0],
        above_best_high_cost=cost_ci[1],
        reason=row.reason,
    )
    figures = {"uses_requests": True} | row.figures | vars(standing)
    keys = (*ROW_KEYS, *OPTIONAL_ROW_KEYS)
    return {key: math.nan if figures.get(key) is None else figures[key] for key in keys}


def ranked_by(data: xr.Dataset) -> str:
    """The column whose lowest row is the best."""
    return data.attrs.get("ranked_by", "reserve_total_kw")


def varied(data: xr.Dataset) -> pd.DataFrame:
    """The value of each varied key in each row."""
    return pd.DataFrame([json.loads(text) for text in data["changes"].to_numpy()], dtype=object)


def frame(data: xr.Dataset, _: VariantsSummary | None = None) -> pd.DataFrame:
    table = data.drop_vars("changes").to_dataframe().reset_index(drop=True)
    if data.attrs["kind"] == "sweep":
        table = table.drop(columns="stage")
    else:
        table["on_front"] = on_front(table)
    return pd.concat([varied(data).infer_objects(), table], axis=1)


def on_front(table: pd.DataFrame) -> np.ndarray:
    """The searched designs that no other beats in reserve, cost and battery cycles all at once."""
    eligible = ((table["stage"] == "search") & (table["reason"] == "")).to_numpy()
    scores = table[["reserve_total_kw", "total_cost", "battery_cycles"]].fillna(0).to_numpy()
    rivals = scores[eligible][:, None]
    return eligible & ~((rivals <= scores).all(axis=2) & (rivals < scores).any(axis=2)).any(axis=0)


def tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    table = frame(data)
    mixed = [name for name in varied(data) if table[name].dtype == object]
    texts = {
        name: table[name].map(lambda value: "" if value is None else str(value)) for name in mixed
    }
    return {f"{data.attrs['kind']}.csv": table.assign(**texts)}


def summarise(data: xr.Dataset) -> VariantsSummary:
    table = frame(data)
    rows = json.loads(table.to_json(orient="records", double_precision=15))
    final = table[data["stage"].to_numpy() != "search"]
    best = final.index[0] if data.attrs["kind"] == "design" else final[ranked_by(data)].idxmin()
    return VariantsSummary(**vars(header(data)), best_row=int(best), rows=rows)
