"""What has happened on the days of one `advance`, for all homes or for a block of them."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from agents.hems_inputs import HemsInputs
from scheduling.arrays import Floats, Ints
from scheduling.baselines import DirectControl
from scheduling.batteries import BATTERY
from scheduling.billing.policy import traits_of
from scheduling.billing.problem import HomeProblem, MeterReadings
from scheduling.billing.solvers import Solver
from scheduling.devices import MeterLog
from scheduling.planning.planner import Orders
from scheduling.retail import MonthPeaks
from scheduling.scaling import GroupSeries

_FEW_DAYS = 32
"""With fewer days, Python's work for each home's bill outweighs that of joining their tables."""


@dataclass(frozen=True)
class DayLog:
    homes: HemsInputs
    """For the whole model. The properties below give the `rows` of it."""
    solvers: list[Solver]
    """Each home's."""
    orders: Orders | None
    schedule_kw: Floats | None
    """The schedule in force for the simulated homes, (1 or days, steps), if there is one."""
    rows: slice = field(default_factory=lambda: slice(0, None))

    def block(self, homes: slice) -> "DayLog":
        """Some consecutive homes of a whole model's log."""
        return replace(self, solvers=self.solvers[homes], rows=homes)

    @cached_property
    def meters(self) -> MeterLog:
        return self.homes.premises.log.subset(self.rows)

    @property
    def physics(self) -> Floats:
        return self.homes.premises.inverter.physics[self.rows]

    @property
    def month(self) -> MonthPeaks:
        return MonthPeaks._make(table[self.rows] for table in self.homes.month)

    @cached_property
    def by_solver(self) -> dict[Solver, Ints]:
        """The homes of each solver."""
        solvers = {id(solver): solver for solver in set(self.solvers)}
        ids = np.fromiter(map(id, self.solvers), np.uint64, len(self.solvers))
        return {solver: np.flatnonzero(ids == at) for at, solver in solvers.items()}

    @property
    def request_kw(self) -> Floats:
        """The requests in force, (homes, steps, 1 or days). They are zero if none were made."""
        if self.orders is None:
            return np.zeros((*self.meters.draw_kw.shape[:2], 1))
        return self.orders.request_kw[self.rows]

    @cached_property
    def guide_kw(self) -> Floats:
        """Each home's guide, shaped as `request_kw`."""
        if (guides := self.homes.guides) is None:
            return self.request_kw
        guide_kw = guides.shape_kw[guides.group[self.rows], guides.area[self.rows]]
        guide_kw *= guides.share[self.rows, None, None]
        guide_kw += guides.request_kw[self.rows]
        return guide_kw

    def by_group(self, random_group: Ints, groups: int) -> GroupSeries:
        """The sums over each random group. A home under direct control has no guide to miss."""
        meters = self.meters
        sums = np.zeros((len(GroupSeries._fields), groups, *meters.draw_kw.shape[1:]))
        kinds = np.zeros((2, len(self.solvers)), np.bool_)
        for solver, homes in self.by_solver.items():
            is_direct = isinstance(solver.policy, DirectControl)
            kinds[:, homes] = [[is_direct], [solver.policy.uses_requests and not is_direct]]
        for group in np.unique(random_group):
            inside = random_group == group
            direct, guided = kinds & inside
            sums[0, group] = meters.draw_kw[inside].sum(axis=0)
            sums[1, group] = meters.draw_kw[direct].sum(axis=0)
            sums[1, group] += self.guide_kw[guided].sum(axis=0)
            sums[2, group] = meters.demand_kw[inside].sum(axis=0)
            sums[3, group] = meters.state[BATTERY][inside, :-1].sum(axis=0)
        return GroupSeries(*sums.transpose(0, 1, 3, 2))

    @cached_property
    def bills(self) -> Floats:
        """What each home is charged for each finished day. Under rule-based control it is NaN."""
        days = self.meters.draw_kw.shape[2]
        bills = np.full((len(self.solvers), days), np.nan)
        for solver, homes in self.by_solver.items():
            if not traits_of(solver.policy).is_billed:
                continue
            if days < _FEW_DAYS and solver.charges_arrays:
                bills[homes] = solver.charge(self._joined(homes, solver)).reshape(-1, days)
            else:
                problems = (self.homes.problem(self.rows.start + home, solver) for home in homes)
                bills[homes] = [*map(solver.charge, problems)]
        return bills

    def _joined(self, homes: Ints, solver: Solver) -> HomeProblem:
        """The finished days of several homes, as if they were so many more days of one."""
        meters, days = self.meters, self.meters.draw_kw.shape[2]

        def joined(table: Floats) -> Floats:
            by_step = np.empty((table.shape[1], len(homes), days))
            by_step[:] = table[homes].transpose(1, 0, 2)
            return by_step.reshape(len(by_step), -1)

        tables = (meters.power_kw[BATTERY], meters.draw_kw, meters.state[BATTERY])
        nothing = np.zeros((0, len(homes) * days))
        return HomeProblem(
            solver.periods,
            joined(self.physics[:, :, None]),
            nothing,
            MeterReadings(*map(joined, tables)),
            nothing,
            joined(self.request_kw),
            joined(self.guide_kw),
            month_peak_kw=joined(self.month.peak_kw[:, None])[0],
        )

    def strayed_kwh(self) -> Floats:
        """How far each measured battery took its home from its orders, (homes, days), or else NaN.

        Under a request bill without a guide, only the mean draw of each period counts.
        """
        departure_kw, strayed = self.meters.departure_kw, []
        assert departure_kw is not None
        for off_kw, solver in zip(np.nan_to_num(departure_kw), self.solvers, strict=True):
            traits, periods = traits_of(solver.policy), solver.periods
            if solver.policy.uses_requests and traits.is_billed and not traits.uses_guide:
                off_kw = periods.lengths[:, None] * (periods.averaging @ off_kw)
            strayed.append(periods.step_hours * np.abs(off_kw).sum(axis=0))
        return np.where(np.isnan(departure_kw).all(axis=1), np.nan, strayed)
