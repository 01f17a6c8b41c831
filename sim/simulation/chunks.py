"""A chunk of Monte Carlo work: some homes on some days, under every policy."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from scheduling.arrays import Floats
from scheduling.billing.policy import Policy
from scheduling.fleet import Fleet
from scheduling.planning.plan import Plan
from scheduling.planning.settings import DispatchSettings
from scheduling.sampling import Sample
from sim.inputs.day_inputs import HemsSettings
from sim.simulation.model import DayModel
from sim.simulation.totals import SimulationTotals

_MODEL_HOMES = 16
"""Homes in one Mesa model, where they are independent: few enough to stay in the cache."""
_CHUNK_DAYS = 152
"""Whole vectors of lanes, but no power of two, at which a table's rows collide in the cache."""
_CACHED_STEPS = 75
_MOST_BLOCKS = 64
_COUPLED_CELLS = 10_000_000
"""Re-issued requests need all homes in one model; this bounds its memory."""
CHUNK_SECONDS = 15.0
"""A chunk's work by a rough guess: one that is four times too low still saves every minute."""
_LANE_DAYS, _AMPLE_DAYS = 8, 40
"""Compiled bills take as long for fewer days than the first, and near full speed at the second."""
_UNCOMPILED_SECONDS = 0.02
"""A home's day that costs more gains nothing from being run beside other days."""
_WORTH_CUTTING = 0.8
"""Days are halved only if a half takes at most this share of the time."""
_THREADS = ThreadpoolController()


@dataclass(frozen=True)
class Chunk:
    fleet: Fleet
    settings: DispatchSettings
    hems_settings: HemsSettings
    plan: Plan | None
    policies: tuple[Policy, ...]
    traced: tuple[str, ...]
    sample: Sample
    billed: bool = True
    """Whether each home's own figures are wanted."""


Guess = Callable[[int], Floats]
"""Each home's seconds of work for one day, if so many days run side by side."""


def split(guess: Guess, days: range, settings: DispatchSettings) -> Iterator[tuple[slice, slice]]:
    """The homes and days of each chunk.

    The cuts depend on the scenario alone, never on a clock or on the workers, so that sums round
    alike everywhere and a broken run finds its chunks again.
    """
    guess = cache(guess)
    homes, home_day_seconds = len(guess(_AMPLE_DAYS)), float(guess(_AMPLE_DAYS).mean())
    models = max(2, -(-homes // (_MODEL_HOMES * _MOST_BLOCKS)))
    block, run = _shape(homes, settings, models * _MODEL_HOMES, _CHUNK_DAYS)
    most = int(CHUNK_SECONDS / max(home_day_seconds, 1e-9))

    def cut(size: int, other: int, whole: int, least: int) -> int:
        return min(size, max(least, most // other // whole * whole))

    if not settings.couples_homes:
        run = cut(run, block, _LANE_DAYS, _AMPLE_DAYS)
        block = cut(block, run, _MODEL_HOMES, _MODEL_HOMES)
    together = 1 if home_day_seconds > _UNCOMPILED_SECONDS else _LANE_DAYS
    run = cut(run, min(block, homes), together, together)
    for tile in _tiles(
        homes, days, block if settings.couples_homes else cut(block, run, 1, 1), run
    ):
        yield from _halved(*tile, guess, settings.couples_homes)


def _halved(
    homes: slice, days: slice, guess: Guess, coupled: bool
) -> Iterator[tuple[slice, slice]]:
    """Cut a chunk further if it holds homes that are dearer than most, or a very large fleet."""
    count, run = homes.stop - homes.start, days.stop - days.start
    by_days, most = coupled or count == 1, CHUNK_SECONDS * (2 if coupled else 1)
    whole, halved = (guess(own)[homes].sum() * own for own in (run, -(-run // 2)))
    # Compiled bills take as long for one day as for eight, so such a cut would only add work.
    if whole <= most or (by_days and halved > _WORTH_CUTTING * whole):
        yield homes, days
    elif by_days:
        middle = days.start + run // 2
        for half in (slice(days.start, middle), slice(middle, days.stop)):
            yield from _halved(homes, half, guess, coupled)
    else:
        middle = homes.start + count // 2
        for half in (slice(homes.start, middle), slice(middle, homes.stop)):
            yield from _halved(half, days, guess, coupled)


def one_thread() -> AbstractContextManager[object]:
    """Workers are processes, and a library's own threads would only compete with them."""
    return _THREADS.limit(limits=1)


def simulate(chunk: Chunk) -> SimulationTotals:
    settings, everyone = chunk.settings, len(chunk.fleet)

    def blank(homes: int, days: int) -> SimulationTotals:
        return SimulationTotals.zeros(len(chunk.policies), settings, homes, days, len(chunk.traced))

    # After freeing a large block, glibc keeps freed memory, so each model need not fault it in.
    np.empty(30_000_000, np.uint8)
    totals = blank(everyone, len(chunk.sample))
    with one_thread():
        # A day of few steps is little work for each call, and leaves room in the cache for more.
        together = _CHUNK_DAYS * max(1, _CACHED_STEPS // settings.day.steps)
        shape = _shape(everyone, settings, _MODEL_HOMES, together)
        for homes, days in _tiles(everyone, range(len(chunk.sample)), *shape):
            fleet, plan = chunk.fleet.of(homes), chunk.plan and chunk.plan.of(homes)
            sampled = chunk.sample.of(days).days(fleet)
            part = blank(len(fleet), days.stop - days.start)
            for number, policy in enumerate(chunk.policies):
                with DayModel(
                    fleet, settings, chunk.hems_settings, plan, policy, *sampled
                ) as model:
                    model.run_model()
                    if chunk.billed:
                        part.record(number, model, fleet, settings, chunk.traced)
                    else:
                        part.record_totals(number, model, fleet, settings)
            totals.add(part, homes, days)
    return totals


def _shape(homes: int, settings: DispatchSettings, block: int, days: int) -> tuple[int, int]:
    """The most homes and days that are taken together."""
    if settings.couples_homes:
        return homes, max(1, min(days, _COUPLED_CELLS // (homes * settings.day.steps)))
    return block, days


def _tiles(homes: int, days: range, block: int, run: int) -> Iterator[tuple[slice, slice]]:
    for first_day in range(days.start, days.stop, run):
        for first in range(0, homes, block):
            last_day = min(first_day + run, days.stop)
            yield slice(first, min(first + block, homes)), slice(first_day, last_day)
