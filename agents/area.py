"""An area: it passes the dispatcher's orders on to the homes behind one substation."""

import mesa

from agents.hems import HemsAgent
from scheduling.arrays import Floats, Ints
from scheduling.planning.planner import Orders


class AreaAgent(mesa.Agent):
    """A fleet without areas has one, which holds every home."""

    def __init__(self, model: mesa.Model, number: int, homes: list[HemsAgent]) -> None:
        super().__init__(model)
        self._number, self._homes = number, homes

    def deliver(self, orders: Orders, group: Ints, share: Floats, firm_until: int) -> None:
        """Give each home its own requests, and its `share` of the area's one broadcast curve."""
        for hems in self._homes:
            shape_kw = share[hems.home] * orders.shape_kw[group[hems.home], self._number]
            hems.receive(orders.request_kw[hems.home], shape_kw, firm_until)
