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
_ROUGH_SCS = {"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iters": 50_000}


def solve(problem: Any, engine: Engine | None, what: str, roughly: bool = False) -> bool:
    """Solve `problem`, and return whether `engine` succeeded. The fallback is Clarabel at 1e-8.

    `engine` is None if the caller has tried it already. With `roughly`, SCS is a second fallback,
    and an inaccurate solution from either is accepted. `what` names the problem in an error.
    """
    import cvxpy as cp

    attempts = [(engine, SETTINGS[engine], False)] if engine else []
    attempts.append(("CLARABEL", _LAST_RESORT, roughly))
    attempts += [("SCS", _ROUGH_SCS, True)] * roughly
    status = "not run"
    for attempt, (solver, settings, lenient) in enumerate(attempts):
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                # A warm start would make the low digits depend on the order of the solves.
                problem.solve(solver=solver, warm_start=False, **settings)
            status = problem.status
        except cp.SolverError as error:
            status = str(error)
        if status == cp.OPTIMAL or (lenient and status == cp.OPTIMAL_INACCURATE):
            return attempt == 0 and engine is not None
    raise SolverError(
        f"No solver could solve {what} (last status: {status}). "
        "Check the data and the fleet for sizes that are far out of scale."
    )
