"""Equipment that the product does not have, added without a change to its source."""

from dataclasses import dataclass

import numpy as np

from scheduling.devices import Device
from scheduling.network import Network


@dataclass
class PoolPump(Device):
    """It runs from 10:00 to 14:00. Its state counts the hours that it has ever run."""

    power_kw: np.ndarray
    name = "pool_pump"

    def subset(self, homes):
        return PoolPump(self.power_kw[homes])

    def expected_kw(self, day):
        return np.outer(self.power_kw, (day.clock_hours >= 10) & (day.clock_hours < 14))

    def step(self, day, step, log):
        power_kw, hours = self.expected_kw(day)[:, step, None], log.state[self.name]
        log.power_kw[self.name][:, step] = power_kw
        hours[:, step + 1] = hours[:, step] + day.step_hours * (power_kw > 0)


class OddDays(Network):
    """On odd dates the homes of the second area may export 0.2 kW. All else is free."""

    def plan_limits(self, date, homes):
        limited = (date.day % 2 == 1) & (homes.area == 1)
        return np.where(limited[:, None], -0.2, homes.min_draw_kw)


class Fuse(Network):
    """At noon, an area that has just exported over `max_kw` a home is stopped from exporting."""

    revision_steps = (12,)

    def __init__(self, max_kw):
        self.max_kw = max_kw

    def plan_limits(self, date, homes):
        return homes.min_draw_kw

    def revise_limits(self, homes, draw_kw, min_draw_kw):
        return np.where(draw_kw[:, -1].mean(axis=0) < -self.max_kw, 0.0, min_draw_kw)
