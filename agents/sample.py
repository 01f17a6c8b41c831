"""The dispatcher's estimate for all households, where its homes are a sample of them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scheduling.arrays import Floats
from scheduling.draw_forecast import DrawForecast, FleetSeries
from scheduling.fleet import Fleet
from scheduling.planning.settings import DispatchSettings
from scheduling.prices import Flows
from scheduling.scaling import FleetEstimator, GroupErrors, GroupSeries, SampleEffect


@dataclass(frozen=True)
class SampleScaling:
    settings: DispatchSettings
    draw_forecast: DrawForecast | None
    """What the schedule is revised by, if the planner does not do that."""
    estimator: FleetEstimator

    @classmethod
    def fit(
        cls,
        fleet: Fleet,
        settings: DispatchSettings,
        draw_forecast: DrawForecast | None,
        imbalance_kw: Floats,
        groups: GroupSeries,
    ) -> Self:
        """`imbalance_kw` is that of copies of the homes on the simulated days, (days, steps)."""
        estimator = FleetEstimator.fit(
            imbalance_kw,
            _errors(groups, settings, draw_forecast),
            np.bincount(fleet.random_group),
            len(fleet) * settings.households_per_home,
            settings.reserve_block,
            settings.has_total,
        )
        return cls(settings, draw_forecast, estimator)

    def correction_kw(self, imbalance_kw: Floats, groups: GroupSeries) -> Floats:
        """What to add to the draw of copies, on simulated days or on the measured one."""
        errors = _errors(groups, self.settings, self.draw_forecast)
        return self.estimator.correction_kw(imbalance_kw, errors)

    def effect(
        self,
        fleet: Fleet,
        groups: GroupSeries,
        discharged_kwh: Floats,
        imbalance_kw: Floats,
        reserve_kw: Floats,
    ) -> SampleEffect:
        """`discharged_kwh` is each home's on a mean day. The last two are the fleet's estimates."""
        settings, scale = self.settings, self.settings.households_per_home
        group_cost, reserve_cost, hours = (
            np.zeros(len(groups.draw_kw)),
            0.0,
            settings.day.step_hours,
        )
        if prices := settings.prices:
            price = prices.marginal_price(groups.draw_kw.sum(axis=0).mean(axis=0) / len(fleet))
            drawn_kw = (groups.draw_kw - settings.has_total * groups.demand_kw).mean(axis=1)
            wear = prices.wear * np.bincount(fleet.random_group, discharged_kwh)
            group_cost = scale * (hours * drawn_kw @ price + wear)
            zero_kw = np.zeros(1)
            costs = prices.hourly_costs(Flows(zero_kw, zero_kw, imbalance_kw, zero_kw, *reserve_kw))
            hourly = costs["reserve"] + costs["imbalance"] + costs["shortfall"]
            reserve_cost = hours * float(hourly.sum(axis=1).mean())
        return self.estimator.effect(group_cost, reserve_cost, 1 / scale)


def _errors(
    groups: GroupSeries, settings: DispatchSettings, draw_forecast: DrawForecast | None
) -> GroupErrors:
    """Rescheduling by a forecast of the draw is linear, so each group has its part in it."""
    off_kw, scale = groups.draw_kw - groups.guide_kw, settings.households_per_home
    if draw_forecast is not None:
        tables = (off_kw, groups.demand_kw, groups.stored_kwh)
        rows = FleetSeries(*(table.reshape(-1, settings.day.steps) for table in tables))
        schedule_kw = np.zeros(rows.draw_kw.shape)
        for now in settings.reschedule_at:
            draw_forecast.reschedule(rows.until(now), schedule_kw, np.full(len(schedule_kw), -1))
        off_kw = off_kw - schedule_kw.reshape(off_kw.shape)
    return GroupErrors(scale * off_kw, scale * groups.demand_kw)
