"""The solvers of the quadratic bills, with and without losses."""

import re

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numba import carray, njit

from scheduling.billing.cvxpy_bill import CvxpyBill
from scheduling.billing.quadratic import QuadraticBill
from scheduling.native import lanes
from scheduling.native.quadratic import batch

from helpers import CLARABEL, Home, least_bill_draw_kw

BILLS = ("f1+f2", "f1+f3", "f1+shape")
LOSSLESS, LOSSY = (1, 1, 0), (0.92, 0.88, 0.002)
ANY_LOSSES = st.sampled_from([LOSSLESS, LOSSY])


def independent(home, day, least=None):
    bill, periods = home.solver.policy, home.problem.periods
    series = (home.demand_kw[:, day], home.request_kw, home.guide_kw)
    return least_bill_draw_kw(bill.name, bill.weight, periods, *series, home.sizes, least)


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
    homes = [
        Home(QuadraticBill(bill, weight), lengths, seed, capacity=capacity, soc=soc) for _ in "12"
    ]
    draw_kw, least_bill = independent(homes[0], day=1)
    for home, methods in zip(homes, (batch.COLD_METHODS, batch.INTERIOR_POINT), strict=True):
        home.solver.methods = methods
        assert home.run_day()[1] == pytest.approx(least_bill, rel=1e-5, abs=1e-6)
        assert home.solver.stats.solved_again == 0
        found_kw = home.demand_kw + home.decision.battery_kw
        np.testing.assert_allclose(found_kw[:, 1], draw_kw, atol=1e-3)


