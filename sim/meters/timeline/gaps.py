"""Handle missing readings: refuse them, fill short gaps, or leave out a day or a home."""

import numpy as np
import pandas as pd

from scheduling.arrays import Flags, Floats, Ints
from scheduling.errors import InputError
from sim.meters.findings import InputNotes
from sim.meters.readings import SHORT_GAP_S
from sim.meters.timeline.grid import ReadingGrid, nearest_row
from sim.meters.timeline.time_axis import TimeAxis, places_in_runs
from sim.meters.timeline.zones import local_times
from sim.text.diagnostics import Severity, severity_for
from sim.text.wording import shown


def repair_gaps(
    grid: ReadingGrid, allowed: bool, notes: InputNotes
) -> tuple[Flags, Flags, pd.DataFrame]:
    """Fill the short gaps of `grid` in place. Return the homes and days to use, and all gaps."""
    time_axis = grid.time_axis
    whole_days = _whole_days(grid, notes)
    missing = grid.missing & time_axis.per_step(whole_days)
    homes, firsts, ends = _runs(missing, time_axis)
    if len(homes) and not allowed:
        raise _gap_error(grid, homes, firsts, ends)
    if len(homes):
        for power_kw in grid.power_kw.values():
            _interpolate(power_kw, time_axis)
        missing &= grid.missing
    complete = ~time_axis.any_by_day(missing) & whole_days
    if not complete.any():
        homes, firsts, ends = _runs(missing, time_axis)
        raise InputError(
            f"{_describe(grid, homes[0], firsts[0], ends[0])}, and no home has one whole day: "
            "only gaps of up to 2 hours between two readings are filled. Export more complete "
            "data, or check data.columns.",
            code="no-complete-day",
        )
    kept_homes, kept_days = _most_home_days(complete)
    kept_steps = time_axis.per_step(kept_days)
    in_use = kept_steps[firsts] | kept_steps[ends - 1]
    filled = kept_homes[homes] & in_use & ~missing[homes, firsts] & ~missing[homes, ends - 1]
    names = np.array(grid.homes, object)[homes]
    starts = local_times(time_axis.start_s[firsts], time_axis.zone)
    minutes = (ends - firsts) * time_axis.step_s / 60
    action = np.where(kept_homes[homes], "day left out", "home left out")
    action[filled] = "interpolated"
    gaps = pd.DataFrame({"home": names, "start": starts, "minutes": minutes, "action": action})

    template = "Interpolated {count} of up to 2 hours in {homes}, on {days}."
    days = starts[filled].tz_localize(None)
    notes.add_dated("interpolated", template, days, "gap", names[filled], Severity.MAJOR)
    reason = "for gaps that are longer than 2 hours or have no reading on one side"
    lost_days = time_axis.days[whole_days & ~kept_days]
    notes.add_dated("days-left-out", f"Left out {{count}} {reason}: {{days}}.", lost_days, "day")
    lost_homes, severity = grid.names(~kept_homes), severity_for(1 - kept_homes.mean())
    notes.add_homes("homes-left-out", f"Left out {{homes}} {reason}.", lost_homes, severity)
    return kept_homes, kept_days, gaps


def _whole_days(grid: ReadingGrid, notes: InputNotes) -> Flags:
    """Flag all days, except a first or last one that the fleet's readings cover only in part."""
    time_axis = grid.time_axis
    whole = np.ones(len(time_axis.days), bool)
    begin_s = min(source.start_s.min() for source in grid.sources)
    end_s = max((source.start_s + source.duration_s).max() for source in grid.sources)
    whole[0] &= begin_s == time_axis.start_s[0]
    whole[-1] &= end_s == time_axis.start_s[-1] + time_axis.step_s
    if not whole.any():
        begin, end = local_times(np.array([begin_s, end_s]), time_axis.zone)
        raise InputError(
            f"{grid.sources[0].place} holds no whole day: it runs from {begin:%Y-%m-%d %H:%M} to "
            f"{end:%Y-%m-%d %H:%M}. Export whole days, or check data.timezone and "
            "data.interval_label.",
            code="no-whole-day",
        )
    template = "Left out {days}: the readings cover only part of the day."
    notes.add_dated("partial-day", template, time_axis.days[~whole])
    absent = np.setdiff1d(np.arange(time_axis.days[0], time_axis.days[-1]), time_axis.days)
    template = "No home has readings on {count}: {days}."
    notes.add_dated("days-absent", template, absent, "day")
    return whole


