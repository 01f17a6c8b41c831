"""Intervals that are numbered from midnight, placed on the clock.

The file of one tariff has only some of a day's numbers, so all tables are looked at together.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from scheduling.arrays import Ints
from scheduling.errors import InputError
from sim.meters.import_log import ImportLog
from sim.meters.readings import DAY_S, HOUR_S, ReadingBatch
from sim.meters.timeline.zones import clock_seconds, named_zone, possible_instants, spring_sundays

_STEPS_S = (3600, 1800, 900, 600, 300)
_MIN_SHARE = 0.9


def numbered_step_s(numbers: Collection[int]) -> int | None:
    """The step, if `numbers` count from 1 to the end of a day with hardly one left out."""
    if not numbers or min(numbers) < 1 or len(set(numbers)) < _MIN_SHARE * max(numbers):
        return None
    return next((s for s in _STEPS_S if max(numbers) * s in (DAY_S, DAY_S + HOUR_S)), None)


def place_numbered(batches: list[ReadingBatch], log: ImportLog) -> list[ReadingBatch]:
    """Turn interval numbers into start times. Numbers that fill no day are taken as hours."""
    numbers = {at: n for at, batch in enumerate(batches) if (n := batch.stamps.numbers) is not None}
    steps_s = _steps_s({at: set(n.tolist()) for at, n in numbers.items()})
    for at in numbers.keys() - steps_s.keys():
        if (late := (numbers[at] > 24)[batches[at].stamps.codes]).any():
            message = (
                "the time is a number above 24, but the numbers "
                "do not fill a day, so their step is unknown. Export whole days, or write times "
                "like 13:30."
            )
            raise batches[at].error(late.argmax(), "numbered-step-unknown", message)
    if not steps_s:
        return batches
    days_s = {at: batches[at].stamps.clock_s - HOUR_S * numbers[at] for at in steps_s}
    ends_s = pd.concat(pd.Series(numbers[at] * steps_s[at], days_s[at]) for at in steps_s)
    counted_on = _counted_on(batches[min(steps_s)].place, ends_s.groupby(level=0).max(), log)
    placed = list(batches)
    for at, step_s in steps_s.items():
        stamps, since_s = batches[at].stamps, (numbers[at] - 1) * step_s
        stamps = replace(stamps, clock_s=days_s[at] + since_s, label="start", labelled_by="numbers")
        if counted_on:
            zone = named_zone(counted_on)
            instant_s = possible_instants(days_s[at], zone)[0] + since_s
            clock_s = clock_seconds(instant_s, zone)
            stamps = replace(stamps, clock_s=clock_s, offset_s=clock_s - instant_s)
        placed[at] = replace(batches[at], stamps=stamps)
        if not counted_on and since_s.max() >= DAY_S:
            # The zone is being asked for. A 25th hour would hide other questions by its overlap.
            placed[at] = placed[at].only((since_s < DAY_S)[stamps.codes])
    return placed


def _steps_s(numbers: dict[int, set[int]]) -> dict[int, int]:
    """Find each table's step from its numbers if they fill a day, else from all tables'."""
    whole_days = {at: step_s for at in numbers if (step_s := numbered_step_s(numbers[at]))}
    shared_s = numbered_step_s({n for at in numbers if at not in whole_days for n in numbers[at]})
    if not shared_s:
        shared_s = numbered_step_s(set().union(*numbers.values()))
        # The quarters 1 to 24 look like hours, until another table goes on from 25.
        if shared_s and shared_s not in whole_days.values():
            whole_days = {}
    others = [at for at in numbers if 0 not in numbers[at]]
    return (dict.fromkeys(others, shared_s) if shared_s else {}) | whole_days


def _counted_on(place: str, lengths_s: pd.Series, log: ImportLog) -> str | None:
    """Return the zone's name, if the numbering runs on through a change of its clocks."""
    day_s: Ints = lengths_s.index.to_numpy()
    length_s, name = lengths_s.to_numpy(), log.settings.timezone
    if name:
        zone = named_zone(name)
        true_s = possible_instants(day_s + DAY_S, zone)[0] - possible_instants(day_s, zone)[0]
        if not np.any((length_s > DAY_S) | ((length_s == true_s) & (true_s < DAY_S))):
            return None
        odd = length_s > true_s
    else:
        short = (length_s == DAY_S - HOUR_S) & spring_sundays(day_s) & (day_s < day_s.max())
        odd = short | (length_s > DAY_S)
    if odd.any():
        question = (
            f"{place}: {pd.Timestamp(day_s[odd][0], unit='s'):%Y-%m-%d} has "
            f"{length_s[odd][0] // HOUR_S} numbered hours, as when the clocks change. Set "
            "data.timezone to a zone whose clocks changed then."
        )
        if name:
            raise InputError(question)
        log.ask("timezone", question, None)
    return name
