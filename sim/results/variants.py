"""The results of a sweep or a design: one row for each variant and policy."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scheduling.arrays import Floats
from scheduling.billing.policy import Policy
from sim.results.dataset import labelled
from sim.results.schema.described import Interval
from sim.results.schema.run import PlanSummary, PolicySummary
from sim.results.schema.variants import ROW_KEYS, Standing, VariantsSummary, describe_row
from sim.results.summary import confidence, header


@dataclass(frozen=True)
class Row:
    changes: dict[str, Any]
    policy: str = ""
    plan: PlanSummary | None = None
    figures: PolicySummary | None = None
    resampled_kw: Floats | None = None
    caveats: Sequence[str] = ()
    reason: str = ""
    """Why the variant could not be run, if it could not."""

    @property
    def total_kw(self) -> float:
        return self.figures.fair.reserve_total_kw if self.figures else math.inf


def variants_dataset(
    rows: list[Row], attrs: dict[str, Any], searched: Sequence[Row] = ()
) -> xr.Dataset:
    """`rows` were run on the scenario's own days. In a design they follow the `searched` ones."""
    stages = {"search": searched, "confirm": rows} if searched else {"sweep": rows}
    records = []
    for stage, own in stages.items():
        best = min(own, key=lambda row: row.total_kw)
        records += [{"stage": stage} | _columns(row, best) for row in own]
    table = pd.DataFrame(records)
    variables = {
        name: ("row", column.to_numpy(float if column.dtype.kind in "fi" else None))
        for name, column in table.items()
    }
    values = [changes_text(row.changes) for own in stages.values() for row in own]
    variables["changes"] = ("row", np.array(values, object))
    extra = {"caveats": json.dumps(list(min(rows, key=lambda row: row.total_kw).caveats))}
    data = labelled(variables, {"row": np.arange(len(table))}, attrs | extra)
    for key, description in describe_row().items():
        data[key].attrs["long_name"] = description.meaning
    return data


def changes_text(changes: dict[str, Any]) -> str:
    """As JSON, with a policy object under its name."""
    return json.dumps(changes, default=lambda v: v.name if isinstance(v, Policy) else str(v))


def _columns(row: Row, best: Row) -> dict[str, Any]:
    figures: dict[str, Any] = {"uses_requests": True}
    total_ci: Interval = [None, None]
    above_ci = total_ci
    if row.figures is not None:
        figures = vars(row.plan) | vars(row.figures.fair)
        total_ci = row.figures.fair.reserve_total_ci_kw
        if row.resampled_kw is not None and best.resampled_kw is not None:
            above_ci = confidence(row.resampled_kw - best.resampled_kw, row.figures.days)
    standing = Standing(
        policy=row.policy,
        reserve_total_low_kw=total_ci[0],
        reserve_total_high_kw=total_ci[1],
        above_best_kw=None if row.reason else row.total_kw - best.total_kw,
        above_best_low_kw=above_ci[0],
        above_best_high_kw=above_ci[1],
        reason=row.reason,
    )
    figures |= vars(standing)
    return {key: math.nan if figures.get(key) is None else figures[key] for key in ROW_KEYS}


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
    scores = table[["reserve_total_kw", "total_cost", "battery_cycles"]].to_numpy()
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
    best = final.index[0] if data.attrs["kind"] == "design" else final["reserve_total_kw"].idxmin()
    return VariantsSummary(**vars(header(data)), best_row=int(best), rows=rows)