@given(
    lengths=st.lists(st.integers(1, 7), min_size=2, max_size=6),
    seed=st.integers(0, 10**6),
    bill=st.sampled_from(BILLS),
    losses=st.sampled_from([LOSSY, (0.95, 0.95, 0), (1, 1, 0.01), (0.7, 1, 0)]),
    soc=st.sampled_from([0.0, 0.3, 1.0]),
)
def test_three_methods_find_the_same_lossy_plan_and_the_battery_can_follow_it(
    lengths, seed, bill, losses, soc
):
    quick, interior, general = (
        Home(QuadraticBill(bill), lengths, seed, name, days=1, losses=losses, soc=soc, floor=0.1)
        for name in ("native", "native", "scs")
    )
    interior.solver.methods, general.solver.engine = batch.INTERIOR_POINT, "CLARABEL"
    quick.run_day()
    np.testing.assert_allclose(
        quick.log.power_kw["battery"][0], quick.decision.battery_kw, atol=1e-6
    )
    for other in (interior, general):
        np.testing.assert_allclose(other.plan(), quick.decision.battery_kw, atol=1e-3)
    assert quick.solver.stats.solved_again == interior.solver.stats.solved_again == 0


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([0.001, 0.01, 1.0]))
def test_a_lossy_home_that_is_never_full_pays_the_least_possible_bill(seed, weight):
    """The bound may charge and discharge at once, but gains by it only where a battery is full."""
    home = Home(QuadraticBill("f1+f2", weight), [4] * 6, seed, losses=LOSSY, capacity=30, soc=0.02)
    into, out, _, limits = home.relaxed()
    draw = home.demand_kw[:, 0] + into - out
    bill = cp.sum_squares(home.problem.periods.averaging @ draw - home.request_kw)
    bill += weight * cp.sum_squares(cp.diff(draw))
    least_bill = cp.Problem(cp.Minimize(bill), limits).solve(**CLARABEL)
    assert home.run_day()[0] == pytest.approx(least_bill, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("name", ["native", "scs"])
def test_a_full_battery_does_not_cycle_to_burn_a_surplus(name):
    home = Home(QuadraticBill("f1+f2"), [4] * 3, 0, name, days=1, losses=(0.9, 0.9, 0), soc=1.0)
    home.demand_kw[:], home.problem.request_kw[:] = -3.0, 0.0
    np.testing.assert_allclose(home.plan(), 0, atol=1e-4)


@given(st.integers(0, 10**6), st.sampled_from(BILLS), st.sampled_from([0.05, 2.0]), ANY_LOSSES)
def test_a_warm_start_ends_where_a_cold_one_does(seed, bill, change_kw, losses):
    home = Home(QuadraticBill(bill), [5] * 6, seed, days=10, losses=losses)
    home.plan()
    assert home.decision.warm_start.any()
    home.demand_kw += np.random.default_rng(seed).normal(0, change_kw, (30, 10))
    np.testing.assert_allclose(home.plan(), home.plan(afresh=True), atol=1e-3)


@pytest.mark.parametrize("bill", BILLS)
@pytest.mark.parametrize("name", ["native", "scs"])
def test_solvers_keep_an_export_limit(name, bill):
    home = Home(QuadraticBill(bill), [4, 4, 3], 5, name, min_kw=0.2, capacity=30, inverter=4)
    draw_kw, _ = independent(home, day=0, least=0.2)
    assert draw_kw.min() == pytest.approx(0.2, abs=1e-6)
    np.testing.assert_allclose((home.demand_kw + home.plan())[:, 0], draw_kw, atol=1e-3)


@given(st.integers(0, 10**6), st.sampled_from(BILLS), st.integers(1, 19), ANY_LOSSES)
def test_the_rest_of_a_best_plan_is_the_best_plan_for_the_rest(seed, bill, now, losses):
    home = Home(QuadraticBill(bill), [3, 6, 1, 6, 4], seed, losses=losses)
    home.run_day()
    whole_day = home.decision.battery_kw[now:]
    np.testing.assert_allclose(home.plan(now, afresh=True)[now:], whole_day, atol=1e-3)


@pytest.mark.parametrize("losses", [LOSSLESS, LOSSY])
def test_a_days_plan_does_not_depend_on_the_days_solved_beside_it(losses):
    together, alone = (
        Home(QuadraticBill("f1+f2"), [4] * 6, 7, days=days, losses=losses) for days in (21, 1)
    )
    alone.problem.request_kw = together.problem.request_kw
    for day, battery_kw in enumerate(together.plan().T):
        alone.demand_kw[:, 0] = together.demand_kw[:, day]
        assert np.array_equal(alone.plan(afresh=True)[:, 0], battery_kw)


def test_a_day_that_fails_the_check_is_solved_again_and_counted(monkeypatch):
    home = Home(QuadraticBill("f1+f2"), [4] * 6, seed=8)

    def failing(fields, terms, pending, methods, memory):
        home.decision.battery_kw[:], pending[0] = np.nan, 2
        return 1

    monkeypatch.setattr(batch, "solve_days", failing)
    found_kw = home.demand_kw + home.plan()
    assert (home.solver.stats.problems, home.solver.stats.solved_again) == (3, 1)
    np.testing.assert_allclose(found_kw[:, 2], independent(home, day=2)[0], atol=1e-3)


@pytest.mark.parametrize("losses", [LOSSLESS, LOSSY])
@pytest.mark.parametrize("fault", ["impossible limit", "not a number"])
def test_the_check_fails_exactly_the_days_without_a_solution(monkeypatch, fault, losses):
    home, retried = Home(QuadraticBill("f1+f2"), [4] * 6, 9, days=11, losses=losses), []
    home.problem.min_draw_kw[:] = -20.0  # Behind the back of the step that would curtail.
    home.demand_kw[5, 9] = -50.0 if fault == "impossible limit" else np.nan
    monkeypatch.setattr(CvxpyBill, "solve", lambda *given: retried.append(given[4]))
    home.plan()
    assert retried == [9]


@pytest.mark.parametrize("losses", [LOSSLESS, LOSSY])
def test_calling_clarabel_directly_gives_what_cvxpy_does(losses):
    home = Home(QuadraticBill("f1+shape"), [4] * 4, 3, "scs", losses=losses, capacity=2)
    statement = home.solver.cvxpy_bill(home.decision.lossy, curtails=False)
    first, second = (statement.pose(home.problem, home.demand_kw, 16, day) for day in (0, 1))
    direct = statement.parametrised.direct(first).solve(second)
    general = statement.parametrised.solve(second, "SCS", "a bill")
    assert np.abs(general.marginal_value).max() > 1
    np.testing.assert_allclose(direct.variables[0], general.variables[0], atol=1e-4)
    moving = np.abs(direct.variables[0]) > 1e-3  # At rest on a limit, the value is not unique.
    np.testing.assert_allclose(
        direct.marginal_value[moving], general.marginal_value[moving], atol=1e-3
    )


def test_lane_arithmetic_compiles_to_vector_instructions():
    @njit
    def scaled(address):
        cells = carray(lanes.pointer(address), 2)
        cells[0] = max(cells[0] / cells[1], 0.5)

    memory = np.zeros(3 * lanes.WIDTH)
    cells = memory[-memory.ctypes.data % lanes.ALIGNMENT_BYTES // 8 :][: 2 * lanes.WIDTH]
    cells[:] = np.arange(1, 2 * lanes.WIDTH + 1)
    expected = np.maximum(cells[: lanes.WIDTH] / cells[lanes.WIDTH :], 0.5)
    scaled(cells.ctypes.data)
    assert np.array_equal(cells[: lanes.WIDTH], expected)
    assert re.search(r"divpd|fdiv\S*\s+v\d|fdiv\.2d", scaled.inspect_asm(scaled.signatures[0]))
