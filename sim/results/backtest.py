"""The scores of a backtest: what was promised against what happened."""

from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from scheduling import reserve, scoring
from scheduling.arrays import Floats
from sim.results import money, sending
from sim.results.backtest_data import scored_days
from sim.results.clock import block_numbers, blocks
from sim.results.generators import generator_summaries
from sim.results.header import float_or_none, header, reserve_level, settings
from sim.results.households import household_summaries
from sim.results.overloads import overloads
from sim.results.policies import by_policy
from sim.results.ranking import Ranking, Resampling, compare, confidence, pick_best
from sim.results.schema.backtest import (
    BacktestSummary,
    Breaches,
    DayOfInterest,
    MarginScores,
    PeriodScores,
    PolicyScores,
)
from sim.results.schema.fields import Interval, describe
from sim.results.schema.shared import cost_ranking
from sim.results.uncertainty import luck, sample_summary

BREACHES = tuple(describe(Breaches))
MARGINS = (
    "power_margin_high_kw",
    "power_margin_low_kw",
    "energy_margin_high_kwh",
    "energy_margin_low_kwh",
)
_ROUNDING = 1e-9
_Scores = TypeVar("_Scores")


def held_kw(data: xr.Dataset, side: str) -> xr.DataArray:
    """The reserve in each step. Format 1 has one for the whole day."""
    return data.get(f"held_{side}_kw", data[f"reserve_{side}_kw"])


def reserve_scores(data: xr.Dataset) -> xr.Dataset:
    """For each scored step with a reserve, and each level: coverage, shortfall and pinball loss."""
    data, scores = data.sel(date=data["scored"]), {}
    for side, sign in scoring.SIDE_SIGNS.items():
        pair = sign * data["imbalance_kw"], held_kw(data, side)
        scores[f"coverage_{side}"] = covered = scoring.coverage(*pair)
        scores[f"reserve_{side}_kw"] = held_kw(data, side).where(covered.notnull())
        scores[f"shortfall_{side}_kw"] = scoring.shortfall_kw(*pair)
        scores[f"pinball_{side}_kw"] = scoring.pinball_loss_kw(*pair, data["level"])
    return xr.Dataset(scores).assign_coords(hour=np.floor(data["clock_hours"]))


def by_period(scores: xr.Dataset, key: str, kind: type[_Scores]) -> dict[Any, _Scores]:
    """Mean scores (and the largest shortfall) for each "month" or "hour"."""
    names = [str(name) for name in scores]
    tables = np.array([scores[name].transpose("date", "step") for name in names], float)
    is_known = ~np.isnan(tables).any(axis=0)
    months = scores["date"].to_numpy().astype("datetime64[M]")[:, None]
    labels = months if key == "month" else scores["hour"].transpose("date", "step").to_numpy()
    labels, tables = np.broadcast_to(labels, is_known.shape)[is_known], tables[:, is_known]
    periods = {}
    for label in np.unique(labels):
        by_name = zip(names, tables[:, labels == label], strict=True)
        figures = {n: float(v.max() if n.startswith("shortfall") else v.mean()) for n, v in by_name}
        periods[str(label) if key == "month" else int(label)] = kind(**figures)
    return periods


def summarise(data: xr.Dataset) -> BacktestSummary:
    policies, costs = policy_scores(data)
    policies = {n: replace(p, updates=sending.updates(data, n)) for n, p in policies.items()}
    return BacktestSummary(
        **vars(header(data)),
        backtest=_margins(data),
        policies=policies,
        best_policy=pick_best(money.daily_totals(costs)),
        generators=generator_summaries(data),
    )


