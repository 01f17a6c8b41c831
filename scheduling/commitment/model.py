"""Unit commitment as the pglib-uc benchmark states it, with a downward reserve added.

That is the formulation of Morales-España, Latorre and Ramos (2013).
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.commitment.programme import LinearProgramme, Term, shifted
from scheduling.commitment.system import Commitment, Generator, Shortfall, SystemRequirements
from scheduling.errors import SolverError

_LARGEST = 400.0
"""The largest generator's size in the programme, so that tolerances suit kW and GW alike."""
_MISS_WEIGHTS = (10.0, 10.0, 1.0, 1.0)
"""The nearest plan gives up reserve before it gives up the balance."""


class _Columns(NamedTuple):
    running: Ints
    above_least: Ints
    up: Ints
    down: Ints


class UnitCommitment:
    """Commits the same generators for any needs of `hours` hours, from their initial state.

    If `relaxed`, a generator may run in part. There is then no limit on the time, and each solve
    starts from the last.
    """

    def __init__(
        self, generators: Sequence[Generator], hours: int, relaxed: bool, seconds: float, gap: float
    ) -> None:
        self._relaxed, self._seconds, self._gap = relaxed, seconds, gap
        self._unit_kw = max(unit.output_kw[-1] for unit in generators) / _LARGEST
        self._least = np.array([unit.output_kw[0] for unit in generators]) / self._unit_kw
        self._programme = lp = LinearProgramme(hours)
        units = [_add_generator(lp, unit, hours, self._unit_kw) for unit in generators]
        self._units = np.array(units).transpose(1, 0, 2)
        self._renewable, self._renewable_down = lp.columns(), lp.columns()
        self._misses = np.array([lp.columns(0.0) for _ in Shortfall._fields])
        short, surplus, short_up, short_down = self._misses
        output = [(least, unit.running) for least, unit in zip(self._least, units, strict=True)]
        output += [(1, unit.above_least) for unit in units]
        self._needs = np.concatenate(
            [
                lp.rows(*output, (1, self._renewable), (1, short), (-1, surplus)),
                lp.rows(*((1, unit.up) for unit in units), (1, short_up)),
                lp.rows(
                    *((1, unit.down) for unit in units), (1, self._renewable_down), (1, short_down)
                ),
                lp.rows((1, self._renewable), (-1, self._renewable_down)),
                lp.rows((1, self._renewable)),
            ]
        )
        self._warm_highs = lp.solver(relaxed=True) if relaxed else None

    def commit(self, needs: SystemRequirements) -> Commitment | Shortfall:
        """The cheapest plan that was found in time, or what is missing for there to be one.

        It raises a `SolverError` if it can give neither.
        """
        highs = self._warm_highs or self._programme.solver(relaxed=False)
        if (values := self._solve(highs, needs)) is None:
            return self._shortfall(needs)
        running, above, up, down = values[self._units]
        running = running if self._relaxed else running.round()
        renewable, info = values[self._renewable], highs.getInfo()
        tables = (
            (self._least[:, None] * running + above, renewable),
            (up, 0 * renewable),
            (down, values[self._renewable_down]),
        )
        cost = info.objective_function_value
        return Commitment(
            cost,
            cost if self._relaxed else min(max(info.mip_dual_bound, -1e300), cost),
            np.vstack([running, renewable > 1e-6]),
            *(self._unit_kw * np.maximum(np.vstack(table), 0.0) for table in tables),
        )

    def _shortfall(self, needs: SystemRequirements) -> Shortfall:
        from highspy import HighsModelStatus

        highs, misses = self._programme.solver(self._relaxed), self._misses.ravel()
        cost = np.zeros(highs.getNumCol())
        cost[self._misses] = np.array(_MISS_WEIGHTS)[:, None]
        highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
        highs.changeColsBounds(len(misses), misses, 0.0 * misses, np.full(len(misses), np.inf))
        if (values := self._solve(highs, needs)) is None:
            raise SolverError(
                "No generator can be planned, whatever the demand: the initial state of one "
                "contradicts its limits. Check must-run units that have not been off long enough.",
                code="commitment-initial-state",
            )
        if highs.getModelStatus() != HighsModelStatus.kOptimal:
            # A plan that is not the nearest would overstate the shortfall, or name the wrong hour.
            raise self._failure(highs)
        return Shortfall(*(self._unit_kw * values[self._misses].round(6)))

    def _solve(self, highs: Any, needs: SystemRequirements) -> Floats | None:
        """Every column's value, or None if there is no solution."""
        from highspy import HighsModelStatus, kSolutionStatusFeasible

        least, most = (np.array(needs) / self._unit_kw for _ in range(2))
        least[-1], most[-2] = -np.inf, np.inf
        for row, low, high in zip(self._needs.tolist(), least.flat, most.flat, strict=True):
            highs.changeRowBounds(row, low, high)
        if not self._relaxed:
            highs.setOptionValue("time_limit", float(self._seconds))
            highs.setOptionValue("mip_rel_gap", float(self._gap))
        highs.run()
        status = highs.getModelStatus()
        if status in (HighsModelStatus.kInfeasible, HighsModelStatus.kUnboundedOrInfeasible):
            return None
        has_plan = highs.getInfo().primal_solution_status == kSolutionStatusFeasible
        if not has_plan or (self._relaxed and status != HighsModelStatus.kOptimal):
            error = self._failure(highs)
            highs.clearSolver()  # The next day must not start from this basis.
            raise error
        return np.array(highs.getSolution().col_value)

    def _failure(self, highs: Any) -> SolverError:
        """The error for a solve that stopped before it had an answer."""
        from highspy import HighsModelStatus

        if (status := highs.getModelStatus()) == HighsModelStatus.kTimeLimit:
            return SolverError(
                "Time ran out before a plan was found. Raise generators.time_limit_seconds, now "
                f"{self._seconds:g}.",
                code="commitment-time-limit",
            )
        return SolverError(
            f"The solver, HiGHS, stopped without a plan ({highs.modelStatusToString(status)}). "
            "Look for sizes or costs in generators.table that are far out of scale.",
            code="commitment-failed",
        )


