"""Solving cvxpy problems to a known accuracy."""

import warnings
from typing import Any, Literal

from scheduling.errors import SolverError

Engine = Literal["SCS", "CLARABEL"]

SETTINGS: dict[Engine, dict[str, Any]] = {
    "SCS": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 200_000},
    "CLARABEL": {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10},
}
_LAST_RESORT = {"tol_gap_abs": 1e-8, "tol_gap_rel": 1e-8, "tol_feas": 1e-8}


def solve(problem: Any, engine: Engine, what: str) -> bool:
    """Solve `problem`, turning to Clarabel at 1e-8 if `engine` falls short. True if it did not."""
    import cvxpy as cp

    status = "not run"
    for attempt, (solver, settings) in enumerate(
        [(engine, SETTINGS[engine]), ("CLARABEL", _LAST_RESORT)]
    ):
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                # A warm start would make the low digits depend on the order of the solves.
                problem.solve(solver=solver, warm_start=False, **settings)
            status = problem.status
        except cp.SolverError as error:
            status = str(error)
        if status == cp.OPTIMAL:
            return attempt == 0
    raise SolverError(
        f"No solver could solve {what} (last status: {status}). "
        "Check the data and the fleet for sizes that are far out of scale."
    )
