"""One policy's simulated days in a run's data: its schedule, its imbalance and its reserve."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from scheduling import reserve
from scheduling.arrays import Floats
from scheduling.correction import CorrectedReserve
from scheduling.prices import Flows
from scheduling.scoring import SIDE_SIGNS
from scheduling.sizing import Sizing
from sim.results.clock import block_numbers
from sim.results.header import settings
from sim.results.money import DailyCosts, daily_costs, level_costs, prices_in
from sim.results.schema.shared import LevelCost

_LEVELS = (0.9, 0.95, 0.99, 0.999)


class PolicyDays:
    """Tables are (days, steps), for all households.

    With `own_schedule`, the day-ahead schedule is the policy's own mean draw on the other days,
    and not the dispatcher's. That is the default for a policy without requests.

    The reserve is read from the data, as the dispatcher sized it. Its rule is applied here only to
    say what another schedule or level would need, and to open results that do not store it.
    """

    def __init__(self, policy: xr.Dataset, own_schedule: bool | None = None) -> None:
        self._data, simulation = policy, settings(policy)["simulation"]
        self.sizing = Sizing(
            block_numbers(policy), simulation["reserve_level"], simulation["demand"] == "errors"
        )
        self.day_ahead_kw = policy.get("day_ahead_kw", policy["generation_kw"]).to_numpy()
        self.imbalance_kw = policy["imbalance_kw"].to_numpy()
        self.moved_kw = policy["moved_kw"].to_numpy() if "moved_kw" in policy else np.zeros(1)
        self.draw_kw = self.imbalance_kw + self.day_ahead_kw + self.moved_kw
        is_baseline = not policy["uses_requests"]
        self._as_sized = own_schedule in (None, is_baseline) and "held_up_kw" in policy
        if is_baseline if own_schedule is None else own_schedule:
            self.day_ahead_kw = self.day_ahead_kw + self.imbalance_kw.mean(axis=0)
            self.imbalance_kw = reserve.unpredictable_kw(self.imbalance_kw)

    @property
    def issued_kw(self) -> Floats:
        """The one day-ahead schedule that goes out, and that the real day is scored against."""
        return self.day_ahead_kw if self._data["uses_requests"] else self.draw_kw.mean(axis=0)

    @cached_property
    def held_kw(self) -> Floats:
        """The upward and the downward reserve to hold, (2, steps)."""
        if self._as_sized:
            return self._sides("held_{}_kw")
        if "up_factor" not in self._data:
            return self.sampled_kw
        factor, ceiling_kw = self._sides("{}_factor"), self._sides("{}_ceiling_kw")
        if "held_up_kw" not in self._data:
            return CorrectedReserve.scaled(self.sampled_kw, factor, ceiling_kw).held_kw
        other_kw, unsmoothed_kw = (
            CorrectedReserve.scaled(sampled_kw, factor, ceiling_kw).held_kw
            for sampled_kw in (self.sampled_kw, self._sides("uncorrected_{}_kw"))
        )
        return other_kw * _ratio(self._sides("held_{}_kw"), unsmoothed_kw)

    @cached_property
    def sampled_kw(self) -> Floats:
        """The same before its correction from measured days."""
        if self._as_sized:
            return self._sides("uncorrected_{}_kw")
        return self.sizing.reserve_kw(self.imbalance_kw)

    def _sides(self, name: str) -> Floats:
        return np.array([self._data[name.format(side)] for side in SIDE_SIGNS])

    @property
    def by_time_kw(self) -> Floats:
        """What each step would need by itself, (2, steps)."""
        return np.array(reserve.reserve_kw(self.imbalance_kw, self.sizing.level, axis=0))

    @property
    def factor(self) -> Floats:
        """What the correction has multiplied the reserve by."""
        return _ratio(self.held_kw, self.sampled_kw)

    @property
    def gained_kwh(self) -> Floats:
        """Each day's last charge less the mean charge at midnight."""
        policy = self._data
        stored_kwh = policy["stored_kwh"].to_numpy()
        if "midnight_kwh" in policy:
            return stored_kwh[:, -1] - policy["midnight_kwh"].to_numpy()
        initial_kwh = float(policy["initial_kwh"].mean()) * policy.attrs["households"]
        return stored_kwh[:, -1] - (initial_kwh if stored_kwh.any() else 0.0)

    def by_level(self) -> list[LevelCost]:
        """Each level's reserve is sized on the same days that it is costed on."""
        flows = {
            level: self._flows(replace(self.sizing, level=level).reserve_kw(self.imbalance_kw))
            for level in sorted({*_LEVELS, self.sizing.level})
        }
        return level_costs(self._data, flows, self._costs)

    def costs(self) -> DailyCosts:
        return self._costs(self._flows(self.held_kw))

    def _flows(self, held_kw: Floats) -> Flows:
        policy, schedule_kw = self._data, self.draw_kw - self.imbalance_kw
        hours = policy.sizes["step"] * policy.attrs["step_minutes"] / 60
        discharge_kw = policy["discharged_kwh"].to_numpy()[:, None] / hours
        day_ahead_kw = schedule_kw - self.moved_kw
        return Flows(day_ahead_kw, schedule_kw, self.draw_kw, discharge_kw, *held_kw)

    def _costs(self, flows: Flows) -> DailyCosts:
        """A day that leaves the batteries emptier has not saved that energy, and pays for it."""
        policy = self._data
        price = prices_in(policy).marginal_price(self.day_ahead_kw / policy.attrs["households"])
        return daily_costs(policy, flows) | {"refill": -price.mean() * self.gained_kwh}


def _ratio(held_kw: Floats, sampled_kw: Floats) -> Floats:
    return np.divide(held_kw, sampled_kw, np.ones(held_kw.shape), where=sampled_kw > 0)
