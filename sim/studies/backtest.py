"""Walk forward over measured days: forecast, plan, size the reserve, then see what happened."""

import datetime
from pathlib import Path
from time import perf_counter

import pandas as pd
import xarray as xr

from sim.cases.casebook import Casebook, casebook_of, checked
from sim.cases.power_system import PowerSystem
from sim.results.fingerprint import fingerprint, price_digest
from sim.scenario.scenario import Scenario
from sim.simulation.progress import Advance, progress
from sim.simulation.store import ChunkStore
from sim.simulation.walk import walk
from sim.simulation.workers import Workers
from sim.studies.generators import system_stamp, with_generators
from sim.studies.job import Job
from sim.studies.measured_days import first_scored, measured_dates, walk_data, walk_stamp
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


def backtest_job(scenario: Scenario | None, data: pd.DataFrame | None, job: Job) -> Result:
    scenario = checked(scenario, data)
    if "source" not in scenario.data.model_fields_set:
        scenario = scenario.replace({"data.source": "fontana"})
    casebook = casebook_of(scenario, data)
    first, dates = first_scored(casebook), measured_dates(casebook)
    system = PowerSystem.of(casebook, [date for date in dates if date >= first])
    last = casebook.case(dates[-1])

    def compute(store: ChunkStore, _: xr.Dataset | None) -> xr.Dataset:
        with progress(f"Backtesting {len(dates)} days") as advance:
            return with_generators(backtested(casebook, job.workers, store, advance), system)

    stamp = fingerprint(last) | walk_stamp(casebook, last) | system_stamp(system)
    stamp["the prices of the day of interest"] = price_digest(
        map(casebook.prices.on, _ahead(casebook))
    )
    return job.deliver("backtest", last, stamp, compute)


def _ahead(casebook: Casebook) -> list[datetime.date]:
    date = casebook.date
    return [date] if casebook.forecaster.can_forecast(date) and casebook.prices.covers(date) else []


def backtested(
    casebook: Casebook, workers: Workers, store: ChunkStore, advance: Advance
) -> xr.Dataset:
    """The data of a backtest. It ends on the day of interest, if that has a forecast and prices."""
    began, first, dates = perf_counter(), first_scored(casebook), measured_dates(casebook)
    walked = walk(casebook, dates + _ahead(casebook), workers, store, advance)
    data = walk_data(casebook, walked, casebook.case(dates[-1]), first)
    return data.assign_attrs(simulate_seconds=perf_counter() - began)
