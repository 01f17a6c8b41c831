"""The area agent: the limits that it sets, and the orders that it passes on."""

import numpy as np
import pytest
from toys import Fuse, OddDays

from sim.simulation.model import advance

from helpers import backtest_of, history_kw, meter_frame, planned, practice, simulated, study_of

SUNNY_KW = history_kw(homes=4, days=12, noise=0.5)
SUNNY_KW[:, 9:16] -= 2.0
METERS = meter_frame(SUNNY_KW)


@pytest.fixture
def two_areas(tmp_path):
    (tmp_path / "homes.csv").write_text("home,area\nh0,north\nh1,south\nh2,north\nh3,south\n")
    return practice({"fleet.table": tmp_path / "homes.csv", "fleet.capacity_kwh": 3})


def test_each_home_gets_its_requests_and_its_share_of_its_areas_curve(two_areas):
    inputs, state, plan, observations = planned(study_of(two_areas, METERS))
    _, log = advance(inputs, state, plan, observations)
    assert np.abs(log.orders.shape_kw[0, 0] - log.orders.shape_kw[0, 1]).max() > 0.01
    for home, solver in enumerate(log.solvers):
        problem = log.homes.problem(home, solver)
        np.testing.assert_array_equal(problem.request_kw, log.orders.request_kw[home])
        shape_kw = 0.5 * log.orders.shape_kw[0, home % 2]
        np.testing.assert_allclose(problem.guide_kw, problem.request_kw + shape_kw)


@pytest.mark.parametrize("policy", ["guide+wear", "f1+f2", "time-of-use", "self-consumption"])
def test_a_limit_from_the_area_acts_as_the_same_limit_in_the_scenario(tmp_path, two_areas, policy):
    scenario = two_areas.replace({"simulation.policies": policy, "reserve.sizing": "sampled"})
    by_area = simulated(study_of(scenario, METERS, network=OddDays())).data
    rows = "h0,north,\nh1,south,0.2\nh2,north,\nh3,south,0.2\n"
    (tmp_path / "homes.csv").write_text(f"home,area,export_limit_kw\n{rows}")
    by_table = simulated(study_of(scenario, METERS)).data
    assert by_area.curtailed_kwh.min() > 1
    for name in ("request_kw", "imbalance_kw", "curtailed_kwh", "held_down_kw"):
        np.testing.assert_allclose(by_area[name], by_table[name], atol=1e-9)


def test_its_limits_change_from_day_to_day(two_areas):
    data = backtest_of(study_of(two_areas, METERS, network=OddDays())).data.isel(date=slice(-1))
    curtails = data.curtailed_kw[0].sum("step") > 0
    np.testing.assert_array_equal(curtails, data.date.dt.day % 2 == 1)


@pytest.mark.parametrize(
    "keys",
    [
        {"simulation.policies": "self-consumption"},
        {"simulation.policies": "guide+wear", "fleet.curtail_to_request": True},
        {"simulation.policies": "time-of-use", "simulation.foresight": "perfect"},
        {"simulation.policies": "f1+f2", "simulation.foresight": "perfect"},
        {
            "simulation.policies": "f1+f2",
            "simulation.solver": "scs",
            "simulation.replan_minutes": 720,
        },
    ],
)
def test_it_changes_limits_during_a_day_from_that_days_draws(two_areas, keys):
    scenario = two_areas.replace(keys | {"dispatch.reissue_minutes": 1440})
    free = advance(*planned(study_of(scenario, METERS), days=4))[1].meters
    export_kw = -free.draw_kw[:, 11].reshape(2, 2, 4).mean(axis=0)
    max_kw = np.median(export_kw)
    fused = advance(*planned(study_of(scenario, METERS, network=Fuse(max_kw)), days=4))[1].meters
    blown = np.tile(export_kw > max_kw, (2, 1))
    assert 0 < blown.mean() < 1
    np.testing.assert_array_equal(fused.draw_kw[:, :12], free.draw_kw[:, :12])
    np.testing.assert_array_equal(fused.draw_kw[:, 12:].min(axis=1) >= 0, blown)
    # The other homes and days go on as they would have.
    later_kw = (meters.draw_kw.transpose(0, 2, 1)[~blown] for meters in (fused, free))
    np.testing.assert_allclose(*later_kw, atol=1e-3)
