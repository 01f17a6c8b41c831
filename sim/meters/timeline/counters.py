"""From a counter's readings, at any instants, to the energy in each step."""

from collections import Counter

import numpy as np

from scheduling.arrays import Flags, Floats, Ints
from sim.meters.readings import DAY_S, HOUR_S, SHORT_GAP_S

_JITTER_KWH = 1.0
_IMPOSSIBLE_KW = 1000.0

OUT_OF_LINE = "dropped {count} of a counter for lying out of line with those on either side."
RESTART = "counted on from zero after {count} at which a counter restarted."
SMALL_FALL = "took no energy for {count} at which a counter fell by less than 1 kWh."
JUMP = "left a gap before {count} at which a counter fell or leapt."
QUIET = (
    "spread the energy evenly before {count} that ended more than 2 hours of silence, in which "
    "the counter rose by no more than in its busiest hour."
)
LONG_QUIET = "the silence before {count} lasted over a day, so those days' course is unknown."


def step_energy_kwh(
    instant_s: Ints, counter_kwh: Floats, edges_s: Ints, may_fall: bool, events: Counter[str]
) -> Floats:
    """Energy between successive `edges_s`, NaN where it is unknown. `events` counts the repairs."""
    valid = ~np.isnan(counter_kwh)
    outages = np.cumsum(~valid)
    if not may_fall:
        odd = _out_of_line(counter_kwh[valid])
        events[OUT_OF_LINE] += int(odd.sum())
        valid[np.flatnonzero(valid)[odd]] = False
    instant_s, counter_kwh = instant_s[valid], counter_kwh[valid]
    if len(instant_s) < 2:
        return np.full(len(edges_s) - 1, np.nan)
    span_s = np.diff(instant_s)
    rise_kwh = np.diff(counter_kwh) if may_fall else _rises_kwh(counter_kwh, events)
    # Counters tick in lumps, so a rate means little over less than an hour.
    unknown = ~(np.abs(rise_kwh) <= _IMPOSSIBLE_KW * np.maximum(span_s / HOUR_S, 1))
    events[JUMP] += int(unknown.sum())
    rise_kwh[unknown] = 0

    # Loggers such as Home Assistant write only changes, so silence alone is no gap.
    silent = (span_s > SHORT_GAP_S) & ~unknown
    busiest_kwh = _busiest_hour_kwh(instant_s, np.where(silent, 0, np.abs(rise_kwh)))
    unknown |= silent & ((np.abs(rise_kwh) > busiest_kwh) | (np.diff(outages[valid]) > 0))
    spread = silent & ~unknown & (rise_kwh != 0)
    events[QUIET] += int(spread.sum())
    events[LONG_QUIET] += int((spread & (span_s > DAY_S)).sum())

    energy_kwh = _between(edges_s, instant_s, rise_kwh)
    blind = _between(edges_s, instant_s, span_s * unknown.astype(float)) > 0.5
    energy_kwh[blind] = np.nan
    return energy_kwh


def _between(edges_s: Ints, instant_s: Ints, amounts: Floats) -> Floats:
    """`amounts` spread evenly between `instant_s`, and gathered again between `edges_s`."""
    total = np.append(0, np.cumsum(amounts))
    return np.diff(np.interp(edges_s, instant_s, total, left=np.nan, right=np.nan))


def _busiest_hour_kwh(instant_s: Ints, rise_kwh: Floats) -> float:
    total_kwh = np.append(0, np.cumsum(rise_kwh))
    return float((np.interp(instant_s + HOUR_S, instant_s, total_kwh) - total_kwh).max())


def _out_of_line(counter_kwh: Floats) -> Flags:
    """Single readings that dip or spike while their neighbours are in order."""
    before, own, after = counter_kwh[:-2], counter_kwh[1:-1], counter_kwh[2:]
    dips, spikes = np.zeros((2, len(counter_kwh)), bool)
    dips[1:-1] = (before <= after) & (own < before)
    spikes[1:-1] = (before <= after) & (own > after)
    return dips | (spikes & ~np.roll(dips, -1))


def _rises_kwh(counter_kwh: Floats, events: Counter[str]) -> Floats:
    rise_kwh = np.diff(counter_kwh)
    fell = rise_kwh < 0
    restarted = fell & (counter_kwh[1:] <= np.minimum(_JITTER_KWH, counter_kwh[:-1] / 2))
    jitter = fell & ~restarted & (rise_kwh > -_JITTER_KWH)
    events[RESTART] += int(restarted.sum())
    events[SMALL_FALL] += int(jitter.sum())
    return np.select([restarted, jitter, fell], [counter_kwh[1:].clip(min=0), 0, np.nan], rise_kwh)
