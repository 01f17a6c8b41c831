import numpy as np
import pytest
import xarray as xr

import sim

from helpers import by_code, history_kw, meter_frame, small, traced


def numbers(result):
    return result.data.drop_vars("solver_seconds")


def test_the_number_of_workers_changes_no_result():
    scenario = small({"data.homes": 70, "fleet.households": 8, "simulation.samples": 70})
    xr.testing.assert_equal(*(numbers(sim.run(scenario, workers=count)) for count in (1, 2)))


def test_shuffling_rows_and_renaming_homes_changes_no_result():
    days_kw, scenario = history_kw(homes=40, noise=0.9), sim.Scenario(simulation={"samples": 10})
    order = np.random.default_rng(0).permutation(40)
    plain = sim.run(scenario, data=meter_frame(days_kw)).data
    mixed = sim.run(scenario, data=meter_frame(days_kw[order]).sample(frac=1, random_state=0)).data
    np.testing.assert_allclose(mixed.imbalance_kw, plain.imbalance_kw, atol=1e-5)
    np.testing.assert_allclose(mixed.request_kw, plain.request_kw[order], atol=1e-6)


def test_day_k_is_the_same_whatever_the_samples_and_the_policies():
    many = sim.run(small({"simulation.samples": 70})).data.imbalance_kw
    few = sim.run(
        small({"simulation.samples": 5, "simulation.policies": "f1+f3"})
    ).data.imbalance_kw
    assert np.array_equal(few[0], many.sel(policy="f1+f3")[:5])


def test_all_policies_see_the_same_days():
    demand_kw = traced().trace_demand_kw
    assert np.array_equal(demand_kw[0], demand_kw[1])
    assert demand_kw.std("day").max() > 0.1


def test_totals_scale_with_households_and_homes_do_not():
    changes = {"dispatch.generation_range_kw": None, "data.pv_scale": 0.5}
    few, many = (sim.run(small(changes | {"fleet.households": n})) for n in (8, 8000))
    np.testing.assert_allclose(many.data.imbalance_kw, 1000 * few.data.imbalance_kw, atol=0.1)
    np.testing.assert_allclose(many.data.request_kw, few.data.request_kw, atol=1e-6)
    assert many.table.total_cost.values == pytest.approx(1000 * few.table.total_cost.values)


def test_costs_cycles_and_deviations_follow_from_the_meters():
    names = sim.plan(small()).data.home.values.tolist()
    result = sim.run(small({"simulation.trace_homes": names, "simulation.policies": "f1+f2"}))
    data, figures = result.data.isel(policy=0), result.summary["policies"]["f1+f2"]
    power_kw = (data.trace_draw_kw - data.trace_demand_kw).values
    out_kwh, draw_mw = (
        np.maximum(-power_kw, 0).sum() / 12,
        data.trace_draw_kw.values.sum(axis=0) / 1000,
    )
    assert figures["fuel_cost"] == pytest.approx(
        (5 * 20000 * draw_mw**2 + 2200 * draw_mw).sum() / 12
    )
    assert figures["wear_cost"] == pytest.approx(46000 * 0.05 * out_kwh / 1000)
    assert figures["battery_cycles"] == pytest.approx(out_kwh / 80)
    stored = data.trace_stored_kwh.values
    at_limit = (stored < 1e-3) | (stored > 10 - 1e-3) | (np.abs(power_kw) > 3 - 1e-3)
    assert figures["hours_at_limit"] == pytest.approx(24 * at_limit.mean())
    miss_kw = (data.trace_draw_kw - data.trace_request_kw).values.reshape(8, 12, 8, 3).mean(axis=3)
    median_kw = np.median(np.sqrt((miss_kw**2).mean(axis=(1, 2))))
    assert figures["deviation_percentiles_kw"]["50"] == pytest.approx(median_kw)


def test_a_reserve_that_the_end_of_day_window_sets_is_flagged_with_a_remedy_that_works():
    scenario = sim.Scenario(simulation={"samples": 16, "policies": "f1+f2"})
    flagged, mended = sim.run(scenario), sim.run(scenario.replace({"dispatch.energy_risk": 0.05}))
    assert "late-jump" in by_code(flagged)
    assert "late-jump" not in by_code(mended)
    assert mended.table.daily_reserve_up_kw.iloc[0] < flagged.table.daily_reserve_up_kw.iloc[0]
