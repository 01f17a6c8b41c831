import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import ndtr

from scheduling.batteries import Batteries
from scheduling.planning.priced import pool, scatter
from scheduling.planning.priced.pool import CommittedSchedule, VirtualBattery

from helpers import CLARABEL

STEPS = 12


def problem(seed, slope, efficiency, standing_loss, committed):
    random, ones = np.random.default_rng(seed), np.ones(STEPS)
    sizes = (10.0, 1.0, 3.0, 5.0, efficiency, efficiency, standing_loss)
    own = VirtualBattery(
        step_hours=2.0,
        physics=Batteries(*(np.array([size]) for size in sizes)).physics(2.0)[0],
        sigma_kw=0 * ones,
        energy_price=random.uniform(0.25, 0.6, STEPS),
        slope=slope,
        wear=random.uniform(0, 0.08),
        final_value=0.3,
        barrier=1e3,
        min_kw=-2.5 * ones,
        max_kw=2.5 * ones,
        export_limit_kw=-np.inf * ones,
        curtailable_kw=-np.inf * ones,
        empty_margin_kwh=random.uniform(0.1, 8, STEPS),
        full_margin_kwh=random.uniform(0.1, 8, STEPS),
        empty_price=0.02 * ones,
        full_price=0.002 * ones,
        needed_kwh=0 * ones,
        room_kwh=0 * ones,
        forced_kw=0 * ones,
    )
    demand_kw = random.uniform(-2, 2, STEPS)
    held_kw = demand_kw[:committed] + random.uniform(-0.4, 0.4, committed)
    return own, CommittedSchedule(held_kw[:, None], min(committed, 2), 0.01), demand_kw


def least_cost(own, held, demand_kw, draw_kw=None):
    """The same problem with charging and discharging apart. `draw_kw` fixes the plan."""
    floor, capacity, inverter, kept, per_charge, per_discharge = own.physics
    charge, discharge = cp.Variable(STEPS, nonneg=True), cp.Variable(STEPS, nonneg=True)
    stored, draw = cp.Variable(STEPS + 1), demand_kw + charge - discharge
    limits = [
        stored[0] == 5,
        stored[1:] == kept * stored[:-1] + per_charge * charge - per_discharge * discharge,
        *(floor - 1e-6 <= stored, stored <= capacity + 1e-6, charge + discharge <= inverter),
        *(own.min_kw - 1e-6 <= draw, draw <= own.max_kw + 1e-6),
    ]
    hourly = own.energy_price @ draw + own.slope * cp.sum_squares(draw) + own.wear * sum(discharge)
    sides = (
        (stored[1:] - floor, own.empty_margin_kwh, own.empty_price),
        (capacity - stored[1:], own.full_margin_kwh, own.full_price),
    )
    for distance, margin, price in sides:
        for width in (margin, 0.4 * margin):
            hourly += (price / (4 * width)) @ cp.square(cp.pos(width - distance))
    if count := len(held.schedule_kw):
        limits.append(cp.abs(draw[: held.fixed] - held.schedule_kw[: held.fixed, 0]) <= 1e-6)
        hourly += held.intraday * cp.norm1(draw[:count] - held.schedule_kw[:, 0])
    limits += [] if draw_kw is None else [cp.abs(draw - draw_kw) <= 1e-6]
    cost = own.step_hours * hourly - own.final_value * stored[-1]
    return cp.Problem(cp.Minimize(cost), limits).solve(**CLARABEL)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@given(
    seed=st.integers(0, 10_000),
    slope=st.sampled_from([0.0, 0.03]),
    efficiency=st.sampled_from([1.0, 0.9]),
    standing_loss=st.sampled_from([0.0, 0.004]),
    committed=st.sampled_from([0, 8]),
)
def test_the_recursion_finds_the_least_cost_that_clarabel_finds(
    seed, slope, efficiency, standing_loss, committed
):
    own, held, demand_kw = problem(seed, slope, efficiency, standing_loss, committed)
    draw_kw, *_ = pool.schedule((*own,), (*held,), demand_kw[:, None].copy(), np.array([5.0]))
    found = least_cost(own, held, demand_kw, draw_kw[:, 0])
    assert found == pytest.approx(least_cost(own, held, demand_kw), abs=2e-4)


@pytest.mark.parametrize("power_kw", [-3.0, -0.9, -0.2, 0.0, 0.4, 1.0, 3.0])
def test_the_mean_discharge_is_the_integral_of_its_chance_and_near_a_gaussians(power_kw):
    chance, mean_kw = scatter.discharge_chance, scatter.mean_discharge_kw
    integral, _ = quad(chance, power_kw, 4.0, (0.7,), points=0.7 * np.array([-2.4, -1.1, 1.1, 2.4]))
    assert mean_kw(power_kw, 0.7) == pytest.approx(integral, abs=1e-9)
    assert chance(power_kw, 0.7) == pytest.approx(ndtr(-power_kw / 0.7), abs=0.04)