def _runs(missing: Flags, time_axis: TimeAxis) -> tuple[Ints, Ints, Ints]:
    """The home, first step and end of each unbroken run of missing steps."""
    joined = missing[:, 1:] & missing[:, :-1] & time_axis.follows_on[1:-1]
    homes, firsts = np.nonzero(missing & ~np.pad(joined, ((0, 0), (1, 0))))
    _, lasts = np.nonzero(missing & ~np.pad(joined, ((0, 0), (0, 1))))
    return homes, firsts, lasts + 1


def _interpolate(power_kw: Floats, time_axis: TimeAxis) -> None:
    homes, firsts, ends = _runs(np.isnan(power_kw), time_axis)
    follows_on = time_axis.follows_on
    lengths = ends - firsts
    short = (lengths * time_axis.step_s <= SHORT_GAP_S) & follows_on[firsts] & follows_on[ends]
    places = places_in_runs(lengths[short])
    home, first, end = np.repeat(np.array([homes, firsts, ends])[:, short], lengths[short], axis=1)
    before_kw, after_kw = power_kw[home, first - 1], power_kw[home, end]
    share = (places + 1) / (end - first + 1)
    power_kw[home, first + places] = before_kw + share * (after_kw - before_kw)


def _most_home_days(complete: Flags) -> tuple[Flags, Flags]:
    """Choose the homes and days to keep, adding homes while the complete home-days grow."""
    order = np.argsort(-complete.sum(axis=1), kind="stable")
    common = np.logical_and.accumulate(complete[order], axis=0)
    home_days = common.sum(axis=1) * np.arange(1, len(order) + 1)
    days = common[np.flatnonzero(home_days == home_days.max())[-1]]
    return complete[:, days].sum(axis=1) == days.sum(), days


def _describe(grid: ReadingGrid, home: int, first: int, end: int) -> str:
    name, axis = grid.homes[home], grid.time_axis
    quantity: str = next(
        kind for kind, rows in grid.power_kw.items() if np.isnan(rows[home, first])
    )
    place = nearest_row(grid.sources, name, axis.start_s[first], quantity)
    if grid.has_battery[home] and np.isnan(grid.battery["battery_kw"][home, first]):
        quantity += "" if grid.has["load"][home] else " or battery"
    span = f"{(end - first) * axis.step_s / 60:g} minutes from {axis.clock(first)}"
    return f"{place}: home {shown(name)} has no {quantity} reading for {span}"


def _gap_error(grid: ReadingGrid, homes: Ints, firsts: Ints, ends: Ints) -> InputError:
    time_axis = grid.time_axis
    gap = np.argmin(firsts)
    others = f", the first of {len(homes):,} gaps" if len(homes) > 1 else ""
    start = local_times(time_axis.start_s[[firsts[gap]]], time_axis.zone)[0]
    like_a_clock_change = time_axis.zone is None and start.day_name() == "Sunday" and start.hour < 4
    return InputError(
        f"{_describe(grid, homes[gap], firsts[gap], ends[gap])}{others}. Fill in what is missing, "
        'or set data.gaps = "repair" to interpolate up to 2 hours and leave out days or homes '
        "with longer gaps."
        + (" If the clocks went forward then, set data.timezone." if like_a_clock_change else ""),
        code="gap",
        home=grid.homes[homes[gap]],
        start=time_axis.clock(firsts[gap]),
        maybe_clock_change=like_a_clock_change,
    )
