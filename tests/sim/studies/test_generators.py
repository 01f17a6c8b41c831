"""Generators in a plan, a run and a backtest: what they serve, and how they are refused."""

import numpy as np
import pandas as pd
import pytest

import sim

from helpers import by_code, raises, small

UNITS = """unit,min_kw,max_kw,price,running_cost,start_cost,from_2_kw,price_2,initial_kw
base,10,60,40,,5,50,60,30
peaker,5,40,100,2,,,,
"""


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
