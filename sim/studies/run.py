"""Plan one day, and simulate it many times."""

from pathlib import Path
from time import perf_counter

import pandas as pd
import xarray as xr

from scheduling.arrays import Floats
from scheduling.errors import InfeasibleError
from scheduling.planning.plan import Plan
from sim.cases.case import Case
from sim.cases.casebook import Casebook, casebook_of
from sim.results.dataset import plan_dataset, run_dataset, tally_of
from sim.results.fingerprint import fingerprint
from sim.scenario.scenario import Scenario
from sim.simulation.model import plan_day
from sim.simulation.monte_carlo import monte_carlo, warm_up
from sim.simulation.store import ChunkStore
from sim.simulation.workers import Workers
from sim.studies.job import Advance, Job, progress
from sim.studies.result import Result


def plan(
    scenario: Scenario | None = None,
    *,
    data: pd.DataFrame | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Result:
    """Steps I and II alone: the generation schedule and each home's requests.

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
) -> Result:
    """Plan the day, simulate it under each policy, and size the reserve.

    `data` takes the place of `data.source`. With `out`, work is kept there as it is done, and
    the same call resumes it. `scheduler` is the address of a Dask cluster.
    """
    return run_job(scenario, data, Job(Workers(workers, scheduler), out, overwrite))


def plan_job(scenario: Scenario | None, data: pd.DataFrame | None, job: Job) -> Result:
    case, rates = prepared(casebook_of(scenario, data))
    return job.deliver("plan", case, fingerprint(case), lambda *_: planned(case, rates)[1])


def run_job(scenario: Scenario | None, data: pd.DataFrame | None, job: Job) -> Result:
    case, rates = prepared(casebook_of(scenario, data))

    def compute(store: ChunkStore, earlier: xr.Dataset | None) -> xr.Dataset:
        with progress(f"Simulating {case.days} days") as advance:
            return simulated(case, rates, job.workers, store, advance, earlier)

    return job.deliver("run", case, fingerprint(case), compute)


def prepared(casebook: Casebook) -> tuple[Case, Floats]:
    """The day of interest and its promised rates. The casebook and its data can then be freed."""
    case = casebook.case()
    return case, casebook.promised_rates(case)


def planned(case: Case, rates: Floats) -> tuple[Plan, xr.Dataset]:
    began = perf_counter()
    try:
        day_plan = plan_day(case.fleet, case.rules)
    except InfeasibleError as error:  # The cause may lie in the data, and no report will show them.
        notes = (f"Note: {note}" for note in case.source.notes)
        raise InfeasibleError("\n".join([str(error), *notes])) from None
    return day_plan, plan_dataset(case, day_plan, rates, perf_counter() - began)


def simulated(
    case: Case,
    rates: Floats,
    workers: Workers,
    store: ChunkStore,
    advance: Advance,
    earlier: xr.Dataset | None = None,
) -> xr.Dataset:
    """The data of a whole run. `earlier` is the same run with fewer days."""
    day_plan, data = planned(case, rates)
    warm_up(case, day_plan)
    began, known = perf_counter(), None if earlier is None else tally_of(earlier, case)
    tally = monte_carlo(case, day_plan, workers, store, advance, known)
    return run_dataset(data, case, tally, perf_counter() - began)
