"""An area: it shares a curve out among the homes behind one substation."""

import mesa

from scheduling.arrays import Floats, Ints
from scheduling.planning.allocation import Requests, allocate
from scheduling.planning.reissue import reissue
from scheduling.planning.rules import Rules
from scheduling.planning.units import Units


class AreaAgent(mesa.Agent):
    """Runs Step II for its `homes`. A fleet without areas has one, which follows the schedule."""

    def __init__(self, model: mesa.Model, homes: Ints, group: Ints, rules: Rules) -> None:
        super().__init__(model)
        self.homes, self._group, self._rules = homes, group[homes], rules

    def request(self, fleet: Units, target_kw: Floats) -> Requests:
        """The day-ahead requests to this area's homes."""
        rules = self._rules
        return allocate(
            fleet.of(self.homes),
            self._group,
            rules.group_periods,
            target_kw,
            rules.home_margins,
            rules.terminal_soc,
            rules.solver,
        )

    def request_again(
        self, fleet: Units, target_kw: Floats, now: int, readings: tuple[Floats, Floats, Floats]
    ) -> tuple[Floats, Ints]:
        """`reissue` for this area. `readings` are each home's charge, error and request."""
        stored_kwh, error_kw, request_kw = (reading[self.homes] for reading in readings)
        own = fleet.of(self.homes)
        return reissue(
            own, self._group, self._rules, now, target_kw, stored_kwh, error_kw, request_kw
        )
