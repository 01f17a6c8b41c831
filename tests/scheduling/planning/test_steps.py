import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from scheduling.day import Day
from scheduling.planning import allocation, cvxpy_steps
from scheduling.planning.allocation import allocate
from scheduling.planning.costs import Costs, expected_discharge_kw
from scheduling.planning.envelope import ChanceConstraints
from scheduling.planning.generation import schedule_generation
from scheduling.planning.margins import Margins
from scheduling.planning.settings import DispatchSettings

from helpers import CLARABEL, history_kw, units_of

DAY, WINDOW = Day.ordinary(60), (0.4, 0.6)
PAPER = Margins.gaussian(0.003, 0.003, 0.35)


def dispatch_settings(wear, solver="native"):
    costs, periods = Costs(0.8, 2.2, wear), (DAY.periods(180),)
    return DispatchSettings(
        DAY, 1.0, costs, (0.0, 3.0), periods, PAPER, PAPER, WINDOW, "relax", solver
    )


def discharge_by_quadrature(mean, sigma):
    low = min(mean - 12 * sigma, 0)
    return integrate.quad(
        lambda p: -p * stats.norm.pdf(p, mean, sigma), low, min(mean + 12 * sigma, 0)
    )[0]


@given(st.floats(-5, 5), st.floats(0.01, 3))
def test_expected_discharge_matches_quadrature(mean, sigma):
    found = expected_discharge_kw(np.array(mean), np.array(sigma))
    assert found == pytest.approx(discharge_by_quadrature(mean, sigma), abs=1e-7)


def test_the_plans_wear_cost_matches_quadrature():
    plan = schedule_generation(units_of(history_kw(), 24.0), dispatch_settings(2.3))
    steps = zip(plan.generation_kw - plan.demand_kw, plan.sigma_kw, strict=True)
    assert plan.wear_cost == pytest.approx(2.3 * sum(discharge_by_quadrature(*s) for s in steps))


@pytest.mark.parametrize("solver", ["native", "scs"])
@pytest.mark.parametrize("wear", [0.46, 2.3, 46.0])
def test_step_one_agrees_with_slsqp(wear, solver):
    days = history_kw()
    plan = schedule_generation(units_of(days, 12.0), dispatch_settings(wear, solver))
    demand, sigma = days.mean(axis=(0, 2)), days.mean(axis=0).std(axis=1, ddof=1)
    spread = days.mean(axis=0).cumsum(axis=0).std(axis=1, ddof=1)
    z = plan.margin_scale * stats.norm.isf([0.003] * 23 + [0.35])
    low, high = np.r_[[0] * 23, 4.8] + z * spread, np.r_[[12] * 23, 7.2] - z * spread
    total, room = np.tril(np.ones((24, 24))), 3 - z[0] * sigma

    def cost(v):
        p = v - demand
        wear_kw = sigma * stats.norm.pdf(p / sigma) - p * stats.norm.cdf(-p / sigma)
        return (0.8 * v**2 + 2.2 * v + wear * wear_kw).sum()

    found = optimize.minimize(
        cost,
        np.full(24, demand.mean()),
        method="SLSQP",
        bounds=list(zip(np.maximum(0, demand - room), np.minimum(3, demand + room), strict=True)),
        constraints=optimize.LinearConstraint(
            total, low - 6 + total @ demand, high - 6 + total @ demand
        ),
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    np.testing.assert_allclose(plan.generation_kw, found.x, atol=1e-4)
    assert plan.fuel_cost + plan.wear_cost == pytest.approx(found.fun, rel=1e-7)


@pytest.mark.parametrize("wear", [0.0, 0.46, 46.0])
def test_step_one_without_uncertainty_agrees_with_the_exact_corner(wear):
    days = history_kw(noise=0.0)
    plan = schedule_generation(units_of(days, 12.0), dispatch_settings(wear))
    v, demand = cp.Variable(24), days.mean(axis=(0, 2))
    stored = 6 + cp.cumsum(v - demand)
    cost = 0.8 * cp.sum_squares(v) + 2.2 * cp.sum(v) + wear * cp.sum(cp.pos(demand - v))
    limits = [v >= 0, v <= 3, cp.abs(v - demand) <= 3, stored >= 0, stored <= 12]
    cp.Problem(cp.Minimize(cost), [*limits, cp.abs(stored[-1] - 6) <= 1.2]).solve(**CLARABEL)
    np.testing.assert_allclose(plan.generation_kw, v.value, atol=1e-5)


def mixed_fleet(seed, homes):
    random = np.random.default_rng(seed)
    capacity_kwh = random.choice([0.0, 3.0, 10.0, 24.0], homes)
    inverter_kw = random.uniform(0.5, 4, homes) * (capacity_kwh > 0)
    return units_of(history_kw(homes, seed=seed), capacity_kwh, inverter_kw, 3.0)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 3), st.sampled_from([0.3, 3.0]))
