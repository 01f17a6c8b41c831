"""One state and one way to advance it: a day can stop at any step, be stored, and go on."""

import gc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from toys import Fuse, PoolPump

import sim
from scheduling.observations import ObservedSoc
from scheduling.planning.priced.planner import PricedPlanner
from sim.simulation.model import FleetModel, advance, size_reserve
from sim.simulation.monte_carlo import SimulationTask, simulate
from sim.simulation.serialization import pack, unpack

from helpers import history_kw, meter_frame, planned, practice, small, study_of

METERS = meter_frame(history_kw(homes=4, days=12, noise=0.6) - 0.5)
RESCHEDULED = {"dispatch.reschedule_minutes": 240, "dispatch.gate_closure_hours": 12}
PAPER = {
    "dispatch.planner": "chance",
    "fleet.charge_efficiency": 1,
    "fleet.discharge_efficiency": 1,
}
SETUPS = {
    "priced": (RESCHEDULED | {"fleet.curtail_to_request": True}, {}),
    "baseline": (RESCHEDULED | {"simulation.policies": "self-consumption"}, {}),
    "tariff": (RESCHEDULED | {"simulation.policies": "demand-charge"}, {}),
    "paper": (PAPER | {"simulation.policies": "f1+f3", "simulation.foresight": "perfect"}, {}),
    "re-issued": (
        PAPER
        | RESCHEDULED
        | {
            "simulation.policies": "f1+shape",
            "dispatch.reissue_minutes": 60,
            "dispatch.request_groups": 2,
        },
        {},
    ),
    "lossy": (
        {
            "simulation.policies": "f1+f2",
            "simulation.replan_minutes": 300,
            "fleet.export_limit_kw": 0.3,
        },
        {},
    ),
    "equipped": (
        {"simulation.policies": "f1+f2", "simulation.foresight": "perfect"},
        {"devices": [PoolPump(np.array([1.0, 0, 2, 0]))], "network": Fuse(0.0)},
    ),
}


def day_of(setup):
    keys, equipment = SETUPS[setup]
    study = study_of(practice(keys | {"fleet.capacity_kwh": 4}), METERS, **equipment)
    inputs, state, plan, observations = planned(study)
    totals = simulate(SimulationTask(inputs, state, plan, range(inputs.n_samples)))
    plan = size_reserve(inputs, plan, totals.for_sizing(0)).plan
    return inputs, state, plan, replace(observations, socs=(ObservedSoc(9, 1, 0.9, slice(None)),))


def assert_same(resumed, unbroken):
    (state, log), (whole_state, whole) = resumed, unbroken
    np.testing.assert_equal(vars(state), vars(whole_state))
    np.testing.assert_equal(vars(log.meters), vars(whole.meters))
    np.testing.assert_equal(log.orders and vars(log.orders), whole.orders and vars(whole.orders))
    np.testing.assert_equal(log.schedule_kw, whole.schedule_kw)
    np.testing.assert_equal(log.bills, whole.bills)


@pytest.mark.parametrize("setup", SETUPS)
def test_a_day_that_is_stopped_at_any_step_stored_and_resumed_equals_the_unbroken_day(setup):
    inputs, start, plan, observations = day_of(setup)
    unbroken = advance(inputs, start, plan, observations)
    for step in range(24):
        stopped, _ = advance(inputs, start, plan, observations, until=step)
        assert stopped.today.now == step
        assert_same(advance(inputs, *unpack(pack((stopped, plan))), observations), unbroken)


@pytest.fixture(scope="module")
def priced_day():
    return day_of("priced")


@settings(max_examples=10)
@given(st.lists(st.integers(1, 23), max_size=6))
def test_a_day_goes_on_with_only_the_readings_that_have_come_by_each_stop(priced_day, stops):
    inputs, state, plan, observations = priced_day
    unbroken = advance(inputs, state, plan, observations)
    for stop in sorted(stops):
        known_kw = np.where(np.arange(24)[:, None] < stop, observations.demand_kw, np.nan)
        state, _ = advance(inputs, state, plan, replace(observations, demand_kw=known_kw), stop)
    assert_same(advance(inputs, state, plan, observations), unbroken)


def test_advancing_leaves_the_state_as_it_was(priced_day):
    inputs, start, plan, observations = priced_day
    stopped, _ = advance(inputs, start, plan, observations, until=7)
    before = pack((start, stopped, plan))
    advance(inputs, stopped, plan, observations)
    assert pack((start, stopped, plan)) == before


def test_a_stopped_day_takes_a_measured_charge_as_the_unbroken_day_does(priced_day):
    inputs, start, plan, observations = priced_day
    unread = replace(observations, socs=())
    stopped, _ = advance(inputs, start, plan, unread, until=9)
    stored_kwh = stopped.device_states["battery"].copy()
    stored_kwh[1] = 0.9 * 4
    resumed = advance(inputs, stopped.with_charge(stored_kwh), plan, unread)
    assert_same(resumed, advance(inputs, start, plan, observations))
    with pytest.raises(ValueError, match=str(inputs.date)):
        advance(replace(inputs, date=inputs.history[0]), stopped, plan, unread)


def test_a_run_plans_each_day_once(monkeypatch):
    days, schedule = [], PricedPlanner.schedule_generation
    monkeypatch.setattr(
        PricedPlanner, "schedule_generation", lambda p: days.append(p) or schedule(p)
    )
    result = sim.run(practice(), data=METERS, workers=1)
    assert len(days) == result.data.sizes["track_date"]


def test_finished_models_are_freed():
    sim.run(small())
    gc.collect()
    assert not [thing for thing in gc.get_objects() if type(thing) is FleetModel]
