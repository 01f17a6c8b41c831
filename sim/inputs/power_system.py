"""The scenario's generators, and what they must serve on some days besides the homes."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.commitment.system import Generator, SystemRequirements
from sim.inputs.study_inputs import StudyInputs
from sim.inputs.time_varying import DatedDay, TimeVaryingValue
from sim.meters.findings import InputNotes
from sim.meters.generator_table import read_generators
from sim.scenario.money_sections import GeneratorSection
from sim.text.diagnostics import Diagnostic


@dataclass(frozen=True)
class SystemDay:
    when: DatedDay
    other_kw: Floats
    """Other demand in each step."""
    hourly_kw: Floats
    """What the generators' own file asks for, (the fields of `SystemRequirements`, hours)."""

    @property
    def hour_starts(self) -> Ints:
        """The wall-clock minute at which each hour begins."""
        day = self.when.day
        return (day.clock_minutes[:, None] + np.arange(day.step_minutes)).ravel()[::60]

    def needs(self, schedule_kw: Floats, up_kw: Floats, down_kw: Floats) -> SystemRequirements:
        """Convert the homes' schedule and reserve from steps to the generators' hourly needs.

        An hour is committed for its mean. What its steps differ from that is held as reserve.
        """
        day = self.when.day
        demand_kw, up_kw, down_kw = (
            np.repeat(power_kw[: day.steps], day.step_minutes)
            for power_kw in (schedule_kw[: day.steps] + self.other_kw, up_kw, down_kw)
        )
        firsts = np.arange(0, len(demand_kw), 60)
        mean_kw = np.add.reduceat(demand_kw, firsts) / np.diff(firsts, append=len(demand_kw))
        clock_hours = self.hour_starts // 60
        needs = self.hourly_kw[:, np.minimum(clock_hours, self.hourly_kw.shape[1] - 1)]
        needs[0] += mean_kw
        needs[1] += np.maximum(np.maximum.reduceat(demand_kw + up_kw, firsts) - mean_kw, 0.0)
        needs[2] += np.maximum(mean_kw - np.minimum.reduceat(demand_kw - down_kw, firsts), 0.0)
        return SystemRequirements(*needs)


@dataclass(frozen=True)
class PowerSystem:
    settings: GeneratorSection
    generators: tuple[Generator, ...]
    days: list[SystemDay]
    notes: list[Diagnostic]

    @classmethod
    def of(cls, study: StudyInputs, dates: Sequence[datetime.date]) -> "PowerSystem | None":
        """Read all files now, so that a bad one stops a study before its work begins."""
        settings, code_page = study.scenario.generators, study.scenario.data.encoding
        if settings.table is None:
            return None
        notes = InputNotes()
        generators, hourly_kw = read_generators(Path(settings.table), notes, code_page)
        key, prices = "generators.other_demand_kw", study.prices
        other = TimeVaryingValue(key, settings.other_demand_kw, prices.zone, lambda _, kw: kw)
        days = [SystemDay(when, other.on(when), hourly_kw) for when in map(prices.when, dates)]
        return cls(settings, generators, days, notes + other.notes)
