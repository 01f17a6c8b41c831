"""How Monte Carlo work is cut into chunks of homes and days.

The cuts depend on the scenario alone, never on a clock or on the workers, so that sums round alike
everywhere and a broken run finds its chunks again.
"""

from collections.abc import Callable, Iterator
from functools import cache

from scheduling.arrays import Floats
from scheduling.native.lanes import WIDTH
from scheduling.planning.settings import DispatchSettings

CHUNK_SECONDS = 15.0
"""A chunk's time by a rough guess. If that is four times too low, one is still kept each minute."""
_MODEL_HOMES = 16
"""Homes in one Mesa model, where they are independent: few enough to stay in the cache."""
_CHUNK_DAYS = 152
"""A multiple of the 8 days that solvers take at once. A power of two would thrash the cache."""
_CACHED_STEPS = 75
"""About this many steps of `_CHUNK_DAYS` days fit in the processor's cache."""
_MAX_BLOCKS = 64
_COUPLED_CELLS = 10_000_000
"""Re-issued requests need all homes in one model; this bounds its memory."""
_THREADED_CELLS = 40_000_000
"""With fewer than eight days, each step uses only a part of the memory that it fetches."""
_WORTH_CUTTING = 0.8
"""Days are halved only if a half takes at most this share of the time."""

Tile = tuple[slice, slice]
"""Some homes on some days."""
Guess = Callable[[int], Floats]
"""Each home's seconds of work for one day, if so many days run side by side."""


def split(
    guess: Guess, days: int, settings: DispatchSettings, on_threads: bool = False
) -> Iterator[Tile]:
    """Cut the work into chunks that each fit into `CHUNK_SECONDS`, as far as they can.

    A fleet that is worked `on_threads` has one model at a time, which may therefore be larger.
    """
    guess = cache(guess)
    homes = len(guess(min(days, _CHUNK_DAYS)))
    models = max(2, -(-homes // (_MODEL_HOMES * _MAX_BLOCKS)))
    for tile in _tiles(homes, days, settings, models * _MODEL_HOMES, _CHUNK_DAYS, on_threads):
        yield from _halved(*tile, guess, settings.couples_homes)


def model_tiles(
    homes: int, days: int, settings: DispatchSettings, on_threads: bool = False
) -> Iterator[Tile]:
    """Cut a chunk into the parts that one Mesa model runs."""
    # A day of few steps is little work for each call, and leaves room in the cache for more.
    together = _CHUNK_DAYS * max(1, _CACHED_STEPS // settings.day.steps)
    return _tiles(homes, days, settings, _MODEL_HOMES, together, on_threads)


def _tiles(
    homes: int, days: int, settings: DispatchSettings, block: int, run: int, on_threads: bool
) -> Iterator[Tile]:
    """Tiles of at most `block` homes and `run` days. Homes that share orders stay together."""
    if settings.couples_homes:
        cells = homes * settings.day.steps
        most = max(1, _COUPLED_CELLS // cells, on_threads * min(WIDTH, _THREADED_CELLS // cells))
        block, run = homes, min(run, most // WIDTH * WIDTH or most)
    for day in range(0, days, run):
        for home in range(0, homes, block):
            yield slice(home, min(home + block, homes)), slice(day, min(day + run, days))


def _halved(homes: slice, days: slice, guess: Guess, coupled: bool) -> Iterator[Tile]:
    """Halve a tile until it fits: by homes if they are independent, and then by days."""
    count, run = homes.stop - homes.start, days.stop - days.start
    half = -(-run // (2 * WIDTH)) * WIDTH if run > WIDTH else -(-run // 2)  # Whole vectors of days.
    whole_seconds, half_seconds = (guess(size)[homes].sum() * size for size in (run, half))
    halves: list[Tile] = []
    if whole_seconds > CHUNK_SECONDS * (2 if coupled else 1):
        if count > 1 and not coupled:
            middle = homes.start + count // 2
            halves = [(slice(homes.start, middle), days), (slice(middle, homes.stop), days)]
        # Compiled bills take as long for one day as for eight, so such a cut would only add work.
        elif run > WIDTH or half_seconds <= _WORTH_CUTTING * whole_seconds:
            middle = days.start + half
            halves = [(homes, slice(days.start, middle)), (homes, slice(middle, days.stop))]
    if not halves:
        yield homes, days
    for tile in halves:
        yield from _halved(*tile, guess, coupled)
