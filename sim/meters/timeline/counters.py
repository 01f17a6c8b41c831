"""From a counter's readings, at any instants, to the energy in each step."""

from typing import TypeAlias

import numpy as np

from scheduling.arrays import Flags, Floats, Ints
from sim.meters.readings import DAY_S, HOUR_S, SHORT_GAP_S
from sim.meters.timeline.counter_faults import classify_falls, dropouts

Events: TypeAlias = dict[str, list[Ints]]
"""For each code in `REPAIRS`, the instants that it is about."""

_IMPOSSIBLE_KW, _UNLIKELY_KW, _UNLIKELY_FACTOR = 1000.0, 50.0, 20
_NEXT_TO_NOTHING_KWH = 0.05

REPAIRS = {
    "counter-outlier": "dropped {count} of a counter for lying out of line with the others",
    "counter-restart": "counted on from zero after {count} at which a counter restarted",
    "counter-carried": (
        "kept the power of the step before for {count} at which a restart hid a step's energy"
    ),
    "counter-jump": "left a gap before {count} at which a counter fell or leapt",
    "counter-silent": (
        "took a counter as at rest before {count} that ended more than 2 hours of silence, and put "
        "its rise at the end of that time"
    ),
    "counter-silent-days": "a counter was silent for over a day and is taken as at rest",
}
REPAIRS = {code: f"{text}, on {{days}}." for code, text in REPAIRS.items()}
REPAIRS["counter-small-fall"] = (
    "took no energy until a counter had made up a fall of less than 1 kWh, at {count} on {days}."
)


def counter_energy_kwh(
    instant_s: Ints,
    counter_kwh: Floats,
    edges_s: Ints,
    may_fall: bool,
    changes_only: bool,
    events: Events,
) -> Floats:
    """Energy between successive `edges_s`, NaN where it is unknown. Repairs go into `events`."""
    present = np.flatnonzero(~np.isnan(counter_kwh))
    # In a logger of changes, an empty reading says that the sensor was out of reach.
    failed = np.isnan(counter_kwh) & changes_only
    instant_s, counter_kwh = instant_s[present], counter_kwh[present]
    restart = np.zeros(len(present), bool)
    if may_fall:
        odd = dropouts(counter_kwh)
    else:
        faults = classify_falls(instant_s, counter_kwh)
        counter_kwh, odd, restart = faults.counter_kwh, faults.out_of_line, faults.restart
        events["counter-small-fall"].append(instant_s[faults.held])
    events["counter-outlier"].append(instant_s[odd])
    failed[present[odd]] = True
    outage = np.diff(np.cumsum(failed)[present[~odd]]) > 0
    instant_s, counter_kwh, restart = instant_s[~odd], counter_kwh[~odd], restart[~odd][1:]
    if len(instant_s) < 2:
        return np.full(len(edges_s) - 1, np.nan)

    ends_s, span_s = instant_s[1:], np.diff(instant_s)
    rise_kwh = np.where(restart, counter_kwh[1:].clip(min=0), np.diff(counter_kwh))
    events["counter-restart"].append(ends_s[restart])
    hidden = restart & (rise_kwh == 0) & (span_s == np.append(0, span_s[:-1])) & (span_s <= HOUR_S)
    hidden &= np.roll(rise_kwh, 1) > 0
    rise_kwh[hidden] = np.roll(rise_kwh, 1)[hidden]
    events["counter-carried"].append(ends_s[hidden])
    unknown = _leaps(rise_kwh, span_s) | ((rise_kwh < 0) & (not may_fall))
    events["counter-jump"].append(ends_s[unknown])
    rise_kwh[unknown] = 0

    silent, size_kwh = (span_s > SHORT_GAP_S) & ~unknown, np.abs(rise_kwh)
    hourly_kwh = _next_hour_kwh(instant_s, np.where(silent, 0, size_kwh))
    unknown |= silent & (size_kwh > np.where(outage, _NEXT_TO_NOTHING_KWH, hourly_kwh.max()))
    quiet = silent & ~unknown
    for first_s, last_s in zip(
        *(one[quiet & (span_s > DAY_S)] for one in (instant_s[:-1], ends_s)), strict=True
    ):
        events["counter-silent-days"].append(
            np.append(np.arange(first_s + 1, last_s, DAY_S), last_s)
        )
    quiet &= rise_kwh != 0
    events["counter-silent"].append(ends_s[quiet])
    rise_kwh[unknown] = np.nan

    # The rise that ends a silence took as long as the next one, or as it needs at the busiest
    # hour's power. Where rows may be missing instead, it goes at the power of the next hour.
    usual_s = np.median(span_s)
    active_s = np.where(np.append(silent[1:], True), usual_s, np.append(span_s[1:], 0))
    pace_kw = hourly_kwh.max() if changes_only else hourly_kwh[1:]
    active_s = np.maximum(active_s, HOUR_S * size_kwh / np.maximum(pace_kw, 1e-9))
    at = np.flatnonzero(quiet & (active_s < span_s))
    instant_s = np.insert(instant_s, at + 1, ends_s[at] - active_s[at].astype(np.int64))
    return spread_kwh(edges_s, instant_s, np.insert(rise_kwh, at, 0))


def spread_kwh(edges_s: Ints, instant_s: Ints, energy_kwh: Floats) -> Floats:
    """Spread each energy evenly between its `instant_s`, and sum it between `edges_s`."""
    steps_kwh, blind_s = (
        np.diff(np.interp(edges_s, instant_s, np.append(0, np.cumsum(one)), np.nan, np.nan))
        for one in (np.nan_to_num(energy_kwh), np.diff(instant_s) * np.isnan(energy_kwh))
    )
    return np.where(blind_s > 0.5, np.nan, steps_kwh)


def _leaps(rise_kwh: Floats, span_s: Ints) -> Flags:
    # Counters tick in lumps, so a rate means little over less than an hour.
    power_kw = np.abs(rise_kwh) / np.maximum(span_s / HOUR_S, 1)
    moving = (np.abs(rise_kwh) * HOUR_S / span_s.clip(min=1))[power_kw > 0]
    usual_kw = np.quantile(moving, 0.5, method="lower") if len(moving) else 0
    return power_kw > np.clip(_UNLIKELY_FACTOR * usual_kw, _UNLIKELY_KW, _IMPOSSIBLE_KW)


def _next_hour_kwh(instant_s: Ints, rise_kwh: Floats) -> Floats:
    total_kwh = np.append(0, np.cumsum(rise_kwh))
    return np.interp(instant_s + HOUR_S, instant_s, total_kwh) - total_kwh
