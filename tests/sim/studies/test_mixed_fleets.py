"""Fleets that need relaxing or ignore requests, groups, areas and re-issued requests."""

import numpy as np
import pandas as pd
import pytest

import sim

from helpers import by_code, history_kw, meter_frame, raises, small, traced


def test_error_mode_names_homes_limit_period_shortfall_and_remedy():
    days_kw = history_kw(homes=30, noise=0.05)
    days_kw[2, 18:21] += 4 * np.linspace(-1, 1, 5)
    scenario = sim.Scenario(dispatch={"request_minutes": 180, "on_infeasible": "error"})
    with raises("homes-infeasible", sim.InfeasibleError) as caught:
        sim.plan(scenario, data=meter_frame(days_kw))
    need_kw = 2.7478 * days_kw[2, 18:21].mean(axis=0).std(ddof=1)
    assert caught.value.values["homes"] == ["h2"]
    assert (
        f"Home h2 cannot keep its power margin from 18:00 to 21:00: it needs {need_kw:.2f} kW"
        in str(caught.value)
    )
    assert "dispatch.request_minutes" in str(caught.value)


def test_relaxing_is_reported_with_the_rates_really_promised():
    from scipy.stats import norm

    result = sim.plan(small())
    homes, plan = result.table, result.summary["plan"]
    assert plan["relaxed_homes"] == (homes.margin_scale < 1).sum() > 0
    np.testing.assert_allclose(homes.power_risk, norm.sf(homes.margin_scale * 2.74778), atol=1e-5)
    worst = plan["promised_power_risk"]["worst_relaxed_home"]
    assert by_code(result)["homes-relaxed"].values["power_risk"] == worst


def test_a_surplus_that_fits_nowhere_is_exported_unless_the_user_ruled_that_out():
    sunny = small({"data.pv_scale": 6, "dispatch.generation_range_kw": None})
    exporting = sim.plan(sunny)
    opened = sim.plan(sunny.replace({"dispatch.generation_range_kw": [-1e4, 24]}))
    np.testing.assert_allclose(exporting.data.generation_kw, opened.data.generation_kw, atol=1e-6)
    assert by_code(exporting)["forced-export"].values["export_kw"] == pytest.approx(
        -float(exporting.data.generation_kw.min())
    )
    for keys in ({"dispatch.generation_range_kw": [0, 24]}, {"dispatch.on_infeasible": "error"}):
        with raises("fleet-infeasible", sim.InfeasibleError, can_relax=False) as caught:
            sim.plan(sunny.replace(keys))
        caught.match(r"dispatch\.generation_range_kw")


def test_baselines_need_no_plan_in_a_run_or_a_sweep():
    sunny = small({"data.pv_scale": 6, "dispatch.generation_range_kw": [0, 24]})
    alone = sim.run(sunny.replace({"simulation.policies": "self-consumption"}))
    assert "schedule-without-limits" in by_code(alone)
    mixed = sunny.replace({"simulation.policies": ["f1+f2", "self-consumption"]})
    rows = sim.sweep(mixed, {"simulation.seed": [0]}).table
    assert "generation_range_kw" in rows.reason[0]
    assert rows.reserve_up_kw[1] == pytest.approx(alone.table.reserve_up_kw.iloc[0])


def test_a_fleet_without_batteries_is_scheduled_its_mean_demand():
    changes = {"fleet.capacity_kwh": 0, "dispatch.on_infeasible": "error"}
    data = sim.run(small(changes | {"simulation.demand": "history"})).data
    assert data.wear_cost == 0
    np.testing.assert_allclose(data.generation_kw, data.demand_kw, atol=1e-9)
    np.testing.assert_allclose(data.imbalance_kw.std("day", ddof=1)[0], data.demand_sigma_kw)


def test_knowing_who_ignores_requests_removes_their_predictable_imbalance():
    everyone = {"fleet.ignoring_share": 1, "simulation.demand": "history"}
    unaware, aware = (
        sim.run(small(everyone | {"dispatch.knows_who_ignores": knows})).summary
        for knows in (False, True)
    )
    assert aware["plan"]["homes_ignoring_requests"] == 8
    assert unaware["policies"]["f1+f2"]["rms_mean_imbalance_kw"] > 1
    assert aware["policies"]["f1+f2"]["rms_mean_imbalance_kw"] < 1e-9


