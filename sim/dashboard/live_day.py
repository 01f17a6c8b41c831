"""The model that the dashboard plays."""

from collections.abc import Iterable
from typing import Any, ClassVar

import mesa

from scheduling.errors import GridchorusError
from sim.cases.casebook import Casebook, meters_for
from sim.meters.meter_data import MeterData
from sim.scenario.names import BUILT_IN_POLICIES
from sim.scenario.scenario import Scenario
from sim.simulation.model import DayModel, plan_day, release

_PERIOD_MINUTES = (30, 60, 90, 120, 180, 240, 360)
_CAPACITIES_KWH = (0, 5, 10, 13.5, 18, 24, 36, 48)
_SAMPLED_DAYS = 20


class LiveDay(mesa.Model):
    """One day under one policy. Mesa makes a new one from the controls at each reset."""

    base: ClassVar[Scenario]
    meters: ClassVar[MeterData]
    policies: ClassVar[dict[str, Any]]

    @classmethod
    def configure(cls, scenario: Scenario) -> None:
        """Load the data once, for all the days to come. Bad input is raised here."""
        cls.meters = meters_for(scenario, None)
        casebook = Casebook(scenario, cls.meters)
        casebook.case()
        own = zip(casebook.policies, scenario.simulation.policies, strict=True)
        cls.base, cls.policies = casebook.scenario, {policy.name: entry for policy, entry in own}
        cls.policies |= {name: name for name in BUILT_IN_POLICIES}

    @classmethod
    def controls(cls) -> dict[str, dict[str, Any]]:
        """Mesa's description of each argument's control, set to the scenario's value."""
        dispatch, simulation = cls.base.dispatch, cls.base.simulation
        periods = [minutes for minutes in _PERIOD_MINUTES if minutes % cls.meters.step_minutes == 0]
        days = cls.base.data.history_days if simulation.demand == "history" else _SAMPLED_DAYS

        def choice(label: str, value: Any, values: Iterable[Any]) -> dict[str, Any]:
            options = sorted({value, *values})
            return {"type": "Select", "label": label, "value": value, "values": options}

        return {
            "policy": choice("Policy", next(iter(cls.policies)), cls.policies),
            "request_minutes": choice("Request period (min)", dispatch.request_minutes, periods),
            "groups": choice("Groups", dispatch.request_groups, (1, 2, 3, 4, 6)),
            "capacity_kwh": choice("Battery (kWh)", cls.base.fleet.capacity_kwh, _CAPACITIES_KWH),
            "day": choice("Day", 0, range(days)),
        }

    def __init__(
        self, policy: str, request_minutes: int, groups: int, capacity_kwh: float, day: int
    ) -> None:
        super().__init__(rng=0)
        self.model: DayModel | None = None
        self.problem = ""
        """Why these settings give no day to play, if they do not."""
        changes = {
            "simulation.policies": self.policies[policy],
            "dispatch.request_minutes": request_minutes,
            "dispatch.request_groups": groups,
            "fleet.capacity_kwh": capacity_kwh,
        }
        try:
            case = Casebook(self.base.replace(changes), self.meters).case()
            case = self.case = case.for_policy(case.policies[0])
            plan = self.plan = plan_day(case.fleet, case.rules)
            sampled = case.sample(range(day, day + 1)).days(case.fleet)
            self.model = DayModel(
                case.fleet, case.rules, case.operation, plan, case.policies[0], *sampled
            )
        except GridchorusError as error:
            self.problem = str(error)
        for model in filter(None, (self, self.model)):
            release(model)

    def step(self) -> None:
        if self.model is not None and self.model.running:
            self.model.step()
        self.running = self.model is not None and self.model.running
