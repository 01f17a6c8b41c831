"""A search for the bill and request scheme that need the least reserve."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from scheduling.billing.quadratic import SMOOTHED_BY_NAME
from scheduling.errors import InfeasibleError, InputError
from sim.cases.casebook import checked
from sim.results.dataset import description
from sim.results.fingerprint import fingerprint
from sim.results.variants import Row, variants_dataset
from sim.scenario.scenario import Scenario, portable
from sim.simulation.store import ChunkStore
from sim.simulation.workers import Workers
from sim.studies.cells import Cells
from sim.studies.job import Job, progress
from sim.studies.result import Result

SEARCH_DAYS = 64
WEIGHTS = (0.001, 0.01, 0.1, 1.0, 10.0)
_MOST_GROUPS = 3
"""Re-issuing at each group's edges costs in proportion, and more groups need more messages."""


class Candidate(NamedTuple):
    bill: str
    weight: float = 0.01
    groups: int = 1
    reissue_minutes: int | None = None

    @property
    def changes(self) -> dict[str, Any]:
        return {
            "simulation.policies": self.bill,
            "simulation.bill_weight": self.weight,
            "dispatch.request_groups": self.groups,
            "dispatch.reissue_minutes": self.reissue_minutes,
        }


PAPER = (Candidate("f1+f2"), Candidate("f1+f3"))


def design(
    scenario: Scenario | None = None,
    *,
    data: pd.DataFrame | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """Search bill, weight, groups and re-issue interval for the least up-plus-down reserve.

    All designs keep `dispatch.request_minutes`. The search has days of its own; the
    winner and the paper's two bills are then run on the scenario's. Arguments are those of `run`.
    """
    return design_job(scenario, data, Job(Workers(workers, scheduler), out, overwrite))


def design_job(scenario: Scenario | None, data: pd.DataFrame | None, job: Job) -> Result:
    cells = Cells(checked(scenario, data), data, job.workers)
    case, simulation = cells.casebook({}).case(), cells.base.simulation
    if simulation.demand in ("history", "resampled"):
        raise InputError(
            f'simulation.demand = "{simulation.demand}" has only the history days, so no fresh '
            'days could confirm a design. Use "sampled" or "heavy-tailed".'
        )
    search_keys = {"simulation.seed": simulation.seed + 1}
    search_keys["simulation.samples"] = min(simulation.samples, SEARCH_DAYS)
    searching = replace(cells, base=cells.base.replace(search_keys))
    schemes = request_schemes(
        case.rules.group_periods[0].nominal_steps, case.rules.day.step_minutes
    )

    def compute(store: ChunkStore, _: xr.Dataset | None) -> xr.Dataset:
        began = perf_counter()
        tried: dict[Candidate, Row] = {}

        def evaluate(on: Cells, candidate: Candidate, activity: str) -> Row:
            with progress(activity) as advance:
                return on.run(candidate.changes, store, advance)[0]

        def reserve_kw(candidate: Candidate) -> float:
            if candidate not in tried:
                tried[candidate] = evaluate(searching, candidate, f"Trying design {len(tried) + 1}")
            return tried[candidate].total_kw

        winner = search(reserve_kw, schemes)
        if tried[winner].reason:
            raise InfeasibleError(f"No design can be planned. The paper's: {tried[winner].reason}")
        finalists = dict.fromkeys([winner, *PAPER])
        confirmed = [evaluate(cells, candidate, "Confirming") for candidate in finalists]
        attrs = description("design", case) | {
            "best_scenario": portable(cells.base).replace(winner.changes).to_toml(),
            "simulate_seconds": perf_counter() - began,
        }
        return variants_dataset(confirmed, attrs, searched=list(tried.values()))

    stamp = {"simulation.samples": str(case.days)} | fingerprint(case)
    return job.deliver("design", case, stamp, compute)


def request_schemes(period_steps: int, step_minutes: int) -> list[tuple[int, int | None]]:
    """Pairs of a number of groups and a re-issue interval.

    The shortest interval renews each group's request as its period begins.
    """
    minutes = period_steps * step_minutes
    counts = [count for count in range(1, _MOST_GROUPS + 1) if period_steps % count == 0]
    intervals = [(g, i) for g in counts for i in (None, 2 * minutes, minutes, minutes // g)]
    return list(dict.fromkeys((g, i) for g, i in intervals if i is None or i < 1440))


def search(
    reserve_kw: Callable[[Candidate], float], schemes: list[tuple[int, int | None]]
) -> Candidate:
    """Try every bill under the best scheme so far, and every scheme under the two best bills.

    Repeat until nothing is better. The runner-up gets a turn since bills respond differently.
    """
    best, before = min(PAPER, key=reserve_kw), None
    while best != before:
        before = best
        leaders = [
            min((best._replace(bill=bill, weight=weight) for weight in WEIGHTS), key=reserve_kw)
            for bill in SMOOTHED_BY_NAME
        ]
        runners = sorted(leaders, key=reserve_kw)[:2]
        variants = (Candidate(*own[:2], *s) for own, s in itertools.product(runners, schemes))
        best = min([best, *runners, *variants], key=reserve_kw)
    return best
