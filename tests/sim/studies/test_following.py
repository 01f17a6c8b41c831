"""The dispatcher learns from the meters who follows requests, and plans on that."""

from dataclasses import replace

import numpy as np
import pytest

import sim
from scheduling import following
from scheduling.planning.priced.planner import PricedPlanner
from sim.simulation.model import advance, plan_day

from helpers import backtest_of, by_code, history_kw, meter_frame, planned, practice, study_of
from records import call, export

DAYS_KW = history_kw(homes=8, days=20, noise=0.4)
IGNORING = {"fleet.ignoring_share": 0.25}


@pytest.mark.parametrize("policy", ["guide+wear", "f1+f2", "f1+f3", "f1+shape"])
def test_just_the_homes_that_ignore_requests_are_found(policy):
    scenario = practice(IGNORING | {"simulation.policies": policy, "simulation.samples": 2})
    data = sim.plan(scenario, data=meter_frame(DAYS_KW)).data
    assert data.ignores_requests.sum() == 2
    assert (data.ignored_share[data.ignores_requests] > 0.5).all()
    assert (data.ignored_share[~data.ignores_requests] == 0).all()
    assert (data.guide_share[data.ignores_requests] == 0).all()


def test_learning_does_nearly_as_well_as_knowing_and_better_than_neither(monkeypatch):
    def rms_kw(knows):
        keys = {"dispatch.knows_who_ignores": knows, "dispatch.reschedule_minutes": 240}
        scenario = practice(IGNORING | keys | {"simulation.samples": 1})
        data = backtest_of(study_of(scenario, meter_frame(DAYS_KW))).data
        return float(np.sqrt(np.square(data.imbalance_kw.isel(date=slice(5, None))).mean()))

    learnt_kw, known_kw = rms_kw(False), rms_kw(True)
    monkeypatch.setattr(PricedPlanner, "learns_who_follows", False)
    assert learnt_kw < min(1.1 * known_kw, 0.9 * rms_kw(False))


def test_nothing_after_gate_closure_is_learnt_from():
    states = {"following/latest": np.ones((2, 1)), "following/at_gate": np.zeros((2, 1))}
    assert following.ignored_share(states, 2, early_gate=False).all()
    assert not following.ignored_share(states, 2, early_gate=True).any()


def test_the_others_make_up_for_a_home_that_follows_part_of_the_time():
    """On average over following and not, the homes then draw what is scheduled."""
    quiet_kw = np.repeat(history_kw(homes=4, days=1, noise=0.1), 6, axis=2)
    keys = {"fleet.capacity_kwh": 60, "simulation.dead_band_kw": 0, "reserve.sizing": "sampled"}
    study = study_of(practice(keys), meter_frame(quiet_kw))
    inputs, state, _, observations = planned(study, days=1)
    inputs.fleet.ignored_share[0] = 0.4
    plan, draws_kw = plan_day(inputs), []
    for fixed in ("", "self-consumption"):
        fleet = replace(inputs.fleet, fixed_policy=np.array([fixed, "", "", ""], object))
        log = advance(replace(inputs, fleet=fleet), state, plan, observations)[1]
        draws_kw.append(log.meters.draw_kw.sum(axis=0)[:2, 0] - log.schedule_kw[0, :2])
    assert np.abs(draws_kw).min() > 0.05
    np.testing.assert_allclose([0.6, 0.4] @ np.array(draws_kw), 0, atol=0.01)


def test_a_real_battery_that_stays_idle_is_found_and_keeps_getting_requests(tmp_path):
    for number in range(8, 15):
        meters = export(number)
        meters = meters.assign(battery_kw=np.where(meters.home == "h1", 0.0, np.nan))
        result = call(tmp_path, meters)
    assert result.data.home[result.data.ignored_share > 0].values.tolist() == ["h1"]
    assert by_code(result)["requests-ignored"].values == {"homes": 1}
    assert "h1" in set(result.dated("requests").home)
