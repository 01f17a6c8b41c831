"""The compiled sharing of a schedule among homes, against its statement in cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scheduling.batteries import Batteries
from scheduling.planning.priced import reference, requests
from scheduling.planning.priced.participants import AllocationState, Participants

from helpers import CLARABEL

HOMES, STEPS, STEP_HOURS = 11, 3, 0.5


def random_homes(random, efficiency, standing_loss):
    def table(low, high):
        return random.uniform(low, high, (HOMES, STEPS))

    capacity_kwh, ones = random.uniform(4, 14, HOMES), np.ones(HOMES)
    sizes = (capacity_kwh, 0.1 * capacity_kwh, random.uniform(2, 5, HOMES), capacity_kwh / 2)
    batteries = Batteries(*sizes, efficiency * ones, efficiency * ones, standing_loss * ones)
    return Participants(
        physics=batteries.physics(STEP_HOURS),
        group=np.zeros(HOMES, np.intp),
        demand_kw=table(-1.5, 1.5),
        loading=ones,
        sigma_kw=table(0.1, 0.8),
        high_sigma_kwh=table(0.2, 1.5),
        low_sigma_kwh=table(0.2, 1.5),
        min_draw_kw=table(-3, -1.5),
        max_draw_kw=table(1.5, 3),
        export_limit_kw=np.full((HOMES, STEPS), -np.inf),
        dead_band_kw=0 * ones,
        lean=table(0, 0),
        needed_kwh=table(0, 0.5),
        room_kwh=table(0, 0.5),
    )


def issued_kw(homes, stored_kwh, target_kw, curtails):
    """Each home's request for one period that spans all steps."""
    state = AllocationState(
        now=0,
        firm_until=STEPS,
        until=STEPS,
        step_hours=STEP_HOURS,
        period_end=np.array([[STEPS, 0, 0]], np.intp),
        curtails=curtails,
        target_kw=np.full((STEPS, 1), target_kw),
        stored_kwh=stored_kwh[:, None].copy(),
        fleet_error_kw=np.zeros((STEPS, 1)),
        residual_kw=np.zeros((HOMES, 1)),
        persistence=np.zeros(STEPS),
    )
    request_kw, share = np.zeros((HOMES, STEPS, 1)), np.full(HOMES, 1 / HOMES)
    requests.issue(homes, state, share, request_kw)
    return request_kw[:, 0, 0]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@given(
    seed=st.integers(0, 10_000),
    efficiency=st.sampled_from([1.0, 0.95]),
    standing_loss=st.sampled_from([0.0, 0.004]),
    curtails=st.booleans(),
)
def test_requests_meet_the_target_at_the_least_cost_that_clarabel_finds(
    seed, efficiency, standing_loss, curtails
):
    random = np.random.default_rng(seed)
    homes = random_homes(random, efficiency, standing_loss)
    stored_kwh = homes.physics[:, 1] * random.uniform(0.12, 0.98, HOMES)
    demand_kw = homes.demand_kw.mean(axis=1)
    target_kw = demand_kw.sum() + random.uniform(-3, 3)
    power_kw = issued_kw(homes, stored_kwh, target_kw, curtails) - demand_kw

    problem, power = reference.sharing_problem(homes, range(STEPS), stored_kwh, target_kw, curtails)
    least_cost = problem.solve(**CLARABEL)
    # The kernel stops its bisection early, and interpolates the rest.
    np.testing.assert_allclose(power_kw, power.value, atol=0.03)
    pinned = cp.Problem(problem.objective, [*problem.constraints, cp.abs(power - power_kw) <= 1e-7])
    assert pinned.solve(**CLARABEL) == pytest.approx(least_cost, abs=2e-4)
