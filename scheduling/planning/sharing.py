"""Step II by dual decomposition: units are coupled only through the total in each step.

    minimise  Σ_t (wanted[t] − Σ_i p_i(t))²  +  ε Σ_i Σ_k length_k·p_ik² / share_i

At a price λ[t], each unit projects `share × λ` onto its own limits. The optimum is the price
with Σ_i p_i + ε·λ = wanted: a monotone piecewise-linear equation in at most T unknowns, which
Newton's method solves. A step costs one pass over the units, and every iterate is feasible.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from scheduling.arrays import Flags, Floats, Ints
from scheduling.jit import depends_on, inner, kernel, no_refcount
from scheduling.periods import Periods
from scheduling.planning import projection
from scheduling.planning.envelope import Limits

_TIE_WEIGHT = 1e-7
_LEADING_WEIGHTS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
"""ε falls through these to the tie-break's weight. Each rough solution starts the next."""
_NEWTON_STEPS = 100
_LINE_STEPS = 60


class UnitGroup(NamedTuple):
    """Units with the same periods. `share` is each one's part of all groups' capacity."""

    periods: Periods
    limits: Limits
    share: Floats

    def select(self, rows: Ints) -> "UnitGroup":
        boxes = (box[rows] for box in self.limits[1:])
        return UnitGroup(self.periods, Limits(self.limits.hours, *boxes), self.share[rows])


class _DualProblem(NamedTuple):
    """One day's groups on their common cells: the runs of steps that no period edge divides.

    Each group's tables by period lie one after the other in flat arrays.
    """

    lengths: Floats
    """The length of each cell, in steps."""
    period: Ints
    """(groups, cells): the period that a cell lies in."""
    hours: Floats
    """(groups, cells): the length of each period, and then zeros."""
    units: Ints
    """The number of units in each group."""
    boxes: Floats
    """(4, units × periods), as in `Limits`."""
    share: Floats
    wanted_kw: Floats
    price: Floats
    power_kw: Floats
    """This and the next two are the units' response to `price`."""
    total_kw: Floats
    slope: Floats
    """The derivative of each cell's energy by each price. It is symmetric."""


