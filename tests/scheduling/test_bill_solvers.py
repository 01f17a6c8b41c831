import re

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numba import carray, njit

from scheduling.billing import solvers
from scheduling.billing.problem import HomeProblem
from scheduling.billing.quadratic import QuadraticBill
from scheduling.billing.solvers import make_solver
from scheduling.native import lanes
from scheduling.native.quadratic import batch
from scheduling.periods import Periods

from helpers import least_bill_draw_kw

BILLS = ("f1+f2", "f1+f3", "f1+shape")


def generated(lengths, seed, capacity=6.0, soc=0.5, inverter=2.0, days=3, hours=0.5):
    random = np.random.default_rng(seed)
    periods = Periods((0, *np.cumsum(lengths).tolist()), max(lengths), hours)
    shape = (periods.steps, days)
    spikes = 5 * (random.random(shape) < 0.1)
    return HomeProblem(
        periods,
        0.0,
        capacity,
        inverter,
        demand_kw=random.normal(0, 1, shape) + random.normal(0, 1, days) + spikes,
        battery_kw=np.zeros(shape),
        request_kw=random.normal(0.5, 1, (len(lengths), 1)),
        guide_kw=random.normal(0, 1, (periods.steps, 1)),
        idle_kwh=np.full((1, 1), soc * capacity),
        least_draw_kw=np.full((periods.steps, 1), -np.inf),
    )


def solver_for(problem, name, bill, weight=0.01):
    periods = problem.periods
    return make_solver(name, QuadraticBill(bill, weight), periods, np.arange(periods.steps) / 2)


def independent(problem, bill, weight, day, least=None):
    battery = (0.0, problem.capacity_kwh, problem.inverter_kw, problem.idle_kwh[0, 0])
    series = (problem.demand_kw[:, day], problem.request_kw[:, 0], problem.guide_kw[:, 0])
    return least_bill_draw_kw(bill, weight, problem.periods, *series, battery, least)


@settings(max_examples=80)
@given(
    lengths=st.lists(st.integers(1, 7), min_size=2, max_size=9),
    seed=st.integers(0, 10**6),
    bill=st.sampled_from(BILLS),
    weight=st.sampled_from([0.001, 0.01, 1.0]),
    capacity=st.sampled_from([0.0, 0.5, 6.0, 100.0]),
    soc=st.sampled_from([0.0, 0.3, 1.0]),
)
@example(lengths=[1] * 24, seed=1, bill="f1+f2", weight=0.01, capacity=6.0, soc=0.0)
@example(lengths=[9] * 16, seed=2, bill="f1+f3", weight=0.01, capacity=24.0, soc=1.0)
@example(lengths=[2, 9, 1, 9, 3], seed=3, bill="f1+shape", weight=0.01, capacity=0.0, soc=0.0)
@example(lengths=[12], seed=4, bill="f1+f2", weight=0.01, capacity=6.0, soc=0.3)
def test_native_solver_agrees_with_clarabel(lengths, seed, bill, weight, capacity, soc):
    problem = generated(lengths, seed, capacity, soc)
    draw_kw, least_bill = independent(problem, bill, weight, day=1)
    for methods in (batch.COLD_METHODS, batch.INTERIOR_POINT):
        solver = solver_for(problem, "native", bill, weight)
        solver.methods, problem.battery_kw[:] = methods, np.nan
        solver.solve(problem)
        assert solver.effort.solved_again == 0
        found_kw = (problem.demand_kw + problem.battery_kw)[:, 1]
        np.testing.assert_allclose(found_kw, draw_kw, atol=1e-3)
        assert solver.charge(problem)[1] == pytest.approx(least_bill, rel=1e-5, abs=1e-6)


@given(st.integers(0, 10**6), st.sampled_from(BILLS), st.sampled_from([0.05, 2.0]))
def test_a_warm_start_ends_where_a_cold_one_does(seed, bill, change_kw):
    warm, cold = (generated([5] * 6, seed, days=10) for _ in range(2))
    warm.multipliers, solver = np.zeros((60, 10)), solver_for(warm, "native", bill)
    solver.solve(warm)
    assert warm.multipliers.any()
    for problem in (warm, cold):
        problem.demand_kw += np.random.default_rng(seed).normal(0, change_kw, (30, 10))
        solver.solve(problem)
    np.testing.assert_allclose(warm.battery_kw, cold.battery_kw, atol=1e-3)


