"""One step of direct control, against the batteries' limits and a linear programme."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from scheduling.direct_control import AreaLimits, IdleFleet, direct_setpoints

HOMES, DAYS = 6, 3


def random_fleet(random):
    """Half an hour of lossy batteries, with the most that each can take in and give out."""
    capacity, inverter = random.uniform(1, 10, HOMES), random.uniform(0.5, 5, HOMES)
    ones = np.ones(HOMES)
    physics = np.column_stack([0.1 * capacity, capacity, inverter, ones, 0.45 * ones, 0.55 * ones])
    stored = capacity[:, None] * random.choice([0.1, 0.2, 0.6, 1.0], (HOMES, DAYS))
    demand, least = random.normal(-0.5, 2, (HOMES, DAYS)), random.choice([-99, -1.0], (HOMES, 1))
    fleet = IdleFleet(physics, stored, demand, np.maximum(demand, least), least)
    intake = np.minimum((capacity[:, None] - stored) / 0.45, inverter[:, None])
    return fleet, intake, np.minimum((stored - 0.1 * capacity[:, None]) / 0.55, inverter[:, None])


@given(st.integers(0, 10**6), st.booleans())
def test_the_fleet_comes_as_near_its_schedule_as_its_batteries_and_its_area_allow(seed, has_area):
    random = np.random.default_rng(seed)
    fleet, intake, output = random_fleet(random)
    controlled, schedule = random.random(HOMES) < 0.8, random.normal(0, 8, DAYS)
    intake, output = intake * controlled[:, None], output * controlled[:, None]
    areas = [AreaLimits(np.arange(HOMES) < 3, -2.0, 2.0)] * has_area
    power, curtailed = direct_setpoints(fleet, controlled, schedule, areas, curtails=False)
    draw = fleet.demand_kw + power + curtailed
    assert (-output - 1e-9 <= power).all()
    assert (power <= intake + 1e-9).all()
    np.testing.assert_allclose(draw, np.maximum(fleet.demand_kw + power, fleet.min_draw_kw))
    lowest, highest = (
        np.maximum(fleet.demand_kw + p, fleet.min_draw_kw) for p in (-output, intake)
    )
    for day in range(DAYS):
        # The variables are the draws, and how far their sum misses the schedule.
        rows, ends = [[1] * HOMES + [-1], [-1] * HOMES + [-1]], [schedule[day], -schedule[day]]
        if has_area:  # A limit that cannot be kept is passed by as little as possible.
            rows += [[1, 1, 1, 0, 0, 0, 0], [-1, -1, -1, 0, 0, 0, 0]]
            ends += [max(2, lowest[:3, day].sum()), max(2, -highest[:3, day].sum())]
            assert -ends[3] - 1e-6 <= draw[:3, day].sum() <= ends[2] + 1e-6
        bounds = [*zip(lowest[:, day], highest[:, day], strict=True), (0, None)]
        least_miss = linprog([0] * HOMES + [1], rows, ends, bounds=bounds).fun
        assert abs(draw[:, day].sum() - schedule[day]) <= least_miss + 1e-6


@given(st.integers(0, 10**6))
def test_pv_is_curtailed_only_once_no_battery_can_take_more_and_never_in_order_to_import(seed):
    random = np.random.default_rng(seed)
    fleet, intake, _ = random_fleet(random)
    fleet = fleet._replace(draw_kw=fleet.demand_kw, min_draw_kw=np.full((HOMES, 1), -99.0))
    schedule = random.normal(5, 8, DAYS)
    power, curtailed = direct_setpoints(fleet, np.ones(HOMES, bool), schedule, [], curtails=True)
    draw, curtails = fleet.demand_kw + power + curtailed, (curtailed > 1e-9).any(axis=0)
    np.testing.assert_allclose(power[:, curtails], intake[:, curtails], atol=1e-9)
    assert (draw[curtailed > 1e-9] <= 1e-9).all()
    assert ((power > 1e-9).any(axis=0) & (power < -1e-9).any(axis=0)).sum() == 0
    most = np.maximum(fleet.demand_kw + intake, 0).sum(axis=0)
    wants_more = schedule > fleet.demand_kw.sum(axis=0)
    np.testing.assert_allclose(draw.sum(axis=0)[wants_more], np.minimum(schedule, most)[wants_more])
