"""A result's costs in the user's money, from the prices that it stores."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from scheduling import reserve
from scheduling.arrays import Floats
from scheduling.prices import Flows, Prices
from scheduling.sizing import COVERED_KW
from sim.results.header import confidence
from sim.results.schema.money import CostSummary, LevelCost

DailyCosts = dict[str, Floats]
"""Each part of the cost on each day, for all households. NaN on a day that has no cost."""
FLAT_PRICES = ("slope", "wear", "imbalance", "shortfall", "intraday")
"""The prices that the attribute `prices` lists. The others are variables, by step."""


def prices_in(data: xr.Dataset) -> Prices | None:
    if "prices" not in data.attrs:
        return None
    by_step: dict[str, Any] = {
        key: data[f"{key}_price"].to_numpy() for key in ("energy", "reserve_up", "reserve_down")
    }
    return Prices(**by_step, **dict(zip(FLAT_PRICES, data.attrs["prices"], strict=True)))


def daily_costs(data: xr.Dataset, flows: Flows) -> DailyCosts:
    """The costs of `flows`, which are for all households. Steps that a day lacks are NaN."""
    prices, households = prices_in(data), data.attrs["households"]
    assert prices
    hourly = prices.hourly_costs(Flows(*(own / households for own in flows)))
    known = np.isfinite(sum(hourly.values()))
    scale = np.where(known.any(axis=-1), households * data.attrs["step_minutes"] / 60, np.nan)
    return {part: scale * np.where(known, own, 0.0).sum(axis=-1) for part, own in hourly.items()}


def total(costs: DailyCosts) -> Floats:
    return np.sum(list(costs.values()), axis=0)


def cheapest(policies: Mapping[str, DailyCosts]) -> str | None:
    """The policy that costs least on the days that all have."""
    totals = {name: total(own) for name, own in policies.items()}
    totals = {name: own for name, own in totals.items() if np.isfinite(own).any()}
    common = np.isfinite(list(totals.values())).all(axis=0)
    return min(totals, key=lambda name: totals[name][common].sum(), default=None)


def cost_summaries(
    policies: Mapping[str, DailyCosts], best: str | None, households: int
) -> dict[str, CostSummary]:
    """Means for a day, for the policies that have a cost on any."""
    summaries = {}
    for name, costs in policies.items():
        daily = total(costs)
        if not (known := np.isfinite(daily)).any():
            continue
        summaries[name] = CostSummary(
            **{part: float(own[known].mean()) for part, own in costs.items()},
            total=float(daily[known].mean()),
            total_ci=confidence(reserve.resampled_mean(daily[known]), known.sum()),
            per_household=float(daily[known].mean() / households),
            above_best=None,
            above_best_ci=[None, None],
        )
        above = daily - total(policies[best or name])
        if len(above := above[np.isfinite(above)]):
            summaries[name] = replace(
                summaries[name],
                above_best=float(above.mean()),
                above_best_ci=confidence(reserve.resampled_mean(above), len(above)),
            )
    return summaries


def level_costs(
    data: xr.Dataset, levels: Mapping[float, tuple[Flows, DailyCosts]]
) -> list[LevelCost]:
    """One policy on the same days with the reserve of each level, and the costs of each."""
    costs = {str(level): own for level, (_, own) in levels.items()}
    priced, found = cost_summaries(costs, cheapest(costs), data.attrs["households"]), []
    for level, (flows, daily) in levels.items():
        if (own := priced.get(str(level))) is None:
            continue
        imbalance_kw = flows.draw_kw - flows.schedule_kw
        held_kw = flows.reserve_up_kw + flows.reserve_down_kw + 0 * imbalance_kw
        beyond_kw = np.array(
            [imbalance_kw - flows.reserve_up_kw, -imbalance_kw - flows.reserve_down_kw]
        )[:, np.isfinite(held_kw)]
        hours = data.attrs["step_minutes"] / 60 / np.isfinite(total(daily)).sum()
        unserved_kwh, unabsorbed_kwh = (hours * np.maximum(beyond_kw, 0.0).sum(axis=1)).tolist()
        found.append(
            LevelCost(
                level=level,
                coverage=float((beyond_kw <= COVERED_KW).mean(axis=1).min()),
                reserve_total_kw=float(np.nanmean(held_kw)),
                unserved_kwh=unserved_kwh,
                unabsorbed_kwh=unabsorbed_kwh,
                reserve=own.reserve,
                shortfall=own.shortfall,
                total=own.total,
                above_best=own.above_best,
                above_best_ci=own.above_best_ci,
            )
        )
    return found
