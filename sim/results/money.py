"""A result's costs in the user's money, from the prices that it stores."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from scheduling.arrays import Floats
from scheduling.prices import Flows, Prices
from scheduling.scoring import is_covered, shortfall_kw
from sim.results.ranking import Key, Resampling, compare
from sim.results.schema.shared import CostSummary, LevelCost
from sim.results.uncertainty import cost_resampling, in_spells

DailyCosts = dict[str, Floats]
"""Each part of the cost on each day, for all households. NaN on a day that has no cost."""
FLAT_PRICES = ("slope", "wear", "imbalance", "shortfall", "intraday")
"""The prices that the attribute `prices` lists. The others are variables, by step."""
DAYS_A_YEAR = 365


def prices_in(data: xr.Dataset) -> Prices:
    by_step: dict[str, Any] = {
        key: data[f"{key}_price"].to_numpy() for key in ("energy", "reserve_up", "reserve_down")
    }
    return Prices(**by_step, **dict(zip(FLAT_PRICES, data.attrs["prices"], strict=True)))


def daily_costs(data: xr.Dataset, flows: Flows) -> DailyCosts:
    """The costs of `flows`, which are for all households. Steps that a day lacks are NaN."""
    prices, households = prices_in(data), data.attrs["households"]
    hourly = prices.hourly_costs(Flows(*(series / households for series in flows)))
    known = np.isfinite(sum(hourly.values()))
    scale = np.where(known.any(axis=-1), households * data.attrs["step_minutes"] / 60, np.nan)
    return {
        part: scale * np.where(known, series, 0.0).sum(axis=-1) for part, series in hourly.items()
    }


def measured_costs(policy: xr.Dataset) -> DailyCosts:
    """The costs on each day of a backtest, from the data of one policy at one level."""
    return daily_costs(policy, measured_flows(policy))


def measured_flows(policy: xr.Dataset) -> Flows:
    names = ("day_ahead", "generation", "draw", "discharge", "held_up", "held_down")
    return Flows(*(policy[f"{name}_kw"].to_numpy() for name in names))


def total(costs: DailyCosts) -> Floats:
    return np.sum(list(costs.values()), axis=0)


def daily_totals(candidates: Mapping[Key, DailyCosts]) -> dict[Key, Floats]:
    return {key: total(parts) for key, parts in candidates.items()}


def cost_summaries(
    policies: Mapping[str, DailyCosts], data: xr.Dataset, best: str | None = None
) -> dict[str, CostSummary]:
    """Means for a day, for the policies that have a cost on any. `best` is as in `compare`."""
    totals, resampling, summaries = daily_totals(policies), cost_resampling(data), {}
    for name, entry in compare(totals, best, resampling).items():
        days = np.isfinite(totals[name])
        summaries[name] = CostSummary(
            **{part: float(daily[days].mean()) for part, daily in policies[name].items()},
            total=entry.value,
            total_ci=resampling.estimate(totals[name], name).ci,
            per_household=entry.value / int(data.attrs["households"]),
            above_best=entry.gap,
            above_best_ci=entry.gap_ci,
        )
    return summaries


def level_costs(
    data: xr.Dataset, levels: Mapping[float, Flows], costs_of: Callable[[Flows], DailyCosts]
) -> list[LevelCost]:
    """Compare reserve levels, given one policy's flows with the reserve of each."""
    costs, found = {level: costs_of(flows) for level, flows in levels.items()}, []
    for level, entry in compare(daily_totals(costs), None, Resampling(in_spells(data))).items():
        flows, days = levels[level], np.isfinite(total(costs[level]))
        imbalance_kw = flows.draw_kw - flows.schedule_kw
        held_kw = flows.reserve_up_kw + flows.reserve_down_kw + 0 * imbalance_kw
        steps, hours = np.isfinite(held_kw), data.attrs["step_minutes"] / 60 / days.sum()
        up, down = (imbalance_kw, flows.reserve_up_kw), (-imbalance_kw, flows.reserve_down_kw)
        found.append(
            LevelCost(
                level=level,
                coverage=min(float(is_covered(*side)[steps].mean()) for side in (up, down)),
                reserve_total_kw=float(np.nanmean(held_kw)),
                unserved_kwh=float(hours * shortfall_kw(*up)[steps].sum()),
                unabsorbed_kwh=float(hours * shortfall_kw(*down)[steps].sum()),
                reserve=float(costs[level]["reserve"][days].mean()),
                shortfall=float(costs[level]["shortfall"][days].mean()),
                total=entry.value,
                above_best=entry.gap,
                above_best_ci=entry.gap_ci,
            )
        )
    return found
