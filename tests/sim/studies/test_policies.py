"""Baselines, and policies that users write."""

import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import sim
from sim.scenario.names import BUILT_IN_POLICIES

from helpers import CLARABEL, by_code, history_kw, meter_frame, raises, small, traced

RESTATED = """
import cvxpy as cp
import sim

WEIGHT = 0.01

class Mine(sim.Policy):
    name = "mine"

    def cost(self, home):
        miss = home.period_mean @ home.draw_kw - home.request_kw
        return home.period_weight @ cp.square(miss) + WEIGHT * cp.sum_squares(cp.diff(home.draw_kw))
"""


@pytest.mark.parametrize("foresight", ["perfect", "rolling"])
def test_a_policy_from_a_file_that_restates_f1_f2_equals_the_built_in_one(tmp_path, foresight):
    (tmp_path / "mine.py").write_text(RESTATED)
    changes = {"simulation.policies": ["f1+f2", "mine.py:Mine"], "simulation.samples": 2}
    changes |= {"simulation.foresight": foresight, "dispatch.request_groups": 2, "data.homes": 4}
    (tmp_path / "scenario.toml").write_text(small(changes | {"fleet.households": 4}).to_toml())
    data = sim.run(sim.Scenario.load(tmp_path / "scenario.toml"), workers=2).data
    np.testing.assert_allclose(data.imbalance_kw[1], data.imbalance_kw[0], atol=1e-3)
    np.testing.assert_allclose(data.home_bill.sel(policy="mine"), data.home_bill[0], rtol=1e-4)


def test_editing_a_policys_file_makes_it_another_computation(tmp_path):
    scenario = small({"simulation.policies": f"{tmp_path}/mine.py:Mine", "simulation.samples": 1})
    (tmp_path / "mine.py").write_text(RESTATED)
    sim.run(scenario, out=tmp_path / "out")
    sim.run(scenario, out=tmp_path / "out")
    (tmp_path / "mine.py").write_text(RESTATED.replace("0.01", "0.02"))
    with raises("folder-occupied", differing=["a policy's cost"]):
        sim.run(scenario, out=tmp_path / "out")


def policy_with(cost, name="mine"):
    return type("Mine", (sim.Policy,), {"name": name, "cost": staticmethod(cost)})()


def test_policies_that_differ_only_in_a_closure_are_told_apart_in_a_folder(tmp_path):
    def weighted(weight):
        return policy_with(
            lambda home: cp.sum_squares(home.battery_kw) + weight * cp.max(home.draw_kw)
        )

    scenario = small({"simulation.samples": 1})
    grids = [{"simulation.policies": [weighted(0.1), weighted(10)]} for _ in range(3)]
    free = sim.sweep(scenario, grids[0]).table.reserve_total_kw
    assert free[0] != free[1]
    for grid in grids[1:]:
        assert sim.sweep(scenario, grid, out=tmp_path).table.reserve_total_kw.equals(free)


@pytest.mark.parametrize("name", BUILT_IN_POLICIES)
def test_a_users_policy_may_have_the_name_of_a_built_in_one_and_is_not_taken_for_it(tmp_path, name):
    """One home keeps the built-in policy of that name, beside the homes that have the user's."""
    (tmp_path / "homes.csv").write_text(f"home,policy\nh1,{name}\n")
    scenario = sim.Scenario(
        data={"timezone": "UTC"},
        fleet={"table": tmp_path / "homes.csv"},
        simulation={"samples": 2},
        prices={"currency": "EUR"},
    )

    def result(called):
        policy = policy_with(lambda home: cp.sum_squares(home.draw_kw - home.guide_kw), called)
        return sim.run(scenario.replace({"simulation.policies": policy}), data=meters)

    meters = meter_frame(history_kw(homes=3))
    namesake, other = result(name), result("other")
    assert namesake.summary["policies"][name] == other.summary["policies"]["other"]
    assert set(by_code(namesake)) == set(by_code(other))
    if name == "direct-control":  # No events describe the home that keeps it.
        with raises("no-events-for-policy", policy=name):
            namesake.save_openadr(tmp_path, "p")
        return
    sent = [len(r.save_openadr(tmp_path / f"{n}", "p")) for n, r in enumerate((namesake, other))]
    assert sent == [2, 2]


