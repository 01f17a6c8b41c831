"""A chunk of Monte Carlo work: some homes on some days, under every policy."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from threadpoolctl import ThreadpoolController

from scheduling.arrays import Floats
from scheduling.billing.policy import Policy
from scheduling.fleet import Fleet
from scheduling.planning.plan import Plan
from scheduling.planning.rules import Rules
from sim.cases.case import Operation
from sim.simulation.model import DayModel
from sim.simulation.tally import Tally

_MODEL_HOMES = 16
"""Homes in one Mesa model, where they are independent: few enough to stay in the cache."""
_CHUNK_DAYS = 152
"""Whole vectors of lanes, but no power of two, at which a table's rows collide in the cache."""
_MOST_BLOCKS = 64
_COUPLED_DAYS, _COUPLED_CELLS = 16, 10_000_000
"""Re-issued requests need all homes in one model; these bound its days and its memory."""
_CHUNK_SECONDS = 15.0
"""A chunk's work by a rough guess: one that is four times too low still saves every minute."""
_LANE_DAYS, _AMPLE_DAYS = 8, 40
"""Compiled bills take as long for fewer days than the first, and near full speed at the second."""
_UNCOMPILED_SECONDS = 0.02
"""A home's day that costs more gains nothing from being run beside other days."""
_THREADS = ThreadpoolController()


@dataclass(frozen=True)
class Chunk:
    fleet: Fleet
    rules: Rules
    operation: Operation
    plan: Plan
    policies: tuple[Policy, ...]
    traced: tuple[str, ...]
    weather: Floats
    """The vector z of each day, (history days, days)."""


def split(
    homes: int, days: range, rules: Rules, home_day_seconds: float = 0.0
) -> Iterator[tuple[slice, slice]]:
    """The homes and days of each chunk, given a rough guess of the work for one home and day.

    The cuts depend on the scenario alone, never on a clock or on the workers, so that sums round
    alike everywhere and a broken run finds its chunks again.
    """
    models = max(2, -(-homes // (_MODEL_HOMES * _MOST_BLOCKS)))
    block, run = _shape(homes, rules, models * _MODEL_HOMES)
    most = int(_CHUNK_SECONDS / max(home_day_seconds, 1e-9))

    def cut(size: int, other: int, whole: int, least: int) -> int:
        return min(size, max(least, most // other // whole * whole))

    if not _coupled(rules):
        run = cut(run, block, _LANE_DAYS, _AMPLE_DAYS)
        block = cut(block, run, _MODEL_HOMES, _MODEL_HOMES)
    together = 1 if home_day_seconds > _UNCOMPILED_SECONDS else _LANE_DAYS
    run = cut(run, min(block, homes), together, together)
    return _tiles(homes, days, block if _coupled(rules) else cut(block, run, 1, 1), run)


def simulate(chunk: Chunk) -> Tally:
    rules, everyone = chunk.rules, len(chunk.fleet)

    def blank(homes: int, days: int) -> Tally:
        return Tally.zeros(len(chunk.policies), rules, homes, days, len(chunk.traced))

    # After freeing a large block, glibc keeps freed memory, so each model need not fault it in.
    np.empty(30_000_000, np.uint8)
    tally = blank(everyone, chunk.weather.shape[1])
    with _THREADS.limit(limits=1):
        shape = _shape(everyone, rules, _MODEL_HOMES)
        for homes, days in _tiles(everyone, range(chunk.weather.shape[1]), *shape):
            fleet, plan = chunk.fleet.of(homes), chunk.plan.of(homes)
            demand_kw = fleet.forecast.days_kw(chunk.weather[:, days])
            part = blank(len(fleet), demand_kw.shape[2])
            for number, policy in enumerate(chunk.policies):
                with DayModel(fleet, rules, chunk.operation, plan, policy, demand_kw) as model:
                    model.run_model()
                    part.record(number, model, fleet, rules, chunk.traced)
            tally.add(part, homes, days)
    return tally


def _coupled(rules: Rules) -> bool:
    """Whether homes affect each other during the day, and so must share one model."""
    return bool(rules.reissue_steps)


def _shape(homes: int, rules: Rules, block: int) -> tuple[int, int]:
    """The most homes and days that are taken together."""
    if _coupled(rules):
        return homes, max(1, min(_COUPLED_DAYS, _COUPLED_CELLS // (homes * rules.day.steps)))
    return block, _CHUNK_DAYS


def _tiles(homes: int, days: range, block: int, run: int) -> Iterator[tuple[slice, slice]]:
    for first_day in range(days.start, days.stop, run):
        for first in range(0, homes, block):
            last_day = min(first_day + run, days.stop)
            yield slice(first, min(first + block, homes)), slice(first_day, last_day)
