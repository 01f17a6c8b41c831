"""A linear programme for HiGHS, put together a block of columns or rows at a time.

It is not stated in cvxpy, which hands HiGHS a new model for each solve and so loses the last basis.
That makes a backtest's commitments take 4.2 times as long, on two generators and on RTS-GMLC alike.
"""

from typing import Any

import numpy as np
from scipy import sparse

from scheduling.arrays import Floats, Ints

Term = tuple[float, Ints]
"""A factor, and a column for each row. Column -1 stands for none."""


class LinearProgramme:
    def __init__(self, block: int) -> None:
        self._block = block
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []

    def columns(
        self, most: Any = np.inf, cost: float = 0.0, least: Any = 0.0, integer: bool = False
    ) -> Ints:
        """Add a block of variables with these bounds and this cost, and return their numbers."""
        self._columns.append(self._stacked(least, most, cost, integer))
        return np.arange(self._block) + self._block * (len(self._columns) - 1)

    def rows(self, *terms: Term, least: Any = -np.inf, most: Any = np.inf) -> Ints:
        """Add a block of constraints, least ≤ Σ terms ≤ most, and return their numbers."""
        rows = np.arange(self._block) + self._block * len(self._rows)
        self._rows.append(self._stacked(least, most))
        for factor, columns in terms:
            used = (columns >= 0) & (factor != 0)
            self._entries.append((rows[used], columns[used], np.full(used.sum(), float(factor))))
        return rows

    def solver(self, relaxed: bool) -> Any:
        """A silent `highspy.Highs` that holds the programme."""
        import highspy

        least, most, cost, integer = np.hstack(self._columns)
        row, column, value = map(np.concatenate, zip(*self._entries, strict=True))
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = shape = self._block * len(self._rows), len(cost)
        model.col_lower_, model.col_upper_, model.col_cost_ = least, most, cost
        model.row_lower_, model.row_upper_ = np.hstack(self._rows)
        matrix, held = sparse.csc_array((value, (row, column)), shape), model.a_matrix_
        held.start_, held.index_, held.value_ = matrix.indptr, matrix.indices, matrix.data
        if not relaxed:
            kinds = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)
            model.integrality_ = [kinds[int(value)] for value in integer]
        highs = highspy.Highs()
        highs.silent()
        highs.passModel(model)
        return highs

    def _stacked(self, *values: Any) -> Floats:
        return np.array([np.broadcast_to(value, self._block) for value in values], float)


def shifted(columns: Ints, by: int) -> Ints:
    """For each row, the column of the row `by` before it."""
    index = np.arange(len(columns)) - by
    return np.where((index >= 0) & (index < len(columns)), columns[index % len(columns)], -1)
