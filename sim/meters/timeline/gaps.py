"""Handle missing readings: refuse them, fill short gaps, or leave out a day or a home."""

from dataclasses import dataclass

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
from sim.text.wording import listed_homes, shown

INTERPOLATED, DAY_LEFT_OUT, HOME_LEFT_OUT = "interpolated", "day left out", "home left out"


@dataclass(frozen=True)
class GapRepair:
    """The homes and days that are complete once short gaps are filled."""

    homes: Flags
    days: Flags
    gaps: pd.DataFrame
    """One row for each gap: home, start, minutes, action."""


def repair_gaps(grid: ReadingGrid, allowed: bool, notes: InputNotes) -> GapRepair:
    """Fill the short gaps of `grid` in place, and say what is left to use."""
    time_axis = grid.time_axis
    whole_days = _whole_days(grid, notes)
    missing = _missing(grid) & np.repeat(whole_days, np.diff(time_axis.day_edges))
    homes, firsts, ends = _runs(missing, time_axis)
    if len(homes) and not allowed:
        raise _gap_error(grid, homes, firsts, ends)
    if len(homes):
        for power_kw in grid.power_kw.values():
            _interpolate(power_kw, time_axis)
        missing &= _missing(grid)
    complete = ~np.logical_or.reduceat(missing, time_axis.day_edges[:-1], axis=1) & whole_days
    if not complete.any():
        homes, firsts, ends = _runs(missing, time_axis)
        raise InputError(
            f"{_describe(grid, homes[0], firsts[0], ends[0])}, and no home has one whole day: "
            "only gaps of up to 2 hours between two readings are filled. Export more complete "
            "data, or check data.columns.",
            code="no-complete-day",
        )
    kept_homes, kept_days = _most_home_days(complete)
    first_days, last_days = (
        np.searchsorted(time_axis.day_edges, steps, side="right") - 1
        for steps in (firsts, ends - 1)
    )
    in_use = kept_days[first_days] | kept_days[last_days]
    filled = in_use & ~missing[homes, firsts] & ~missing[homes, ends - 1]
    gaps = pd.DataFrame(
        {
            "home": np.array(grid.homes, object)[homes],
            "start": local_times(time_axis.start_s[firsts], time_axis.zone),
            "minutes": (ends - firsts) * time_axis.step_s / 60,
            "action": np.select(
                [~kept_homes[homes], filled], [HOME_LEFT_OUT, INTERPOLATED], DAY_LEFT_OUT
            ),
        }
    )
    lost_days = np.array(time_axis.days)[whole_days & ~kept_days]
    if len(gaps):
        _note_repairs(gaps, lost_days, kept_homes, notes)
    return GapRepair(kept_homes, kept_days, gaps)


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
    notes.add_dated("partial-day", template, np.array(time_axis.days)[~whole])
    absent = set(pd.date_range(time_axis.days[0], time_axis.days[-1]).date) - set(time_axis.days)
    template = "No home has readings on {count}: {days}."
    notes.add_dated("days-absent", template, sorted(absent), "day")
    return whole


def _missing(grid: ReadingGrid) -> Flags:
    return np.logical_or.reduce([np.isnan(power_kw) for power_kw in grid.power_kw.values()])


def _follows_on(time_axis: TimeAxis) -> Flags:
    """For each edge of a step, whether there is a step directly before and after it."""
    return np.concatenate([[False], np.diff(time_axis.start_s) == time_axis.step_s, [False]])


def _runs(missing: Flags, time_axis: TimeAxis) -> tuple[Ints, Ints, Ints]:
    """The home, first step and end of each unbroken run of missing steps."""
    joined = missing[:, 1:] & missing[:, :-1] & _follows_on(time_axis)[1:-1]
    homes, firsts = np.nonzero(missing & ~np.pad(joined, ((0, 0), (1, 0))))
    _, lasts = np.nonzero(missing & ~np.pad(joined, ((0, 0), (0, 1))))
    return homes, firsts, lasts + 1


def _interpolate(power_kw: Floats, time_axis: TimeAxis) -> None:
    homes, firsts, ends = _runs(np.isnan(power_kw), time_axis)
    follows_on = _follows_on(time_axis)
    lengths = ends - firsts
    short = (lengths * time_axis.step_s <= SHORT_GAP_S) & follows_on[firsts] & follows_on[ends]
    places = places_in_runs(lengths[short])
    home, first, end = (np.repeat(one[short], lengths[short]) for one in (homes, firsts, ends))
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
    name = grid.homes[home]
    quantity = next(
        kind for kind, power_kw in grid.power_kw.items() if np.isnan(power_kw[home, first])
    )
    place, has_row = nearest_row(grid.sources, name, grid.time_axis.start_s[first], quantity)
    return (
        f"{'' if has_row else 'Next to '}{place}: home {shown(name)} has no {quantity} reading for "
        f"{(end - first) * grid.time_axis.step_s / 60:g} minutes from {grid.time_axis.clock(first)}"
    )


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


def _note_repairs(
    gaps: pd.DataFrame, lost_days: np.ndarray, kept_homes: Flags, notes: InputNotes
) -> None:
    filled = gaps[gaps.action == INTERPOLATED]
    days, homes = filled.start.dt.tz_localize(None), filled.home.to_numpy()
    template = "Interpolated {count} of up to 2 hours in {homes}, on {days}."
    notes.add_dated("interpolated", template, days, "gap", homes, Severity.MAJOR)
    reason = "for gaps that are longer than 2 hours or have no reading on one side"
    notes.add_dated("days-left-out", f"Left out {{count}} {reason}: {{days}}.", lost_days, "day")
    if lost_homes := gaps.home[gaps.action == HOME_LEFT_OUT].unique().tolist():
        message = f"Left out {listed_homes(lost_homes)} {reason}."
        notes.add("homes-left-out", message, severity_for(1 - kept_homes.mean()), homes=lost_homes)