def test_step_two_by_prices_agrees_with_two_stages_in_clarabel(seed, homes, groups, swing):
    units, periods = mixed_fleet(seed, homes), [DAY.periods(180, shift) for shift in range(groups)]
    target_kw = homes * (0.5 + swing * np.sin(np.arange(24) / 3 + seed))
    arguments = (units, np.arange(homes) % groups, periods, target_kw, PAPER, WINDOW, "native")
    share, share_days = cvxpy_steps.share, allocation.share_days

    def never_settling(groups, wanted_kw):
        return [np.nan * kw for kw in share_days(groups, wanted_kw)[0]], np.array([False])

    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(cvxpy_steps, "share")  # The prices must settle unaided.
        by_prices = allocate(*arguments)
        patch.setattr(cvxpy_steps, "share", share, raising=False)
        patch.setattr(allocation, "share_days", never_settling)
        by_stages = allocate(*arguments)
    np.testing.assert_allclose(by_prices.request_kw, by_stages.request_kw, atol=0.005)


def test_without_binding_limits_effort_is_shared_by_capacity():
    units, periods = (
        units_of(history_kw(3), np.array([100.0, 200.0, 500.0]), 50.0),
        DAY.periods(240),
    )
    demand_kw = periods.hold(periods.mean(units.forecast.mean_kw))
    extra_kw = np.repeat([1.0, -2, 3, 0, -1, -1], 4)
    target_kw = demand_kw.sum(axis=0) + extra_kw
    plan = allocate(units, np.zeros(3, int), [periods], target_kw, PAPER, WINDOW, "native")
    expected_kw = demand_kw + np.outer([1 / 8, 2 / 8, 5 / 8], extra_kw)
    np.testing.assert_allclose(plan.request_kw, expected_kw, atol=1e-6)


@given(st.integers(0, 10**6))
def test_requests_do_not_depend_on_the_order_of_the_homes(seed):
    units, order = mixed_fleet(seed, 9), np.random.default_rng(seed).permutation(9)
    shuffled = type(units)(
        units.forecast.subset(order), *(v[order] for v in list(vars(units).values())[1:])
    )
    rest = (np.zeros(9, int), [DAY.periods(180)], np.full(24, 4.0), PAPER, WINDOW, "native")
    expected_kw = allocate(units, *rest).request_kw[order]
    np.testing.assert_allclose(allocate(shuffled, *rest).request_kw, expected_kw, atol=1e-6)


def test_a_home_that_fits_at_no_scale_is_passive_and_asked_for_its_mean_demand():
    units, periods = units_of(history_kw(2), np.array([12.0, 1.0]), 3.0, 1.0), DAY.periods(180)
    plan = allocate(units, np.zeros(2, int), [periods], np.ones(24), PAPER, WINDOW, "native")
    assert plan.passive.tolist() == [False, True]
    demand_kw = ChanceConstraints.build(units, periods, PAPER, WINDOW).demand_kw
    np.testing.assert_allclose(plan.request_kw[1], periods.hold(demand_kw[1]))
