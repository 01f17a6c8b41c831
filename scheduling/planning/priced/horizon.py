"""The virtual battery's problem from any step of the day until noon on the next."""

from dataclasses import dataclass

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.planning.priced import tuning
from scheduling.planning.priced.members import pooled
from scheduling.planning.priced.participants import Participants
from scheduling.planning.priced.virtual_battery import VirtualBattery
from scheduling.planning.settings import DispatchSettings


@dataclass(frozen=True)
class Horizon:
    """The inputs over the horizon. Tomorrow is assumed to have today's demand and prices."""

    settings: DispatchSettings
    today: Ints
    """The step of today that each step of the horizon is like."""
    demand_kw: Floats
    error_kw: Floats
    """The mean household's past errors, (days, steps of the horizon)."""
    battery: VirtualBattery
    """The whole horizon from midnight, without margins. `battery_from` adds those."""

    @classmethod
    def of(
        cls, parts: Participants, homes: Participants, error_kw: Floats, settings: DispatchSettings
    ) -> "Horizon":
        """`parts` are the areas, or else the homes. `error_kw` is a household's, (days, steps)."""
        day, prices, count = settings.day, settings.prices, len(homes.physics)
        assert prices
        one, unlimited_kw = np.zeros(len(parts.physics), np.intp), np.array([np.inf])
        fleet = pooled(parts, one, one[:1], -unlimited_kw, unlimited_kw)
        # No room is needed for a surplus that will be curtailed.
        uncurtailed = (parts.min_draw_kw > parts.export_limit_kw).all(axis=1)
        uncurtailed &= not settings.homes_curtail
        forced_kw = np.clip(parts.demand_kw - parts.max_draw_kw, 0.0, parts.physics[:, 2:3])
        round_trip = fleet.physics[0, 4] / fleet.physics[0, 5]
        morning = np.flatnonzero(day.clock_hours < tuning.END_HOUR)
        today = np.append(np.arange(day.steps), morning)
        demand_kw = fleet.demand_kw[0] / count
        curtailable_kw = np.full(day.steps, -np.inf)
        if settings.homes_curtail:
            lowest_kw = np.where(homes.physics[:, 1:2] > 0, 0.0, homes.export_limit_kw)
            curtailable_kw = np.maximum(homes.demand_kw, lowest_kw).mean(axis=0)
        marginal = prices.marginal_price(demand_kw)
        shortfall = (1 - settings.reserve_level) * prices.shortfall
        empty_price = settings.margin_weight * (prices.reserve_up + shortfall)
        full_price = settings.margin_weight * (prices.reserve_down + shortfall)
        sunny = settings.homes_curtail & (demand_kw < 0)
        top_price = np.abs(marginal).max() + prices.wear + prices.intraday + 2 * prices.slope
        top_price += 24 * (empty_price + full_price).max()
        # The generation range is the dispatcher's own, so it overrules the homes' limits.
        min_kw, max_kw = (
            np.clip(limit[0, today] / count, *settings.generation_range_kw)
            for limit in (fleet.min_draw_kw, fleet.max_draw_kw)
        )
        battery = VirtualBattery(
            step_hours=day.step_hours,
            physics=fleet.physics[0] / np.array([count] * 3 + [1] * 3),
            sigma_kw=tuning.WEAR_SCATTER_SHARE * fleet.sigma_kw[0, today] / count,
            energy_price=prices.energy[today],
            slope=prices.slope,
            wear=prices.wear,
            final_value=max(float(marginal.mean()) - tuning.FINAL_WEAR_SHARE * prices.wear, 0.0),
            barrier=tuning.BARRIER_FACTOR * float(top_price) + 1e-9,
            min_kw=min_kw,
            max_kw=max_kw,
            export_limit_kw=fleet.export_limit_kw[0, today] / count,
            curtailable_kw=curtailable_kw[today],
            empty_margin_kwh=np.zeros(len(today)),
            full_margin_kwh=np.zeros(len(today)),
            empty_price=empty_price[today],
            full_price=(full_price * np.where(sunny, tuning.CURTAILING_PRICE_SHARE, 1.0))[today],
            # It may have to come from other members' batteries, which costs a round trip.
            needed_kwh=parts.needed_kwh.sum(axis=0)[today] / count / round_trip,
            room_kwh=parts.room_kwh[uncurtailed].sum(axis=0)[today] / count,
            forced_kw=forced_kw.sum(axis=0)[today] / count,
        )
        # Errors are kept with the latest first, so the day after each is the one before it.
        errors_kw = np.hstack([error_kw, np.roll(error_kw, 1, axis=0)[:, morning]])
        return cls(settings, today, demand_kw[today], errors_kw, battery)

    def battery_from(
        self, now: int, residual_kw: Floats, unknown_kwh: Floats | None = None
    ) -> VirtualBattery:
        """The problem from `now` on, with margins for the errors that no schedule can answer.

        `residual_kw` (days, steps) is what the readings so far leave of the past errors today,
        and `unknown_kwh` (days,) how much less than expected was stored when they began.
        """
        settings, battery, steps = self.settings, self.battery, self.settings.day.steps
        error_kwh = battery.step_hours * np.hstack([residual_kw, self.error_kw[:, steps:]])
        first_kwh = np.zeros(len(error_kwh)) if unknown_kwh is None else unknown_kwh
        # Column k is the error before the step now − 1 + k, where the step now − 1 is `first_kwh`.
        summed = np.cumsum(np.column_stack([0 * first_kwh, first_kwh, error_kwh]), axis=1)
        later = np.arange(now, len(self.today))
        read_at = self._read_at()[now:]
        # What overflows in the sun is curtailed, so only errors since then can fill a battery.
        sunny = settings.homes_curtail & (self.demand_kw < 0)
        last_sunny = np.maximum.accumulate(np.where(sunny, np.arange(len(sunny)), -1))
        curtailed_at = np.maximum(read_at, np.where(sunny, -1, last_sunny)[now:])

        def margin_kwh(sign: int, since: Ints) -> Floats:
            error = sign * (summed[:, later - now + 2] - summed[:, np.maximum(since - now + 1, 0)])
            variance = 2 * np.square(np.maximum(error, 0.0)).mean(axis=0)
            scatter_kwh = tuning.CHARGE_SCATTER_HOURS * battery.sigma_kw[now:]
            return settings.margin_sigmas * np.sqrt(variance + scatter_kwh**2)

        series = {key: value[now:] for key, value in battery._asdict().items() if np.ndim(value)}
        return battery._replace(**series)._replace(
            physics=battery.physics,
            empty_margin_kwh=margin_kwh(1, read_at),
            full_margin_kwh=margin_kwh(-1, curtailed_at),
        )

    def _read_at(self) -> Ints:
        """For each step, the step of the latest readings that its final schedule can use."""
        settings, steps = self.settings, self.settings.day.steps
        read_at = np.where(np.arange(len(self.today)) < steps, -1, steps - settings.gate_steps)
        for midnight in (0, steps):
            for step in settings.reschedule_at:
                read_at[midnight + step + settings.lead_steps : midnight + steps] = midnight + step
        return read_at
