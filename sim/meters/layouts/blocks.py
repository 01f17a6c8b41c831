"""Gathering the readings of formats that state each interval's start and length."""

import datetime
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from scheduling.arrays import Flags, Floats, Ints
from scheduling.errors import InputError
from sim.meters.readings import Channel, ReadingBatch, Series, Timestamps
from sim.meters.tables.numbers import LARGEST_VALUE
from sim.meters.timeline.zones import clock_seconds

_EARLIEST_S, _LATEST_S = np.array(["1900", "2201"], "datetime64[s]").astype(np.int64)


@dataclass(frozen=True)
class IntervalBlock:
    """A run of readings from one channel of one home."""

    home: str
    channel: Channel
    lines: Ints
    start_s: Ints
    """In UTC."""
    duration_s: Ints
    energy_kwh: Floats
    estimated: Flags
    version: int = 0
    """When it was issued, where later readings replace earlier ones. 0 if that is not stated."""


def merge_blocks(
    blocks: list[IntervalBlock], place: str, row_word: str, zone: datetime.tzinfo
) -> list[ReadingBatch]:
    """Merge the blocks into one batch for each channel."""
    groups: dict[Channel, list[IntervalBlock]] = {}
    for block in blocks:
        groups.setdefault(block.channel, []).append(block)
    batches = []
    for channel, group in groups.items():
        lines, start_s, duration_s, energy_kwh, estimated = (
            np.concatenate([getattr(block, name) for block in group])
            for name in ("lines", "start_s", "duration_s", "energy_kwh", "estimated")
        )
        absurd = (start_s < _EARLIEST_S) | (start_s >= _LATEST_S) | (duration_s <= 0)
        absurd |= np.abs(energy_kwh) > LARGEST_VALUE
        if absurd.any():
            raise InputError(
                f"{place}, {row_word} {lines[np.argmax(absurd)]}: the time, the length or the "
                "value of a reading is not possible. Correct it, or download the file again."
            )
        home_codes, homes = pd.factorize(np.array([block.home for block in group], object))
        home_codes = np.repeat(home_codes, [len(block.lines) for block in group])
        instant_s, codes = np.unique(start_s, return_inverse=True)
        clock_s = clock_seconds(instant_s, zone)
        stamps = Timestamps(clock_s, codes, clock_s - instant_s, zone, "start", "format")
        rows = ReadingBatch(place, row_word, lines, list(homes), home_codes, stamps, firm_gaps=True)
        series = (Series(channel, "kWh", energy_kwh),)
        batches.append(replace(rows, series=series, duration_s=duration_s, estimated=estimated))
    return batches
