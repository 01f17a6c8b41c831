"""What the readings so far say of the rest of the day, for the pooled battery and for each home."""

from typing import NamedTuple

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.jit import kernel
from scheduling.planning.planner import FleetReadings
from scheduling.planning.priced.forecasts import Forecasts


class Outlook(NamedTuple):
    """The last axis is the day."""

    now: int
    stored_kwh: Floats
    """Each home's charge."""
    error_kw: Floats
    """A household's forecast error in all steps: as read so far, and then as predicted."""
    local_kw: Floats
    """What each home's latest error adds to the fleet's."""
    pooled_kwh: Floats
    """The virtual battery's charge."""

    @classmethod
    def of(cls, forecasts: Forecasts, mean_kw: Floats, readings: FleetReadings) -> "Outlook":
        """`mean_kw` is the homes' forecast."""
        now, learnt = readings.now, forecasts.predictions[readings.now]
        fleet = (readings.mean_demand_kw, forecasts.mean_kw, readings.error_day)
        error_kw = _errors_kw(*fleet, learnt.weights, learnt.pull, learnt.residuals)
        stored_kwh = np.ascontiguousarray(readings.stored_kwh)
        local_kw = np.zeros(stored_kwh.shape)
        if now:
            local_kw = readings.demand_kw[:, -1] - mean_kw[:, now - 1, None]
            local_kw -= forecasts.loading[:, None] * error_kw[now - 1]
        pooled_kwh = np.add.reduce(forecasts.controlled[:, None] * stored_kwh) / len(stored_kwh)
        return cls(now, stored_kwh, error_kw, local_kw, pooled_kwh)

    def ignoring_kw(self, forecasts: Forecasts, steps: slice) -> Floats:
        """The expected draw of the homes that ignore requests, (those homes, `steps`, days)."""
        errors = (self.error_kw, self.local_kw, forecasts.persistence)
        return forecasts.non_followers.draw_kw(steps, self.stored_kwh, *errors)

    def deviation_kw(self, forecasts: Forecasts) -> Floats:
        """How much more than forecast the virtual battery's demand is, for the rest of today."""
        others, today, homes = forecasts.non_followers, slice(self.now, None), len(self.local_kw)
        loading = forecasts.loading.sum()
        if not len(others.rows):
            return np.asarray(loading / homes * self.error_kw[today])
        loading -= others.loading[others.ignored == 1].sum()
        unplanned_kw = others.unplanned_kw(today, self.ignoring_kw(forecasts, today))
        return np.asarray((loading * self.error_kw[today] + unplanned_kw) / homes)


@kernel
def _errors_kw(
    read_kw: Floats,
    mean_kw: Floats,
    left_out: Ints,
    weights: Floats,
    pull: Floats,
    residuals: Floats,
) -> Floats:
    """The errors of `read_kw` (steps, days), and then what `Regression.predict` makes of them."""
    (now, days), later = read_kw.shape, weights.shape[1]
    error_kw, moved = np.zeros((now + later, days)), np.zeros(days)
    for past in range(now):
        seen = error_kw[past]
        for day in range(days):
            seen[day] = read_kw[past, day] - mean_kw[past]
            if left_out[day] >= 0:
                moved[day] += seen[day] * pull[past, left_out[day]]
        for step in range(later):
            weight, row = weights[past, step], error_kw[now + step]
            for day in range(days):
                row[day] += weight * seen[day]
    for day in range(days):
        for step in range(later if left_out[day] >= 0 else 0):
            error_kw[now + step, day] -= moved[day] * residuals[left_out[day], step]
    return error_kw
