"""Time one home's bill at T = 144 in the native solver and in five others, on one core.

The problems are the default scenario's in which a battery limit binds. Each rival runs at the
loosest tolerance that keeps every power within 0.001 kW of Clarabel at 1e-10, and reuses its
set-up and, where it can, its last solution.
"""

import os
import re
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any

if "--instructions" in sys.argv:
    os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp()  # Cached code cannot be disassembled.

import clarabel
import numpy as np
import osqp
import piqp
import scs
from _size import parser, scaled
from scipy import sparse
from threadpoolctl import threadpool_limits

import sim
from scheduling.arrays import Floats
from scheduling.billing.problem import Decision, HomeProblem, MeterReadings
from scheduling.billing.quadratic import QuadraticBill
from scheduling.billing.solvers import QuadraticSolver
from scheduling.native.quadratic import batch
from scheduling.periods import Periods
from sim.inputs.study_inputs import load_study

ACCURACY_KW = 1e-3
TOLERANCES = [10.0**-power for power in range(3, 11)]


def posed(periods: Periods, scale: float, demand_kw: Floats, request_kw: Floats) -> HomeProblem:
    """A lossless, half-full battery of `scale` times 24 kWh and 4.2 kW."""
    hours, (steps, days) = periods.step_hours, demand_kw.shape
    physics = np.array([0.0, 24.0 * scale, 4.2 * scale, 1.0, hours, hours])
    readings = MeterReadings(0 * demand_kw, 0 * demand_kw, np.full((steps + 1, days), 12.0 * scale))
    unlimited = np.full((steps, 1), -np.inf)
    return HomeProblem(periods, physics, unlimited, readings, demand_kw, request_kw, request_kw)


def binding_problems(bill: QuadraticBill, size: float) -> tuple[list[HomeProblem], QuadraticSolver]:
    inputs, days = load_study(sim.Scenario(), None).day(), scaled(32, size)
    requests_kw, periods = (
        sim.plan(sim.Scenario()).data["request_kw"],
        inputs.settings.group_periods[0],
    )
    solver, problems = QuadraticSolver(bill, periods, inputs.settings.day.clock_hours), []
    latent = inputs.sample(range(scaled(2000, size, least=200))).latent
    for home in range(len(inputs.fleet)):
        if problems and home >= scaled(24, size):
            break
        demand_kw = inputs.fleet.forecast.subset(slice(home, home + 1)).days_kw(latent)[0]
        request_kw = periods.hold(requests_kw.isel(home=home).to_numpy().ravel())[:, None].copy()
        free = posed(periods, 1e3, demand_kw, request_kw)
        solver.solve(free, decision := Decision(free, replans=False))
        swing_kwh = np.abs(decision.battery_kw.cumsum(axis=0) * periods.step_hours).max(axis=0)
        max_kw = np.abs(decision.battery_kw).max(axis=0)
        binding = np.flatnonzero((swing_kwh > 12.01) | (max_kw > 4.21))
        if len(binding) >= days:
            problems.append(posed(periods, 1.0, demand_kw[:, binding[:days]].copy(), request_kw))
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
        miss = self.mean @ demand - self.scale * problem.request_kw[problem.periods.starts, 0]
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


def compare(bill: QuadraticBill, size: float) -> None:
    problems, native = binding_problems(bill, size)
    picks = [(problem, day) for problem in problems for day in range(scaled(4, size))]
    count, repeats = sum(problem.days for problem in problems), range(scaled(3, size))
    matrices, statement = Matrices(bill, problems[0]), native.cvxpy_bill(False, False)
    vectors = [matrices.q(*pick) for pick in picks]

    def through_cvxpy(engine: str, **settings: Any) -> Floats:
        powers = []
        for problem, day in picks:
            values = statement.pose(problem, problem.demand_kw, problem.periods.steps, day)
            statement.parametrised.assign(values)
            statement.problem.solve(solver=engine, **settings)
            powers.append(statement.parametrised.variables[0].value)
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

    def native_run(methods: int) -> tuple[float, Floats]:
        native.methods, before = methods, replace(native.stats)
        decisions = {id(problem): Decision(problem, replans=False) for problem in problems}
        for problem in problems:
            native.solve(problem, decisions[id(problem)])
        found = np.array([decisions[id(problem)].battery_kw[:, day] for problem, day in picks])
        return (native.stats.seconds - before.seconds) / count, found

    exact = through_cvxpy("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    print(f"\n{bill.name}: {count} problems for native, {len(picks)} for the others")
    rows = {}
    for name in ("cvxpy + SCS", "PIQP", "OSQP", "Clarabel", "SCS"):
        for tolerance in TOLERANCES:
            if np.abs(rival(name, tolerance)[1] - exact).max() <= ACCURACY_KW:
                break
        rows[f"{name} at {tolerance:.0e}"] = [rival(name, tolerance) for _ in repeats]
    rows["native, interior point alone"] = [native_run(batch.INTERIOR_POINT) for _ in repeats]
    rows["native"] = [native_run(QuadraticSolver.methods) for _ in repeats]
    best = {name: min(seconds for seconds, _ in runs) for name, runs in rows.items()}
    for name, runs in rows.items():
        error_kw, ratio = np.abs(runs[0][1] - exact).max(), best[name] / best["native"]
        print(
            f"  {name:30}{best[name] * 1e6:10.1f} µs{ratio:9.1f} × native   error {error_kw:.0e} kW"
        )
    print(f"  solved again after a failed check: {native.stats.solved_again}")


def count_instructions() -> None:
    code = batch.solve_days.inspect_asm(batch.solve_days.signatures[0])
    packed, scalar = (
        re.findall(rf"\bv?(?:add|sub|mul|div|max|min|fn?m(?:add|sub)\d+){kind}\b.*", code)
        for kind in ("pd", "sd")
    )
    widest = sum("zmm" in line for line in packed)
    print(f"\nx86 arithmetic: {len(packed)} vector ({widest} of 512 bits), {len(scalar)} scalar")


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--instructions", action="store_true", help="also count machine code")
    given = arguments.parse_args()
    with threadpool_limits(1):
        for policy in ("f1+f2", "f1+f3"):
            compare(QuadraticBill(policy), given.size)
    if given.instructions:
        count_instructions()
