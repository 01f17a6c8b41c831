"""What is kept of simulated days: totals for each day, and sums for each home."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.fleet import Fleet
from scheduling.jit import kernel
from scheduling.planning.settings import DispatchSettings
from sim.simulation.model import DayModel
from sim.simulation.payments import PAID, paid_by_home

DAILY = ("discharged_kwh", "curtailed_kwh", "lost_kwh")
BY_HOME = (*DAILY, "hours_at_limit", "squared_deviation", "bill")
TRACED = ("demand_kw", "request_kw", "draw_kw", "stored_kwh")
READINGS = ("schedule_kw", "demand_kw", "stored_kwh")
EFFORT = (
    *("problems", "solved_again", "solver_seconds"),
    *("reissued", "reissued_relaxed", "reissued_passive"),
)
_AT_LIMIT = 1e-3
"""Nearer to a limit than this, in kW or kWh, counts as at it."""


@dataclass
class SimulationTotals:
    """Sums over the simulated homes, not yet scaled to households. The first axis is the policy."""

    draw_kw: Floats
    """(policies, areas, days, steps)"""
    stored_kwh: Floats
    """(policies, days, steps)"""
    daily: Floats
    """(policies, days, DAILY)"""
    by_home: Floats
    """Sums over the days, (policies, homes, BY_HOME)."""
    traces: Floats
    """(policies, traced homes, TRACED, days, steps)"""
    effort: Floats
    """(policies, EFFORT)"""
    readings: Floats
    """(policies, days, READINGS, steps), with no steps unless generation is rescheduled."""
    paid: Floats
    """Sums over the days, (policies, homes, PAID), with no parts unless there are prices."""

    @classmethod
    def zeros(
        cls, policies: int, settings: DispatchSettings, homes: int, days: int, traced: int
    ) -> "SimulationTotals":
        steps = settings.day.steps
        return cls(
            np.zeros((policies, len(settings.areas) or 1, days, steps)),
            np.zeros((policies, days, steps)),
            np.zeros((policies, days, len(DAILY))),
            np.zeros((policies, homes, len(BY_HOME))),
            np.zeros((policies, traced, len(TRACED), days, steps)),
            np.zeros((policies, len(EFFORT))),
            np.zeros((policies, days, len(READINGS), steps if settings.reschedule_at else 0)),
            np.zeros((policies, homes, len(PAID) if settings.prices else 0)),
        )

    def add(self, part: "SimulationTotals", homes: slice, days: slice) -> None:
        self.draw_kw[:, :, days] += part.draw_kw
        self.stored_kwh[:, days] += part.stored_kwh
        self.daily[:, days] += part.daily
        self.by_home[:, homes] += part.by_home
        self.traces[:, :, :, days] += part.traces
        self.effort += part.effort
        self.readings[:, days] += part.readings
        self.paid[:, homes] += part.paid

    @classmethod
    def joined(cls, policies: Sequence["SimulationTotals"]) -> "SimulationTotals":
        """One tally from those of several policies on the same days."""
        return cls(
            *map(np.concatenate, zip(*(vars(own).values() for own in policies), strict=True))
        )

    def record_totals(
        self, policy: int, model: DayModel, fleet: Fleet, settings: DispatchSettings
    ) -> None:
        """Read the meters of a model that has finished its day."""
        premises = model.premises
        _read(
            premises.physics,
            settings.day.step_hours,
            fleet.area,
            *(premises.demand_kw, premises.battery_kw, premises.draw_kw, premises.stored_kwh),
            *(self.draw_kw[policy], self.stored_kwh[policy], self.daily[policy]),
            self.by_home[policy],
        )
        for solver in model.solvers.values():
            effort = solver.effort
            self.effort[policy, :3] += (effort.problems, effort.solved_again, effort.seconds)
        if model.dispatcher is not None:
            self.effort[policy, 3:] += model.dispatcher.orders.reissued
        if settings.reschedule_at:
            schedule_kw, demand_kw, stored_kwh = self.readings[policy].transpose(1, 2, 0)
            if model.dispatcher is not None:
                schedule_kw[:] = len(fleet) * model.dispatcher.orders.schedule_kw
            demand_kw[:] = premises.demand_kw.sum(axis=0)
            stored_kwh[:] = premises.stored_kwh[:, :-1].sum(axis=0)

    def record(
        self,
        policy: int,
        model: DayModel,
        fleet: Fleet,
        settings: DispatchSettings,
        traced: Sequence[str],
    ) -> None:
        """`record_totals`, and each home's bill, deviation and trace."""
        self.record_totals(policy, model, fleet, settings)
        premises, by_home, request_kw = model.premises, self.by_home[policy], model.request_kw
        self.paid[policy] = paid_by_home(model, settings).sum(axis=2)
        for hems in model.homes:
            periods, home = hems.solver.periods, hems.home
            miss_kw = periods.averaging @ premises.draw_kw[home]
            miss_kw -= request_kw[home, periods.starts]
            squared = np.vdot(periods.lengths[:, None] * miss_kw, miss_kw) / periods.steps
            by_home[home, BY_HOME.index("squared_deviation")] = squared
            by_home[home, BY_HOME.index("bill")] = hems.bill().sum()
        series = (
            premises.demand_kw,
            request_kw,
            premises.draw_kw,
            premises.stored_kwh[:, 1:],
        )
        for number, name in enumerate(traced):
            for home in np.flatnonzero(fleet.names == name):
                for kind, values in enumerate(series):
                    self.traces[policy, number, kind] = values[home].T


@kernel
def _read(
    physics: Floats,
    hours: float,
    area: Ints,
    demand_kw: Floats,
    battery_kw: Floats,
    draw_kw: Floats,
    stored_kwh: Floats,
    area_draw_kw: Floats,
    total_stored_kwh: Floats,
    daily: Floats,
    by_home: Floats,
) -> None:
    homes, steps, days = demand_kw.shape
    draw, stored = np.zeros((len(area_draw_kw), steps, days)), np.zeros((steps, days))
    for home in range(homes):
        floor, capacity, inverter = physics[home, 0], physics[home, 1], physics[home, 2]
        sums = np.zeros((4, days))
        discharged, curtailed, lost, at_limit = sums[0], sums[1], sums[2], sums[3]
        for step in range(steps):
            power, meter, demand = (
                battery_kw[home, step],
                draw_kw[home, step],
                demand_kw[home, step],
            )
            before, after = stored_kwh[home, step], stored_kwh[home, step + 1]
            area_draw, all_stored = draw[area[home], step], stored[step]
            for day in range(days):
                area_draw[day] += meter[day]
                curtailed[day] += hours * (meter[day] - (demand[day] + power[day]))
            for day in range(days):
                all_stored[day] += after[day]
                lost[day] += before[day] + hours * power[day] - after[day]
            for day in range(days):
                room = min(after[day] - floor, capacity - after[day], inverter - abs(power[day]))
                discharged[day] += hours * max(-power[day], 0.0)
                at_limit[day] += hours * ((room < _AT_LIMIT) & (capacity > 0))
        for kind in range(4):
            for day in range(days):
                by_home[home, kind] += sums[kind, day]
                if kind < 3:
                    daily[day, kind] += sums[kind, day]
    for step in range(steps):
        for day in range(days):
            total_stored_kwh[day, step] = stored[step, day]
            for number in range(len(draw)):
                area_draw_kw[number, day, step] = draw[number, step, day]
