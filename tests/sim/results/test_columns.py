"""Every table begins with its released columns, in their released order."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pytest
from toys import PoolPump

import sim
from sim.results import summary, variants
from sim.results.schema.run import PolicySummary
from sim.results.tables import backtest_tables

from helpers import STORED, backtest_of, history_kw, meter_frame, practice, small, study_of

HOMES = """margin_scale status power_risk energy_risk cause from to shortfall shortfall_unit
    capacity_kwh inverter_kw group area own_policy"""
FILES = {
    "generation.csv": "start generation_kw timestamp",
    "requests.csv": "home start minutes request_kw timestamp",
    "guide.csv": "home timestamp minutes guide_kw",
    "reserve.csv": "policy timestamp minutes reserve_up_kw reserve_down_kw",
    "homes.csv": f"home {HOMES}",
    "imbalance.csv": "policy day start imbalance_kw",
    "reserve_by_time.csv": """policy start reserve_up_kw reserve_down_kw mean_imbalance_kw
        fair_reserve_up_kw fair_reserve_down_kw""",
    "bills.csv": """policy home bill rms_deviation_kw battery_cycles hours_at_limit curtailed_kwh
        lost_kwh bill_unit""",
    "household_bills.csv": """policy home retail feed_in deviation wear refill total gain days
        currency""",
    "commitment.csv": "policy unit timestamp running output_kw reserve_up_kw reserve_down_kw",
    "backtest.csv": """policy date scored reserve_up_kw reserve_down_kw sampled_up_kw
        sampled_down_kw initial_kwh margin_scale relaxed_homes passive_homes reason
        highest_imbalance_kw lowest_imbalance_kw steps""",
    "steps.csv": """policy timestamp day_ahead_kw schedule_kw draw_kw reserve_up_kw reserve_down_kw
        charge_kw discharge_kw curtailed_kw stored_kwh""",
}
RUN = """days uses_requests reserve_up_kw reserve_down_kw reserve_total_kw daily_reserve_up_kw
    daily_reserve_down_kw rms_imbalance_kw schedule_fuel_cost rms_mean_imbalance_kw fuel_cost
    wear_cost refill_cost total_cost stored_change_kwh curtailed_kwh {} lost_kwh battery_cycles
    hours_at_limit problems solved_again reissued reissued_relaxed reissued_passive above_best_kw"""
BACKTEST = """days uses_requests unplanned_days fleet_relaxed_days home_relaxed_days {} solved_again
    rms_imbalance_kw coverage_up reserve_up_kw largest_shortfall_up_kw pinball_up_kw coverage_down
    reserve_down_kw largest_shortfall_down_kw pinball_down_kw short_days worst_block_coverage
    uncorrected_coverage_up uncorrected_coverage_down curtailed_kwh moved_kwh"""
ROW = """policy days reserve_up_kw reserve_down_kw reserve_total_kw rms_imbalance_kw expected_cost
    schedule_fuel_cost total_cost wear_cost battery_cycles curtailed_kwh relaxed_homes passive_homes
    solved_again reserve_total_low_kw reserve_total_high_kw above_best_kw above_best_low_kw
    above_best_high_kw uses_requests reason"""
MEASURED = "measured_days measured_coverage_up measured_coverage_down measured_total_cost"
PRICED_ROW = f"{ROW} moved_kwh above_best_cost above_best_low_cost above_best_high_cost"
TABLES = {
    "plan": HOMES,
    "plan-priced": HOMES,
    "run": RUN.format(""),
    "run-priced": f"{RUN.format('moved_kwh')} {MEASURED}",
    "backtest": BACKTEST.format("mean_margin_scale mean_home_margin_scale"),
    "backtest-priced": f"{BACKTEST.format('')} total_cost",
    "sweep": f"dispatch.wear_weight {ROW}",
    "sweep-priced": f"fleet.capacity_kwh {PRICED_ROW} {MEASURED}",
    "design": f"""simulation.policies simulation.bill_weight dispatch.request_groups
        dispatch.reissue_minutes stage {ROW} on_front""",
    "design-priced": f"""simulation.policies simulation.bill_weight simulation.dead_band_kw
        fleet.curtail_to_request dispatch.margin_weight dispatch.margin_sigmas
        dispatch.reissue_minutes stage {PRICED_ROW} on_front""",
}


def result_of(kind, folder):
    """A stored result where there is one of that kind, since its tables are made anew."""
    scenario = practice({"simulation.samples": 2, "dispatch.reschedule_minutes": 720})
    meters = meter_frame(history_kw(homes=2, days=7))
    match kind:
        case "plan-priced":
            (folder / "units.csv").write_text("unit,min_kw,max_kw,price\ngas,0,90,40\n")
            units = {"generators.table": folder / "units.csv", "generators.other_demand_kw": 45}
            return sim.plan(scenario.replace(units), data=meters)
        case "sweep-priced":
            return sim.sweep(scenario, {"fleet.capacity_kwh": [5]}, data=meters, workers=1)
        case "design-priced":
            sampled = scenario.replace({"reserve.sizing": "sampled"})
            return sim.design(sampled, data=meters, workers=1)
    return sim.load(STORED / "format-2" / kind)


def assert_begins_with(columns, released):
    assert list(columns)[: len(released)] == released


@pytest.mark.usefixtures("blank_charts")
@pytest.mark.parametrize("kind", TABLES)
def test_the_released_columns_come_first_in_every_table(kind, tmp_path):
    result = result_of(kind, tmp_path)
    assert_begins_with(result.table, TABLES[kind].split())
    result.save(tmp_path / "out")
    released = FILES | dict.fromkeys(["sweep.csv", "design.csv"], TABLES[kind])
    for file in (tmp_path / "out").glob("*.csv"):
        columns = released[file.name].split()
        assert_begins_with(file.read_text("utf-8-sig").splitlines()[0].split(","), columns)
        if file.stem in ("generation", "requests", "guide", "reserve", "steps"):
            undated = [column for column in columns if column not in ("timestamp", "start")]
            assert_begins_with(result.dated(file.stem), undated)


def test_a_field_that_is_added_anywhere_in_a_record_lands_at_the_end(monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Added:
        added_kw: Annotated[float, "Added", "It comes before all other fields."] = 1.0

    @dataclass(frozen=True, kw_only=True)
    class Extended(PolicySummary, Added):
        pass

    monkeypatch.setattr(summary, "PolicySummary", Extended)
    result = sim.load(STORED / "format-2/run-priced")
    assert list(result.table) == [*TABLES["run-priced"].split(), "added_kw"]


def test_a_figure_that_is_added_to_a_sweeps_rows_lands_at_the_end(monkeypatch):
    monkeypatch.setattr(variants, "ROW_KEYS", ("lost_kwh", *variants.ROW_KEYS))
    table = sim.sweep(small(), {"dispatch.wear_weight": [1]}, workers=1).table
    assert list(table) == [*TABLES["sweep"].split(), "lost_kwh"]


def test_a_backtests_steps_end_with_the_power_of_each_added_device():
    scenario = practice({"simulation.policies": ["self-consumption"], "fleet.households": 20})
    pump = PoolPump(np.array([1.5, 0.5]))
    result = backtest_of(
        study_of(scenario, meter_frame(history_kw(homes=2, days=9)), devices=[pump])
    )
    steps = backtest_tables(result.data)["steps.csv"]
    assert list(steps) == [*FILES["steps.csv"].split(), "pool_pump_kw"]
    pump_kw = result.dated("steps").pool_pump_kw
    assert pump_kw.tolist() == [20.0 * (10 <= hour < 14) for hour in pump_kw.index.hour]


def test_the_figures_that_a_backtests_first_policy_lacks_come_last_as_released():
    data = sim.load(STORED / "format-2/backtest").data
    lacking = data.margin_scale.where(data.policy != data.policy[0])
    table = sim.Result(data.assign(margin_scale=lacking)).table
    others = [column for column in TABLES["backtest"].split() if column != "mean_margin_scale"]
    assert_begins_with(table, [*others, "mean_margin_scale"])