def _add_generator(lp: LinearProgramme, unit: Generator, hours: int, unit_kw: float) -> _Columns:
    hour, corners, was_on = np.arange(hours), np.array(unit.output_kw) / unit_kw, unit.initially_on
    first, span = hour == 0, corners[-1] - corners[0]
    held = hour < (unit.up_hours if was_on else unit.down_hours) - unit.initial_hours
    running = lp.columns(
        1.0 - held * (not was_on), unit.hourly_cost[0], unit.must_run | held * was_on, integer=True
    )
    starts = lp.columns(1.0, unit.start_costs[-1][1], integer=True)
    stops = lp.columns(1.0 - first * (was_on and unit.initial_kw > unit.stop_kw), integer=True)
    before = first * float(was_on)
    change = ((1, running), (-1, shifted(running, 1)), (-1, starts), (1, stops))
    lp.rows(*change, least=before, most=before)
    lp.rows(*_recent(starts, 0, max(unit.up_hours, 1)), (-1, running), most=0)
    lp.rows(*_recent(stops, 0, max(unit.down_hours, 1)), (1, running), most=1)
    _add_warm_starts(lp, unit, starts, stops)

    above, up, down = (lp.columns(span) for _ in range(3))
    pieces = []
    for width, more in zip(np.diff(corners), np.diff(unit.hourly_cost), strict=True):
        pieces.append(lp.columns(width, more / width))
        lp.rows((1, pieces[-1]), (-width, running), most=0)
    lp.rows((-1, above), *((1, piece) for piece in pieces), least=0, most=0)

    top: tuple[Term, ...] = ((1, above), (1, up), (-span, running))
    starting = (max(corners[-1] - unit.start_kw / unit_kw, 0.0), starts)
    stopping = (max(corners[-1] - unit.stop_kw / unit_kw, 0.0), shifted(stops, -1))
    # One that cannot stop in the hour after its start takes both in one row, which is tighter.
    for limits in [(starting, stopping)] if unit.up_hours > 1 else [(starting,), (stopping,)]:
        lp.rows(*top, *limits, most=0)
    lp.rows((1, down), (-1, above), most=0)
    initial, earlier = before * (unit.initial_kw / unit_kw - corners[0]), shifted(above, 1)
    if (ramp := unit.ramp_up_kw / unit_kw) < span:
        lp.rows((1, above), (1, up), (-1, earlier), most=ramp + initial)
    if (ramp := unit.ramp_down_kw / unit_kw) < span:
        lp.rows((1, earlier), (-1, above), (1, down), most=ramp - initial)
    return _Columns(running, above, up, down)


def _add_warm_starts(lp: LinearProgramme, unit: Generator, starts: Ints, stops: Ints) -> None:
    """A start pays the coldest price, and gets some back if the last stop was recent."""
    off_hours, refunds = unit.initial_hours + np.arange(len(starts)), []
    for number, ((since, cost), (until, _)) in enumerate(pairwise(unit.start_costs)):
        since = since if number else 1
        refunds.append(lp.columns(1.0, cost - unit.start_costs[-1][1]))
        warm = (since <= off_hours) & (off_hours < until) & (not unit.initially_on)
        lp.rows((-1, refunds[-1]), *_recent(stops, since, until), least=-1.0 * warm)
    if refunds:
        lp.rows((-1, starts), *((1, refund) for refund in refunds), most=0)


def _recent(columns: Ints, since: int, until: int) -> list[Term]:
    return [(1, shifted(columns, ago)) for ago in range(since, min(until, len(columns)))]
