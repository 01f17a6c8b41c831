"""The figures and the table of the generators that a result has committed."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sim.results.clock import timestamps
from sim.results.schema.shared import GeneratorSummary, UnitSummary

COSTS = ("system_cost", "bare_cost", "system_bound", "bare_bound", "bought_reserve_kwh")
"""Variables by policy and day. "bare" is without the homes' reserve; bounds are lower bounds."""
TABLES = ("running", "output_kw", "reserve_up_kw", "reserve_down_kw")


def generator_summaries(data: xr.Dataset) -> dict[str, GeneratorSummary] | None:
    if "served" not in data.dims:
        return None
    return {name: _summary(data.sel(served=name)) for name in data["served"].to_numpy()}


def _summary(policy: xr.Dataset) -> GeneratorSummary:
    served = np.isfinite(policy["system_cost"].to_numpy())
    reasons = [reason for reason in policy["served_reason"].to_numpy() if reason]
    days, hours = int(served.sum()), int(policy["served_hours"][served].sum())
    reason = next(iter(reasons), "")
    if not days:
        return GeneratorSummary(days=0, short_days=len(reasons), reason=reason, units={})
    cost, bound = (float(policy[name].mean()) for name in ("system_cost", "system_bound"))
    sums = np.array([policy[f"unit_{name}"].sum("unit_hour") for name in TABLES]).T.tolist()
    by_unit = zip(policy["unit"].to_numpy(), sums, strict=True)
    return GeneratorSummary(
        days=days,
        short_days=len(reasons),
        reason=reason,
        cost=cost,
        gap=(cost - bound) / max(abs(cost), 1e-9),
        **_reserve_figures(policy),
        units={
            name: UnitSummary(
                running_hours=running / days,
                energy_kwh=output / days,
                reserve_up_kw=up / hours,
                reserve_down_kw=down / hours,
            )
            for name, (running, output, up, down) in by_unit
            if running > 1e-6
        },
    )


def _reserve_figures(policy: xr.Dataset) -> dict[str, Any]:
    """What the reserve costs, over the days that were committed both with it and without it."""
    both = np.isfinite(policy["bare_cost"].to_numpy())
    if not both.any():
        return {}
    cost, bare, bound, bare_bound, bought_kwh = (float(policy[name][both].mean()) for name in COSTS)
    return {
        "reserve_cost": cost - bare,
        "reserve_cost_range": [max(bound - bare, 0.0), cost - bare_bound],
        "reserve_price": 1e3 * (cost - bare) / bought_kwh if bought_kwh else None,
    }


def commitment_table(data: xr.Dataset) -> pd.DataFrame:
    """For a plan or a run: a row for each policy that was served, unit and hour."""
    is_served = data["system_cost"][:, 0].notnull()
    units = data[[f"unit_{name}" for name in TABLES]].sel(served=is_served)
    step, minute = np.divmod(60 * np.arange(units.sizes["unit_hour"]), data.attrs["step_minutes"])
    units["unit_hour"] = timestamps(data.isel(step=step), later_minutes=minute)
    table = units.round(6).to_dataframe(["served", "unit", "unit_hour"]).reset_index()
    table.columns = pd.Index(["policy", "unit", "timestamp", *TABLES])
    return table.astype({"running": int})
