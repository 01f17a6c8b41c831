"""What is kept of simulated days: totals for each day, and sums for each home."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from agents.dispatcher import SimulatedDays
from scheduling.arrays import Floats, Ints
from scheduling.batteries import BATTERY, CURTAILED
from scheduling.draw_forecast import FleetSeries
from scheduling.jit import kernel
from scheduling.scaling import GroupSeries
from scheduling.threads import BLOCK_HOMES, in_blocks
from sim.inputs.day_inputs import DayInputs
from sim.simulation.day_log import DayLog
from sim.simulation.payments import PAID, paid_by_home

DAILY = ("discharged_kwh", "curtailed_kwh", "lost_kwh")
BY_HOME = (*DAILY, "hours_at_limit", "squared_deviation", "bill")
TRACED = ("demand_kw", "request_kw", "draw_kw", "stored_kwh")
RESCHEDULING = ("schedule_kw", "demand_kw", "stored_kwh")
STATS = (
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
    stats: Floats
    """(policies, STATS)"""
    readings: Floats
    """(policies, days, RESCHEDULING, steps), with no steps unless generation is rescheduled."""
    paid: Floats
    """Sums over the days, (policies, homes, PAID), with no parts unless there are prices."""
    device_kwh: Floats
    """The energy of each added device, (policies, days, devices)."""
    groups: Floats
    """(policies, the fields of `GroupSeries`, groups, days, steps)"""

    @classmethod
    def zeros(cls, inputs: DayInputs, days: int, by_home: bool = True) -> "SimulationTotals":
        policies, homes, settings = len(inputs.policies), len(inputs.fleet), inputs.settings
        steps, traced = settings.day.steps, len(inputs.scenario.simulation.trace_homes) * by_home
        return cls(
            np.zeros((policies, len(settings.areas) or 1, days, steps)),
            np.zeros((policies, days, steps)),
            np.zeros((policies, days, len(DAILY))),
            np.zeros((policies, homes, len(BY_HOME))),
            np.zeros((policies, traced, len(TRACED), days, steps)),
            np.zeros((policies, len(STATS))),
            np.zeros((policies, days, len(RESCHEDULING), steps if settings.reschedule_at else 0)),
            np.zeros((policies, homes, len(PAID) if settings.prices else 0)),
            np.zeros((policies, days, len(inputs.fleet.devices))),
            np.zeros((policies, len(GroupSeries._fields), settings.random_groups, days, steps)),
        )

    @classmethod
    def joined(cls, policies: Sequence["SimulationTotals"]) -> "SimulationTotals":
        """Join the totals of several policies on the same days."""
        tables = zip(*(vars(totals).values() for totals in policies), strict=True)
        return cls(*map(np.concatenate, tables))

    def add(self, part: "SimulationTotals", homes: slice, days: slice) -> None:
        self.draw_kw[:, :, days] += part.draw_kw
        self.stored_kwh[:, days] += part.stored_kwh
        self.daily[:, days] += part.daily
        self.by_home[:, homes] += part.by_home
        self.traces[:, :, :, days] += part.traces
        self.stats += part.stats
        self.readings[:, days] += part.readings
        self.paid[:, homes] += part.paid
        self.device_kwh[:, days] += part.device_kwh
        self.groups[:, :, :, days] += part.groups

    def for_sizing(self, policy: int) -> SimulatedDays:
        schedule_kw, demand_kw, stored_kwh = self.readings[policy].transpose(1, 0, 2)
        fleet = FleetSeries(self.draw_kw[policy].sum(axis=0), demand_kw, stored_kwh)
        discharged_kwh = self.by_home[policy, :, BY_HOME.index("discharged_kwh")] / len(demand_kw)
        return SimulatedDays(fleet, schedule_kw, GroupSeries(*self.groups[policy]), discharged_kwh)

    def record(self, policy: int, log: DayLog, inputs: DayInputs, by_home: bool) -> None:
        """Take the totals from the log of finished days, and `by_home` each home's figures too."""

        def of_block(homes: slice) -> tuple[slice, "SimulationTotals"]:
            some = replace(inputs, fleet=inputs.fleet.subset(homes))
            block, totals = log.block(homes), self.zeros(some, self.daily.shape[1], by_home)
            totals._record_sums(0, block, some)
            if by_home:
                totals._record_homes(0, block, some)
            return homes, totals

        if len(inputs.fleet) > BLOCK_HOMES:
            row = SimulationTotals(*(table[policy : policy + 1] for table in vars(self).values()))
            for homes, totals in in_blocks(of_block, len(inputs.fleet)):
                row.add(totals, homes, slice(None))
        else:
            self._record_sums(policy, log, inputs)
            if by_home:
                self._record_homes(policy, log, inputs)
        for solver in dict.fromkeys(log.solvers):
            stats = solver.stats
            self.stats[policy, :3] += (stats.problems, stats.solved_again, stats.seconds)
        if log.orders is not None:
            self.stats[policy, 3:] += log.orders.reissued
        if inputs.settings.reschedule_at and log.schedule_kw is not None:
            self.readings[policy, :, RESCHEDULING.index("schedule_kw")] = log.schedule_kw

    def _record_sums(self, policy: int, log: DayLog, inputs: DayInputs) -> None:
        meters, hours = log.meters, inputs.settings.day.step_hours
        _add_up(
            log.physics,
            hours,
            inputs.fleet.area,
            *(meters.power_kw[CURTAILED], meters.power_kw[BATTERY]),
            *(meters.draw_kw, meters.state[BATTERY]),
            *(self.draw_kw[policy], self.stored_kwh[policy], self.daily[policy]),
            self.by_home[policy],
        )
        for number, device in enumerate(inputs.fleet.devices):
            self.device_kwh[policy, :, number] = hours * meters.power_kw[device.name].sum((0, 1))
        if groups := inputs.settings.random_groups:
            self.groups[policy] = log.by_group(inputs.fleet.random_group, groups)
        if inputs.settings.reschedule_at:
            _, demand_kw, stored_kwh = self.readings[policy].transpose(1, 0, 2)
            demand_kw[:] = meters.demand_kw.sum(axis=0).T
            stored_kwh[:, 0] = meters.state[BATTERY][:, 0].sum(axis=0)
            stored_kwh[:, 1:] = self.stored_kwh[policy, :, :-1]

    def _record_homes(self, policy: int, log: DayLog, inputs: DayInputs) -> None:
        """Take each home's payments, bill, deviation from its requests, and trace."""
        meters, by_home, request_kw = log.meters, self.by_home[policy], log.request_kw
        self.paid[policy] = paid_by_home(log, inputs.once_published().settings).sum(axis=2)
        by_home[:, BY_HOME.index("bill")] = log.bills.sum(axis=1)
        for solver, homes in log.by_solver.items():
            periods, rows = solver.periods, homes if len(log.by_solver) > 1 else slice(None)
            miss_kw = periods.averaging @ meters.draw_kw[rows] - request_kw[rows][:, periods.starts]
            squared = np.einsum("hpd,hpd->hp", miss_kw, miss_kw) @ periods.lengths / periods.steps
            by_home[rows, BY_HOME.index("squared_deviation")] = squared
        series = (meters.demand_kw, request_kw, meters.draw_kw, meters.state[BATTERY][:, 1:])
        for number, name in enumerate(inputs.scenario.simulation.trace_homes):
            for home in np.flatnonzero(inputs.fleet.names == name).tolist():
                for kind, values in enumerate(series):
                    self.traces[policy, number, kind] = values[home].T


@kernel
def _add_up(
    physics: Floats,
    hours: float,
    area: Ints,
    curtailed_kw: Floats,
    battery_kw: Floats,
    draw_kw: Floats,
    stored_kwh: Floats,
    area_draw_kw: Floats,
    total_stored_kwh: Floats,
    daily: Floats,
    by_home: Floats,
) -> None:
    """Add the logged arrays, (homes, steps, days), to the last four in one pass."""
    homes, steps, days = draw_kw.shape
    draw, stored = np.zeros((len(area_draw_kw), steps, days)), np.zeros((steps, days))
    for home in range(homes):
        floor, capacity, inverter = physics[home, 0], physics[home, 1], physics[home, 2]
        sums = np.zeros((4, days))
        discharged, curtailed, lost, at_limit = sums[0], sums[1], sums[2], sums[3]
        for step in range(steps):
            power, meter = battery_kw[home, step], draw_kw[home, step]
            unused_pv = curtailed_kw[home, step]
            before, after = stored_kwh[home, step], stored_kwh[home, step + 1]
            area_draw, all_stored = draw[area[home], step], stored[step]
            for day in range(days):
                area_draw[day] += meter[day]
                curtailed[day] += hours * unused_pv[day]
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
