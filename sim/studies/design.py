"""A search for the best bill and request scheme, confirmed on days that it has not seen."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from scheduling.billing.policy import traits_of
from scheduling.errors import InfeasibleError, InputError
from sim.inputs.study_inputs import StudyInputs, scenario_for_call
from sim.results.dataset import description
from sim.results.fingerprint import fingerprint
from sim.results.schema.backtest import DAYS_TO_JUDGE
from sim.results.variants import Changes, VariantRow, changes_text, variants_dataset
from sim.scenario.scenario import Scenario, with_absolute_paths
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.progress import READING, OnProgress, progress, scaled, stage
from sim.simulation.workers import Workers
from sim.studies.job import Job, on_threads
from sim.studies.measured_days import first_scored, measured_dates, measured_days_fingerprint
from sim.studies.result import Result
from sim.studies.searches import search_for
from sim.studies.variant_runner import VariantRunner

SEARCH_DAYS = 64
_SEARCH_SHARE = 0.75
_SETBACK = 1e9
"""More than any two designs differ by in a day's cost."""
Evaluate = Callable[[Changes, CheckpointStore, OnProgress], list[VariantRow]]


class _Stages(NamedTuple):
    choose: Evaluate
    confirm: Evaluate
    fix_terms: Evaluate | None
    """As `choose`, with homes that depart from their orders. That takes measured days."""
    attrs: dict[str, Any]


def design(
    scenario: Scenario | None = None,
    *,
    data: pd.DataFrame | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """Search for the design of least total cost, or without prices of least reserve.

    Outside the paper's preset it offers each design with the guarantee, and prefers those that
    nobody loses by. With `reserve.sizing = "calibrated"` it chooses, and fixes the charge for
    straying, on the earlier half of the measured days, and confirms on the later half. Otherwise
    both sets of days are sampled. All designs keep `dispatch.request_minutes`.
    Arguments are those of `run`.
    """
    return design_job(scenario, data, Job(Workers(workers, scheduler), out, overwrite))


@on_threads
def design_job(scenario: Scenario | None, data: pd.DataFrame | None, job: Job) -> Result:
    runner = VariantRunner(scenario_for_call(scenario, data), data, job.workers)
    with stage(READING):
        study = runner.study({})
    seeks_offer = runner.base.preset != "paper" and study.scenario.prices is not None
    has_reference = any(traits_of(policy).is_reference for policy in study.policies)
    if seeks_offer and has_reference and runner.base.tariff.deviation_price is None:
        runner.base = runner.base.replace({"offer.guarantee": True})
        study = runner.study({})
    inputs, stages = study.day(), _measured(runner, study) or _sampled(runner)
    search = search_for(inputs.scenario, inputs.settings.day.step_minutes)

    def compute(store: CheckpointStore, _: xr.Dataset | None) -> xr.Dataset:
        began = perf_counter()
        tried: dict[str, VariantRow] = {}

        def score(changes: Changes) -> float | None:
            if (key := changes_text(changes)) not in tried:
                share = _SEARCH_SHARE / search.trials * (len(tried) < search.trials)
                tried[key] = stages.choose(changes, store, scaled(on_progress, share))[0]
            return _score(tried[key], seeks_offer)

        with progress("Trying designs") as on_progress:
            winner = search.run(score)
            if reason := tried[changes_text(winner)].reason:
                raise InfeasibleError(f"No design can be planned. The paper's: {reason}")
            finalists = [winner, *(rival for rival in search.rivals if rival != winner)]
            on_confirming = scaled(on_progress, (1 - _SEARCH_SHARE) / len(finalists))
            terms = _fixed_terms(runner.base, stages, winner, store)
            confirmed = [
                replace(stages.confirm(changes | terms, store, on_confirming)[0], changes=changes)
                for changes in finalists
            ]
        attrs = description("design", inputs) | stages.attrs
        attrs["best_scenario"] = with_absolute_paths(runner.base).replace(winner | terms).to_toml()
        attrs["simulate_seconds"] = perf_counter() - began
        return variants_dataset(confirmed, attrs, searched=list(tried.values()))

    fingerprints = {"simulation.samples": str(inputs.n_samples)} | fingerprint(inputs)
    if stages.attrs:
        fingerprints |= measured_days_fingerprint(study, inputs)
    return job.deliver("design", inputs, fingerprints, compute)


def _score(row: VariantRow, seeks_offer: bool) -> float | None:
    """The row's score. Where an offer is sought, one that anyone loses by comes after the rest."""
    gains = row.household and row.household.yearly
    if row.score is None or not (seeks_offer and gains) or gains.suits_all:
        return row.score
    return row.score + _SETBACK


def _fixed_terms(
    base: Scenario, stages: _Stages, winner: Changes, store: CheckpointStore
) -> Changes:
    """The least charge for straying on the days of the search, unless the scenario gives one."""
    if not (stages.fix_terms and base.offer.guarantee and base.offer.straying_price is None):
        return {}
    household = stages.fix_terms(winner, store, lambda _: None)[0].household
    test = household and household.terms and household.terms.departures
    return {"offer.straying_price": test.least_straying_price} if test else {}


def _measured(runner: VariantRunner, study: StudyInputs) -> _Stages | None:
    """Backtests of the two halves of the scored days, if each has days enough to judge by."""
    dates = measured_dates(study)
    if study.scenario.reserve.sizing != "calibrated" or len(dates) < 2 * DAYS_TO_JUDGE:
        return None
    first = first_scored(study)
    if runner.base.backtest.first_day is None:
        first = min(first, dates[-2 * DAYS_TO_JUDGE])
    scored = [date for date in dates if date >= first]
    if len(scored) < 2 * DAYS_TO_JUDGE:
        return None
    split = scored[len(scored) // 2]
    earlier = runner.base.replace({"backtest.first_day": first, "data.day": split})
    later = runner.base.replace({"backtest.first_day": split})
    days = {"chosen_from": first, "confirmed_from": split, "confirmed_to": scored[-1]}
    fix_terms, confirm = (replace(runner, base=base).backtest for base in (earlier, later))
    choose = replace(runner, base=earlier, tests_departures=False).backtest
    return _Stages(choose, confirm, fix_terms, {key: str(date) for key, date in days.items()})


def _sampled(runner: VariantRunner) -> _Stages:
    """Search on days sampled with another seed, and confirm on the scenario's days."""
    simulation = runner.base.simulation
    if simulation.demand in ("history", "resampled"):
        raise InputError(
            f'simulation.demand = "{simulation.demand}" has only the history days, so no fresh '
            'days could confirm a design. Use "sampled" or "heavy-tailed".'
        )
    keys: Changes = {"simulation.seed": simulation.seed + 1, "reserve.sizing": "sampled"}
    keys["simulation.samples"] = min(simulation.samples, SEARCH_DAYS)
    if simulation.demand == "errors":  # Another seed would give the same errors.
        keys["simulation.demand"] = "sampled"
    return _Stages(replace(runner, base=runner.base.replace(keys)).run, runner.run, None, {})
