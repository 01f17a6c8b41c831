"""An area agent: it sets the limits of the homes behind one substation, and passes orders on."""

import datetime
from collections.abc import Sequence

import mesa

from agents.hems import Controller
from agents.hems_inputs import HemsInputs
from scheduling.arrays import Floats, Ints
from scheduling.fleet import Fleet
from scheduling.native.home_tables import Guides
from scheduling.network import Network


class AreaAgent(mesa.Agent):
    """A fleet without areas has one, which holds every home."""

    def __init__(self, model: mesa.Model, homes: Ints, network: Network | None) -> None:
        """`homes` are the places of the area's homes in the fleet."""
        super().__init__(model)
        self.homes, self._network = homes, network

    def plan_limits(self, date: datetime.date, fleet: Fleet) -> Floats:
        """The least draw that each of the area's homes may have on `date`, (homes, steps)."""
        assert self._network is not None
        return self._network.plan_limits(date, fleet.subset(self.homes))

    def start(self, inputs: HemsInputs, controllers: Sequence[Controller]) -> None:
        """Connect to the area's meters and HEMS for a day. `controllers` has each home's."""
        self._inputs = inputs
        self._hems = [*dict.fromkeys(map(controllers.__getitem__, self.homes.tolist()))]
        self.followers = [hems for hems in self._hems if hems.solver.policy.uses_requests]
        """The homes whose bill depends on requests."""

    def step(self) -> None:
        """Revise the homes' limits from their draws so far, if that is due."""
        now, log = self._inputs.premises.now, self._inputs.premises.log
        if self._network is not None and now in self._network.revision_steps:
            log.min_draw_kw[self.homes, now:] = self._network.revise_limits(
                self.homes, log.draw_kw[self.homes, :now], log.min_draw_kw[self.homes, now:]
            )
            for hems in self._hems:
                hems.receive_limits()

    def deliver(self, guides: Guides, firm_until: int) -> None:
        """Pass new orders on to the homes. From the step `firm_until` on they are provisional."""
        self._inputs.guides, self._inputs.firm_until = guides, firm_until
        for hems in self.followers:
            hems.receive_requests()
