"""Handle missing readings: refuse them, fill short gaps, or leave out a day or a home."""

from typing import NamedTuple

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


class GapRepair(NamedTuple):
    """What may be done about gaps, and from which readings."""

    allowed: bool
    deadlines_s: Ints
    """As in `ImportLog`."""
    known_days: Flags
    """The days whose gaps may decide which homes are left out."""
    with_partial_days: bool


def repair_gaps(
    grid: ReadingGrid, repair: GapRepair, notes: InputNotes
) -> tuple[Flags, Flags, pd.DataFrame]:
    """Fill the short gaps of `grid` in place. Return the homes and days to use, and all gaps."""
    time_axis = grid.time_axis
    whole_days, unread = _whole_days(grid), grid.missing
    in_whole_day = time_axis.per_step(whole_days)
    homes, firsts, ends = _runs(unread & in_whole_day, time_axis.follows_on)
    if len(homes) and not repair.allowed:
        raise _gap_error(grid, homes, firsts, ends)
    # Steps of one period end by the same deadline.
    period = np.searchsorted(repair.deadlines_s, time_axis.start_s + time_axis.step_s)
    joined = time_axis.follows_on & (np.diff(period, prepend=0, append=0) == 0)
    missing = unread
    if repair.allowed and unread.any():
        held = np.any([_fill(kw, time_axis, period) for kw in grid.power_kw.values()], axis=0)
        missing = grid.missing
        homes, firsts, _ = _runs(held, joined)
        template = (
            "Held the last reading through {count} of up to 2 hours before gate closure or "
            "midnight in {homes}, on {days}, since later readings were not known by then."
        )
        days, names = time_axis.per_step(time_axis.days)[firsts], np.array(grid.homes, object)
        notes.add_dated("held-until-gate", template, days, "gap", names[homes], Severity.MAJOR)
        unread = unread & ~held & (in_whole_day | (~missing & repair.with_partial_days))
        homes, firsts, ends = _runs(unread, joined)
    _note_partial_days(grid, whole_days, notes)
    filled = ~missing[homes, firsts] & ~missing[homes, ends - 1]
    complete = ~time_axis.any_by_day(missing) & whole_days
    if not complete.any():
        _note_interpolated(grid, homes[filled], firsts[filled], notes)
        if not whole_days.any():
            begin, end = local_times(np.array(_span_s(grid)), time_axis.zone)
            raise InputError(
                f"{grid.sources[0].place} holds no whole day: it runs from {begin:%Y-%m-%d %H:%M} "
                f"to {end:%Y-%m-%d %H:%M}. Export whole days, or check data.timezone and "
                "data.interval_label.",
                code="no-whole-day",
            )
        homes, firsts, ends = _runs(missing & in_whole_day, time_axis.follows_on)
        raise InputError(
            f"{_describe(grid, homes[0], firsts[0], ends[0])}, and no home has one whole day: "
            "only gaps of up to 2 hours between two readings are filled. Export more complete "
            "data, or check data.columns.",
            code="no-complete-day",
        )
    known = complete & repair.known_days
    kept_homes = _most_home_days(known if known.any() else complete)
    kept_days = np.asarray(complete[kept_homes].all(axis=0))
    kept_steps = time_axis.per_step(kept_days) | repair.with_partial_days
    in_use = kept_steps[firsts] | kept_steps[ends - 1]
    filled &= kept_homes[homes] & in_use
    names = np.array(grid.homes, object)[homes]
    starts = local_times(time_axis.start_s[firsts], time_axis.zone)
    minutes = (ends - firsts) * time_axis.step_s / 60
    action = np.where(kept_homes[homes], "day left out", "home left out")
    action[filled] = "interpolated"
    gaps = pd.DataFrame({"home": names, "start": starts, "minutes": minutes, "action": action})

    _note_interpolated(grid, homes[filled], firsts[filled], notes)
    reason = "for gaps that are longer than 2 hours or have no reading on one side"
    lost_days = time_axis.days[whole_days & ~kept_days]
    notes.add_dated("days-left-out", f"Left out {{count}} {reason}: {{days}}.", lost_days, "day")
    lost_homes, severity = grid.names(~kept_homes), severity_for(1 - kept_homes.mean())
    notes.add_homes("homes-left-out", f"Left out {{homes}} {reason}.", lost_homes, severity)
    return kept_homes, kept_days, gaps


