"""A device is added without a change to the source, and its energy shows as its own."""

import numpy as np
import pytest
from toys import PoolPump

from sim.simulation.backtest import Backtest
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.model import advance
from sim.simulation.workers import Workers
from sim.studies.measured_days import measured_dates

from helpers import (
    backtest_of,
    history_kw,
    meter_frame,
    planned,
    practice,
    simulated,
    small,
    study_of,
)

DAYS_KW = history_kw(homes=4, days=12, noise=0.5)
PUMP = PoolPump(np.array([1.5, 0.0, 0.5, 0.0]))
RUNS = (np.arange(24) >= 10) & (np.arange(24) < 14)
POLICIES = {"simulation.policies": ["guide+wear", "f1+f2", "time-of-use", "self-consumption"]}


def test_a_pool_pumps_energy_shows_under_its_name_and_not_as_curtailed_pv():
    scenario = practice(POLICIES | {"fleet.households": 40})
    study = study_of(scenario, meter_frame(DAYS_KW), devices=[PUMP])
    run = simulated(study).data
    np.testing.assert_allclose(run.device_kwh.sel(device="pool_pump"), 10 * 2.0 * 4)
    assert run.curtailed_kwh.max() == 0

    result = backtest_of(study)
    days = result.data.isel(date=slice(-1))
    pump_kw = days.device_kw.sel(device="pool_pump")
    np.testing.assert_allclose(pump_kw, np.broadcast_to(10 * 2.0 * RUNS, pump_kw.shape))
    assert days.curtailed_kw.max() == 0
    used_kw = days.charge_kw - days.discharge_kw + days.measured_kw + pump_kw
    np.testing.assert_allclose(days.draw_kw, used_kw, atol=1e-9)


@pytest.mark.parametrize("foresight", ["perfect", "rolling"])
@pytest.mark.parametrize("planner", ["chance", "priced"])
def test_plans_and_homes_treat_it_as_they_would_the_same_load_in_the_readings(planner, foresight):
    keys = {"dispatch.planner": planner, "simulation.foresight": foresight}
    keys |= {"dispatch.reschedule_minutes": 360, "fleet.export_limit_kw": 0.3}
    scenario = practice(POLICIES | keys | {"reserve.sizing": "sampled", "fleet.capacity_kwh": 4})
    as_device = simulated(study_of(scenario, meter_frame(DAYS_KW), devices=[PUMP])).data
    loaded_kw = DAYS_KW + np.outer(PUMP.power_kw, RUNS)[:, :, None]
    as_load = simulated(study_of(scenario, meter_frame(loaded_kw))).data
    assert as_load.curtailed_kwh.max() > 0
    for name in ("day_ahead_kw", "imbalance_kw", "curtailed_kwh", "held_up_kw", "home_paid"):
        np.testing.assert_allclose(as_device[name], as_load[name], atol=1e-4, err_msg=name)


def test_its_state_is_carried_from_day_to_day():
    study = study_of(practice(), meter_frame(DAYS_KW), devices=[PUMP])
    backtest, dates = Backtest(study, Workers(1), CheckpointStore(None)), measured_dates(study)
    backtest.run(dates, lambda _: None, sized=False)
    hours = backtest.states["guide+wear"].device_states["pool_pump"][:, 0]
    np.testing.assert_allclose(hours, 4 * len(dates) * (PUMP.power_kw > 0))


def test_it_follows_its_homes_into_blocks():
    pump = PoolPump(np.arange(40) / 40)
    study = study_of(small({"data.homes": 40, "fleet.households": 40}), devices=[pump])
    np.testing.assert_allclose(simulated(study).data.device_kwh, 4 * pump.power_kw.sum())
    meters = advance(*planned(study))[1].meters
    np.testing.assert_allclose(meters.power_kw["pool_pump"][:, 11, 0], pump.power_kw)
