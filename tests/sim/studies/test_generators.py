"""Generators in a plan, a run and a backtest: what they serve, and how they are refused."""

import itertools

import highspy
import numpy as np
import pandas as pd
import pytest

import sim
from sim.text.diagnostics import Severity, from_attributes

from helpers import by_code, raises, small

pytestmark = pytest.mark.usefixtures("blank_charts")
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


def test_a_commitment_that_runs_out_of_time_costs_neither_a_plan_nor_a_run(tmp_path):
    scenario = with_units(tmp_path, generators__time_limit_seconds=1e-9)
    for study, policies in ((sim.plan, ["the plan"]), (sim.run, ["f1+f3", "no-battery"])):
        out = tmp_path / study.__name__
        study(scenario, out=out)
        result = sim.load(out)
        caveats = by_code(result)
        assert caveats["commitment-time-limit"].severity == Severity.CRITICAL
        assert caveats["commitment-time-limit"].values["policies"] == policies
        assert "generators-short" not in caveats
        figures = result.summary["generators"][policies[0]]
        assert (figures["days"], figures["short_days"], figures.get("cost")) == (0, 0, None)
        assert pd.read_csv(out / "commitment.csv").empty
        assert len(pd.read_csv(out / "generation.csv")) == 24


def test_a_record_issues_the_day_with_a_warning_when_time_runs_out(tmp_path, capsys):
    keys = {"data__source": "synthetic", "data__days": 8, "reserve__sizing": "calibrated"}
    keys |= {"simulation__policies": ["self-consumption"]}
    scenario = with_units(tmp_path, generators__time_limit_seconds=1e-9, **keys)
    result = sim.run(scenario, record=tmp_path / "record", out=tmp_path / "out", workers=1)
    assert f"Warning: {by_code(result)['commitment-time-limit'].message}" in capsys.readouterr().err
    assert (tmp_path / f"record/issued-{result.summary['day']}.nc").exists()
    assert len(pd.read_csv(tmp_path / "out/generation.csv")) == 24


@pytest.fixture
def stop_solves(monkeypatch):
    """Gives HiGHS an option that stops it, in the solves with these numbers."""

    def stop(numbers, option, value):
        run, count = highspy.Highs.run, itertools.count()

        def stopped(highs):
            _, before = highs.getOptionValue(option)
            if next(count) in numbers:
                highs.clearSolver()
                highs.setOptionValue("presolve", "off")
                highs.setOptionValue(option, value)
            run(highs)
            highs.setOptionValue(option, before)

        monkeypatch.setattr(highspy.Highs, "run", stopped)

    return stop


def test_a_backtest_leaves_out_only_the_solves_that_fail(tmp_path, stop_solves):
    scenario = with_units(tmp_path, data__source="synthetic", data__days=8)
    whole = sim.backtest(scenario, workers=1).data.isel(served=0)
    stop_solves({0, 2}, "simplex_iteration_limit", 0)  # The first day, and the second's bare one.
    result = sim.backtest(scenario, workers=1)
    notes = [n for n in from_attributes("data_notes", result.data.attrs) if "days" in n.values]
    assert [(n.code, n.severity, n.values["without_reserve"]) for n in notes] == [
        ("commitment-failed", Severity.CRITICAL, False),
        ("commitment-failed", Severity.MINOR, True),
    ]
    figures = result.summary["generators"]["f1+f3"]
    assert (figures["days"], figures["short_days"]) == (2, 0)
    assert figures["cost"] == pytest.approx(float(whole.system_cost[1:].mean()))
    assert figures["reserve_cost"] == pytest.approx(float((whole.system_cost - whole.bare_cost)[2]))


def test_a_plan_is_kept_when_only_the_solve_without_reserve_runs_out(tmp_path, stop_solves):
    stop_solves({1}, "time_limit", 1e-9)
    result = sim.run(with_units(tmp_path), out=tmp_path / "out", workers=1)
    first, second = result.summary["generators"].values()
    assert first["cost"] > 0
    assert "reserve_cost" not in first
    assert second["reserve_cost"] > 0
    assert by_code(result)["commitment-time-limit"].values["without_reserve"]


def test_a_shortfall_does_not_stop_a_study_while_another_policy_is_undecided(tmp_path, stop_solves):
    stop_solves({1}, "time_limit", 1e-9)  # The search for the first policy's shortfall.
    caveats = by_code(sim.run(with_units(tmp_path, generators__other_demand_kw=150), workers=1))
    assert caveats["commitment-time-limit"].values["policies"] == ["f1+f3"]
    assert caveats["generators-short"].values["policy"] == "no-battery"
