"""Time one home's bill at T = 144 in the native solver and in five others, on one core.

The problems are the default scenario's in which a battery limit binds. Each rival runs at the
loosest tolerance that keeps every power within 0.001 kW of Clarabel at 1e-10, and reuses its
set-up and, where it can, its last solution.
"""

import os
import re
import tempfile
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any

os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp()  # Cached code cannot be disassembled.

import clarabel
import numpy as np
import osqp
import piqp
import scs
from scipy import sparse
from threadpoolctl import threadpool_limits

import sim
from scheduling.arrays import Floats
from scheduling.billing.problem import HomeProblem
from scheduling.billing.quadratic import QuadraticBill
from scheduling.billing.solvers import NativeSolver
from scheduling.native.quadratic import batch
from sim.cases.casebook import casebook_of
from sim.simulation.model import plan_day

ACCURACY_KW = 1e-3
HOMES, DAYS, RIVAL_DAYS = 24, 32, 4
TOLERANCES = [10.0**-power for power in range(3, 11)]


def binding_problems(bill: QuadraticBill) -> tuple[list[HomeProblem], NativeSolver]:
    case = casebook_of(sim.Scenario(), None).case()
    plan, periods = plan_day(case.fleet, case.rules), case.rules.group_periods[0]
    solver, problems = NativeSolver(bill, periods, case.rules.day.clock_hours), []
    for home in range(HOMES):
        demand_kw = case.fleet.forecast.of(slice(home, home + 1)).days_kw(
            case.weather(range(2000))
        )[0]
        request_kw = plan.homes.request_kw[home, periods.starts, None]
        fixed = (np.zeros((1, 1)), np.full((1, 1), 12.0), np.full((1, 1), -np.inf))
        free = HomeProblem(periods, -1e6, 1e6, 1e6, demand_kw, 0 * demand_kw, request_kw, *fixed)
        solver.solve(free)
        swing_kwh = np.abs(free.battery_kw.cumsum(axis=0) * periods.step_hours).max(axis=0)
        binding = np.flatnonzero((swing_kwh > 12.01) | (np.abs(free.battery_kw).max(axis=0) > 4.21))
        if len(binding) >= DAYS:
            chosen = demand_kw[:, binding[:DAYS]].copy()
            problems.append(
                HomeProblem(periods, 0.0, 24.0, 4.2, chosen, 0 * chosen, request_kw, *fixed)
            )
    return problems, solver


class Matrices:
    """The bill in the cumulated battery power e: ½ eᵀPe + qᵀe with −b ≤ Ae ≤ b."""

    def __init__(self, bill: QuadraticBill, problem: HomeProblem) -> None:
        periods, steps = problem.periods, problem.periods.steps
        self.power = sparse.eye(steps, format="csc") - sparse.eye(steps, k=-1, format="csc")
        self.mean = periods.averaging / np.sqrt(bill.power_weight(periods.step_hours))
        self.scale, self.on_draw = self.mean.sum(axis=1)[0], bill.smoothed == "draw"
        self.rows = (
            sparse.vstack([sparse.csc_matrix(self.mean), self.power[1:]]) @ self.power
        ).tocsc()
        self.rows.eliminate_zeros()
        self.back = self.rows.T.tocsr()
        self.p = sparse.triu(self.rows.T @ self.rows, format="csc")
        self.a = sparse.vstack([sparse.eye(steps), self.power], format="csc")
        self.b = np.repeat([12.0 / periods.step_hours, 4.2], steps)
        self.both = sparse.vstack([self.a, -self.a], format="csc"), np.tile(self.b, 2)

    def q(self, problem: HomeProblem, day: int) -> Floats:
        demand = problem.demand_kw[:, day]
        miss = self.mean @ demand - self.scale * problem.request_kw[:, 0]
        return self.back @ np.concatenate([miss, np.diff(demand) * self.on_draw])