def _note_interpolated(grid: ReadingGrid, homes: Ints, firsts: Ints, notes: InputNotes) -> None:
    template = "Interpolated {count} of up to 2 hours in {homes}, on {days}."
    days, names = grid.time_axis.per_step(grid.time_axis.days), np.array(grid.homes, object)
    notes.add_dated("interpolated", template, days[firsts], "gap", names[homes], Severity.MAJOR)


def _span_s(grid: ReadingGrid) -> tuple[int, int]:
    sources = [source for source in grid.sources if not source.only_battery]
    end_s = max((source.start_s + source.duration_s).max() for source in sources)
    return min(source.start_s.min() for source in sources), end_s


def _whole_days(grid: ReadingGrid) -> Flags:
    """Flag all days, except a first or last one that the fleet's readings cover only in part."""
    (begin_s, end_s), axis = _span_s(grid), grid.time_axis
    return ~axis.any_by_day((axis.start_s < begin_s) | (axis.start_s >= end_s))


def _note_partial_days(grid: ReadingGrid, whole: Flags, notes: InputNotes) -> None:
    time_axis = grid.time_axis
    template = "Left out {days}: the readings cover only part of the day."
    notes.add_dated("partial-day", template, time_axis.days[~whole])
    absent = np.setdiff1d(np.arange(time_axis.days[0], time_axis.days[-1]), time_axis.days)
    template = "No home has readings on {count}: {days}."
    notes.add_dated("days-absent", template, absent, "day")


def _runs(missing: Flags, joined_edges: Flags) -> tuple[Ints, Ints, Ints]:
    """The home, first step and end of each run of missing steps that `joined_edges` connect."""
    joined = missing[:, 1:] & missing[:, :-1] & joined_edges[1:-1]
    homes, firsts = np.nonzero(missing & ~np.pad(joined, ((0, 0), (1, 0))))
    _, lasts = np.nonzero(missing & ~np.pad(joined, ((0, 0), (0, 1))))
    return homes, firsts, lasts + 1


def _fill(power_kw: Floats, time_axis: TimeAxis, period: Ints) -> Flags:
    """Interpolate short gaps, but hold the last reading where the next is of a later `period`.

    Return the steps that were held. Those after a home's last reading stay empty.
    """
    follows_on, blank = time_axis.follows_on, np.isnan(power_kw)
    homes, firsts, ends = _runs(blank, follows_on)
    most = SHORT_GAP_S // time_axis.step_s
    inner = follows_on[firsts] & (ends < len(period) - blank[:, ::-1].argmin(axis=1)[homes])
    lengths = (ends - firsts).clip(max=most) * inner
    places = places_in_runs(lengths)
    home, first, end = np.repeat(np.array([homes, firsts, ends]), lengths, axis=1)
    step = first + places
    early = period[step] < period[end]
    hold = early & (np.searchsorted(period, period[step], "right") - first <= most)
    line = ~early & (end - first <= most) & follows_on[end]
    before_kw, after_kw = power_kw[home, first - 1], power_kw[home, end]
    line_kw = before_kw + (places + 1) / (end - first + 1) * (after_kw - before_kw)
    power_kw[home, step] = np.where(hold, before_kw, np.where(line, line_kw, np.nan))
    held = np.zeros_like(blank)
    held[home, step] = hold
    return held


def _most_home_days(complete: Flags) -> Flags:
    """Choose the homes to keep, adding homes while the complete home-days grow."""
    order = np.argsort(-complete.sum(axis=1), kind="stable")
    common = np.logical_and.accumulate(complete[order], axis=0)
    home_days = common.sum(axis=1) * np.arange(1, len(order) + 1)
    days = common[np.flatnonzero(home_days == home_days.max())[-1]]
    return np.asarray(complete[:, days].all(axis=1))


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
