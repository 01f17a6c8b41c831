"""Unit commitment, against a published optimum and against trying every commitment."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import sim
from scheduling.commitment.model import UnitCommitment
from scheduling.commitment.system import Commitment, Generator, SystemRequirements
from sim.meters.generator_table import read_generators

from helpers import raises


@pytest.fixture
def rts(shared):
    generators, hourly_kw = read_generators(shared / "data/generators/rts_gmlc_2020-07-06.json", [])
    return generators, SystemRequirements(*hourly_kw[:, :24])


def test_the_first_day_of_rts_gmlc_has_its_published_cost(rts):
    generators, needs = rts
    plan = UnitCommitment(generators, 24, relaxed=False, seconds=600, gap=1e-4).commit(needs)
    assert plan.cost == pytest.approx(2_061_919.11, rel=1e-4)
    assert plan.bound <= 2_061_919.12
    np.testing.assert_allclose(plan.output_kw.sum(axis=0), needs.demand_kw, rtol=1e-6)
    np.testing.assert_allclose(plan.reserve_up_kw.sum(axis=0), needs.reserve_up_kw, rtol=1e-6)


def test_a_search_that_has_no_plan_when_time_runs_out_names_the_key(rts):
    generators, needs = rts
    with raises("commitment-time-limit", sim.GridchorusError) as caught:
        UnitCommitment(generators, 24, relaxed=False, seconds=1e-6, gap=0).commit(needs)
    caught.match(r"generators\.time_limit_seconds")


def start_costs(unit, running):
    """What one unit's starts cost, or None if `running` breaks its least times."""
    cost, state, since = 0.0, unit.initially_on, unit.initial_hours
    for now in running:
        if now != state:
            if since < (unit.up_hours if state else unit.down_hours):
                return None
            (_, hot), (cold_from, cold) = unit.start_costs
            cost += now * (cold if since >= cold_from else hot)
            state, since = now, 0
        since += 1
    return cost


def least_cost_by_trial(units, demand, up, down):
    """Every commitment, each dispatched hour by hour. The units have no ramps."""
    least, most = np.array([unit.output_kw for unit in units]).T
    idle, full = np.array([unit.hourly_cost for unit in units]).T
    price, hourly = (full - idle) / (most - least), {}
    for hour, on in itertools.product(range(len(demand)), itertools.product((0, 1), repeat=2)):
        bounds = np.column_stack([least * on, most * on])
        best = linprog(price, A_eq=[[1, 1]], b_eq=[demand[hour]], bounds=bounds)
        fits = least @ on + down[hour] <= demand[hour] <= most @ on - up[hour]
        hourly[hour, on] = best.fun + (idle - price * least) @ on if fits else np.inf
    costs = [np.inf]
    for plan in itertools.product(itertools.product((0, 1), repeat=len(demand)), repeat=2):
        if None not in (starts := [*map(start_costs, units, plan)]):
            costs.append(sum(starts) + sum(map(hourly.get, enumerate(zip(*plan, strict=True)))))
    return min(costs)


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_no_commitment_is_cheaper_than_the_one_found(seed):
    random, hours = np.random.default_rng(seed), 5
    units = [
        Generator(
            name=name,
            output_kw=(1.0, most),
            hourly_cost=tuple(np.cumsum(random.uniform(1, 9, 2))),
            start_costs=tuple(zip((1, 3), np.cumsum(random.uniform(0, 3, 2)), strict=True)),
            up_hours=int(random.integers(1, 4)),
            down_hours=int(random.integers(1, 3)),
            **dict.fromkeys(("ramp_up_kw", "ramp_down_kw", "start_kw", "stop_kw"), np.inf),
            must_run=False,
            initially_on=(on := bool(random.integers(2))),
            initial_kw=2.0 * on,
            initial_hours=int(random.integers(1, 5)),
        )
        for name, most in (("a", 8.0), ("b", 10.0))
    ]
    needs = (random.uniform(2, 12, hours), *random.uniform(0, 1.2, (2, hours)))
    plan, relaxed = (
        UnitCommitment(units, hours, is_relaxed, 60, 0).commit(
            SystemRequirements(*needs, *np.zeros((2, hours)))
        )
        for is_relaxed in (False, True)
    )
    cost = plan.cost if isinstance(plan, Commitment) else np.inf
    assert cost == pytest.approx(least_cost_by_trial(units, *needs))
    assert cost == np.inf or relaxed.cost <= cost + 1e-6