def direct(name: str, m: Matrices, first_q: Floats, tolerance: float) -> Callable[[Floats], Any]:
    """A function from q to e."""
    steps = len(first_q)
    if name == "PIQP":
        solver = piqp.SparseSolver()
        for key in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
            setattr(solver.settings, key, tolerance)
        energy, power = m.b[:steps], m.b[steps:]
        solver.setup(m.p, first_q, None, None, m.power, -power, power, -energy, energy)
        return lambda q: (solver.update(c=q), solver.solve(), solver.result.x)[-1]
    if name == "OSQP":
        solver = osqp.OSQP()
        options = {"eps_abs": tolerance, "eps_rel": tolerance, "max_iter": 10**6, "polishing": True}
        solver.setup(m.p, first_q, m.a, -m.b, m.b, verbose=False, **options)
        return lambda q: (solver.update(q=q), solver.solve(raise_error=False).x)[-1]
    if name == "SCS":
        data = {"P": m.p, "A": m.both[0], "b": m.both[1], "c": first_q}
        solver = scs.SCS(
            data, {"l": 4 * steps}, eps_abs=tolerance, eps_rel=tolerance, verbose=False
        )
        return lambda q: (solver.update(c=q), solver.solve()["x"])[-1]
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.presolve_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    cones = [clarabel.NonnegativeConeT(4 * steps)]
    solver = clarabel.DefaultSolver(m.p, first_q, *m.both, cones, settings)
    return lambda q: (solver.update(q=q), solver.solve().x)[-1]


def compare(bill: QuadraticBill) -> None:
    problems, native = binding_problems(bill)
    picks = [(problem, day) for problem in problems for day in range(RIVAL_DAYS)]
    matrices, statement = Matrices(bill, problems[0]), native.cvxpy_bill(problems[0])
    vectors = [matrices.q(*pick) for pick in picks]

    def through_cvxpy(engine: str, **settings: Any) -> Floats:
        powers = []
        for pick in picks:
            statement.pose(*pick)
            statement.problem.solve(solver=engine, **settings)
            powers.append(statement.problem.variables()[0].value)
        return np.array(powers)

    def rival(name: str, tolerance: float) -> tuple[float, Floats]:
        if name == "cvxpy + SCS":
            began, found = (
                perf_counter(),
                through_cvxpy("SCS", eps_abs=tolerance, eps_rel=tolerance),
            )
        else:
            solve = direct(name, matrices, vectors[0], tolerance)
            began, found = perf_counter(), np.diff([np.array(solve(q)) for q in vectors], prepend=0)
        return (perf_counter() - began) / len(picks), found

    def own(methods: int) -> tuple[float, Floats]:
        native.methods, before = methods, replace(native.effort)
        for problem in problems:
            native.solve(problem)
        found = np.array([problem.battery_kw[:, day] for problem, day in picks])
        return (native.effort.seconds - before.seconds) / (len(problems) * DAYS), found

    exact = through_cvxpy("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    print(f"\n{bill.name}: {len(problems) * DAYS} problems for native, {len(picks)} for the others")
    rows = {}
    for name in ("cvxpy + SCS", "PIQP", "OSQP", "Clarabel", "SCS"):
        for tolerance in TOLERANCES:
            if np.abs(rival(name, tolerance)[1] - exact).max() <= ACCURACY_KW:
                break
        rows[f"{name} at {tolerance:.0e}"] = [rival(name, tolerance) for _ in range(3)]
    rows["native, interior point alone"] = [own(batch.INTERIOR_POINT) for _ in range(3)]
    rows["native"] = [own(NativeSolver.methods) for _ in range(3)]
    best = {name: min(seconds for seconds, _ in runs) for name, runs in rows.items()}
    for name, runs in rows.items():
        error_kw, ratio = np.abs(runs[0][1] - exact).max(), best[name] / best["native"]
        print(
            f"  {name:30}{best[name] * 1e6:10.1f} µs{ratio:9.1f} × native   error {error_kw:.0e} kW"
        )
    print(f"  solved again after a failed check: {native.effort.solved_again}")


def count_instructions() -> None:
    code = batch.solve_days.inspect_asm(batch.solve_days.signatures[0])
    packed, scalar = (
        re.findall(rf"\bv?(?:add|sub|mul|div|max|min|fn?m(?:add|sub)\d+){kind}\b.*", code)
        for kind in ("pd", "sd")
    )
    widest = sum("zmm" in line for line in packed)
    print(f"\nx86 arithmetic: {len(packed)} vector ({widest} of 512 bits), {len(scalar)} scalar")


if __name__ == "__main__":
    with threadpool_limits(1):
        for policy in ("f1+f2", "f1+f3"):
            compare(QuadraticBill(policy))
    count_instructions()
