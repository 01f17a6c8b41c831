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


def split(homes: int, days: range, rules: Rules) -> Iterator[tuple[slice, slice]]:
    """The homes and days of each chunk.

    Blocks of homes depend on the fleet alone, so sums round alike on any number of workers.
    """
    models = max(2, -(-homes // (_MODEL_HOMES * _MOST_BLOCKS)))
    return _tiles(homes, days, rules, models * _MODEL_HOMES)


def simulate(chunk: Chunk) -> Tally:
    rules, everyone = chunk.rules, len(chunk.fleet)

    def blank(homes: int, days: int) -> Tally:
        return Tally.zeros(len(chunk.policies), rules, homes, days, len(chunk.traced))

    # After freeing a large block, glibc keeps freed memory, so each model need not fault it in.
    np.empty(30_000_000, np.uint8)
    tally = blank(everyone, chunk.weather.shape[1])
    with _THREADS.limit(limits=1):
        for homes, days in _tiles(everyone, range(chunk.weather.shape[1]), rules, _MODEL_HOMES):
            fleet, plan = chunk.fleet.of(homes), chunk.plan.of(homes)
            demand_kw = fleet.forecast.days_kw(chunk.weather[:, days])
            part = blank(len(fleet), demand_kw.shape[2])
            for number, policy in enumerate(chunk.policies):
                with DayModel(fleet, rules, chunk.operation, plan, policy, demand_kw) as model:
                    model.run_model()
                    part.record(number, model, fleet, rules, chunk.traced)
            tally.add(part, homes, days)
    return tally


def _tiles(homes: int, days: range, rules: Rules, block: int) -> Iterator[tuple[slice, slice]]:
    run = _CHUNK_DAYS
    if rules.reissue_steps:
        block = homes
        run = max(1, min(_COUPLED_DAYS, _COUPLED_CELLS // (homes * rules.day.steps)))
    for first_day in range(days.start, days.stop, run):
        for first in range(0, homes, block):
            last_day = min(first_day + run, days.stop)
            yield slice(first, min(first + block, homes)), slice(first_day, last_day)
