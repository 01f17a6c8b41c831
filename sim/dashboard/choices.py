"""What the viewer can change, and the run that each selection stands for."""

import threading
from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple

from sim.dashboard.played_day import PlayedDay, PolicyRun
from sim.inputs.day_forecasts import SharedForecasts
from sim.inputs.study_inputs import StudyInputs, meters_for
from sim.report.style import Glossary
from sim.scenario.names import BUILT_IN_POLICIES
from sim.scenario.scenario import Scenario
from sim.simulation.progress import OnProgress

_PERIOD_MINUTES = (30, 60, 90, 120, 180, 240, 360)
_RESCHEDULE_MINUTES = (60, 120, 240, 360)
_CAPACITIES_KWH = (0, 5, 10, 13.5, 18, 24, 36, 48)
_KEPT_RUNS = 6


class Selection(NamedTuple):
    policy: str
    reschedule_minutes: int | None
    request_minutes: int | None
    request_groups: int
    capacity_kwh: float


class Dropdown(NamedTuple):
    label: str
    options: dict[Any, str]
    """The words for each value."""


class DashboardScenario:
    """One scenario and its data, which all open pages share. Bad input raises an error at once."""

    served: ClassVar["DashboardScenario"]
    """Solara loads the page by its module's name, and so can hand it no argument."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._meters = scenario, meters_for(scenario, None)
        study = StudyInputs(scenario, self._meters)
        study.day()
        dispatch = study.scenario.dispatch
        entries = zip(study.policies, scenario.simulation.policies, strict=True)
        self.policies: dict[str, Any] = {policy.name: entry for policy, entry in entries}
        self.policies |= {name: name for name in BUILT_IN_POLICIES if name not in self.policies}
        self.first = Selection(
            next(iter(self.policies)),
            dispatch.reschedule_minutes,
            dispatch.request_minutes,
            dispatch.request_groups,
            scenario.fleet.capacity_kwh,
        )
        self._runs: dict[Selection, PolicyRun] = {}
        self._computing, self._forecasts = threading.Lock(), SharedForecasts()

    def controls(self) -> dict[str, Dropdown]:
        """A dropdown for each field of `Selection`."""
        first = self.first
        glossary = Glossary(name for name, entry in self.policies.items() if entry == name)

        def intervals(chosen: int | None, usual: Iterable[int]) -> dict[int, str]:
            fitting = {minutes for minutes in usual if minutes % self._meters.step_minutes == 0}
            return {
                minutes: _span(minutes) for minutes in sorted(fitting | {chosen or 0}) if minutes
            }

        again = intervals(first.reschedule_minutes, _RESCHEDULE_MINUTES)
        groups = sorted({first.request_groups, 1, 2, 3, 4, 6})
        return {
            "policy": Dropdown("Policy", {name: glossary.titled(name) for name in self.policies}),
            "reschedule_minutes": Dropdown(
                "Generation is rescheduled",
                {None: "Never"} | {minutes: f"Every {span}" for minutes, span in again.items()},
            ),
            "request_minutes": Dropdown(
                "A request to a home lasts", intervals(first.request_minutes, _PERIOD_MINUTES)
            ),
            "request_groups": Dropdown(
                "Homes get new requests",
                {n: "All at once" if n == 1 else f"In {n} groups, by turns" for n in groups},
            ),
            "capacity_kwh": Dropdown(
                "Battery size",
                {size: f"{size:g} kWh" for size in sorted({first.capacity_kwh, *_CAPACITIES_KWH})},
            ),
        }

    def play(
        self, selection: Selection, day: int, on_progress: OnProgress
    ) -> tuple[PolicyRun, PlayedDay]:
        """Run the scenario with that selection and play one day. The latest runs are cached."""
        scenario = self._scenario.replace(self._changes(selection))
        # Each open page has a thread, and Mesa and cvxpy keep state that threads would share.
        with self._computing:
            run = self._runs.pop(selection, None) or PolicyRun(
                StudyInputs(scenario, self._meters, shared=self._forecasts),
                on_progress,
            )
            self._runs = dict([*self._runs.items(), (selection, run)][-_KEPT_RUNS:])
            return run, run.play(day)

    def _changes(self, selection: Selection) -> dict[str, Any]:
        """Only the keys that differ, so that the others keep following their defaults."""
        changes = {"simulation.policies": self.policies[selection.policy]}
        for key in Selection._fields[1:]:
            if (value := getattr(selection, key)) != getattr(self.first, key):
                changes[f"{'fleet' if key == 'capacity_kwh' else 'dispatch'}.{key}"] = value
        # Committing generators can take minutes, and comes after the reserve is sized.
        return changes | {"generators.table": None}


def _span(minutes: int) -> str:
    return f"{minutes} minutes" if minutes % 60 or minutes == 60 else f"{minutes // 60} hours"
