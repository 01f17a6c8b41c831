"""A grid over scenario keys."""

import itertools
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from time import perf_counter
from typing import Any

import pandas as pd
import xarray as xr

from scheduling.errors import InfeasibleError, InputError
from sim.inputs.day_inputs import DayInputs
from sim.inputs.study_inputs import scenario_for_call
from sim.results.dataset import description
from sim.results.fingerprint import fingerprint
from sim.results.variants import changes_text, variants_dataset
from sim.scenario.scenario import Scenario, with_absolute_paths
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.digests import digest
from sim.simulation.progress import READING, progress, scaled, stage
from sim.simulation.workers import Workers
from sim.studies.day_of_interest import DayOfInterestStudy
from sim.studies.job import Job, on_threads
from sim.studies.result import Result
from sim.studies.variant_runner import VariantRunner

Grid = Mapping[str, Iterable[Any]]
_MAX_CELLS = 10_000


def sweep(
    scenario: Scenario | None,
    grid: Grid,
    *,
    data: pd.DataFrame | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """Run every combination of `grid`, such as `{"dispatch.wear_weight": [1, 0.05]}`.

    All cells, at most 10,000, see the same sampled days. The other arguments are those of `run`.
    """
    return sweep_job(scenario, grid, data, Job(Workers(workers, scheduler), out, overwrite))


@on_threads
def sweep_job(scenario: Scenario | None, grid: Grid, data: pd.DataFrame | None, job: Job) -> Result:
    runner = VariantRunner(scenario_for_call(scenario, data), data, job.workers)
    variants = _combinations(grid)
    for changes in variants:
        runner.base.replace(changes)  # A misspelt key should not wait for the cells before it.
    with stage(READING):
        first, digests = _fingerprint_cells(runner, variants)
    fingerprints = {"the grid": digest(map(changes_text, variants))} | fingerprint(first)
    fingerprints["a cell's data or number of days"] = digest(digests)

    def compute(store: CheckpointStore, _: xr.Dataset | None) -> xr.Dataset:
        began = perf_counter()
        with progress(f"Sweeping {len(variants)} cells") as on_progress:
            on_cell = scaled(on_progress, 1 / len(variants))
            rows = [row for changes in variants for row in runner.run(changes, store, on_cell)]
        if all(row.reason for row in rows):
            text = f"No cell of the sweep can be planned. The first: {rows[0].reason}"
            raise InfeasibleError(text, code="no-feasible-cell")
        attrs = description("sweep", first) | {
            "scenario": with_absolute_paths(runner.base).to_toml()
        }
        return variants_dataset(rows, attrs | {"simulate_seconds": perf_counter() - began})

    return job.deliver("sweep", first, fingerprints, compute)


def _combinations(grid: Grid) -> list[dict[str, Any]]:
    axes = {}
    for key, values in grid.items():
        given = values if isinstance(values, Iterable) and not isinstance(values, str) else ()
        listed = list(itertools.islice(given, _MAX_CELLS + 1))
        if not listed:
            text = f"The grid needs a list of values for {key}, such as [1, 2]."
            raise InputError(text, code="axis-without-values", key=key)
        axes[key] = [value.item() if hasattr(value, "item") else value for value in listed]
    if not axes:
        text = "A sweep needs a key to vary, as in --vary dispatch.wear_weight=1,0.05."
        raise InputError(text, code="empty-grid")
    if math.prod(map(len, axes.values())) > _MAX_CELLS:
        sizes = " × ".join(
            f"{'over ' * (len(axis) > _MAX_CELLS)}{min(len(axis), _MAX_CELLS):,} of {key}"
            for key, axis in axes.items()
        )
        raise InputError(
            f"A sweep may have {_MAX_CELLS:,} cells, and this grid's values make more: {sizes}. "
            "Vary fewer keys or values, or split the grid into several sweeps.",
            code="too-many-cells",
        )
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _fingerprint_cells(
    runner: VariantRunner, variants: list[dict[str, Any]]
) -> tuple[DayInputs, list[str]]:
    """The inputs of the first valid cell, and a digest of each. If none is valid, raise why."""
    first, digests, errors = None, [], []
    for changes in variants:
        try:
            day = DayOfInterestStudy(runner.study(changes))
        except InputError as error:
            errors.append(error)
        else:
            first = first or day.inputs
            digests.append(digest([day.fingerprint(), day.inputs.n_samples]))
    if first is None:
        raise errors[0]
    return first, digests
