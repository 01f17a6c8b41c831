"""What a backtest notes of each day, and its labelled data."""

import datetime
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from scheduling import reserve
from scheduling.arrays import Floats
from scheduling.calibration import corrected_reserve_kw
from scheduling.planning.plan import Plan
from sim.cases.case import Case
from sim.cases.casebook import Casebook
from sim.results.dataset import labelled
from sim.simulation.tally import EFFORT, Tally

_LEVELS = (0.8, 0.9, 0.95, 0.975, 0.99)
"""Reserve levels that are tested beside the scenario's own, for the calibration plot."""
_NOTHING = np.zeros(0)


def levels_beside(level: float) -> list[float]:
    return sorted({*_LEVELS, level})


@dataclass(frozen=True)
class ForecastRecord:
    """The fleet's forecast for one day against what was measured, for all households."""

    date: datetime.date
    series: dict[str, Floats]

    @classmethod
    def of(cls, case: Case, measured_kw: Floats | None) -> "ForecastRecord":
        total, day, scale = (
            case.fleet.forecast.total(),
            case.rules.day,
            case.rules.households_per_home,
        )
        power_high, power_low, energy_high, energy_low, *_ = astuple(case.rules.fleet_margins)
        sigma_kw, sigma_kwh = (
            total.sigma_kw[0],
            total.sigma_kwh(np.full(day.steps, day.step_hours))[0],
        )
        series = {
            "forecast_kw": total.mean_kw[0],
            "measured_kw": _NOTHING if measured_kw is None else measured_kw.sum(axis=0),
            "power_margin_high_kw": power_high * sigma_kw,
            "power_margin_low_kw": power_low * sigma_kw,
            "energy_margin_high_kwh": energy_high * sigma_kwh,
            "energy_margin_low_kwh": energy_low * sigma_kwh,
        }
        scaled = {name: scale * values for name, values in series.items()}
        return cls(case.date, scaled | {"clock_hours": day.clock_hours})


@dataclass
class PolicyRecord:
    """One policy on one day. Powers are for all households."""

    reason: str = ""
    """Why the day could not be planned, if it could not."""
    schedule_kw: Floats = field(default_factory=lambda: _NOTHING)
    draw_kw: Floats = field(default_factory=lambda: _NOTHING)
    initial_kwh: float = np.nan
    margin_scale: float = np.nan
    mean_home_margin_scale: float = np.nan
    relaxed_homes: float = np.nan
    passive_homes: float = np.nan
    spread_kw: float = np.nan
    solved_again: float = 0.0
    sampled_up_kw: Floats = field(default_factory=lambda: _NOTHING)
    sampled_down_kw: Floats = field(default_factory=lambda: _NOTHING)
    _scale: float = 1.0
    _own_schedule: bool = False

    @classmethod
    def planned(cls, case: Case, plan: Plan) -> "PolicyRecord":
        scale, usable = case.rules.households_per_home, case.fleet.batteries.usable
        record = cls(
            schedule_kw=scale * len(case.fleet) * plan.schedule.generation_kw,
            _scale=scale,
            _own_schedule=not case.policies[0].uses_requests,
        )
        if case.has_listeners:
            record.margin_scale = plan.schedule.margin_scale
            scales = plan.homes.margin_scale[usable]
            record.mean_home_margin_scale = scales.sum() / max(len(scales), 1)
            record.relaxed_homes = plan.homes.relaxed.sum()
            record.passive_homes = plan.homes.passive.sum()
        return record

    def size_reserve(self, tally: Tally, level: float) -> None:
        """Take the reserve from the day's Monte Carlo."""
        draw_kw = self._scale * tally.draw_kw[0].sum(axis=0)
        imbalance_kw = draw_kw - self.schedule_kw
        if self._own_schedule:
            self.schedule_kw, imbalance_kw = draw_kw.mean(axis=0), reserve.unpredictable_kw(draw_kw)
        sides = [reserve.reserve_kw(imbalance_kw, own) for own in levels_beside(level)]
        self.sampled_up_kw, self.sampled_down_kw = np.array(sides).T
        self.spread_kw = max(float(np.sqrt(np.mean(imbalance_kw**2))), 1e-9)
        self.solved_again = tally.effort[0, EFFORT.index("solved_again")]


def backtest_dataset(
    casebook: Casebook,
    forecasts: Sequence[ForecastRecord],
    records: dict[str, list[PolicyRecord]],
    first_scored: datetime.date,
    attrs: dict[str, Any],
) -> xr.Dataset:
    """Days are padded with NaN to the longest. The day of interest has no measurements."""
    steps = max(len(day.series["clock_hours"]) for day in forecasts)
    levels = levels_beside(casebook.scenario.simulation.reserve_level)

    def padded(rows: Sequence[Floats], width: int) -> Floats:
        return np.array([np.append(row, np.full(width - len(row), np.nan)) for row in rows])

    def by_policy(name: str, width: int | None = None) -> Any:
        rows = [[getattr(record, name) for record in own] for own in records.values()]
        return np.array([padded(own, width) for own in rows] if width else rows)

    variables: dict[str, Any] = {
        name: (("date", "step"), padded([day.series[name] for day in forecasts], steps))
        for name in forecasts[0].series
    }
    days = ("policy", "date")
    singles = ("initial_kwh", "margin_scale", "mean_home_margin_scale", "relaxed_homes")
    for name in (*singles, "passive_homes", "spread_kw", "solved_again"):
        variables[name] = (days, by_policy(name).astype(float))
    variables["reason"] = (days, by_policy("reason").astype(object))
    imbalance_kw = by_policy("draw_kw", steps) - by_policy("schedule_kw", steps)
    variables["generation_kw"] = ((*days, "step"), by_policy("schedule_kw", steps))
    variables["imbalance_kw"] = ((*days, "step"), imbalance_kw)
    for side, sign in (("up", 1), ("down", -1)):
        sampled_kw = by_policy(f"sampled_{side}_kw", len(levels))
        reserve_kw = sampled_kw.copy()
        if casebook.scenario.dispatch.margins == "calibrated":
            for policy, spread_kw in enumerate(by_policy("spread_kw")):
                for number, level in enumerate(levels):
                    reserve_kw[policy, :, number] = corrected_reserve_kw(
                        sampled_kw[policy, :, number], spread_kw, sign * imbalance_kw[policy], level
                    )
        variables[f"sampled_{side}_kw"] = ((*days, "level"), sampled_kw)
        variables[f"reserve_{side}_kw"] = ((*days, "level"), reserve_kw)
    variables["scored"] = ("date", [first_scored <= day.date < casebook.date for day in forecasts])
    variables["uses_requests"] = ("policy", [bool(p.uses_requests) for p in casebook.policies])
    coords = {
        "policy": np.array(list(records), object),
        "date": np.array([day.date for day in forecasts], "datetime64[ns]"),
        "step": np.arange(steps),
        "level": levels,
    }
    return labelled(variables, coords, attrs)
