"""The compiled schedule of the virtual battery, against its statement in cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import ndtr

from scheduling.batteries import Batteries
from scheduling.planning.priced import reference, scatter, tuning, virtual_battery
from scheduling.planning.priced.virtual_battery import CommittedSchedule, VirtualBattery

from helpers import CLARABEL

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
STEPS, START_KWH = 12, 5.0
SEEDS, ONES = st.integers(0, 10_000), np.ones(STEPS)


def random_day(seed, slope, efficiency, standing_loss=0.0, committed_steps=0):
    random = np.random.default_rng(seed)
    sizes = (10.0, 1.0, 3.0, START_KWH, efficiency, efficiency, standing_loss)
    battery = VirtualBattery(
        step_hours=2.0,
        physics=Batteries(*(np.array([size]) for size in sizes)).physics(2.0)[0],
        sigma_kw=0 * ONES,
        energy_price=random.uniform(0.25, 0.6, STEPS),
        slope=slope,
        wear=random.uniform(0, 0.08),
        final_value=0.3,
        barrier=1e3,
        min_kw=-2.5 * ONES,
        max_kw=2.5 * ONES,
        export_limit_kw=-np.inf * ONES,
        curtailable_kw=-np.inf * ONES,
        empty_margin_kwh=random.uniform(0.1, 8, STEPS),
        full_margin_kwh=random.uniform(0.1, 8, STEPS),
        empty_price=0.02 * ONES,
        full_price=0.002 * ONES,
        needed_kwh=0 * ONES,
        room_kwh=0 * ONES,
        forced_kw=0 * ONES,
    )
    demand_kw = random.uniform(-2, 2, STEPS)
    committed_kw = demand_kw[:committed_steps] + random.uniform(-0.4, 0.4, committed_steps)
    committed = CommittedSchedule(committed_kw[:, None], min(committed_steps, 2), 0.01)
    return battery, committed, demand_kw


def excess_cost(battery, committed, demand_kw, slack_kw=1e-6):
    """By how much the kernel's draw costs more than the best that Clarabel finds."""
    given = (demand_kw[:, None].copy(), np.array([START_KWH]))
    draw_kw, *_ = virtual_battery.schedule((*battery,), (*committed,), *given)
    problem, draw, _ = reference.schedule_problem(battery, committed, demand_kw, START_KWH)
    pinned = [*problem.constraints, cp.abs(draw - draw_kw[:, 0]) <= slack_kw]
    return cp.Problem(problem.objective, pinned).solve(**CLARABEL) - problem.solve(**CLARABEL)


@given(
    seed=SEEDS,
    slope=st.sampled_from([0.0, 0.03]),
    efficiency=st.sampled_from([1.0, 0.9]),
    standing_loss=st.sampled_from([0.0, 0.004]),
    committed_steps=st.sampled_from([0, 8]),
)
def test_the_recursion_finds_the_least_cost_that_clarabel_finds(
    seed, slope, efficiency, standing_loss, committed_steps
):
    day = random_day(seed, slope, efficiency, standing_loss, committed_steps)
    assert excess_cost(*day) == pytest.approx(0, abs=2e-4)


@given(SEEDS, st.sampled_from([0.0, 0.03]))
def test_so_it_does_with_scatter_and_with_charge_kept_for_later_limits(seed, slope):
    battery, committed, demand_kw = random_day(seed, slope, efficiency=1.0)
    names = ("sigma_kw", "needed_kwh", "room_kwh", "forced_kw")
    series = np.random.default_rng(seed + 1).uniform(0.05, 1.5, (len(names), STEPS))
    battery = battery._replace(**dict(zip(names, series, strict=True)))
    assert excess_cost(battery, committed, demand_kw) == pytest.approx(0, abs=2e-4)


@given(SEEDS, st.sampled_from([1.0, 0.9]), st.sampled_from(["export_limit_kw", "curtailable_kw"]))
def test_so_it_does_where_a_surplus_is_curtailed(seed, efficiency, reason):
    battery, committed, demand_kw = random_day(seed, 0.03, efficiency)
    battery = battery._replace(min_kw=-0.5 * ONES, full_price=0 * ONES, **{reason: -0.5 * ONES})
    assert excess_cost(battery, committed, demand_kw - 1) == pytest.approx(0, abs=2e-4)


@given(SEEDS)
def test_with_both_scatter_and_losses_straight_lines_between_knots_cost_little(seed):
    battery, committed, demand_kw = random_day(seed, 0.03, efficiency=0.95)
    battery = battery._replace(sigma_kw=0.4 * ONES)
    assert excess_cost(battery, committed, demand_kw, slack_kw=0.01) < 2e-4


@pytest.mark.parametrize("power_kw", [-3.0, -0.9, -0.2, 0.0, 0.4, 1.0, 3.0])
def test_the_mean_discharge_is_the_integral_of_its_chance_and_near_a_gaussians(power_kw):
    chance, mean_kw = (
        lambda kw, sigma: scatter.discharge_chance(kw / sigma),
        scatter.mean_discharge_kw,
    )
    integral, _ = quad(chance, power_kw, 4.0, (0.7,), points=0.7 * np.array([-2.4, -1.1, 1.1, 2.4]))
    assert mean_kw(power_kw, 0.7) == pytest.approx(integral, abs=1e-9)
    assert chance(power_kw, 0.7) == pytest.approx(ndtr(-power_kw / 0.7), abs=0.04)
    stated = reference.expected_discharge(cp.Constant([power_kw]), np.array([0.7]))
    assert stated.value == pytest.approx(integral, abs=1e-9)


@given(SEEDS)
def test_thinned_curves_cost_next_to_nothing(seed):
    battery, committed, demand_kw = random_day(seed, 0.03, 0.9, committed_steps=8)
    tolerance = tuning.RESCHEDULING_TOLERANCE * (battery.wear + battery.empty_price[0])
    assert excess_cost(battery, committed._replace(tolerance=tolerance), demand_kw) < 1e-3


def test_days_that_share_their_later_steps_get_the_plans_that_they_would_get_alone():
    battery, committed, demand_kw = random_day(0, 0.03, 0.9, committed_steps=8)
    days_kw, stored_kwh = np.repeat(demand_kw[:, None], 3, axis=1), np.array([2.0, 5.0, 8.0])
    days_kw[:5] += [0.0, 0.5, -0.5]
    many = committed._replace(schedule_kw=np.repeat(committed.schedule_kw, 3, axis=1))
    together_kw = virtual_battery.schedule((*battery,), (*many,), days_kw, stored_kwh)[0]
    for day in range(3):
        given = (days_kw[:, [day]].copy(), stored_kwh[[day]])
        alone_kw = virtual_battery.schedule((*battery,), (*committed,), *given)[0]
        np.testing.assert_array_equal(together_kw[:, day], alone_kw[:, 0])