def test_one_definition_is_both_objective_and_bill():
    hoarding = policy_with(lambda home: cp.sum(cp.abs(home.stored_kwh - home.capacity_kwh)))
    data = traced({"simulation.policies": hoarding, "simulation.samples": 2})
    np.testing.assert_allclose(data.trace_stored_kwh[0, 0, 0, :3], [8, 10, 10], atol=1e-6)
    np.testing.assert_allclose(data.home_bill, 2, atol=1e-5)


@pytest.mark.parametrize(
    ("policy", "code", "values"),
    [
        (
            policy_with(lambda home: -cp.sum_squares(home.draw_kw)),
            "cost-not-convex",
            {"curvature": "concave"},
        ),
        (policy_with(lambda home: cp.square(home.draw_kw)), "cost-not-scalar", {}),
        (policy_with(lambda home: cp.sum(home.request_kw)), "cost-constant", {}),
        (policy_with(lambda home: sys.exit(0)), "cost-raised", {"error": "SystemExit"}),
        (policy_with(lambda home: home.price), "cost-raised", {"error": "AttributeError"}),
        (policy_with(lambda home: cp.sum(home.draw_kw), " "), "policy-without-name", {}),
        ("nowhere.py:Mine", "no-policy-file", {"file": str(Path("nowhere.py").resolve())}),
    ],
)
def test_a_policy_that_cannot_work_gets_a_clear_error_and_writes_nothing(
    tmp_path, policy, code, values
):
    with raises(code, **values):
        sim.run(small({"simulation.policies": policy}), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_cost_that_clarabel_solves_only_roughly_is_counted_and_aborts_nothing():
    policy = policy_with(lambda home: cp.sum(cp.power(cp.abs(home.draw_kw), 1.5)))
    simulation = {"policies": [policy, "self-consumption"], "samples": 4}
    scenario = sim.Scenario(data={"source": "fontana"}, simulation=simulation)
    homes = sim.plan(scenario).data.home.values.tolist()
    data = sim.run(scenario.replace({"simulation.trace_homes": homes}), workers=1).data
    assert data.solved_again[0] > 0
    optimised, rule_based = (np.abs(data.trace_draw_kw) ** 1.5).sum("step")
    assert (optimised <= rule_based + 1e-4).all()


def test_a_policy_file_that_exits_is_an_error(tmp_path):
    (tmp_path / "mine.py").write_text(RESTATED + "raise SystemExit(0)")
    with raises("policy-file-exits", status=0):
        sim.run(small({"simulation.policies": f"{tmp_path}/mine.py:Mine"}))


def steady_home(policy, demand_kw):
    frame = meter_frame(np.tile(demand_kw[None, :, None], (1, 1, 5)))
    changes = {"simulation.policies": policy, "simulation.samples": 2, "fleet.households": 1}
    return traced(changes, frame).isel(day=0).squeeze()


def test_time_of_use_buys_nothing_in_the_peak_and_ends_as_it_began():
    data = steady_home("time-of-use", np.ones(24))
    np.testing.assert_allclose(data.trace_draw_kw[16:21], 0, atol=1e-5)
    assert data.trace_stored_kwh[-1] == pytest.approx(5, abs=0.01)
    assert data.home_bill == pytest.approx(24 * 0.25, abs=0.02)


def test_a_demand_charge_shaves_the_peak_as_far_as_the_inverter_can():
    data = steady_home("demand-charge", np.where(np.arange(24) == 18, 6.0, 1.0))
    assert data.trace_draw_kw.max() == pytest.approx(3, abs=1e-5)


def test_an_export_cap_curtails_only_what_the_battery_cannot_take():
    policies = ["export-cap", "self-consumption"]
    keys = {"simulation.policies": policies, "simulation.export_cap_kw": 0.2}
    data = traced(keys | {"fleet.capacity_kwh": 1.0}, meter_frame(history_kw() - 0.5))
    capped, free = (data.sel(policy=name) for name in policies)
    assert free.trace_draw_kw.min() < -0.5
    np.testing.assert_allclose(capped.trace_draw_kw, np.maximum(free.trace_draw_kw, -0.2))
    np.testing.assert_allclose(capped.trace_stored_kwh, free.trace_stored_kwh)


def test_direct_control_of_ample_batteries_keeps_the_schedule_that_requests_miss():
    keys = {"simulation.policies": ["direct-control", "f1+f2"], "simulation.foresight": "rolling"}
    result = sim.run(small(keys | {"fleet.capacity_kwh": 200, "fleet.inverter_kw": 50}))
    direct_kw, requested_kw = abs(result.data.imbalance_kw).max(["day", "step"])
    assert direct_kw < 1e-6 < 0.1 < requested_kw


def test_baselines_are_ranked_against_their_mean_draw_with_its_cost():
    result = sim.run(
        small({"simulation.policies": ["no-battery", "f1+f2"], "simulation.demand": "history"})
    )
    data, figures = result.data, result.summary["policies"]["no-battery"]
    baseline = figures["own_schedule"]
    # Each of five days against the mean of the other four.
    expected_kw = np.sqrt(5 / 4 * (data.demand_sigma_kw.values**2).mean())
    assert baseline["rms_imbalance_kw"] == pytest.approx(expected_kw)
    assert baseline["reserve_total_kw"] < figures["reserve_total_kw"]
    demand_mw = data.demand_kw.values / 1000
    assert baseline["schedule_fuel_cost"] == pytest.approx(
        (1e5 * demand_mw**2 + 2200 * demand_mw).sum()
    )
    assert figures["refill_cost"] == figures["wear_cost"] == 0
    assert "No batteries (no-battery)*" in repr(result)


def test_a_lossy_home_on_a_tariff_pays_the_least_bill_and_trades_at_no_loss():
    """A spread of 8% is not worth a round trip that loses 19%."""
    changes = {"fleet.charge_efficiency": 0.9, "fleet.discharge_efficiency": 0.9}
    changes |= {"tariff.peak_price": 0.27, "simulation.policies": "time-of-use"}
    data = traced(changes | {"simulation.samples": 2}).isel(policy=0, traced_home=0, home=0)
    price, bills = np.where((data.step >= 16) & (data.step < 21), 0.27, 0.25), []
    for demand_kw in data.trace_demand_kw.values:
        into, out = cp.Variable(24, bounds=[0, 3]), cp.Variable(24, bounds=[0, 3])
        stored, draw = 5 + cp.cumsum(0.9 * into - out / 0.9), demand_kw + into - out
        bill = cp.sum(cp.maximum(cp.multiply(price, draw), 0.05 * draw))
        bill += 0.5 * cp.pos(5 - stored[-1]) + 1e-3 * cp.sum_squares(into - out)
        bills.append(cp.Problem(cp.Minimize(bill), [stored >= 0, stored <= 10]).solve(**CLARABEL))
    assert data.home_bill == pytest.approx(np.mean(bills), rel=1e-3)


def test_the_table_ranks_a_baseline_by_its_mean_draw_which_needs_two_days():
    scenario = small({"simulation.policies": ["f1+f2", "self-consumption"]})
    result = sim.run(scenario)
    baseline = result.summary["policies"]["self-consumption"]["own_schedule"]
    assert result.table.reserve_total_kw["self-consumption"] == baseline["reserve_total_kw"]
    with raises("baseline-needs-two-days"):
        sim.run(scenario.replace({"simulation.samples": 1}))
