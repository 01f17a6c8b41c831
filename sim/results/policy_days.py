"""One policy's simulated days in a run's data: its schedule, its imbalance and its reserve."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from scheduling import reserve
from scheduling.arrays import Floats
from scheduling.prices import Flows
from scheduling.sizing import Correction, Sizing
from sim.results.clock import block_numbers
from sim.results.header import settings
from sim.results.money import DailyCosts, daily_costs, level_costs, prices_in
from sim.results.schema.money import LevelCost

_LEVELS = (0.9, 0.95, 0.99, 0.999)


class PolicyDays:
    """Tables are (days, steps), for all households.

    With `own_schedule`, the day-ahead schedule is the policy's own mean draw on the other days,
    and not the dispatcher's. That is the default for a policy without requests.
    """

    def __init__(self, own: xr.Dataset, own_schedule: bool | None = None) -> None:
        self._own, simulation = own, settings(own)["simulation"]
        self.sizing = Sizing(
            block_numbers(own), simulation["reserve_level"], simulation["demand"] == "errors"
        )
        self.day_ahead_kw = own.get("day_ahead_kw", own["generation_kw"]).to_numpy()
        self.imbalance_kw = own["imbalance_kw"].to_numpy()
        self.moved_kw = own["moved_kw"].to_numpy() if "moved_kw" in own else np.zeros(1)
        self.draw_kw = self.imbalance_kw + self.day_ahead_kw + self.moved_kw
        if not own["uses_requests"] if own_schedule is None else own_schedule:
            self.day_ahead_kw = self.day_ahead_kw + self.imbalance_kw.mean(axis=0)
            self.imbalance_kw = reserve.unpredictable_kw(self.imbalance_kw)

    @property
    def issued_kw(self) -> Floats:
        """The one day-ahead schedule that goes out, and that the real day is scored against."""
        return self.day_ahead_kw if self._own["uses_requests"] else self.draw_kw.mean(axis=0)

    @cached_property
    def held_kw(self) -> Floats:
        """The upward and the downward reserve to hold, (2, steps)."""
        if "up_factor" not in self._own:
            return self.sampled_kw
        parts = (
            [self._own[f"{side}_{part}"] for side in ("up", "down")] for part in Correction._fields
        )
        return Correction(*map(np.array, parts)).applied_kw(self.sampled_kw)

    @cached_property
    def sampled_kw(self) -> Floats:
        """The same before its correction from measured days."""
        return self.sizing.reserve_kw(self.imbalance_kw)

    @property
    def by_time_kw(self) -> Floats:
        """What each step would need by itself, (2, steps)."""
        return np.array(reserve.reserve_kw(self.imbalance_kw, self.sizing.level, axis=0))

    @property
    def factor(self) -> Floats:
        """What the correction has multiplied the reserve by."""
        held_kw = self.held_kw
        return np.divide(held_kw, self.sampled_kw, np.ones(held_kw.shape), where=held_kw > 0)

    @property
    def gained_kwh(self) -> Floats:
        """Each day's last charge less the mean charge at midnight."""
        own = self._own
        stored_kwh = own["stored_kwh"].to_numpy()
        if "midnight_kwh" in own:
            return stored_kwh[:, -1] - own["midnight_kwh"].to_numpy()
        initial_kwh = float(own["initial_kwh"].mean()) * own.attrs["households"]
        return stored_kwh[:, -1] - (initial_kwh if stored_kwh.any() else 0.0)

    def by_level(self) -> list[LevelCost]:
        """Each level's reserve is sized on the same days that it is costed on."""
        flows = {
            level: self._flows(replace(self.sizing, level=level).reserve_kw(self.imbalance_kw))
            for level in sorted({*_LEVELS, self.sizing.level})
        }
        return level_costs(self._own, {at: (own, self._costs(own)) for at, own in flows.items()})

    def costs(self) -> DailyCosts:
        return self._costs(self._flows(self.held_kw))

    def _flows(self, held_kw: Floats) -> Flows:
        own, schedule_kw = self._own, self.draw_kw - self.imbalance_kw
        hours = own.sizes["step"] * own.attrs["step_minutes"] / 60
        discharge_kw = own["discharged_kwh"].to_numpy()[:, None] / hours
        day_ahead_kw = schedule_kw - self.moved_kw
        return Flows(day_ahead_kw, schedule_kw, self.draw_kw, discharge_kw, *held_kw)

    def _costs(self, flows: Flows) -> DailyCosts:
        """A day that leaves the batteries emptier has not saved that energy, and pays for it."""
        own, prices = self._own, prices_in(self._own)
        assert prices
        price = prices.marginal_price(self.day_ahead_kw / own.attrs["households"])
        return daily_costs(own, flows) | {"refill": -price.mean() * self.gained_kwh}