def share_days(groups: Sequence[UnitGroup], wanted_kw: Floats) -> tuple[list[Floats], Flags]:
    """Each group's battery powers for `wanted_kw` (days, steps), and which days converged.

    Powers are (rows, periods). A group's rows are its units on the first day, then on the next.
    """
    edges = sorted({edge for group in groups for edge in group.periods.edges})
    cells, days = Periods(tuple(edges), 1, 1.0), len(wanted_kw)
    hours = np.zeros((len(groups), len(cells)))
    for row, group in zip(hours, groups, strict=True):
        row[: len(group.periods)] = group.limits.hours
    ends = np.cumsum([group.limits.power_low_kw.size // days for group in groups])
    boxes = np.empty((days, 4, ends[-1]))
    for side in range(4):
        tables = [group.limits[side + 1].reshape(days, -1) for group in groups]
        np.concatenate(tables, axis=1, out=boxes[:, side])
    layout = (
        cells.lengths.astype(float),
        np.array([group.periods.of_step[cells.starts] for group in groups]),
        hours,
        np.array([len(group.share) // days for group in groups]),
    )
    share = np.concatenate([group.share.reshape(days, -1) for group in groups], axis=1)
    size_kw = np.abs(wanted_kw).max(axis=1) + share.shape[1]
    by_cell_kw = np.ascontiguousarray(cells.mean(wanted_kw))
    power_kw, settled = _solve_days(layout, boxes, share, by_cell_kw, size_kw)
    parts = zip(np.split(power_kw, ends[:-1], axis=1), groups, strict=True)
    return [part.reshape(-1, len(group.periods)) for part, group in parts], settled


@inner
def _respond(dual: _DualProblem) -> None:
    cells, first_unit, first = len(dual.price), 0, 0
    dual.total_kw[:], dual.slope[:] = 0.0, 0.0
    for group, units in enumerate(dual.units):
        period = dual.period[group]
        periods = period[-1] + 1
        target, steps, scale = np.zeros(periods), np.zeros(periods), np.ones(periods)
        for cell in range(cells):
            target[period[cell]] += dual.lengths[cell] * dual.price[cell]
            steps[period[cell]] += dual.lengths[cell]
        for k in range(periods):
            target[k] /= steps[k]
        end, shape = first + units * periods, (units, periods)
        limits = Limits(
            dual.hours[group],
            dual.boxes[0][first:end].reshape(shape),
            dual.boxes[1][first:end].reshape(shape),
            dual.boxes[2][first:end].reshape(shape),
            dual.boxes[3][first:end].reshape(shape),
        )
        share, slope = dual.share[first_unit : first_unit + units], np.zeros((periods, periods))
        power_kw = dual.power_kw[first:end].reshape(shape)
        total_kw = projection.project_into(limits, share, target, scale, power_kw, slope)
        for cell in range(cells):
            dual.total_kw[cell] += total_kw[period[cell]]
            for other in range(cells):
                part = dual.lengths[cell] * dual.lengths[other] / steps[period[other]]
                dual.slope[cell, other] += slope[period[cell], period[other]] * part
        first_unit, first = first_unit + units, end


@no_refcount
def _excess_kw(dual: _DualProblem, weight: float, cell: int) -> float:
    return dual.total_kw[cell] + weight * dual.price[cell] - dual.wanted_kw[cell]


@inner
def _newton_move(dual: _DualProblem, weight: float) -> Floats:
    """Newton's step in the prices. The matrix is positive definite, so no pivoting is needed."""
    cells, matrix = len(dual.price), dual.slope.copy()
    move = np.empty(cells)
    for cell in range(cells):
        matrix[cell, cell] += weight * dual.lengths[cell]
        move[cell] = -dual.lengths[cell] * _excess_kw(dual, weight, cell)
    for cell in range(cells):
        for row in range(cell + 1, cells):
            factor = matrix[cell, row] / matrix[cell, cell]
            move[row] -= factor * move[cell]
            for column in range(row, cells):
                matrix[row, column] -= factor * matrix[cell, column]
    for cell in range(cells - 1, -1, -1):
        for column in range(cell + 1, cells):
            move[cell] -= matrix[cell, column] * move[column]
        move[cell] /= matrix[cell, cell]
    return move


@no_refcount
def _derivatives(dual: _DualProblem, move: Floats, weight: float) -> tuple[float, float]:
    """The slope and the curvature of the dual function along `move`."""
    slope = curvature = 0.0
    for cell in range(len(move)):
        slope += dual.lengths[cell] * move[cell] * _excess_kw(dual, weight, cell)
        curvature += weight * dual.lengths[cell] * move[cell] ** 2
        for other in range(len(move)):
            curvature += move[cell] * dual.slope[cell, other] * move[other]
    return slope, curvature


@inner
def _search_line(dual: _DualProblem, move: Floats, weight: float) -> int:
    """Go along `move` until the dual function's slope is near zero. Returns the passes made."""
    start, initial = dual.price.copy(), _derivatives(dual, move, weight)[0]
    short, long, length = 0.0, 1.0, 1.0
    for passes in range(1, _LINE_STEPS + 1):
        for cell in range(len(move)):
            dual.price[cell] = start[cell] + length * move[cell]
        _respond(dual)
        slope, curvature = _derivatives(dual, move, weight)
        if slope <= -1e-3 * initial and (length == 1.0 or slope >= 0.5 * initial):
            return passes
        short, long = (length, long) if slope < 0 else (short, length)
        length -= slope / curvature
        if not short + 0.01 * (long - short) < length < long - 0.01 * (long - short):
            length = (short + long) / 2 if short else long / 4
    return _LINE_STEPS


@inner
def _solve_at_weight(dual: _DualProblem, weight: float, tolerance_kw: float) -> int:
    """Run Newton's method at one ε. Returns the passes over the units, or −1 if it failed."""
    passes = 0
    for _ in range(_NEWTON_STEPS):
        converged = True
        for cell in range(len(dual.price)):
            converged &= abs(_excess_kw(dual, weight, cell)) <= tolerance_kw
        if converged:
            return passes
        passes += _search_line(dual, _newton_move(dual, weight), weight)
    return -1


@inner
def _solve_dual(dual: _DualProblem, size_kw: float) -> bool:
    wanted_kw = dual.wanted_kw.copy()
    _respond(dual)
    for weight in _LEADING_WEIGHTS:
        passes = _solve_at_weight(dual, weight, size_kw * weight)
        if passes < 0:
            return False
        if passes <= 1 and weight < _LEADING_WEIGHTS[0]:  # The limits that bind are found.
            break
    for _ in range(3):
        if _solve_at_weight(dual, _TIE_WEIGHT, size_kw * 0.1 * _TIE_WEIGHT) < 0:
            return False
        # The weight holds the total back by ε·λ. Asking for that much more undoes it.
        for cell in range(len(wanted_kw)):
            dual.wanted_kw[cell] = wanted_kw[cell] + _TIE_WEIGHT * dual.price[cell]
    return True


@kernel
@depends_on("projection.py", "envelope.py", "../native")
def _solve_days(
    layout: Any, boxes: Floats, share: Floats, wanted_kw: Floats, size_kw: Floats
) -> tuple[Floats, Flags]:
    """`layout` holds the first four fields of a `_DualProblem`, which all days have in common."""
    (days, cells), (lengths, period, hours, units) = wanted_kw.shape, layout
    power_kw, settled = np.empty((days, boxes.shape[2])), np.empty(days, np.bool_)
    for day in range(days):
        inputs = (lengths, period, hours, units, boxes[day], share[day], wanted_kw[day].copy())
        state = (wanted_kw[day].copy(), power_kw[day], np.empty(cells), np.empty((cells, cells)))
        settled[day] = _solve_dual(_DualProblem(*inputs, *state), size_kw[day])
    return power_kw, settled
