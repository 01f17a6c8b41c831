"""Variants of one scenario, run on common days: the rows of a sweep or a design."""

from dataclasses import dataclass, field, replace

import pandas as pd
import xarray as xr

from scheduling.errors import InfeasibleError, InputError
from sim.inputs.day_forecasts import SharedForecasts
from sim.inputs.reference import with_reference
from sim.inputs.study_inputs import StudyInputs, meter_needs, meters_for
from sim.meters.meter_data import MeterData
from sim.report.caveats.backtest import backtest_caveats
from sim.report.caveats.run import run_caveats
from sim.report.style import Style
from sim.results.backtest import summarise as backtest_summary
from sim.results.policies import is_built_in
from sim.results.summary import summarise_with_estimates
from sim.results.variants import Changes, VariantRow, backtest_row, run_row
from sim.scenario.money_sections import GeneratorSection
from sim.scenario.scenario import Scenario
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.digests import digest
from sim.simulation.progress import OnProgress
from sim.simulation.workers import Workers
from sim.studies.backtest import run_backtest
from sim.studies.day_of_interest import DayOfInterestStudy
from sim.text.diagnostics import Diagnostic


@dataclass
class VariantRunner:
    """Runs `base` with some changes, and loads and forecasts again only if those require it."""

    base: Scenario
    frame: pd.DataFrame | None
    workers: Workers
    tests_departures: bool = True
    """Whether a backtest under a guarantee lets homes depart from their orders."""
    _loaded: tuple[object, MeterData, SharedForecasts] | None = field(default=None, repr=False)

    def study(self, changes: Changes) -> StudyInputs:
        scenario = self.base.replace(changes)
        if scenario.generators.table:  # No row has their figures, so they are not committed.
            defaults = {f"generators.{key}": value for key, value in GeneratorSection()}
            scenario = scenario.replace(defaults)
        needs = (scenario.data, meter_needs(scenario))
        if self._loaded is None or self._loaded[0] != needs:
            self._loaded = needs, meters_for(scenario, self.frame), SharedForecasts()
        _, meters, shared = self._loaded
        return with_reference(StudyInputs(scenario, meters, shared=shared), compares=True)

    def run(
        self, changes: Changes, store: CheckpointStore, on_progress: OnProgress
    ) -> list[VariantRow]:
        """A row for each policy, or one that says why this cell cannot be run."""
        try:
            day = DayOfInterestStudy(self.study(changes))
        except InputError as error:  # Values that are each in range, and do not go together.
            return _refused(changes, error, on_progress)
        try:
            variant_store = store.part(digest([day.fingerprint()])[:16])
            data = day.simulate(self.workers, variant_store, on_progress)
        except InfeasibleError as error:
            # Baselines need no plan, so they keep their rows.
            listed = day.inputs.scenario.simulation.policies
            entries = zip(listed, day.inputs.policies, strict=False)  # Without an added reference.
            alone = [entry for entry, policy in entries if not policy.uses_requests]
            if not 0 < len(alone) < len(listed):
                return _refused(changes, error, on_progress)
            rows = self.run({**changes, "simulation.policies": alone}, store, lambda _: None)
            kept = (replace(row, changes=changes) for row in rows if not row.reason)
            return [*_refused(changes, error, on_progress), *kept]
        summary, estimates = summarise_with_estimates(data)
        rows = _blank_rows(changes, data, [*run_caveats(data, summary, Style(data))])
        return [run_row(row, summary, estimates[row.policy]) for row in rows]

    def backtest(
        self, changes: Changes, store: CheckpointStore, on_progress: OnProgress
    ) -> list[VariantRow]:
        """As `run`, with the mean figures of the measured days."""
        try:
            study = self.study(changes)
            variant_store = store.part(
                digest([study.scenario.to_toml(), self.tests_departures])[:16]
            )
            data = run_backtest(
                study, self.workers, variant_store, on_progress, self.tests_departures
            )
        except InputError as error:
            return _refused(changes, error, on_progress)
        summary = backtest_summary(data)
        rows = _blank_rows(changes, data, [*backtest_caveats(data, summary, Style(data))])
        return [backtest_row(row, data, summary) for row in rows]


def _blank_rows(changes: Changes, data: xr.Dataset, caveats: list[Diagnostic]) -> list[VariantRow]:
    return [
        VariantRow(changes, name, is_built_in=is_built_in(data, name), caveats=caveats)
        for name in data["policy"].to_numpy()
    ]


def _refused(changes: Changes, error: Exception, on_progress: OnProgress) -> list[VariantRow]:
    on_progress(1.0)
    return [VariantRow(changes, reason=" ".join(str(error).split()))]
