"""Walk forward over measured days: forecast, plan, size the reserve, then see what happened."""

import datetime
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
import xarray as xr

from scheduling import calibration
from scheduling.arrays import Floats
from scheduling.batteries import store_own_surplus
from scheduling.billing.policy import Policy
from scheduling.billing.tariffs import NO_BATTERY
from scheduling.errors import InfeasibleError, InputError
from scheduling.planning.plan import Plan
from sim.cases.case import Case
from sim.cases.casebook import Casebook, casebook_of, checked
from sim.results.backtest_data import ForecastRecord, PolicyRecord, backtest_dataset
from sim.results.dataset import description
from sim.results.fingerprint import digest, fingerprint
from sim.scenario.scenario import Scenario
from sim.simulation.chunks import simulate
from sim.simulation.model import DayModel, plan_day
from sim.simulation.monte_carlo import chunk_of, rough_seconds
from sim.simulation.store import ChunkStore
from sim.simulation.workers import Workers
from sim.studies.job import Advance, Job, progress
from sim.studies.result import Result

_BATCH_DAYS = 32
"""Days are planned one after another, and then this many are sized side by side."""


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
    dates = casebook.forecaster.testable_dates(casebook.date)
    first_scored = _first_scored(casebook, dates)
    last = casebook.case(dates[-1])
    walked = [*dates, casebook.date] if casebook.forecaster.can_forecast(casebook.date) else dates

    def compute(store: ChunkStore, _: xr.Dataset | None) -> xr.Dataset:
        began, walk = perf_counter(), _Walk(casebook, dates, job.workers, store)
        with progress(f"Backtesting {len(dates)} days") as advance:
            walk.over(walked, rough_seconds(last) * len(walked), advance)
        attrs = description("backtest", last) | {"date": str(casebook.date)}
        attrs["simulate_seconds"] = perf_counter() - began
        return backtest_dataset(casebook, walk.forecasts, walk.records, first_scored, attrs)

    stamp = {"simulation.samples": str(last.days)} | fingerprint(last)
    stamp["the measured days"] = digest(casebook.forecaster.readings())
    return job.deliver("backtest", last, stamp, compute)


def _first_scored(casebook: Casebook, dates: list[datetime.date]) -> datetime.date:
    scenario = casebook.scenario
    warm_up = calibration.LEAST_DAYS if scenario.dispatch.margins == "calibrated" else 0
    if len(dates) <= warm_up:
        learning = f", {warm_up} more to calibrate on" if warm_up else ""
        raise InputError(
            f"A backtest needs {scenario.data.history_days} history days{learning} and at least "
            f"one day to test, all before {casebook.date}; the data have "
            f"{sum(date < casebook.date for date in casebook.forecaster.dates)}. Add data "
            "(data.days for synthetic homes), or lower data.history_days."
        )
    first = scenario.backtest.first_day or dates[warm_up]
    if not dates[warm_up] <= first <= dates[-1]:
        raise InputError(
            f"backtest.first_day = {first} cannot be scored. Choose a day from {dates[warm_up]} "
            f"to {dates[-1]}."
        )
    return first


class _Walk:
    """Each policy's batteries on their way through the measured days."""

    def __init__(
        self, casebook: Casebook, measured: list[datetime.date], workers: Workers, store: ChunkStore
    ) -> None:
        self._casebook, self._measured, self._workers, self._store = (
            casebook,
            measured,
            workers,
            store,
        )
        self._stored_kwh: dict[str, Floats] = {}
        self.forecasts: list[ForecastRecord] = []
        self.records: dict[str, list[PolicyRecord]] = {p.name: [] for p in casebook.policies}

    def over(self, dates: list[datetime.date], seconds: float, advance: Advance) -> None:
        for first in range(0, len(dates), _BATCH_DAYS):
            batch, tasks, waiting = dates[first : first + _BATCH_DAYS], {}, []
            for date in batch:
                for number, (case, plan, record) in enumerate(self._live(date)):
                    if plan is not None:
                        everything = (slice(None), slice(0, case.days))
                        tasks[f"{date}-{number}"] = partial(chunk_of, case, plan, *everything)
                        waiting.append(record)
                advance(0.2 / len(dates))
            with closing(self._store.results(simulate, tasks, self._workers, seconds)) as tallies:
                for tally, record in zip(tallies, waiting, strict=True):
                    record.size_reserve(tally, self._casebook.scenario.simulation.reserve_level)
            advance(0.8 * len(batch) / len(dates))

    def _live(self, date: datetime.date) -> list[tuple[Case, Plan | None, PolicyRecord]]:
        """Plan `date` for each policy, and run the agents on what was measured."""
        learning = len(self.forecasts) < calibration.LEAST_DAYS
        shared = self._casebook.case(date, uncalibrated=learning)
        measured_kw = self._casebook.calendar.measured_kw(date) if date in self._measured else None
        self.forecasts.append(ForecastRecord.of(shared, measured_kw))
        outcomes = []
        for policy in shared.policies:
            case, plan = self._charged(shared, policy), None
            if not case.has_listeners:
                case = _unbound(case)
            try:
                plan = plan_day(case.fleet, case.rules)
                record = PolicyRecord.planned(case, plan)
            except InfeasibleError as error:
                record = PolicyRecord(reason=" ".join(str(error).split()))
            if measured_kw is not None:
                draw_kw, self._stored_kwh[policy.name] = _measured_day(case, plan, measured_kw)
                record.draw_kw = case.rules.households_per_home * draw_kw
            record.initial_kwh = (
                case.rules.households_per_home * case.fleet.batteries.initial_kwh.sum()
            )
            self.records[policy.name].append(record)
            outcomes.append((case, plan, record))
        return outcomes

    def _charged(self, case: Case, policy: Policy) -> Case:
        """`case` for one policy, with the charge that the last day left."""
        batteries = case.fleet.batteries
        stored_kwh = self._stored_kwh.get(policy.name, batteries.initial_kwh)
        if policy.name != NO_BATTERY.name:
            batteries = replace(batteries, initial_kwh=stored_kwh)
        return replace(case, fleet=replace(case.fleet, batteries=batteries), policies=(policy,))


def _unbound(case: Case) -> Case:
    """A case that can always be planned, for homes that would not hear of the plan anyway."""
    areas = (replace(own, least_draw_kw=-np.inf, most_draw_kw=np.inf) for own in case.rules.areas)
    rules = replace(
        case.rules,
        generation_range_kw=(-np.inf, np.inf),
        terminal_soc=(0.0, 1.0),
        on_infeasible="relax",
        areas=tuple(areas),
    )
    return replace(case, rules=rules)


def _measured_day(case: Case, plan: Plan | None, measured_kw: Floats) -> tuple[Floats, Floats]:
    """The fleet's draw in each step, and each battery's last charge."""
    demand_kw = np.ascontiguousarray(measured_kw[:, :, None])
    if plan is None:  # With no request to follow, homes store their own surplus.
        fleet, hours = case.fleet, case.rules.day.step_hours
        draw_kw, stored_kwh = store_own_surplus(
            fleet.batteries, hours, demand_kw, fleet.least_draw_kw
        )
        return draw_kw[:, :, 0].sum(axis=0), stored_kwh[:, -1, 0]
    with DayModel(
        case.fleet, case.rules, case.operation, plan, case.policies[0], demand_kw
    ) as model:
        model.run_model()
        return model.premises.draw_kw[:, :, 0].sum(axis=0), model.premises.stored_kwh[:, -1, 0]
