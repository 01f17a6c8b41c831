"""Plan one day, and simulate it many times."""

import dataclasses
from pathlib import Path

import pandas as pd
import xarray as xr

from scheduling.errors import InputError
from sim.inputs.reference import with_reference
from sim.inputs.study_inputs import load_study
from sim.scenario.scenario import Scenario
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.progress import READING, progress, stage
from sim.simulation.workers import Workers
from sim.studies.day_of_interest import DayOfInterestStudy
from sim.studies.job import Job, on_threads
from sim.studies.record.daily_run import daily_run
from sim.studies.result import Result


def plan(
    scenario: Scenario | None = None,
    *,
    data: pd.DataFrame | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Result:
    """The day-ahead plan alone: the generation schedule and each home's requests.

    `data` takes the place of `data.source`. With `out`, the result folder is written there.
    """
    return plan_job(scenario, data, Job(Workers(), out, overwrite))


def run(
    scenario: Scenario | None = None,
    *,
    data: pd.DataFrame | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    record: str | Path | None = None,
    replace: bool = False,
    accept_readings: bool = False,
) -> Result:
    """Plan the day, simulate it under each policy, and size the reserve.

    `data` takes the place of `data.source`. With `out`, work is kept there as it is done, and
    the same call resumes it. `scheduler` is the address of a Dask cluster. `record` is a folder
    that keeps the measured days and what was issued, for the next day's call to go on from.
    With it, `replace` issues a day again before its gate closes, and `accept_readings` issues one
    from readings that look plainly wrong.
    """
    job = Job(Workers(workers, scheduler), out, overwrite)
    return run_job(scenario, data, job, record, replace, accept_readings)


@on_threads
def plan_job(scenario: Scenario | None, data: pd.DataFrame | None, job: Job) -> Result:
    with stage(READING):
        day = DayOfInterestStudy(load_study(scenario, data))

    def compute(store: CheckpointStore, _: xr.Dataset | None) -> xr.Dataset:
        with progress("Planning") as on_progress:
            return day.plan(on_progress)

    return job.deliver("plan", day.inputs, day.fingerprint(), compute)


@on_threads
def run_job(
    scenario: Scenario | None,
    data: pd.DataFrame | None,
    job: Job,
    record: str | Path | None = None,
    replace: bool = False,
    accept_readings: bool = False,
) -> Result:
    if record is not None:
        job = dataclasses.replace(job, overwrite=job.overwrite or replace)
        return daily_run(scenario, data, job, Path(record), replace, accept_readings)
    if replace or accept_readings:
        message = "--replace and --accept-readings concern a record. Add --record, or remove them."
        raise InputError(message, code="no-record")
    with stage(READING):
        study = load_study(scenario, data)
        day = DayOfInterestStudy(with_reference(study, compares=len(study.policies) > 1))
        del study  # The readings are freed, unless there are measured days to replay.

    def compute(store: CheckpointStore, earlier: xr.Dataset | None) -> xr.Dataset:
        with progress(day.activity) as on_progress:
            return day.simulate(job.workers, store, on_progress, earlier)

    return job.deliver("run", day.inputs, day.fingerprint(), compute)
