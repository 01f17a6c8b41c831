"""The practice preset's answer: what it may know, what it promises, and that it is one number."""

import runpy

import numpy as np
import pandas as pd
import pytest

import sim

from helpers import by_code, history_kw, meter_frame, practice

pytestmark = pytest.mark.usefixtures("blank_charts")
BOTH = ["guide+wear", "self-consumption"]
RESCHEDULED = {"dispatch.reschedule_minutes": 240, "dispatch.lead_minutes": 120}


def two_backtests(keys, changed_from):
    """On the same 10 days, but for the readings from the step `changed_from` on."""
    days_kw = history_kw(homes=3, days=10)
    later = changed_from <= np.arange(240).reshape(10, 24).T
    scenario = practice(keys | {"simulation.policies": BOTH})
    return (
        sim.backtest(scenario, data=meter_frame(demand_kw)).data.sel(level=0.99)
        for demand_kw in (days_kw, days_kw + 0.8 * later)
    )


@pytest.mark.parametrize("planner", ["priced", "chance"])
def test_new_readings_change_no_schedule_within_the_lead_time_and_no_reserve_of_that_day(planner):
    keys = RESCHEDULED | {"dispatch.planner": planner}
    first, second = (
        data.sel(date="2024-03-09") for data in two_backtests(keys, changed_from=8 * 24 + 11)
    )
    for name in ("day_ahead_kw", "held_up_kw", "held_down_kw"):
        np.testing.assert_array_equal(first[name], second[name])
    changed = np.abs(first.generation_kw - second.generation_kw).to_numpy() > 0
    # The hour from 11:00 is read at 12:00, and the new schedule takes effect two hours later.
    assert not changed[:, :14].any()
    assert changed[:, 14:18].any(axis=1).all()


@pytest.mark.parametrize("planner", ["priced", "chance"])
def test_readings_after_gate_closure_change_neither_the_next_schedule_nor_its_reserve(planner):
    keys = RESCHEDULED | {"dispatch.gate_closure_hours": 12, "dispatch.planner": planner}
    for hour, known in ((12, False), (11, True)):
        first, second = (
            data.sel(date="2024-03-10") for data in two_backtests(keys, changed_from=8 * 24 + hour)
        )
        for name in ("day_ahead_kw", "held_up_kw", "held_down_kw"):
            assert first[name].equals(second[name]) != known


def test_steps_obey_the_yardsticks_laws_and_cost_what_it_says(shared, tmp_path):
    yardstick = runpy.run_path(shared / "yardstick.py")
    meters = pd.read_csv(yardstick["HOMES"]).query("timestamp < '2012-08-03'")
    meters.to_csv(tmp_path / "homes.csv", index=False)
    keys = yardstick["FIXED"] | yardstick["INTRADAY"] | {"data.source": str(tmp_path / "homes.csv")}
    keys["backtest.first_day"] = "2012-07-29"
    scenario = sim.Scenario(preset="practice", fleet={"curtail_to_request": True})
    scenario = scenario.replace(keys | {"simulation.samples": 16})
    result = sim.backtest(scenario, out=tmp_path / "out")
    steps = pd.read_csv(tmp_path / "out/steps.csv", parse_dates=["timestamp"])
    assert steps.policy.nunique() == 6
    for name, rows in steps.groupby("policy"):
        score, figures = yardstick["score"](rows, keys), result.summary["policies"][name]
        for part in ("energy", "wear", "reserve", "imbalance", "shortfall", "intraday"):
            assert figures["costs"][part] / 40 == pytest.approx(score[part], rel=1e-3, abs=1e-6)
        assert figures["total_cost"] / 40 == pytest.approx(score["cost"], rel=1e-4)
        assert figures["moved_kwh"] == pytest.approx(
            24 * (rows.schedule_kw - rows.day_ahead_kw).abs().mean()
        )


@pytest.mark.parametrize(
    "keys",
    [
        {"dispatch.gate_closure_hours": 12},
        RESCHEDULED,
        {"dispatch.planner": "chance", "simulation.demand": "sampled"},
    ],
)
def test_a_run_gives_the_reserve_that_a_backtest_gives_for_that_day(tmp_path, keys):
    frame = meter_frame(history_kw(homes=3, days=13))
    scenario = practice(keys | {"simulation.policies": BOTH})
    tested = sim.backtest(scenario, data=frame).data.sel(date="2024-03-12", level=0.99)
    scenario = scenario.replace({"data.day": "2024-03-12"})
    result = sim.run(scenario, data=frame, out=tmp_path)
    blocks = pd.read_csv(tmp_path / "reserve.csv")
    for side in ("up", "down"):
        held_kw = tested[f"held_{side}_kw"][:, ::4].to_numpy().ravel()
        np.testing.assert_allclose(blocks[f"reserve_{side}_kw"], held_kw, atol=1e-5)
    assert blocks.timestamp[1] == "2024-03-12T04:00:00"
    np.testing.assert_allclose(
        sim.plan(scenario, data=frame).data.generation_kw, tested.day_ahead_kw[0]
    )

    earlier = sim.backtest(scenario, data=frame).summary["policies"]["guide+wear"]
    track = result.summary["policies"]["guide+wear"]["track_record"]
    assert [track[key] for key in ("days", "coverage_up", "costs")] == [
        earlier[key] for key in ("days", "coverage_up", "costs")
    ]
    assert by_code(result)["too-few-measured-days"].values == {"days": track["days"]}
    assert sim.load(tmp_path).summary == result.summary