def policy_ranking(data: xr.Dataset, summary: BacktestSummary) -> Ranking[str]:
    """The policies that had a reserve to test, by cost or else by reserve. There must be one."""
    tested = {name: policy for name, policy in summary.ranked.items() if policy.days}
    days = max(policy.days for policy in tested.values())
    if summary.currency:
        return cost_ranking({name: p.costs for name, p in tested.items() if p.costs}, days)
    scored = scored_days(data)
    total_kw = scored["reserve_up_kw"] + scored["reserve_down_kw"]
    daily_kw = {name: total_kw.sel(policy=name).to_numpy() for name in tested}
    lucks = {
        n: p.reserve_total_kw * luck(scored.sel(policy=n), "reserve") for n, p in tested.items()
    }
    return Ranking(compare(daily_kw, next(iter(tested)), Resampling(True, lucks)), days)


def policy_scores(data: xr.Dataset) -> tuple[dict[str, PolicyScores], dict[str, money.DailyCosts]]:
    """Each policy's scores and, under prices, its costs on each scored day."""
    scores, costs = reserve_scores(data).sel(level=reserve_level(data)), scored_costs(data)
    policies = {
        name: _policy(policy.sel(level=reserve_level(data)), scores.sel(policy=name))
        for name, policy in by_policy(data).items()
    }
    households = household_summaries(data, costs)
    for name, summary in money.cost_summaries(costs, data.sel(date=data["scored"])).items():
        scored = data.sel(policy=name, date=data["scored"])
        levels = data["level"].values.tolist()
        flows = {level: money.measured_flows(scored.sel(level=level)) for level in levels}
        policies[name] = replace(
            policies[name],
            total_cost=summary.total,
            costs=summary,
            by_level=money.level_costs(scored, flows, partial(money.daily_costs, scored)),
            household=households.get(name),
        )
    return policies, costs


def scored_costs(data: xr.Dataset) -> dict[str, money.DailyCosts]:
    """Each policy's costs on each scored day. Without prices there are none."""
    policies = by_policy(scored_days(data)) if "prices" in data.attrs else {}
    return {name: money.measured_costs(policy) for name, policy in policies.items()}


def _margins(data: xr.Dataset) -> MarginScores:
    """A margin is breached in a step where demand passes the forecast and the full margin."""
    risks, scored = settings(data)["dispatch"], scored_days(data)
    dates = scored["date"].dt.strftime("%Y-%m-%d").to_numpy()
    error_kw = scored["measured_kw"] - scored["forecast_kw"]
    error_kwh = error_kw.cumsum("step", skipna=False) * data.attrs["step_minutes"] / 60
    errors = (error_kw, -error_kw, error_kwh, -error_kwh)
    found = xr.Dataset(coords={"hour": np.floor(scored["clock_hours"])})
    rates: dict[str, Any] = {}
    for name, error, margin in zip(BREACHES, errors, MARGINS, strict=True):
        found[name] = (error > scored[margin] + _ROUNDING).where(error.notnull())
        rates[name], rates[f"{name}_ci"] = float(found[name].mean()), _rate_interval(found[name])
        rates[f"mean_{margin}"] = float(scored[margin].mean())
    return MarginScores(
        days=len(dates),
        first_day=dates[0],
        last_day=dates[-1],
        margins=risks["margins"],
        promised_power_risk=risks["power_risk"],
        promised_energy_risk=risks["energy_risk"],
        **rates,
        by_month=by_period(found, "month", Breaches),
        by_hour=by_period(found, "hour", Breaches),
    )


