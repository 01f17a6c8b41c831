"""The labelled data of a walk over measured days, alone or as the track record of a run."""

import bisect
import datetime
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from scheduling.arrays import Floats, Ints
from scheduling.calibration import corrected_reserve_kw
from scheduling.planning.settings import DispatchSettings
from scheduling.sizing import SIGNS, corrections
from sim.inputs.study_inputs import StudyInputs
from sim.results.dataset import labelled
from sim.simulation.backtest import Walk
from sim.simulation.day_sizing import levels_beside
from sim.simulation.payments import PAID

SIDES = ("up", "down")
_FIGURES = (
    *("initial_kwh", "margin_scale", "mean_home_margin_scale", "relaxed_homes", "passive_homes"),
    *("spread_kw", "solved_again", "forced_export", "late_jump_kw"),
)
_SERIES = (
    *("day_ahead_kw", "generation_kw", "draw_kw"),
    *("charge_kw", "discharge_kw", "curtailed_kw", "stored_kwh"),
)
_TRACK = "track_"


def backtest_dataset(
    study: StudyInputs,
    walk: Walk,
    settings: DispatchSettings,
    first_scored: datetime.date,
    attrs: dict[str, Any],
) -> xr.Dataset:
    """Days are padded with NaN to the longest. The day of interest has no measurements."""
    dates = [day.date for day in walk.forecasts]
    steps = max(len(day.series["clock_hours"]) for day in walk.forecasts)
    levels = levels_beside(
        study.scenario.simulation.reserve_level, study.scenario.prices is not None
    )
    days, series = ("policy", "date"), ("policy", "date", "step")

    def padded(rows: Sequence[Floats | None]) -> Floats:
        table = np.full((len(rows), steps), np.nan)
        for target, row in zip(table, rows, strict=True):
            if row is not None:
                target[: len(row)] = row
        return table

    variables: dict[str, Any] = {
        name: (series[1:], padded([day.series[name] for day in walk.forecasts]))
        for name in walk.forecasts[0].series
    }
    policies = walk.days.values()
    for name in _FIGURES:
        figures = [[day.figures.get(name, np.nan) for day in own] for own in policies]
        variables[name] = (days, np.array(figures, float))
    for name in _SERIES:
        rows = [padded([day.series.get(name) for day in own]) for own in policies]
        variables[name] = (series, np.array(rows))
    variables["reason"] = (
        days,
        np.array([[day.reason for day in own] for own in policies], object),
    )
    imbalance_kw = variables["draw_kw"][1] - variables["generation_kw"][1]
    variables["imbalance_kw"] = (series, imbalance_kw)

    sampled_kw = np.full((len(SIDES), *imbalance_kw.shape, len(levels)), np.nan)
    for policy, own in enumerate(policies):
        for number, day in enumerate(own):
            if day.sampled_kw is not None:
                sampled_kw[:, policy, number, : day.sampled_kw.shape[1]] = day.sampled_kw
    minutes = np.rint(60 * np.nan_to_num(variables["clock_hours"][1])).astype(int)
    block = minutes // study.scenario.reserve.block_minutes
    known = np.array([bisect.bisect(dates, study.forecaster.known(date)[-1]) for date in dates])
    chosen = levels.index(study.scenario.simulation.reserve_level)
    for side, sign, own_kw in zip(SIDES, SIGNS, sampled_kw, strict=True):
        held_kw, factors, ceilings_kw = own_kw.copy(), np.ones(own_kw.shape), 0 * own_kw
        for policy, spread_kw in enumerate(variables["spread_kw"][1]):
            for number, level in enumerate(levels):
                at, need_kw = (policy, ..., number), sign * imbalance_kw[policy]
                if study.scenario.reserve.sizing == "calibrated":
                    correction = corrections(own_kw[at], need_kw, block, known, level)
                    factors[at], ceilings_kw[at] = correction
                    held_kw[at] = correction.applied_kw(own_kw[at])
                elif study.scenario.dispatch.margins == "calibrated":
                    held_kw[at] = _shifted_kw(own_kw[at], spread_kw, need_kw, block, known, level)
        variables[f"held_{side}_kw"] = ((*series, "level"), held_kw)
        variables[f"uncorrected_{side}_kw"] = (series, own_kw[..., chosen])
        variables[f"{side}_factor"] = (series, factors[..., chosen])
        variables[f"{side}_ceiling_kw"] = (series, ceilings_kw[..., chosen])
        for name, table_kw in (("sampled", own_kw), ("reserve", held_kw)):
            mean_kw = xr.DataArray(table_kw).mean("dim_2").to_numpy()
            variables[f"{name}_{side}_kw"] = ((*days, "level"), mean_kw)

    variables["scored"] = ("date", [first_scored <= date < study.date for date in dates])
    variables["uses_requests"] = ("policy", [bool(p.uses_requests) for p in study.policies])
    coords = {
        "policy": np.array(list(walk.days), object),
        "date": np.array(dates, "datetime64[ns]"),
        "step": np.arange(steps),
        "level": levels,
    }
    if areas := [area for area in settings.areas if area.limited]:
        coords["area"], scale = (
            np.array([a.name for a in areas], object),
            settings.households_per_home,
        )
        drawn_kw = [
            [padded([day.series.get(f"area/{area.name}") for day in own]) for area in areas]
            for own in policies
        ]
        variables["area_draw_kw"] = (("policy", "area", *series[1:]), np.array(drawn_kw))
        variables["area_import_limit_kw"] = ("area", [scale * a.max_draw_kw for a in areas])
        variables["area_export_limit_kw"] = ("area", [-scale * a.min_draw_kw for a in areas])
    data = labelled(variables, coords, attrs)
    return data.assign(_paid(study, walk, data["scored"])) if study.scenario.prices else data


