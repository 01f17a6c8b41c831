"""Correct the hourly rows that begin a Home Assistant download, which may be an hour early."""

from dataclasses import replace

import numpy as np

from scheduling.arrays import Ints
from sim.meters.import_log import ImportLog
from sim.meters.readings import HOUR_S, ReadingBatch

_MIN_HOURS = 6
_EXPORT_FIXED_S = int(np.datetime64("2025-11-01", "s").astype(np.int64))


def shift_hourly_rows(sensors: list[ReadingBatch], log: ImportLog) -> list[ReadingBatch]:
    """Move the hourly rows an hour later, if `data.interval_label` or the readings say so.

    Hourly statistics precede the recent states in a download. Before November 2025 such a row had
    its hour's start as the time, and the counter at the hour's end.
    """
    sensors = [sensor.take(np.argsort(_instants_s(sensor), kind="stable")) for sensor in sensors]
    counts = [*map(_hourly_rows, sensors)]
    if not any(counts):
        return sensors
    place, label = sensors[0].place, log.setting("interval_label")
    if label is None and any(map(_runs_ahead, sensors, counts)):
        label = "start"
        message = (
            "the hourly rows run an hour ahead of the later states, so each is read as the counter "
            'at its hour\'s end. If that is wrong, set data.interval_label = "end".'
        )
        log.note(place, "hourly-rows-shifted", message)
    elif label is None and _instants_s(sensors[0])[0] < _EXPORT_FIXED_S:
        message = (
            "hourly rows are read at the times they carry. If the file was downloaded before "
            'November 2025 they are an hour early: set data.interval_label = "start".'
        )
        log.note(place, "hourly-rows-doubtful", message)
    return [*map(_an_hour_later, sensors, counts)] if label == "start" else sensors


def _instants_s(sensor: ReadingBatch) -> Ints:
    return sensor.stamps.written_s[sensor.stamps.codes]


def _hourly_rows(sensor: ReadingBatch) -> int:
    count = int(np.argmax(np.append(_instants_s(sensor) % HOUR_S > 0, True)))
    return count if count >= _MIN_HOURS else 0


def _runs_ahead(sensor: ReadingBatch, count: int) -> bool:
    """Whether the counter falls or stalls just where the hourly rows give way to states."""
    time_s, state = _instants_s(sensor), sensor.series[0].values
    if not 0 < count < len(time_s) or np.any(np.diff(state[count - _MIN_HOURS : count]) < 0):
        return False
    if state[count - 1] > state[count] > state[count - 1] / 2:
        return True
    last = np.searchsorted(time_s, time_s[count] - HOUR_S / 2) - 1
    before = (state[last] - state[last - 1]) / (time_s[last] - time_s[last - 1] or 1)
    after = (np.interp(time_s[count] + HOUR_S, time_s, state) - state[count]) / HOUR_S
    expected = min(before, after) * (time_s[count] - time_s[last])
    return bool(0 <= state[count] - state[last] < expected / 4)


def _an_hour_later(sensor: ReadingBatch, count: int) -> ReadingBatch:
    stamps, time_s = sensor.stamps, _instants_s(sensor)
    hourly = np.arange(len(time_s)) < count
    # The later times are added to those of the whole export, whose last one is its end.
    every = np.append(np.arange(len(stamps.clock_s)), stamps.codes[:count])
    moved = replace(
        stamps,
        clock_s=np.append(stamps.clock_s, stamps.clock_s[stamps.codes[:count]] + HOUR_S),
        codes=np.where(hourly, len(stamps.clock_s) + np.arange(len(time_s)), stamps.codes),
        offset_s=None if stamps.offset_s is None else stamps.offset_s[every],
    )
    first_state_s = time_s[count] if count < len(time_s) else np.inf
    return replace(sensor, stamps=moved).take(~hourly | (time_s + HOUR_S < first_state_s))