def _policy(policy: xr.Dataset, scores: xr.Dataset) -> PolicyScores:
    scored, tested = policy.sel(date=policy["scored"]), scores["coverage_up"].notnull().any("step")
    sides: dict[str, Any] = {}
    factor = np.exp(luck(scored, "reserve"))
    for side in scoring.SIDE_SIGNS:
        sides |= {
            f"coverage_{side}": float_or_none(scores[f"coverage_{side}"].mean()),
            f"coverage_{side}_ci": _rate_interval(scores[f"coverage_{side}"]),
            f"reserve_{side}_kw": float_or_none(scores[f"reserve_{side}_kw"].mean()),
            f"reserve_{side}_ci_kw": _mean_interval(scores[f"reserve_{side}_kw"], factor),
            f"largest_shortfall_{side}_kw": float_or_none(scores[f"shortfall_{side}_kw"].max()),
            f"pinball_{side}_kw": float_or_none(scores[f"pinball_{side}_kw"].mean()),
        }
    if "draw_kw" in policy:
        sides |= _operation(scored.sel(date=tested), scores.sel(date=tested))
    is_short = (scores["coverage_up"] == 0) | (scores["coverage_down"] == 0)
    return PolicyScores(
        days=int(tested.sum()),
        uses_requests=bool(policy["uses_requests"]),
        unplanned_days=int((scored["reason"] != "").sum()),
        fleet_relaxed_days=int((scored["margin_scale"] < 1).sum()),
        home_relaxed_days=int((scored["relaxed_homes"] + scored["passive_homes"] > 0).sum()),
        mean_margin_scale=float_or_none(scored["margin_scale"].mean()),
        mean_home_margin_scale=float_or_none(scored["mean_home_margin_scale"].mean()),
        solved_again=int(policy["solved_again"].sum()),
        rms_imbalance_kw=float_or_none((scored["imbalance_kw"].where(tested) ** 2).mean() ** 0.5),
        **sides,
        short_days=int(is_short.any("step").sum()),
        overloads=overloads(scored),
        day_of_interest=_day_of_interest(policy.isel(date=-1)),
        by_month=by_period(scores, "month", PeriodScores),
        by_hour=by_period(scores, "hour", PeriodScores),
        reserve_total_ci_kw=_mean_interval(
            scores["reserve_up_kw"] + scores["reserve_down_kw"], factor
        ),
        sample=sample_summary(scored),
    )


def _operation(days: xr.Dataset, scores: xr.Dataset) -> dict[str, Any]:
    """Curtailment, rescheduling and finer coverage, which format 1 has no data for."""
    hours, block = days.attrs["step_minutes"] / 60, block_numbers(days)
    moved_kw = abs(days["generation_kw"] - days["day_ahead_kw"])
    figures = {
        "curtailed_kwh": float_or_none(hours * days["curtailed_kw"].sum("step").mean()),
        "moved_kwh": float_or_none(hours * moved_kw.sum("step").mean()),
    }
    by_block = []
    for side, sign in scoring.SIDE_SIGNS.items():
        covered = scoring.coverage(sign * days["imbalance_kw"], days[f"uncorrected_{side}_kw"])
        figures[f"uncorrected_coverage_{side}"] = float_or_none(covered.mean())
        coverage = pd.Series(scores[f"coverage_{side}"].to_numpy().ravel())
        by_block += coverage.groupby(block.ravel()).mean().dropna().tolist()
    return figures | {"worst_block_coverage": min(by_block, default=None)}


def _day_of_interest(last: xr.Dataset) -> DayOfInterest | None:
    if bool(last["measured_kw"].notnull().any()):
        return None
    day_blocks = []
    if "held_up_kw" in last and last["reserve_up_kw"].notnull():
        day_blocks = blocks(last, last["held_up_kw"].to_numpy(), last["held_down_kw"].to_numpy())
    return DayOfInterest(
        reserve_up_kw=float_or_none(last["reserve_up_kw"]),
        reserve_down_kw=float_or_none(last["reserve_down_kw"]),
        reason=last["reason"].item(),
        blocks=day_blocks if day_blocks[1:] else None,
    )


def _mean_interval(
    steps: xr.DataArray, factor: Floats | float = 1.0, most: float = np.inf
) -> Interval:
    """The interval of a mean over steps, with a `factor` on each resample of the days."""
    counts, sums = steps.count("step").to_numpy(), steps.sum("step").to_numpy()
    if not len(days := np.flatnonzero(counts)):
        return [None, None]
    resamples = factor * reserve.resampled_mean(sums[days], True, counts[days])
    return confidence(np.clip(resamples, 0.0, most), len(days))


def _rate_interval(steps: xr.DataArray) -> Interval:
    return _mean_interval(steps, most=1.0)
