"""The backtest as a study: from a scenario to a result."""

import datetime
from pathlib import Path
from time import perf_counter

import pandas as pd
import xarray as xr

from sim.inputs.power_system import PowerSystem
from sim.inputs.reference import with_reference
from sim.inputs.study_inputs import StudyInputs, load_study, scenario_for_call
from sim.results.backtest_data import backtest_dataset
from sim.results.fingerprint import fingerprint, price_digest
from sim.scenario.scenario import Scenario
from sim.simulation.backtest import Backtest
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.digests import digest
from sim.simulation.progress import READING, OnProgress, progress, stage
from sim.simulation.workers import Workers
from sim.studies.generators import system_fingerprint, with_generators
from sim.studies.job import Job, on_threads
from sim.studies.measured_days import first_scored, measured_dates, measured_days_fingerprint
from sim.studies.result import Result


def backtest(
    scenario: Scenario | None = None,
    *,
    data: pd.DataFrame | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """Test margins and reserve on every measured day before the day of interest.

    A scenario that names no `data.source` uses "fontana". Arguments are those of `run`.
    """
    return backtest_job(scenario, data, Job(Workers(workers, scheduler), out, overwrite))


@on_threads
def backtest_job(scenario: Scenario | None, data: pd.DataFrame | None, job: Job) -> Result:
    scenario = scenario_for_call(scenario, data)
    if "source" not in scenario.data.model_fields_set:
        scenario = scenario.replace({"data.source": "fontana"})
    with stage(READING):
        study = load_study(scenario, data)
    study = with_reference(study, compares=len(study.policies) > 1)
    first, dates = first_scored(study), measured_dates(study)
    system = PowerSystem.of(study, [date for date in dates if date >= first])
    last = study.day(dates[-1])

    def compute(store: CheckpointStore, _: xr.Dataset | None) -> xr.Dataset:
        with progress(f"Backtesting {len(dates)} days") as on_progress:
            return with_generators(run_backtest(study, job.workers, store, on_progress), system)

    digests = (
        fingerprint(last) | measured_days_fingerprint(study, last) | system_fingerprint(system)
    )
    digests["the prices of the day of interest"] = digest(
        price_digest(study.day(date, allow_gaussian=True)) for date in _ahead(study)
    )
    return job.deliver("backtest", last, digests, compute)


def _ahead(study: StudyInputs) -> list[datetime.date]:
    date = study.date
    return [date] if study.forecaster.can_forecast(date) and study.prices.can_plan(date) else []


def run_backtest(
    study: StudyInputs,
    workers: Workers,
    store: CheckpointStore,
    on_progress: OnProgress,
    tests_departures: bool = True,
) -> xr.Dataset:
    """The data of a backtest. It ends on the day of interest, if that has a forecast and prices."""
    began, first, dates = perf_counter(), first_scored(study), measured_dates(study)
    test = Backtest(study, workers, store)
    test.run(dates, on_progress, departures_from=first if tests_departures else None)
    if _ahead(study):
        test.plan_day_of_interest(sized=True)
    data = backtest_dataset(study, test.days, study.day(dates[-1]), first)
    return data.assign_attrs(simulate_seconds=perf_counter() - began)
