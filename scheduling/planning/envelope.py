"""The chance constraints of Problem 3, for any units and any periods (Proposition 1)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scheduling.arrays import Flags, Floats, Ints
from scheduling.jit import kernel
from scheduling.periods import Periods
from scheduling.planning.margins import Margins
from scheduling.planning.units import DispatchUnits

SCALE_STEPS = 100
"""A margin scale is a multiple of one over this."""
TOLERANCE = 1e-9


class Limits(NamedTuple):
    """Boxes on the mean battery power p in each period and on cumsum(hours·p), (units, periods)."""

    hours: Floats
    power_low_kw: Floats
    power_high_kw: Floats
    energy_low_kwh: Floats
    energy_high_kwh: Floats

    def idle_where(self, idle: Flags) -> "Limits":
        """The same, with the power of the `idle` units held at zero."""
        return Limits(self.hours, *(np.where(idle[:, None], 0.0, box) for box in self[1:]))

    def reach_kwh(self) -> tuple[Floats, Floats]:
        """The least and most energy that each period can end on, if all earlier limits are kept."""
        return _reach(*self)

    def broken(self) -> Flags:
        """Where no power can keep the limits, (units, periods)."""
        least, most = self.reach_kwh()
        return (self.power_low_kw > self.power_high_kw + TOLERANCE) | (least > most + TOLERANCE)


@dataclass(frozen=True)
class ChanceConstraints:
    """Limits and their margins, (units, periods). They are kept apart so margins can be scaled."""

    periods: Periods
    demand_kw: Floats
    min_draw_kw: Floats
    max_draw_kw: Floats
    inverter_kw: Floats
    """(units, 1)"""
    idle_kwh: Floats
    """The charge at the end of each period if the battery were left alone."""
    lowest_kwh: Floats
    highest_kwh: Floats
    discharge_margin_kw: Floats
    charge_margin_kw: Floats
    empty_margin_kwh: Floats
    full_margin_kwh: Floats

    @classmethod
    def build(
        cls,
        units: DispatchUnits,
        periods: Periods,
        margins: Margins,
        terminal_soc: tuple[float, float] | None,
    ) -> "ChanceConstraints":
        """Eq. (10) and (18). Without `terminal_soc` the last period is like the others."""
        forecast = units.forecast.over(periods)
        sigma_kw, sigma_kwh = forecast.sigma_kw, forecast.sigma_kwh(periods.hours)
        lowest, highest = (
            np.repeat(size[:, None], len(periods), axis=1)
            for size in (units.floor_kwh, units.capacity_kwh)
        )
        high, low = (np.full(len(periods), z) for z in (margins.energy_high, margins.energy_low))
        if terminal_soc is not None:
            lowest[:, -1] = np.maximum(terminal_soc[0] * units.capacity_kwh, units.floor_kwh)
            highest[:, -1] = terminal_soc[1] * units.capacity_kwh
            high[-1], low[-1] = margins.terminal_high, margins.terminal_low
        lost_kwh = np.cumsum(periods.mean(units.loss_kwh) * periods.lengths, axis=1)
        return cls(
            periods=periods,
            demand_kw=forecast.mean_kw,
            min_draw_kw=periods.mean(units.min_draw_kw),
            max_draw_kw=periods.mean(units.max_draw_kw),
            inverter_kw=units.inverter_kw[:, None],
            idle_kwh=units.initial_kwh[:, None] - lost_kwh,
            lowest_kwh=lowest,
            highest_kwh=highest,
            discharge_margin_kw=margins.power_high * sigma_kw,
            charge_margin_kw=margins.power_low * sigma_kw,
            empty_margin_kwh=high * sigma_kwh,
            full_margin_kwh=low * sigma_kwh,
        )

    def limits(self, scale: Floats) -> Limits:
        """The deterministic limits with each unit's margins times its `scale`, eq. (36)."""
        scale = scale[:, None]
        return Limits(
            self.periods.hours,
            np.maximum(
                scale * self.discharge_margin_kw - self.inverter_kw,
                self.min_draw_kw - self.demand_kw,
            ),
            np.minimum(
                self.inverter_kw - scale * self.charge_margin_kw, self.max_draw_kw - self.demand_kw
            ),
            self.lowest_kwh + scale * self.empty_margin_kwh - self.idle_kwh,
            self.highest_kwh - scale * self.full_margin_kwh - self.idle_kwh,
        )

    def margin_scale(self, ceiling: float = 1.0) -> tuple[Floats, Flags]:
        """Each unit's largest scale that fits, and the units that do not fit even at 0."""
        draw = (self.min_draw_kw - self.demand_kw, self.max_draw_kw - self.demand_kw)
        charge = (self.lowest_kwh - self.idle_kwh, self.highest_kwh - self.idle_kwh)
        power = (*draw, self.discharge_margin_kw, self.charge_margin_kw)
        energy = (*charge, self.empty_margin_kwh, self.full_margin_kwh)
        fitting = _largest_feasible_scale(
            self.periods.hours,
            tuple(map(np.ascontiguousarray, power)),
            self.inverter_kw.ravel(),
            tuple(map(np.ascontiguousarray, energy)),
            round(ceiling * SCALE_STEPS),
        )
        return np.maximum(fitting, 0) / SCALE_STEPS, fitting < 0


@kernel
def _reach(
    hours: Floats, power_low: Floats, power_high: Floats, energy_low: Floats, energy_high: Floats
) -> tuple[Floats, Floats]:
    least, most = np.empty(power_low.shape), np.empty(power_low.shape)
    for unit in range(len(least)):
        low = high = 0.0
        for k in range(len(hours)):
            low = max(low + hours[k] * power_low[unit, k], energy_low[unit, k])
            high = min(high + hours[k] * power_high[unit, k], energy_high[unit, k])
            least[unit, k], most[unit, k] = low, high
    return least, most


@kernel
def _largest_feasible_scale(
    hours: Floats,
    power: tuple[Floats, ...],
    inverter_kw: Floats,
    energy: tuple[Floats, ...],
    ceiling: int,
) -> Ints:
    """Bisect for each unit's largest feasible scale, in `SCALE_STEPS` up to `ceiling`, or −1.

    `power` and `energy` hold, as (units, periods), the lower and upper limit and the full margin
    on each. The margins on power are kept from the inverter's limit.
    """
    min_kw, max_kw, discharge_kw, charge_kw = power
    lowest_kwh, highest_kwh, empty_kwh, full_kwh = energy
    fitting = np.full(len(min_kw), -1)
    for unit in range(len(fitting)):
        failing, inverter = ceiling + 1, inverter_kw[unit]
        while failing - fitting[unit] > 1:
            middle = ceiling if failing > ceiling else (fitting[unit] + failing) // 2
            scale, low, high, fault = middle / SCALE_STEPS, 0.0, 0.0, 0.0
            for k in range(len(hours)):
                least = max(scale * discharge_kw[unit, k] - inverter, min_kw[unit, k])
                most = min(inverter - scale * charge_kw[unit, k], max_kw[unit, k])
                low = max(low + hours[k] * least, lowest_kwh[unit, k] + scale * empty_kwh[unit, k])
                high = min(high + hours[k] * most, highest_kwh[unit, k] - scale * full_kwh[unit, k])
                fault = max(fault, max(least - most, low - high))
            if fault > TOLERANCE:
                failing = middle
            else:
                fitting[unit] = middle
    return fitting
