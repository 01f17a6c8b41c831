"""The warnings that a daily run prints to its log."""

import pandas as pd
import xarray as xr

from scheduling.scoring import SIDE_SIGNS, coverage
from sim.inputs.study_inputs import StudyInputs
from sim.report.formats import level, percent
from sim.results.backtest_data import track_record
from sim.results.header import reserve_level
from sim.text.diagnostics import Diagnostic, Severity
from sim.text.wording import counted

_RECENT_DAYS, _MIN_DAYS = 30, 7
_TOO_OFTEN = 3
"""Misses come in runs, so one bad day in a month can double their promised rate."""


def past_day(study: StudyInputs, now: pd.Timestamp) -> list[Diagnostic]:
    """Warn if the data chose a day of interest that has already begun at `now`, in UTC."""
    midnight = study.measured.starts(study.date)[0]
    if midnight.tz is None:
        now = pd.Timestamp(now.to_pydatetime().astimezone()).tz_localize(None)
    if study.scenario.data.day or now < midnight:
        return []
    text = (
        f"The data are stale: they lead up to {study.date}, and that day has already begun. "
        "Export newer readings, or name the day to plan in data.day."
    )
    return [Diagnostic("day-already-begun", Severity.CRITICAL, text, date=study.date)]


def recent_shortfalls(run: xr.Dataset) -> list[Diagnostic]:
    """Warn if the reserve of the policy that was issued has lately missed far too often."""
    track, policy = track_record(run), run.attrs.get("schedule_policy", run.attrs["plan_policy"])
    assert track is not None
    promised = reserve_level(run)
    recent = track.sel(policy=policy, level=promised).isel(date=slice(-_RECENT_DAYS - 1, -1))
    found = []
    for side, sign in SIDE_SIGNS.items():
        covered = coverage(sign * recent["imbalance_kw"], recent[f"held_{side}_kw"])
        days = int(covered.notnull().any("step").sum())
        missed = int((covered == 0).sum()) / max(int(covered.count()), 1)
        if days >= _MIN_DAYS and missed > _TOO_OFTEN * (1 - promised):
            text = (
                f"The {side}ward reserve of {policy} has fallen short: on the last "
                f"{counted(days, 'measured day')} it covered {percent(1 - missed)} of "
                f"steps, and not {level(promised)}. Each miss raises the next days' reserve, but "
                "check the meters and the forecast."
            )
            values = {"policy": policy, "side": side, "days": days, "coverage": 1 - missed}
            found.append(Diagnostic("recent-shortfalls", Severity.CRITICAL, text, **values))
    return found