def _paid(study: StudyInputs, walk: Walk, scored: xr.DataArray) -> dict[str, xr.DataArray]:
    """Each home's mean payments on the scored days. One that was there on none is left out."""
    days = [[day.paid for day in compress(own, scored.to_numpy())] for own in walk.days.values()]
    if not days[0] or any(paid is None for own in days for paid in own):
        return {}
    labels = {"home": np.array(study.homes, object), "part": np.array(PAID, object)}
    paid = xr.DataArray(np.array(days), labels, ("policy", "date", "home", "part"))
    paid = paid.mean("date").dropna("home")
    return {"home_paid": paid} if paid.size else {}


def _shifted_kw(
    sampled_kw: Floats, spread_kw: Floats, need_kw: Floats, block: Ints, known: Ints, level: float
) -> Floats:
    """The correction that goes with calibrated margins, for each block by itself."""
    held_kw = np.full(sampled_kw.shape, np.nan)
    for number in np.unique(block):
        steps = (block == number) & np.isfinite(sampled_kw)
        own_kw = np.fmax.reduce(np.where(steps, sampled_kw, np.nan), axis=1)
        own_need_kw = np.where(steps, need_kw, np.nan)
        own_kw = corrected_reserve_kw(own_kw, spread_kw, own_need_kw, known, level)
        held_kw = np.where(steps, own_kw[:, None], held_kw)
    return held_kw


def with_track_record(run: xr.Dataset, walked: xr.Dataset, level: float) -> xr.Dataset:
    """`run` with the data of its walk, under names that start with `track_`."""
    walked = walked if "prices" in walked.attrs else walked.sel(level=[level])
    renamed = walked.rename(
        {name: f"{_TRACK}{name}" for name in walked.variables if name != "policy"}
    )
    return run.merge(renamed, compat="override", join="exact").assign_attrs(run.attrs)


def track_record(run: xr.Dataset) -> xr.Dataset | None:
    """The data that `with_track_record` added, as those of a backtest."""
    names = [str(name) for name in run.variables if str(name).startswith(_TRACK)]
    return run[names].rename({n: n.removeprefix(_TRACK) for n in names}) if names else None
