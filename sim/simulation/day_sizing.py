"""Size the reserve of measured days, each from a Monte Carlo run on its own plan."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from scheduling import reserve
from scheduling.arrays import Floats
from scheduling.sizing import Sizing
from sim.inputs.day_inputs import DayInputs
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.chunks import CHUNK_SECONDS, Chunk, simulate, split
from sim.simulation.measured import Lived
from sim.simulation.monte_carlo import chunk_name, chunk_of
from sim.simulation.progress import Advance
from sim.simulation.revision import Revision
from sim.simulation.totals import EFFORT, SimulationTotals
from sim.simulation.workers import Workers
from sim.simulation.workload import home_seconds, simulating_seconds

_LEVELS = (0.8, 0.9, 0.95, 0.975, 0.99)
"""Reserve levels that are tested beside the scenario's own, for the calibration plot."""
_PRICED_LEVEL = 0.999
"""Under prices, a level this high may be the cheapest."""

LivedDay = list[tuple[DayInputs, Lived]]
"""One date under each policy."""


@dataclass(frozen=True)
class Sized:
    series: dict[str, Floats]
    sampled_kw: Floats
    spread_kw: float
    solved_again: float


@dataclass(frozen=True)
class _Sizable:
    chunk: Chunk
    sizings: list[Sizing]
    measured: SimulationTotals | None


def levels_beside(level: float, priced: bool) -> list[float]:
    return sorted({*_LEVELS, level, *[_PRICED_LEVEL] * priced})


def sized_days(
    days: list[LivedDay], workers: Workers, store: CheckpointStore, seconds: float, advance: Advance
) -> Generator[list[Sized | None], None, None]:
    """Each policy's reserve on each day, or None where it had no plan. `advance` counts days.

    A day is one chunk if it fits into one. `seconds` is as for `Workers.map`.
    """
    if not days:
        return
    if sum(simulating_seconds(inputs) for inputs, _ in days[0]) > CHUNK_SECONDS:
        yield from _in_parts(days, workers, store, seconds, advance)
        return
    tasks = {str(day[0][0].date): partial(_sizables, day) for day in days}
    with closing(store.results(_size_all, tasks, workers, seconds)) as results:
        for sizes in results:
            yield sizes
            advance(1.0)  # Only now, so that the caller can leave the first day out of the pace.


def _in_parts(
    days: list[LivedDay], workers: Workers, store: CheckpointStore, seconds: float, advance: Advance
) -> Generator[list[Sized | None], None, None]:
    """The chunks of all days go to the workers together, so that none waits for a day to end."""
    places = [[[] if lived.reason else _places(inputs) for inputs, lived in day] for day in days]
    tasks = {
        f"{inputs.date}-policy-{number}-{chunk_name(*place)}": partial(
            _chunk, inputs, lived, *place
        )
        for day, of_day in zip(days, places, strict=True)
        for number, (inputs, lived) in enumerate(day)
        for place in of_day[number]
    }
    with closing(store.results(simulate, tasks, workers, seconds)) as parts:
        for day, of_day in zip(days, places, strict=True):
            sizes: list[Sized | None] = []
            for task, (inputs, _), own in zip(_sizables(day), day, of_day, strict=True):
                totals = SimulationTotals.zeros(
                    1, inputs.settings, len(inputs.fleet), inputs.days, 0
                )
                for place in own:
                    totals.add(next(parts), *place)
                    advance(1 / len(own) / len(day))
                if task is None:
                    advance(1 / len(day))
                sizes.append(None if task is None else _size(task, totals))
            yield sizes
        next(parts, None)  # Run to its end, a pool keeps its workers.


def _places(inputs: DayInputs) -> list[tuple[slice, slice]]:
    return list(split(partial(home_seconds, inputs), range(inputs.days), inputs.settings))


def _chunk(inputs: DayInputs, lived: Lived, homes: slice, days: slice) -> Chunk:
    return replace(chunk_of(inputs, lived.plan, homes, days), traced=(), billed=False)


def _sizables(day: LivedDay) -> list[_Sizable | None]:
    settings = day[0][0].settings
    levels = levels_beside(settings.reserve_level, settings.prices is not None)
    return [
        None
        if lived.reason
        else _Sizable(
            _chunk(inputs, lived, slice(None), slice(0, inputs.days)),
            [*map(inputs.sizing, levels)],
            lived.totals,
        )
        for inputs, lived in day
    ]


def _size_all(day: list[_Sizable | None]) -> list[Sized | None]:
    return [None if task is None else _size(task, simulate(task.chunk)) for task in day]


def _size(task: _Sizable, totals: SimulationTotals) -> Sized:
    """Take the schedule and the reserve from the day's Monte Carlo."""
    chunk = task.chunk
    scale, follows_requests = chunk.settings.households_per_home, chunk.policies[0].uses_requests
    revision = Revision(totals, 0, chunk.settings, chunk.plan if follows_requests else None)
    imbalance_kw = totals.draw_kw[0].sum(axis=0) - revision.day_ahead_kw - revision.moved_kw()
    imbalance_kw = scale * (
        imbalance_kw if follows_requests else reserve.unpredictable_kw(imbalance_kw)
    )
    moved_kw = 0.0 if task.measured is None else revision.moved_kw(task.measured)[0]
    return Sized(
        {
            "day_ahead_kw": scale * revision.day_ahead_kw,
            "generation_kw": scale * (revision.day_ahead_kw + moved_kw),
        },
        np.stack([sizing.reserve_kw(imbalance_kw) for sizing in task.sizings], axis=2),
        max(float(np.sqrt(np.mean(imbalance_kw**2))), 1e-9),
        float(totals.effort[0, EFFORT.index("solved_again")]),
    )
