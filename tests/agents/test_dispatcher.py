"""The dispatcher agent: its plan, its reserve, and what it revises during the day."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from scheduling.observations import Observations
from scheduling.planning.chance import ChancePlanner
from scheduling.planning.priced.planner import PricedPlanner
from sim.simulation.model import FleetModel, advance, size_reserve
from sim.simulation.monte_carlo import SimulationTask, simulate

from helpers import backtest_of, history_kw, meter_frame, planned, practice, small, study_of

METERS = meter_frame(history_kw(homes=4, days=14, noise=0.5))
RESCHEDULED = {"dispatch.reschedule_minutes": 360, "dispatch.lead_minutes": 60}


def spy(monkeypatch, planner, methods):
    """The calls of a planner's methods, with the step of those that get readings."""
    calls = []
    for name in methods:

        def noting(*given, name=name, method=getattr(planner, name)):  # noqa: B008
            calls.append((name, given[2].now) if len(given) > 2 else name)
            return method(*given)

        monkeypatch.setattr(planner, name, noting)
    return calls


def sized(study):
    """As `planned`, with a plan that has its reserve. The last value is the fleet's draw."""
    inputs, state, plan, observations = planned(study, study.scenario.simulation.samples)
    totals = simulate(SimulationTask(inputs, state, plan, range(inputs.n_samples)))
    plan = size_reserve(inputs, plan, totals.for_sizing(0)).plan
    return inputs, state, plan, observations, totals.draw_kw[0].sum(axis=0)


@pytest.mark.parametrize(("efficiency", "repeats"), [(1.0, False), (0.9, True)])
def test_it_runs_step_one_and_then_step_two_until_the_losses_agree(
    monkeypatch, efficiency, repeats
):
    steps = ["schedule_generation", "allocate_requests"]
    calls = spy(monkeypatch, ChancePlanner, steps)
    with FleetModel(study_of(small({"fleet.charge_efficiency": efficiency})).day()) as model:
        plan = model.dispatcher.plan_day(sends_requests=True).dispatch
    assert calls == steps * (len(calls) // 2)
    assert (len(calls) > 2) == repeats
    assert plan.loss_error_kwh <= 1e-4


def test_with_room_in_every_battery_its_requests_add_up_to_its_schedule():
    roomy = {"fleet.capacity_kwh": 500, "fleet.inverter_kw": 50, "dispatch.request_minutes": 60}
    plan = planned(study_of(small(roomy)))[2].dispatch
    np.testing.assert_allclose(
        plan.homes.request_kw.mean(0), plan.schedule.generation_kw, atol=1e-5
    )


@pytest.mark.parametrize("policy", ["f1+f2", "self-consumption"])
def test_its_reserve_is_the_quantile_of_the_simulated_imbalance(policy):
    keys = {"simulation.policies": policy, "fleet.households": 80, "simulation.samples": 50}
    keys["dispatch.generation_range_kw"] = [-400, 400]
    inputs, _, plan, _, draw_kw = sized(study_of(small(keys)))
    imbalance_kw = 10 * draw_kw - plan.day_ahead_kw
    if policy == "self-consumption":  # Each day is set against the mean of the others.
        np.testing.assert_allclose(plan.day_ahead_kw, 10 * draw_kw.mean(axis=0))
        imbalance_kw *= 50 / 49
    for at, level in enumerate(inputs.settings.reserve_levels):
        expected_kw = np.quantile([imbalance_kw, -imbalance_kw], level, axis=(1, 2)).clip(min=0)
        np.testing.assert_allclose(plan.reserve.reserve_kw[:, 0, at], expected_kw)


def test_it_reschedules_before_it_reissues_and_only_when_each_is_due(monkeypatch):
    arguments = planned(study_of(practice(RESCHEDULED | {"dispatch.request_minutes": 480}), METERS))
    calls = spy(monkeypatch, PricedPlanner, ["reschedule", "reissue"])
    advance(*arguments)
    assert [step for name, step in calls if name == "reschedule"] == [6, 12, 18]
    assert [step for name, step in calls if name == "reissue"] == [6, 8, 12, 16, 18]
    assert calls[:2] == [("reschedule", 6), ("reissue", 6)]


@pytest.mark.parametrize(
    "keys",
    [
        {"simulation.policies": "guide+wear"},
        {"simulation.policies": "self-consumption"},
        {"simulation.policies": "time-of-use"},
        {"simulation.policies": "f1+f2", "dispatch.planner": "chance"},
    ],
)
def test_it_reschedules_during_the_day_from_the_readings_so_far(keys):
    inputs, state, plan, observations, _ = sized(study_of(practice(RESCHEDULED | keys), METERS))
    usual_kw = observations.demand_kw[:, :, :1].copy()

    def schedule_kw(demand_kw, until):
        return advance(inputs, state, plan, Observations(demand_kw), until)[1].schedule_kw[0]

    def surge_kw(step):
        return usual_kw + 3.0 * (np.arange(24) >= step)[:, None]

    np.testing.assert_allclose(schedule_kw(usual_kw, 6), plan.day_ahead_kw)
    revised_kw = schedule_kw(usual_kw, 13)
    np.testing.assert_array_equal(schedule_kw(surge_kw(12), 13), revised_kw)
    surged_kw = schedule_kw(surge_kw(7), 13)
    np.testing.assert_array_equal(surged_kw[:13], revised_kw[:13])  # The lead time is an hour.
    assert np.abs(surged_kw - revised_kw)[13:].max() > 0.1


def test_a_baseline_is_scored_on_the_schedule_that_its_dispatcher_sets_during_the_day():
    scenario = practice(RESCHEDULED | {"simulation.policies": "self-consumption"})
    first = backtest_of(study_of(scenario, METERS)).data.isel(policy=0, date=0)
    study = study_of(scenario.replace({"data.day": str(first.date.values)[:10]}), METERS)
    inputs, state, plan, *_ = sized(study)
    measured = Observations(study.measured.measured_kw(study.date)[:, :, None].copy())
    schedule_kw = advance(inputs, state, plan, measured)[1].schedule_kw[0]
    assert np.abs(schedule_kw - plan.day_ahead_kw).max() > 0.1
    np.testing.assert_allclose(first.generation_kw, schedule_kw, atol=1e-9)


def test_it_revises_nothing_for_a_fleet_in_which_no_home_follows(monkeypatch):
    inputs, *rest = planned(study_of(small({"dispatch.reissue_minutes": 180})))
    calls = spy(monkeypatch, ChancePlanner, ["reissue"])
    advance(replace(inputs, policies=(inputs.hems_settings.fixed_policies["time-of-use"],)), *rest)
    assert not calls


def test_after_a_clock_change_requests_are_still_reissued_at_the_periods_edges(monkeypatch):
    times = pd.date_range("2024-03-26", "2024-03-31", freq="30min", tz="Europe/Berlin")[:-1]
    frame = meter_frame(history_kw(homes=8, steps=48)).assign(timestamp=np.tile(times, 8))
    changes = {"dispatch.request_minutes": 90, "dispatch.reissue_minutes": 90}
    scenario = small(changes | {"data.homes": 200, "data.step_minutes": None})
    inputs, *rest = planned(study_of(scenario, frame), days=1)
    calls = spy(monkeypatch, ChancePlanner, ["reissue"])
    advance(inputs, *rest)
    labels = [inputs.settings.day.label(step) for _, step in calls]
    assert labels == [f"{t // 60:02d}:{t % 60:02d}" for t in range(90, 1440, 90)]
