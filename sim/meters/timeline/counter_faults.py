"""Why a counter fell: it dipped, it had spiked, it restarted, or it runs backwards."""

import numpy as np

from scheduling.arrays import Flags, Floats, Ints
from sim.meters.readings import DAY_S, HOUR_S, SHORT_GAP_S

SMALL_FALL_KWH = 1.0
_LEAP_SHARE = 0.8
_MIN_BACKWARD_STEPS = 6
_MAX_DAILY_KWH = 200.0


def runs_backwards(counter_kwh: Floats) -> bool:
    """Whether a counter falls step after step. A dip or a restart is only a single fall."""
    moves = np.diff(counter_kwh[~np.isnan(counter_kwh)])
    fell = moves[moves != 0] < 0
    again = np.sum(fell[2:] & fell[1:-1] & fell[:-2])
    return bool(again >= max(_MIN_BACKWARD_STEPS, fell.sum() / 4))


def dropouts(counter_kwh: Floats) -> Flags:
    """Flag the zeros of a two-way counter that lie far beyond its ordinary changes."""
    zero = counter_kwh == 0
    if zero.all() or not zero.any():
        return np.zeros_like(zero)
    places, others = np.flatnonzero(~zero), counter_kwh[~zero]
    ordinary_kwh = np.quantile(np.abs(np.diff(others, prepend=others[0])), 0.95)
    around_kwh = np.interp(np.arange(len(zero)), places, others)
    return zero & (np.abs(around_kwh) > max(SMALL_FALL_KWH, 3 * ordinary_kwh))


def classify_falls(instant_s: Ints, counter_kwh: Floats) -> tuple[Floats, Flags, Flags, Flags]:
    """Classify and correct each fall of a counter that should only rise. Others become gaps.

    Returns the corrected readings, and flags for outliers, small falls held level, and restarts.
    """
    kwh, moves = counter_kwh.copy(), np.diff(counter_kwh)
    out_of_line, held, restart = np.zeros((3, len(kwh)), bool)
    falls = np.flatnonzero(moves < 0) + 1
    if not len(falls):
        return kwh, out_of_line, held, restart
    rises = moves[(moves > 0) & (moves < kwh[1:] / 2)]
    floor_kwh = max(SMALL_FALL_KWH, float(np.quantile(rises, 0.95)) if len(rises) else 0)
    to_zero = falls[kwh[falls] <= np.minimum(floor_kwh, kwh[falls - 1] / 2)]
    slow = [at for at in to_zero.tolist() if _leap_back(kwh, at, kwh[at - 1]) is None]
    usual_s = instant_s[slow] % DAY_S
    settled = 0
    for at in falls.tolist():
        level = kwh[at - 1]
        while settled < at < len(kwh) and kwh[at] < level:
            fall, near_zero = level - kwh[at], min(floor_kwh, level / 2)
            if back := _end_of_deep_dip(instant_s, kwh, at, level):
                kwh[at:back], out_of_line[at:back] = level, True
            elif kwh[at] <= near_zero:
                back = _leap_back(kwh, at, level)
                off_s = (usual_s - instant_s[at] + HOUR_S) % DAY_S
                on_time = np.sum(off_s <= 2 * HOUR_S) > (at in slow)
                if back is None and level <= SMALL_FALL_KWH and kwh[at] > 0 and not on_time:
                    back = _soon(instant_s, at, _first(kwh, at, level))
                elif back and on_time and fall < 3 * floor_kwh:
                    # After a dark day, the next morning's first rise is as large as the fall.
                    back = _soon(instant_s, at, back)
                if back is None:
                    # A lifetime counter that ends on nothing but zeros has dropped out for good.
                    dead = level > _MAX_DAILY_KWH and not kwh[at:].any()
                    restart[at], out_of_line[at:] = not dead, dead
                    settled = len(kwh) if dead else at
                    break
                kwh[at:back], out_of_line[at:back] = level, True
            else:
                back = _first(kwh, at, level, near_zero)
                recovers = back < len(kwh) and kwh[back] >= level
                if (rise := _spike(kwh, at, back - at if recovers else at)) is not None:
                    kwh[rise:at], out_of_line[rise:at] = kwh[at], True
                    break
                if fall < SMALL_FALL_KWH and not (recovers and _soon(instant_s, at, back)):
                    kwh[at:back], held[at] = level, True
                elif recovers:
                    kwh[at:back], out_of_line[at:back] = level, True
                else:
                    break
            settled, at = back - 1, back
        settled = max(settled, at)
    return kwh, out_of_line, held, restart


def _first(kwh: Floats, start: int, at_least: float, at_most: float = -np.inf) -> int:
    """The first reading from `start` that passes either bound, or the number of readings."""
    count = 64
    while start < len(kwh):
        part = kwh[start : start + count]
        if (hits := np.flatnonzero((part >= at_least) | (part <= at_most))).size:
            return start + int(hits[0])
        start, count = start + count, 4 * count
    return len(kwh)


def _soon(instant_s: Ints, at: int, back: int) -> int | None:
    soon = back < len(instant_s) and instant_s[back] - instant_s[at] <= SHORT_GAP_S
    return back if soon else None


def _end_of_deep_dip(instant_s: Ints, kwh: Floats, at: int, level: float) -> int | None:
    """Where a lifetime counter is back within hours of losing much, in however many steps."""
    deep_kwh = (1 - _LEAP_SHARE) * level
    if level <= _MAX_DAILY_KWH or level - kwh[max(at - 2, 0)] > deep_kwh:  # That may be a spike.
        return None
    back = _first(kwh, at, level)
    is_soon = back < len(kwh) and instant_s[back] - instant_s[at] <= DAY_S / 4
    return back if is_soon and level - kwh[at:back].min() > deep_kwh else None


def _leap_back(kwh: Floats, at: int, level: float) -> int | None:
    """Where the counter regains most of its fall, if it does so in one step."""
    most = _LEAP_SHARE * (level - kwh[at])
    back = _first(kwh, at, kwh[at] + most)
    return back if back < len(kwh) and kwh[back] - kwh[back - 1] >= most else None


def _spike(kwh: Floats, at: int, fewer_than: int) -> int | None:
    """Find where a spike began that ends in the fall `at`, if it has `fewer_than` readings."""
    count = _first(kwh[at - 1 :: -1][:fewer_than], 0, np.inf, kwh[at])
    rise = at - count
    if count >= min(fewer_than, at):
        return None
    return rise if kwh[rise] - kwh[rise - 1] >= _LEAP_SHARE * (kwh[at - 1] - kwh[at]) else None