def test_with_little_history_practice_takes_what_there_is_and_says_so():
    keys = {"simulation.policies": "guide+wear", "simulation.samples": 20}
    frame = meter_frame(history_kw(homes=3, days=6))
    result = sim.run(sim.Scenario(preset="practice").replace(keys), data=frame)
    caveats = by_code(result)
    assert result.scenario.data.history_days == 5
    assert caveats["short-history"].values == {"days": 5, "usual": 28}
    assert caveats["too-few-measured-days"].values == {"days": 0}
    assert caveats["few-error-days"].values == {"days": 5}
    assert "paper-preset" not in caveats
    assert "paper-preset" in by_code(sim.run(data=frame))


def test_the_jump_before_midnight_is_named_in_every_study_that_has_it():
    frame = meter_frame(history_kw(homes=3, days=8, noise=0.9))
    narrow = sim.Scenario(
        fleet={"capacity_kwh": 30, "backup_soc": 0.4},
        dispatch={"generation_range_kw": [-30, 30]},
        simulation={"policies": ["self-consumption", "f1+f2"], "samples": 4},
    )
    schedule_kw = sim.plan(narrow, data=frame).data.generation_kw
    assert abs(schedule_kw[-1] - schedule_kw[-2]) > 2
    for study in (sim.plan, sim.run, sim.backtest):
        assert "late-jump" in by_code(study(narrow, data=frame))
    wide = narrow.replace({"dispatch.terminal_soc": [0.4, 1], "dispatch.energy_risk": 0.35})
    assert "late-jump" not in by_code(sim.plan(wide, data=frame))


def test_a_sweep_ranks_by_the_cost_on_measured_days():
    frame = meter_frame(history_kw(homes=2, steps=6, days=36))
    scenario = practice({"dispatch.request_minutes": 240, "simulation.samples": 6})
    result = sim.sweep(scenario, {"fleet.capacity_kwh": [1, 13.5]}, data=frame)
    table = result.table
    tested = sim.backtest(scenario.replace({"fleet.capacity_kwh": 1}), data=frame).table
    assert table.measured_total_cost[0] == pytest.approx(tested.total_cost.iloc[0])
    assert result.summary["best_row"] == table.measured_total_cost.idxmin()
    above = table.measured_total_cost - table.measured_total_cost.min()
    np.testing.assert_allclose(table.above_best_cost, above)


def test_a_design_chooses_on_earlier_days_and_confirms_on_later_ones(tmp_path, monkeypatch):
    monkeypatch.setattr("sim.studies.design.DAYS_TO_JUDGE", 2)
    days_kw = history_kw(homes=2, steps=6, days=9)
    scenario = practice({"dispatch.request_minutes": 240, "simulation.samples": 4})
    table = sim.design(scenario, data=meter_frame(days_kw), out=tmp_path).table
    searched, confirmed = (table[table.stage == stage] for stage in ("search", "confirm"))
    assert searched["fleet.curtail_to_request"].nunique() == 2
    best = sim.Scenario.load(tmp_path / "best.toml")

    def cost(keys):
        return sim.backtest(best.replace(keys), data=meter_frame(days_kw)).table.total_cost.iloc[0]

    assert searched.total_cost.min() == pytest.approx(cost({"data.day": "2024-03-08"}))
    assert confirmed.total_cost.iloc[0] == pytest.approx(cost({"backtest.first_day": "2024-03-08"}))
    assert confirmed.policy.tolist()[-1] == "self-consumption"
    earlier = best.replace({"data.day": "2024-03-08", "offer.straying_price": None})
    (figures,) = sim.backtest(earlier, data=meter_frame(days_kw)).summary["policies"].values()
    departures = figures["household"]["terms"]["departures"]
    assert best.offer.straying_price == departures["least_straying_price"]


def test_a_baseline_costs_the_same_in_any_company_and_its_schedule_is_written(tmp_path):
    frame, alone = meter_frame(history_kw(homes=3, days=8)), {"simulation.policies": BOTH[1]}
    result = sim.run(practice(alone), data=frame, out=tmp_path)
    together = sim.run(practice({"simulation.policies": BOTH}), data=frame).table
    assert together.total_cost[BOTH[1]] == pytest.approx(result.table.total_cost.iloc[0])
    tested = sim.backtest(practice(alone), data=frame).data.isel(policy=0, date=-1)
    written_kw = pd.read_csv(tmp_path / "generation.csv").generation_kw
    np.testing.assert_allclose(written_kw, tested.day_ahead_kw, atol=1e-3)
    assert by_code(result)["baseline-schedule"].values == {"policy": BOTH[1], "request_homes": []}


def test_a_sweep_never_sets_one_currency_against_another():
    scenario = sim.Scenario(
        data={"history_days": 5}, simulation={"policies": "f1+f2", "samples": 4}
    )
    frame = meter_frame(history_kw(homes=2, days=6))
    result = sim.sweep(scenario, {"preset": ["paper", "practice"]}, data=frame)
    assert result.table.total_cost.isna().all()
    assert "mixed-currencies" in by_code(result)
    assert "Compare only rows with the same preset" in " ".join(repr(result).split())
