"""Unit commitment, against a published optimum and against trying every commitment."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import sim
from scheduling.commitment.model import UnitCommitment
from scheduling.commitment.system import Commitment, Generator, Needs
from sim.meters.generator_table import read_generators

from helpers import by_code, raises, small

UNITS = """unit,min_kw,max_kw,price,running_cost,start_cost,from_2_kw,price_2,initial_kw
base,10,60,40,,5,50,60,30
peaker,5,40,100,2,,,,
"""


@pytest.fixture
def rts(shared):
    generators, hourly_kw = read_generators(shared / "data/generators/rts_gmlc_2020-07-06.json", [])
    return generators, Needs(*hourly_kw[:, :24])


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
        UnitCommitment(units, hours, is_relaxed, 60, 0).commit(Needs(*needs, *np.zeros((2, hours))))
        for is_relaxed in (False, True)
    )
    cost = plan.cost if isinstance(plan, Commitment) else np.inf
    assert cost == pytest.approx(least_cost_by_trial(units, *needs))
    assert cost == np.inf or relaxed.cost <= cost + 1e-6


def with_units(tmp_path, text=UNITS, **changes):
    (tmp_path / "units.csv").write_text(text)
    keys = {"generators.table": tmp_path / "units.csv", "generators.other_demand_kw": 45}
    keys |= {"simulation.policies": ["f1+f3", "no-battery"], "reserve.block_minutes": 240}
    return small(keys | {key.replace("__", "."): value for key, value in changes.items()})


def test_a_run_s_generators_serve_its_schedule_and_hold_its_reserve(tmp_path):
    result = sim.run(with_units(tmp_path), out=tmp_path / "out", workers=1)
    table = pd.read_csv(tmp_path / "out/commitment.csv").query("policy == 'f1+f3'")
    hourly = table.groupby("timestamp").sum(numeric_only=True)
    np.testing.assert_allclose(hourly.output_kw, result.data.generation_kw + 45, atol=1e-4)
    blocks = pd.read_csv(tmp_path / "out/reserve.csv").query("policy == 'f1+f3'")
    for side in ("reserve_up_kw", "reserve_down_kw"):
        np.testing.assert_allclose(hourly[side], np.repeat(blocks[side], 4), atol=1e-4)

    base, peaker = (table[table.unit == name] for name in ("base", "peaker"))
    assert (base.output_kw + base.reserve_up_kw <= 60 + 1e-4).all()
    cost = (0.04 * base.output_kw + 0.02 * (base.output_kw - 50).clip(lower=0)).sum()
    cost += (peaker.running * (2 + 0.1 * (peaker.output_kw - 5))).sum()
    figures = result.summary["generators"]
    assert figures["f1+f3"]["cost"] == pytest.approx(cost)
    assert figures["no-battery"]["reserve_cost"] > 0
    assert sim.load(tmp_path / "out").summary == result.summary
    assert "peaker" in (tmp_path / "out/report.html").read_text()


def test_steps_shorter_than_an_hour_are_covered_by_the_reserve(tmp_path):
    data = sim.plan(with_units(tmp_path, data__step_minutes=30)).data
    halves_kw = data.generation_kw.values.reshape(24, 2) + 45
    top_kw = (data.unit_output_kw + data.unit_reserve_up_kw).sum("unit")[0]
    np.testing.assert_allclose(top_kw, halves_kw.max(axis=1))


def test_a_backtest_uses_the_relaxation_and_says_so(tmp_path):
    scenario = with_units(tmp_path, data__source="synthetic", data__days=8)
    result = sim.backtest(scenario, workers=1)
    figures = result.summary["generators"]["no-battery"]
    assert (figures["days"], figures["gap"]) == (3, 0)
    assert 0 < figures["units"]["peaker"]["running_hours"] % 1 < 1
    assert "relaxed-commitment" in by_code(result)


def test_generators_that_fall_short_name_the_hour_and_the_amount(tmp_path):
    other_kw = {"00:00": 45, "13:00": 150, "14:00": 45}
    scenario = with_units(tmp_path, generators__other_demand_kw=other_kw)
    short_kw = 50 + float(sim.plan(small()).data.generation_kw[13])
    with raises("generators-short", sim.InfeasibleError) as caught:
        sim.plan(scenario)
    caught.match(f"from 13:00, .* fall {short_kw:.4g} kW short")


@pytest.mark.parametrize(
    ("old", "new", "code", "place"),
    [
        ("50,60,30", "50,30,30", "bad-generator", 'line 2, unit "base": .* cheaper'),
        ("peaker,5,", "peaker,50,", "bad-generator", "line 3, .* must rise"),
        ("50,60,30", "50,,30", "missing-value", "line 2: .* price_2"),
        ("50,60,30", "50,60,70", "bad-generator", "line 2, .* initial output"),
        ("peaker", "base", "duplicate-name", "line 3"),
        ("start_cost", "startup_cost", "unknown-column", "start_cost"),
    ],
)
def test_a_faulty_table_is_refused_with_its_line(tmp_path, old, new, code, place):
    with raises(code) as caught:
        sim.plan(with_units(tmp_path, UNITS.replace(old, new)))
    caught.match(rf"^generators\.table: .*{place}")


def test_a_table_may_be_in_megawatts(tmp_path):
    (tmp_path / "units.csv").write_text("Unit;Min MW;Max MW;Price;Ramp MW\ngas;0,5;2;80;1\n")
    (gas,), _ = read_generators(tmp_path / "units.csv", [])
    assert (gas.output_kw, gas.hourly_cost, gas.ramp_up_kw) == ((500, 2000), (40, 160), 1000)
