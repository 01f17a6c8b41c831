"""An area agent: it sets the limits of the homes behind one substation, and passes orders on."""

import datetime
from collections.abc import Sequence

import mesa

from agents.hems import HemsAgent
from agents.premises import Premises
from scheduling.arrays import Floats, Ints
from scheduling.fleet import Fleet
from scheduling.network import Network
from scheduling.planning.planner import Orders


class AreaAgent(mesa.Agent):
    """A fleet without areas has one, which holds every home."""

    def __init__(
        self, model: mesa.Model, number: int, homes: Ints, network: Network | None
    ) -> None:
        """`homes` are the places of the area's homes in the fleet."""
        super().__init__(model)
        self.homes, self._number, self._network = homes, number, network

    def plan_limits(self, date: datetime.date, fleet: Fleet) -> Floats:
        """The least draw that each of the area's homes may have on `date`, (homes, steps)."""
        assert self._network is not None
        return self._network.plan_limits(date, fleet.subset(self.homes))

    def start(self, premises: Premises, all_hems: Sequence[HemsAgent]) -> None:
        """Connect to the area's meters and HEMS for a day."""
        self._premises, self._hems = premises, [all_hems[home] for home in self.homes]
        self.followers = [hems for hems in self._hems if hems.solver.policy.uses_requests]
        """The homes whose bill depends on requests."""

    def step(self) -> None:
        """Revise the homes' limits from their draws so far, if that is due."""
        now, log = self._premises.now, self._premises.log
        if self._network is not None and now in self._network.revision_steps:
            log.min_draw_kw[self.homes, now:] = self._network.revise_limits(
                self.homes, log.draw_kw[self.homes, :now], log.min_draw_kw[self.homes, now:]
            )
            for hems in self._hems:
                hems.receive_limits()

    def deliver(self, orders: Orders, group: Ints, share: Floats, firm_until: int) -> None:
        """Give each home its requests, and its `share` of the curve that is broadcast to all."""
        for hems in self.followers:
            shape_kw = share[hems.home] * orders.shape_kw[group[hems.home], self._number]
            hems.receive_requests(orders.request_kw[hems.home], shape_kw, firm_until)
