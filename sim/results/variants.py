"""The results of a sweep or a design: one row for each variant and policy."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scheduling.arrays import Floats
from scheduling.billing.policy import Policy
from sim.results.dataset import labelled
from sim.results.summary import Summary, confidence, fair, header

_FIGURES = (
    *("days", "reserve_up_kw", "reserve_down_kw", "reserve_total_kw", "rms_imbalance_kw"),
    *("expected_cost", "schedule_fuel_cost", "total_cost", "wear_cost", "battery_cycles"),
    *("curtailed_kwh", "relaxed_homes", "passive_homes", "solved_again"),
)


@dataclass(frozen=True)
class Row:
    changes: dict[str, Any]
    policy: str = ""
    figures: Summary = field(default_factory=dict)
    resampled_kw: Floats | None = None
    caveats: Sequence[str] = ()
    reason: str = ""
    """Why the variant could not be run, if it could not."""

    @property
    def total_kw(self) -> float:
        return math.inf if self.reason else fair(self.figures)["reserve_total_kw"]


def variants_dataset(
    rows: list[Row], attrs: dict[str, Any], searched: Sequence[Row] = ()
) -> xr.Dataset:
    """`rows` were run on the scenario's own days. In a design they follow the `searched` ones."""
    stages = {"search": searched, "confirm": rows} if searched else {"sweep": rows}
    records = []
    for stage, own in stages.items():
        best = min(own, key=lambda row: row.total_kw)
        records += [{"stage": stage} | _record(row, best) for row in own]
    table = pd.DataFrame(records)
    variables = {
        name: ("row", column.to_numpy(float if column.dtype.kind in "fi" else None))
        for name, column in table.items()
    }
    values = [changes_text(row.changes) for own in stages.values() for row in own]
    variables["changes"] = ("row", np.array(values, object))
    extra = {"caveats": json.dumps(list(min(rows, key=lambda row: row.total_kw).caveats))}
    return labelled(variables, {"row": np.arange(len(table))}, attrs | extra)


def changes_text(changes: dict[str, Any]) -> str:
    """As JSON, with a policy object under its name."""
    return json.dumps(changes, default=lambda v: v.name if isinstance(v, Policy) else str(v))


def _record(row: Row, best: Row) -> dict[str, Any]:
    figures = fair(row.figures) if row.figures else {}
    above_ci: list[float | None] = [None, None]
    total_ci = figures.get("reserve_total_ci_kw", above_ci)
    if row.resampled_kw is not None and best.resampled_kw is not None:
        above_ci = confidence(row.resampled_kw - best.resampled_kw, figures["days"])
    numbers = {name: figures.get(name) for name in _FIGURES} | {
        "reserve_total_low_kw": total_ci[0],
        "reserve_total_high_kw": total_ci[1],
        "above_best_kw": None if row.reason else row.total_kw - best.total_kw,
        "above_best_low_kw": above_ci[0],
        "above_best_high_kw": above_ci[1],
    }
    return {
        "policy": row.policy,
        **{name: math.nan if value is None else value for name, value in numbers.items()},
        "uses_requests": figures.get("uses_requests", True),
        "reason": row.reason,
    }


def varied(data: xr.Dataset) -> pd.DataFrame:
    """The value of each varied key in each row."""
    return pd.DataFrame([json.loads(text) for text in data["changes"].to_numpy()], dtype=object)


def frame(data: xr.Dataset, _: Summary | None = None) -> pd.DataFrame:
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


def summarise(data: xr.Dataset) -> Summary:
    table = frame(data)
    rows = json.loads(table.to_json(orient="records", double_precision=15))
    final = table[data["stage"].to_numpy() != "search"]
    best = final.index[0] if data.attrs["kind"] == "design" else final["reserve_total_kw"].idxmin()
    return header(data) | {"best_row": int(best), "rows": rows}
