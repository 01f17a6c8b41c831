"""What a daily run says of its data and its track record, in the log and in the report."""

import datetime
from collections.abc import Iterator

import pandas as pd
import xarray as xr

from scheduling.scoring import SIDE_SIGNS, coverage
from sim.inputs.study_inputs import StudyInputs
from sim.report.formats import level, percent
from sim.results.backtest_data import track_record
from sim.results.header import reserve_level
from sim.studies.record.entries import sent_policy
from sim.text.diagnostics import Diagnostic, Severity
from sim.text.wording import counted, listed, listed_days

_RECENT_DAYS, _MIN_DAYS = 30, 7
_TOO_OFTEN = 3
"""Misses come in runs, so one bad day in a month can double their promised rate."""
_DEPARTURE_KW = 0.15
"""A day's mean departure beyond this is more than a dead band and a meter's error explain."""
_HOMES_NAMED = 30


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


def about_track_record(run: xr.Dataset) -> Iterator[Diagnostic]:
    """What has lately gone wrong under the policy that is sent, and which days are marked."""
    track, policy, promised = track_record(run), sent_policy(run), reserve_level(run)
    assert track is not None
    track = track.sel(policy=policy, level=promised).isel(date=slice(-1))
    recent = track.isel(date=slice(-_RECENT_DAYS, None))
    yield from _shortfalls(recent, policy, promised)
    yield from _missed_updates(recent)
    yield from _real_batteries(recent, run.sizes["policy"])
    if days := _days_with(track, "earlier_settings"):
        message = (
            f"The track record mixes settings: {listed_days(days)} had been issued under earlier "
            "ones, and count as they were sent."
        )
        yield Diagnostic("earlier-settings", Severity.MAJOR, message, days=days)
    if days := _days_with(recent, "orders_replanned"):
        message = (
            f"The table of homes has changed the areas, or who gets requests, since "
            f"{listed_days(days)} went out. The guides of those days were made again to score them."
        )
        yield Diagnostic("orders-replanned", Severity.MAJOR, message, days=days)


def _days_with(track: xr.Dataset, figure: str) -> list[datetime.date]:
    if figure not in track:
        return []
    return track["date"].to_numpy()[track[figure].to_numpy() > 0].astype("datetime64[D]").tolist()


def _missed_updates(recent: xr.Dataset) -> Iterator[Diagnostic]:
    """It is a warning on the morning after a miss, and then a caveat."""
    if days := _days_with(recent, "updates_missed"):
        missed, due = (int(recent[f"updates_{kind}"].sum()) for kind in ("missed", "due"))
        message = (
            f"{missed:,} of the last {due:,} updates were late or not sent ({listed_days(days)}). "
            "Those days are scored on the orders that stayed in force. The reserve counts on every "
            "update: run gridchorus update each time, or set dispatch.reissue_minutes = 1440 and "
            "remove dispatch.reschedule_minutes."
        )
        is_new = (
            recent["updates_missed"][-1] > 0 and not recent.get("earlier_settings", [0])[-1] > 0
        )
        severity = Severity.CRITICAL if is_new else Severity.MAJOR
        yield Diagnostic("updates-missed", severity, message, missed=missed, due=due, days=days)


def _real_batteries(recent: xr.Dataset, policies: int) -> Iterator[Diagnostic]:
    if "home_departure_kwh" not in recent or recent["home_departure_kwh"].isnull().all():
        return
    departure_kw = pd.DataFrame(recent["home_departure_kwh"].to_pandas()) / 24
    days = (departure_kw > _DEPARTURE_KW).sum().sort_values(ascending=False, kind="stable")
    if homes := days.index[days > 0].tolist():
        named = [f"{home} ({counted(days[home], 'day')})" for home in homes]
        message = (
            f"{counted(len(homes), 'home')} did not follow the orders on some of the last "
            f"{counted(len(departure_kw.dropna(how='all')), 'day')} with battery readings: "
            f"{listed(named, _HOMES_NAMED)}. Check that they get their orders, and that [fleet] "
            "describes their batteries. departures.csv has the figures."
        )
        is_new = (departure_kw.iloc[-1] > _DEPARTURE_KW).any()
        severity = Severity.CRITICAL if is_new else Severity.MAJOR
        yield Diagnostic("homes-not-following", severity, message, homes=homes)
    if policies > 1:
        message = (
            "The policy that was sent is scored on the real batteries, and its rivals on simulated "
            "ones, which never fail. Name one policy in simulation.policies to keep to it."
        )
        yield Diagnostic("rivals-simulated", Severity.MAJOR, message)


def _shortfalls(recent: xr.Dataset, policy: str, promised: float) -> Iterator[Diagnostic]:
    """Warn if the reserve has lately missed far too often."""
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
            yield Diagnostic("recent-shortfalls", Severity.CRITICAL, text, **values)
