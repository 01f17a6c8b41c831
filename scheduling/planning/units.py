"""The units that Problem 3 dispatches: homes, areas, or the whole fleet as one."""

from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from scheduling.arrays import Flags, Floats, Ints
from scheduling.forecast import Forecast


@dataclass(frozen=True)
class DispatchUnits:
    """What a planner knows of each unit. Sizes are (units,), and tables (units, steps)."""

    forecast: Forecast
    capacity_kwh: Floats
    floor_kwh: Floats
    inverter_kw: Floats
    initial_kwh: Floats
    loss_kwh: Floats
    """The energy that the batteries are expected to lose in each step."""
    min_draw_kw: Floats
    max_draw_kw: Floats
    """A request must lie between these two."""
    curtailed_draw_kw: Floats
    """The draw while PV is curtailed, which is minus the export limit. May be minus infinity."""

    def __len__(self) -> int:
        return len(self.capacity_kwh)

    @property
    def has_battery(self) -> Flags:
        return self.capacity_kwh > 0

    def subset(self, members: Ints | slice) -> "DispatchUnits":
        if not isinstance(members, slice) and len(members) == len(self):
            return self  # Members ascend, and a copy of a large forecast is worth avoiding.
        rest = (getattr(self, field.name)[members] for field in fields(self)[1:])
        return DispatchUnits(self.forecast.subset(members), *rest)

    def after(self, step: int) -> "DispatchUnits":
        sizes = (self.capacity_kwh, self.floor_kwh, self.inverter_kw, self.initial_kwh)
        tables = (self.loss_kwh, self.min_draw_kw, self.max_draw_kw, self.curtailed_draw_kw)
        return DispatchUnits(
            self.forecast.after(step), *sizes, *(table[:, step:] for table in tables)
        )

    def pooled(
        self, pool: Ints, min_kw: Floats, max_kw: Floats, scale: float = 1.0
    ) -> "DispatchUnits":
        """Sums over the units with the same number in `pool`, times `scale`: eq. (24) in space.

        `min_kw` and `max_kw` limit each pool's draw, and so do its members' export limits.
        """
        count, shape = len(min_kw), (len(min_kw), self.loss_kwh.shape[1])
        ends = np.searchsorted(pool[members := np.argsort(pool, kind="stable")], range(count + 1))
        adder = sparse.csr_array((np.full(len(self), scale), members, ends), (count, len(self)))

        def add(values: Floats) -> Floats:
            return (adder @ values.reshape(len(self), -1)).reshape(count, *values.shape[1:])

        least, most = (np.broadcast_to(kw[:, None], shape) for kw in (min_kw, max_kw))
        if np.isfinite(self.curtailed_draw_kw).any():
            demand_kw, inverter_kw = self.forecast.mean_kw, self.inverter_kw[:, None]
            lowest_kw = np.maximum(demand_kw - inverter_kw, self.curtailed_draw_kw)
            held = self.max_draw_kw <= self.curtailed_draw_kw
            least = np.maximum(least, add(lowest_kw))
            most = np.minimum(most, add(np.where(held, lowest_kw, demand_kw + inverter_kw)))
        return DispatchUnits(
            Forecast(add(self.forecast.mean_kw), add(self.forecast.factor_kw)),
            add(self.capacity_kwh),
            add(self.floor_kwh),
            add(self.inverter_kw),
            add(self.initial_kwh),
            add(self.loss_kwh),
            min_draw_kw=least,
            max_draw_kw=most,
            curtailed_draw_kw=np.broadcast_to(-np.inf, shape),
        )