@pytest.mark.parametrize("bill", BILLS)
@pytest.mark.parametrize("name", ["native", "scs"])
def test_solvers_keep_an_export_limit(name, bill):
    problem = generated([4, 4, 3], seed=5, capacity=30.0, inverter=4.0)
    problem.least_draw_kw[:] = 0.2
    solver_for(problem, name, bill).solve(problem)
    draw_kw, _ = independent(problem, bill, 0.01, day=0, least=0.2)
    assert draw_kw.min() == pytest.approx(0.2, abs=1e-6)
    np.testing.assert_allclose((problem.demand_kw + problem.battery_kw)[:, 0], draw_kw, atol=1e-3)


@given(st.integers(0, 10**6), st.sampled_from(BILLS), st.integers(1, 19))
def test_the_rest_of_a_best_plan_is_the_best_plan_for_the_rest(seed, bill, now):
    problem = generated([3, 6, 1, 6, 4], seed)
    solver = solver_for(problem, "native", bill)
    solver.solve(problem)
    whole_day = problem.battery_kw.copy()
    problem.now, problem.battery_kw[now:] = now, 0.0
    solver.solve(problem)
    np.testing.assert_allclose(problem.battery_kw, whole_day, atol=1e-3)


def test_a_days_plan_does_not_depend_on_the_days_solved_beside_it():
    together, alone = (generated([4] * 6, seed=7, days=21) for _ in range(2))
    solver_for(together, "native", "f1+f2").solve(together)
    for day in range(21):
        solver_for(alone, "native", "f1+f2").solve(alone, np.array([day]))
    assert np.array_equal(together.battery_kw, alone.battery_kw)


def test_a_day_that_fails_the_check_is_solved_again_and_counted(monkeypatch):
    problem = generated([4] * 6, seed=8)

    def failing(fields, pending, methods, memory):
        problem.battery_kw[:], pending[0] = np.nan, 2
        return 1

    monkeypatch.setattr(solvers, "solve_days", failing)
    solver = solver_for(problem, "native", "f1+f2")
    solver.solve(problem)
    assert (solver.effort.problems, solver.effort.solved_again) == (3, 1)
    draw_kw, _ = independent(problem, "f1+f2", 0.01, day=2)
    np.testing.assert_allclose((problem.demand_kw + problem.battery_kw)[:, 2], draw_kw, atol=1e-3)


@pytest.mark.parametrize("fault", ["impossible limit", "not a number"])
def test_the_check_fails_exactly_the_days_without_a_solution(monkeypatch, fault):
    problem, retried = generated([4] * 6, seed=9, days=11), []
    problem.least_draw_kw[:] = -20.0
    problem.demand_kw[5, 9] = -50.0 if fault == "impossible limit" else np.nan
    solver = solver_for(problem, "native", "f1+f2")
    monkeypatch.setattr(
        solver.cvxpy_bill(problem), "solve", lambda _, day, engine: retried.append(day)
    )
    solver.solve(problem)
    assert retried == [9]


def test_lane_arithmetic_compiles_to_vector_instructions():
    @njit
    def scaled(address):
        cells = carray(lanes.pointer(address), 2)
        cells[0] = lanes.larger(cells[0] / cells[1], 0.5)

    memory = np.zeros(3 * lanes.WIDTH)
    cells = memory[-memory.ctypes.data % lanes.ALIGNMENT_BYTES // 8 :][: 2 * lanes.WIDTH]
    cells[:] = np.arange(1, 2 * lanes.WIDTH + 1)
    expected = np.maximum(cells[: lanes.WIDTH] / cells[lanes.WIDTH :], 0.5)
    scaled(cells.ctypes.data)
    assert np.array_equal(cells[: lanes.WIDTH], expected)
    assert re.search(r"divpd|fdiv\S*\s+v\d|fdiv\.2d", scaled.inspect_asm(scaled.signatures[0]))
