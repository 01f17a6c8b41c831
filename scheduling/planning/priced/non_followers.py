"""What homes draw when they ignore their requests and store their own surplus."""

from dataclasses import dataclass

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.batteries import respond, unpack
from scheduling.fleet import Fleet
from scheduling.jit import depends_on, kernel
from scheduling.planning.priced import tuning
from scheduling.planning.priced.participants import Participants


@dataclass(frozen=True)
class NonFollowers:
    """The homes with a battery that are expected to ignore some or all of their requests."""

    rows: Ints
    ignored: Floats
    """The share that each is expected to ignore. It is 1 where the plan has left the home out."""
    physics: Floats
    demand_kw: Floats
    min_draw_kw: Floats
    loading: Floats
    scatter_kw: Floats
    """Their latest errors less the fleet's part, (homes, steps, errors)."""
    planned_kw: Floats
    """What the day-ahead plan expects each to draw without requests, (homes, steps)."""

    @classmethod
    def of(
        cls, fleet: Fleet, homes: Participants, loading: Floats, common_kw: Floats, hours: float
    ) -> "NonFollowers":
        """`common_kw` is the mean household's past errors, (steps, days)."""
        ignored = np.where(homes.physics[:, 1] > 0, fleet.ignored_share, 1.0)
        rows = np.flatnonzero(fleet.batteries.usable & (ignored > 0))
        latest = slice(tuning.PASSIVE_ERRORS)
        scatter_kw = (
            fleet.error_kw[rows, :, latest] - loading[rows, None, None] * common_kw[:, latest]
        )
        return cls(
            rows,
            ignored[rows],
            fleet.batteries.subset(rows).physics(hours),
            fleet.forecast.mean_kw[rows],
            fleet.min_draw_kw[rows],
            loading[rows],
            np.ascontiguousarray(scatter_kw - scatter_kw.mean(axis=2, keepdims=True)),
            homes.demand_kw[rows],
        )

    def draw_kw(
        self, steps: slice, stored_kwh: Floats, error_kw: Floats, local_kw: Floats, lasting: Floats
    ) -> Floats:
        """Their expected draw in `steps`, (homes, steps, days), from all homes' present charge.

        `error_kw` is the fleet's. The share `lasting` of each home's `local_kw` adds to it.
        """
        demand_kw = self.demand_kw[:, steps, None] + self.loading[:, None, None] * error_kw[steps]
        demand_kw += lasting[: demand_kw.shape[1], None] * local_kw[self.rows, None]
        given = (
            stored_kwh[self.rows],
            demand_kw,
            self.scatter_kw[:, steps],
            self.min_draw_kw[:, steps],
        )
        return _mean_draw_kw(self.physics, *map(np.ascontiguousarray, given))

    def unplanned_kw(self, steps: slice, draw_kw: Floats) -> Floats:
        """How much more those that the plan left out will draw in all, (steps, days)."""
        return np.asarray(
            (draw_kw - self.planned_kw[:, steps, None])[self.ignored == 1].sum(axis=0)
        )


@kernel
@depends_on("../../batteries.py")
def _mean_draw_kw(
    physics: Floats, stored_kwh: Floats, demand_kw: Floats, scatter_kw: Floats, min_kw: Floats
) -> Floats:
    (homes, steps, days), errors = demand_kw.shape, scatter_kw.shape[2]
    draw_kw = np.zeros(demand_kw.shape)
    for home in range(homes):
        battery = unpack(physics[home])
        for error in range(errors):
            stored = stored_kwh[home].copy()
            for step in range(steps):
                demand, draw = demand_kw[home, step], draw_kw[home, step]
                scatter, limit = scatter_kw[home, step, error], min_kw[home, step]
                for day in range(days):
                    net = demand[day] + scatter
                    power, curtailed, stored[day] = respond(battery, stored[day], -net, net, limit)
                    draw[day] += (net + power + curtailed) / errors
    return draw_kw