def test_staggered_groups_fit_the_schedule_at_the_fine_step(tmp_path):
    roomy = {"fleet.capacity_kwh": 5000, "fleet.inverter_kw": 500, "fleet.request_limit_kw": 500}
    roomy |= {"dispatch.wear_weight": 1}
    one = sim.plan(small(roomy)).summary["plan"]
    three = sim.plan(small(roomy | {"dispatch.request_groups": 3}), out=tmp_path).summary["plan"]
    assert three["rms_request_miss_kw"] < 1e-4 < 0.5 < one["rms_request_miss_kw"]
    requests = pd.read_csv(tmp_path / "requests.csv").groupby("home").minutes
    assert set(requests.sum()) == {1440}
    assert set(requests.first()) == {60, 120, 180}


def test_reissued_requests_let_homes_with_room_cover_for_full_ones(tmp_path):
    """Two homes err in opposite directions, so the total is known and only sharing fails."""
    error_kw = np.array([1.0, -1.0])[:, None, None] * np.linspace(-0.6, 0.6, 5)
    frame = meter_frame(1 + error_kw * np.ones((2, 24, 5)))
    changes = {"simulation.demand": "history", "simulation.foresight": "rolling"}
    changes |= {"simulation.policies": "f1+shape", "fleet.households": 2}
    (tmp_path / "homes.csv").write_text("home,capacity_kwh\nh0,4\nh1,60\n")
    changes |= {"fleet.table": tmp_path / "homes.csv", "simulation.error_decay_hours": 1000}
    fixed = traced(changes, frame)
    reissued = traced(changes | {"dispatch.reissue_minutes": 180}, frame)
    fixed_kw, reissued_kw = (np.abs(data.imbalance_kw[..., 6:]).max() for data in (fixed, reissued))
    assert fixed_kw > 0.3
    assert reissued_kw < 0.1 * fixed_kw
    assert np.array_equal(reissued.generation_kw, fixed.generation_kw)


def test_a_request_never_changes_within_its_period():
    changes = {
        "dispatch.request_groups": 3,
        "dispatch.reissue_minutes": 60,
        "simulation.samples": 2,
    }
    data = traced(changes)
    for home, group in enumerate(data.home_group.values):
        changed = np.flatnonzero(np.abs(np.diff(data.trace_request_kw[0, home, 0])) > 0) + 1
        assert len(changed) > 3
        assert set(changed % 3) == {group}
    assert not np.allclose(data.trace_request_kw[0, :, 0], data.trace_request_kw[0, :, 1])


def test_areas_keep_their_periods_and_limits_and_report_overload(home_table):
    areas = home_table(area=["north"] * 3 + ["south"] * 5)
    free = sim.plan(small(areas)).data.area_request_kw.sel(area="north")
    limit_kw = 0.8 * float(free.max())
    areas |= {"areas.north.import_limit_kw": limit_kw, "areas.south.request_minutes": 360}
    result = sim.run(small(areas))
    data, north = result.data, result.summary["policies"]["f1+f3"]["areas"]["north"]
    assert data.area_request_kw.sel(area="north").max() == pytest.approx(limit_kw)
    assert np.ptp(data.area_request_kw.sel(area="south").values.reshape(4, 6), axis=1).max() == 0
    np.testing.assert_allclose(
        data.area_draw_kw.sum("area"), data.imbalance_kw + data.generation_kw
    )
    drawn_kw = traced(areas).trace_draw_kw.values[1, :3].sum(axis=0)
    assert north["overloaded_share"] == pytest.approx((drawn_kw > limit_kw).mean())
    assert north["largest_overload_kw"] == pytest.approx(drawn_kw.max() - limit_kw)
    assert "area-north" in result.figure_names


def test_the_shape_bill_keeps_a_capped_area_within_its_limit(home_table):
    roomy = {"fleet.capacity_kwh": 500, "fleet.inverter_kw": 50, "simulation.policies": "f1+shape"}
    areas = roomy | home_table(area=["north"] * 3 + ["south"] * 5) | {"dispatch.wear_weight": 1}
    assert sim.run(small(areas)).data.area_draw_kw.sel(area="north").max() > 3
    data = sim.run(small(areas | {"areas.north.import_limit_kw": 2.5})).data
    assert data.area_draw_kw.sel(area="north").max() == pytest.approx(2.5, abs=1e-3)
    assert np.abs(data.imbalance_kw).max() < 1e-3


@pytest.mark.parametrize("north_kwh", [10, 0])
def test_an_area_limit_that_cannot_be_kept_names_the_area_and_its_key(home_table, north_kwh):
    sizes = {"capacity_kwh": [north_kwh] * 3 + [10] * 5, "pv_scale": 0}
    areas = home_table(area=["north"] * 3 + ["south"] * 5, **sizes) | {
        "areas.north.import_limit_kw": 0
    }
    with raises("area-infeasible", sim.InfeasibleError, area="north") as caught:
        sim.plan(small(areas))
    caught.match(r"areas\.north\.import_limit_kw")
