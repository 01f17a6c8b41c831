"""A cvxpy problem that is solved for many values of its parameters."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scheduling import convex
from scheduling.arrays import Floats

Values = dict[int, Any]
"""A value for each parameter, by its cvxpy id."""


class Solution(NamedTuple):
    variables: list[Floats]
    marginal_value: Floats
    """How much the cost falls for each unit of the priced parameter."""
    first_try: bool
    """Whether the chosen engine reached full accuracy, so that no other was needed."""


class ParametrisedProblem:
    """Finds `variables`, and the marginal value of `priced`, a term on the right of `balance`.

    cvxpy spends several times as long on handing a small problem over as Clarabel does on solving
    it. So its map from parameters to matrices is kept, and Clarabel is called directly.
    """

    def __init__(self, problem: Any, variables: list[Any], balance: Any, priced: Any) -> None:
        self._problem, self.variables = problem, variables
        self._balance, self._priced = balance, priced
        self._parameters = problem.parameters()
        self._direct: _ClarabelProblem | None = None
        self._compiled = False

    def solve(self, values: Values, engine: convex.Engine, what: str) -> Solution:
        direct = self.direct(values) if engine == "CLARABEL" else None
        if direct and (solution := direct.solve(values)):
            return solution
        self.assign(values)
        first_try = convex.solve(self._problem, None if direct else engine, what, roughly=True)
        found = [variable.value for variable in self.variables]
        return Solution(found, self._balance.dual_value, first_try)

    def assign(self, values: Values) -> None:
        for parameter in self._parameters:
            parameter.value = values.get(parameter.id, parameter.value)

    def direct(self, values: Values) -> "_ClarabelProblem | None":
        """The problem as Clarabel's matrices, or None if cvxpy's map to them cannot be reused."""
        if not self._compiled and self._problem.is_dpp():
            self.assign(values)
            data = self._problem.get_problem_data("CLARABEL")[0]
            try:
                direct = _ClarabelProblem(data, self._parameters, self.variables, self._priced)
                self._direct = direct if direct.reproduces(data, values) else None
            except (AttributeError, ImportError, KeyError, ValueError):
                self._direct = None
        self._compiled = True
        return self._direct


class _AffineMatrix:
    """A sparse matrix whose entries, column by column, are `tensor @ parameters`."""

    def __init__(self, tensor: Any, shape: tuple[int, int], upper: bool = False) -> None:
        entries = sparse.coo_array(tensor)
        place, parameter = entries.row.astype(np.int64), entries.col
        kept = (place < shape[0] * shape[1]) & (
            place % shape[0] <= place // shape[0] if upper else True
        )
        places, number = np.unique(place[kept], return_inverse=True)
        size = (len(places), tensor.shape[1])
        self._map = sparse.csr_array((entries.data[kept], (number, parameter[kept])), shape=size)
        columns, rows = np.divmod(places, shape[0])
        starts = np.searchsorted(columns, np.arange(shape[1] + 1))
        self._matrix = sparse.csc_matrix((np.zeros(len(places)), rows, starts), shape=shape)

    def at(self, parameters: Floats) -> Any:
        self._matrix.data[:] = self._map @ parameters
        return self._matrix


class _ClarabelProblem:
    """Clarabel's standard form: minimise ½ xᵀPx + qᵀx with b − Ax in the cones."""

    def __init__(
        self, data: dict[str, Any], parameters: list[Any], variables: list[Any], priced: Any
    ) -> None:
        import clarabel
        from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones

        stuffed, (rows, size) = data["param_prob"], data["A"].shape
        self._columns = {param.id: stuffed.param_id_to_col[param.id] for param in parameters}
        self._parameters = np.ones(stuffed.A.shape[1])
        # Parameters that a user made keep these values.
        self._assign({param.id: np.ravel(param.value, order="F") for param in parameters})
        empty = sparse.coo_array((size * size, len(self._parameters)))
        self._p = _AffineMatrix(empty if stuffed.P is None else stuffed.P, (size, size), upper=True)
        self._q = sparse.csr_array(stuffed.q if hasattr(stuffed, "q") else stuffed.c)[:size]
        self._a = _AffineMatrix(-stuffed.A, (rows, size))
        self._b = sparse.csc_array(sparse.csc_array(stuffed.A)[rows * size :, :])
        first = self._columns[priced.id]
        self._pricing = sparse.csr_array(self._b[:, first : first + priced.size].T)
        self._places = [(stuffed.var_id_to_col[var.id], var.size) for var in variables]
        self._cones, self._settings = dims_to_solver_cones(data["dims"]), clarabel.DefaultSettings()
        for key, value in (convex.SETTINGS["CLARABEL"] | {"verbose": False}).items():
            setattr(self._settings, key, value)

    def reproduces(self, data: dict[str, Any], values: Values) -> bool:
        """Whether the matrices are those that cvxpy made."""
        p, q, a, b = self._matrices(values)
        errors = [p - sparse.triu(data["P"]) if "P" in data else p, a - data["A"]]
        worst = max(abs(error).max() for error in (*errors, q - data["c"], b - data["b"]))
        return bool(worst < 1e-9)

    def solve(self, values: Values) -> Solution | None:
        import clarabel

        # A solver that is updated keeps its scaling, so low digits would depend on earlier solves.
        found = clarabel.DefaultSolver(*self._matrices(values), self._cones, self._settings).solve()
        if found.status != clarabel.SolverStatus.Solved:
            return None
        x = np.array(found.x)
        variables = [x[first : first + size] for first, size in self._places]
        return Solution(variables, self._pricing @ np.array(found.z), first_try=True)

    def _assign(self, values: Values) -> None:
        for key, first in self._columns.items():
            if key in values:
                self._parameters[first : first + np.size(values[key])] = values[key]

    def _matrices(self, values: Values) -> tuple[Any, Floats, Any, Floats]:
        self._assign(values)
        vector = self._parameters
        return self._p.at(vector), self._q @ vector, self._a.at(vector), self._b @ vector
