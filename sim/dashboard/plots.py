"""The dashboard's figures: the day so far."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from scheduling.arrays import Floats
from sim.dashboard.live_day import LiveDay
from sim.report.figures.parts import GREY, INK, band, clock_axis, steps
from sim.report.formats import Unit, colours
from sim.report.page import Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class LivePlots:
    def __init__(self, live: LiveDay) -> None:
        assert live.model is not None
        case, self._model, self._now = live.case, live.model, live.model.now
        households, day = round(len(case.fleet) * case.rules.households_per_home), case.rules.day
        self._unit, self._names = Unit.fitting(households), case.fleet.names.tolist()
        self._scale = households * self._unit.per_kw
        assert live.model.dispatcher is not None
        self._generation = self._scale * live.model.dispatcher.orders.schedule_kw[:, 0]
        self._colour = colours(live.policies)[case.policies[0].name]
        self._requests = case.policies[0].uses_requests
        self._starts = [day.label(step) for step in range(day.steps)]

    def charts(self, home: str) -> list[Chart]:
        return [
            Chart("schedule", "Schedule and draw", self._schedule),
            Chart("imbalance", "Imbalance", self._imbalance),
            Chart("charge", "Charge of the homes' batteries", self._charge),
            Chart("home", f"Home: {home}", partial(self._home, self._names.index(home))),
        ]

    def _so_far(self, values: Floats) -> Floats:
        return np.where(np.arange(len(values)) < self._now, values, np.nan)

    def _draw(self) -> Floats:
        return self._so_far(self._scale * self._model.premises.draw_kw[:, :, 0].mean(axis=0))

    def _schedule(self, axes: "Axes") -> None:
        steps(axes, self._generation, "Schedule", INK)
        if self._requests:
            requested = self._scale * self._model.request_kw[:, :, 0].mean(axis=0)
            steps(axes, requested, "Requests", INK, linestyle=":")
        steps(axes, self._draw(), "Draw", self._colour)
        clock_axis(axes, self._starts, f"Power ({self._unit.power})")

    def _imbalance(self, axes: "Axes") -> None:
        axes.axhline(0, color=INK, linewidth=0.8)
        steps(axes, self._draw() - self._generation, "Draw less schedule", self._colour)
        clock_axis(axes, self._starts, f"Imbalance ({self._unit.power})")

    def _charge(self, axes: "Axes") -> None:
        batteries = self._model.batteries
        stored_kwh = self._model.premises.stored_kwh[batteries.usable, 1:, 0]
        if len(stored_kwh):
            charge = 100 * stored_kwh / batteries.capacity_kwh[batteries.usable, None]
            levels = [
                self._so_far(row) for row in np.percentile(charge, [0, 25, 50, 75, 100], axis=0)
            ]
            band(axes, levels[0], levels[4], "All homes", self._colour, 0.2)
            band(axes, levels[1], levels[3], "Middle half", self._colour, 0.4)
            steps(axes, levels[2], "Median", self._colour)
        axes.set_ylim(0, 100)
        clock_axis(axes, self._starts, "Charge (% of capacity)")

    def _home(self, home: int, axes: "Axes") -> None:
        premises = self._model.premises
        steps(axes, self._so_far(premises.demand_kw[home, :, 0]), "Net demand", GREY, linewidth=0.8)
        if self._requests:
            steps(axes, self._model.request_kw[home, :, 0], "Request", INK, linestyle=":")
        steps(axes, self._so_far(premises.draw_kw[home, :, 0]), "Draw", self._colour)
        clock_axis(axes, self._starts, "Power (kW)")
