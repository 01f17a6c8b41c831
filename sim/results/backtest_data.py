"""The labelled data of measured days, as a backtest's result or as the track record of a run."""

import datetime
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from scheduling.arrays import Floats
from scheduling.scoring import SIDE_SIGNS
from sim.inputs.day_inputs import DayInputs
from sim.inputs.study_inputs import StudyInputs
from sim.results.dataset import (
    area_limits,
    description,
    labelled,
    reserve_variables,
    sample_variables,
)
from sim.results.header import reserve_level
from sim.results.payments import with_measured_payments
from sim.simulation.outcomes import DayOutcome, MeasuredDay

_FIGURES = (
    *("initial_kwh", "margin_scale", "mean_home_margin_scale", "relaxed_homes", "passive_homes"),
    *("spread_kw", "solved_again", "forced_export", "late_jump_kw"),
)
_MARKS = ("updates_due", "updates_missed", "orders_replanned", "earlier_settings")
"""Figures of a record's issued days. Other results lack them."""
_SERIES = (
    *("day_ahead_kw", "generation_kw", "draw_kw"),
    *("charge_kw", "discharge_kw", "curtailed_kw", "stored_kwh"),
)
_TRACK = "track_"


def backtest_dataset(
    study: StudyInputs, days: list[MeasuredDay], inputs: DayInputs, first_scored: datetime.date
) -> xr.Dataset:
    """Days are padded with NaN to the longest. The day of interest has no measurements."""
    settings, dates, policies = inputs.settings, [day.date for day in days], [*days[-1].outcomes]
    steps, levels = max(len(day.series["clock_hours"]) for day in days), settings.reserve_levels
    by_day, by_step = ("policy", "date"), ("policy", "date", "step")

    def each(value: Callable[[DayOutcome], Any], kind: type = float) -> np.ndarray:
        return np.array([[value(day.outcomes[name]) for day in days] for name in policies], kind)

    def padded(series: Floats) -> Floats:
        table = np.full((steps, *series.shape[1:]), np.nan)
        table[: len(series)] = series
        return table

    def series(name: str) -> Floats:
        return each(lambda outcome: padded(outcome.series.get(name, np.zeros(0))))

    variables: dict[str, Any] = {
        name: (by_step[1:], np.array([padded(day.series.get(name, np.zeros(0))) for day in days]))
        for name in days[-1].series
    }
    names = (*_FIGURES, *_MARKS)
    figures = each(lambda outcome: [outcome.figures.get(name, np.nan) for name in names])
    for name, table in zip(names, np.moveaxis(figures, 2, 0), strict=True):
        if name in _FIGURES or np.isfinite(table).any():
            variables[name] = (by_day, table)
    variables |= {name: (by_step, series(name)) for name in _SERIES}
    variables["reason"] = (by_day, each(lambda outcome: outcome.reason, object))
    variables["imbalance_kw"] = (by_step, variables["draw_kw"][1] - variables["generation_kw"][1])
    # The axes become (policies, dates, parts, sides, steps, levels).
    reserves = np.moveaxis(each(lambda o: padded(np.moveaxis(np.array(o.corrected), 2, 0))), 2, 4)
    variables |= reserve_variables(reserves[..., settings.level_index], by_step)
    for at, side in enumerate(SIDE_SIGNS):
        sampled_kw, held_kw = reserves[:, :, 0, at], reserves[:, :, -1, at]
        variables[f"held_{side}_kw"] = ((*by_step, "level"), held_kw)
        for name, table_kw in (("sampled", sampled_kw), ("reserve", held_kw)):
            with np.errstate(invalid="ignore"):  # A day without a plan has no step to count.
                mean_kw = np.nansum(table_kw, axis=2) / np.isfinite(table_kw).sum(axis=2)
            variables[f"{name}_{side}_kw"] = ((*by_day, "level"), mean_kw)

    effects = [day.outcomes[name].sample for name in policies for day in days]
    variables |= sample_variables(effects, {"policy": len(policies), "date": len(days)})
    scored = [first_scored <= date < study.date for date in dates]
    variables["scored"] = ("date", scored)
    variables["uses_requests"] = ("policy", [bool(p.uses_requests) for p in study.policies])
    coords: dict[str, Any] = {
        "policy": np.array(policies, object),
        "date": np.array(dates, "datetime64[ns]"),
        "step": np.arange(steps),
        "level": [*levels],
    }
    if areas := [area for area in settings.areas if area.limited]:
        coords["area"] = np.array([area.name for area in areas], object)
        draw_kw = np.stack([series(f"area/{area.name}") for area in areas], axis=1)
        variables["area_draw_kw"] = (("policy", "area", *by_step[1:]), draw_kw)
        variables |= area_limits(areas, settings.households_per_home)
    if study.devices:
        coords["device"] = np.array([device.name for device in study.devices], object)
        power_kw = np.stack([series(f"device/{name}") for name in coords["device"]], axis=1)
        variables["device_kw"] = (("policy", "device", *by_step[1:]), power_kw)
    if any(outcome.departure_kwh is not None for day in days for outcome in day.outcomes.values()):
        coords["metered_home"] = np.array(study.homes, object)
        unread = np.full(len(study.homes), np.nan)
        departure_kwh = each(lambda o: unread if o.departure_kwh is None else o.departure_kwh)
        variables["home_departure_kwh"] = ((*by_day, "metered_home"), departure_kwh)
    attrs = description("backtest", inputs, study.notes_about(dates, replayed=True))
    data = labelled(variables, coords, attrs | {"date": str(study.date)})
    return with_measured_payments(data, days, inputs) if settings.prices else data


def scored_days(data: xr.Dataset) -> xr.Dataset:
    """The days of a backtest that count, with the reserve at the scenario's level."""
    return data.sel(level=reserve_level(data), date=data["scored"])


def with_track_record(run: xr.Dataset, measured: xr.Dataset, level: float) -> xr.Dataset:
    """`run` with the data of its measured days, under names that start with `track_`."""
    measured = measured if "prices" in measured.attrs else measured.sel(level=[level])
    names = {name: f"{_TRACK}{name}" for name in measured.variables if name != "policy"}
    return run.merge(measured.rename(names), compat="override", join="exact")


def track_record(run: xr.Dataset) -> xr.Dataset | None:
    """The data that `with_track_record` added, as those of a backtest."""
    names = [str(name) for name in run.variables if str(name).startswith(_TRACK)]
    return run[names].rename({n: n.removeprefix(_TRACK) for n in names}) if names else None
