"""Variants of one scenario, run on common days: the rows of a sweep or a design."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from scheduling.errors import InfeasibleError, InputError
from sim.cases.casebook import Casebook
from sim.meters.meter_data import MeterData
from sim.meters.sources import load_meters
from sim.report.caveats import run_caveats
from sim.results.fingerprint import digest, fingerprint
from sim.results.summary import summarise_with_resamples
from sim.results.variants import Row
from sim.scenario.data_section import DataSettings
from sim.scenario.scenario import Scenario
from sim.simulation.store import ChunkStore
from sim.simulation.workers import Workers
from sim.studies.job import Advance
from sim.studies.run import prepared, simulated


@dataclass
class Cells:
    base: Scenario
    frame: pd.DataFrame | None
    workers: Workers
    _loaded: tuple[DataSettings, MeterData] | None = field(default=None, repr=False)

    def casebook(self, changes: Mapping[str, Any]) -> Casebook:
        scenario = self.base.replace(changes)
        if self._loaded is None or self._loaded[0] != scenario.data:
            self._loaded = scenario.data, load_meters(scenario.data, self.frame)
        return Casebook(scenario, self._loaded[1])

    def run(self, changes: Mapping[str, Any], store: ChunkStore, advance: Advance) -> list[Row]:
        """A row for each policy, or one that says why this cell cannot be run."""
        try:
            case, rates = prepared(self.casebook(changes))
        except InputError as error:  # Values that are each in range, and do not go together.
            return _refused(changes, error, advance)
        try:
            own_store = store.part(digest([fingerprint(case)])[:16])
            data = simulated(case, rates, self.workers, own_store, advance)
        except InfeasibleError as error:
            return _refused(changes, error, advance)
        summary, resampled = summarise_with_resamples(data)
        caveats = run_caveats(data, summary)
        return [
            Row(dict(changes), name, summary.plan, figures, resampled[name], caveats)
            for name, figures in summary.policies.items()
        ]


def _refused(changes: Mapping[str, Any], error: Exception, advance: Advance) -> list[Row]:
    advance(1.0)
    return [Row(dict(changes), reason=" ".join(str(error).split()))]
