"""Work that policies, or the cells of a sweep, have in common is done once."""

import gc

import numpy as np
import pytest

import sim
from scheduling.planning.priced import error_model, tuning
from sim.inputs import day_forecasts
from sim.inputs.forecaster import Forecaster
from sim.simulation.model import advance

from helpers import history_kw, load_and_pv_frame, meter_frame, planned, practice, study_of

METERS = load_and_pv_frame(history_kw(days=8, noise=0.5))


def counted(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(1) or function(*given))
    return calls


@pytest.mark.parametrize(
    ("grid", "forecasts"),
    [
        ({"fleet.capacity_kwh": [3, 9], "dispatch.request_minutes": [120, 240]}, 4),
        ({"data.pv_scale": [1, 2]}, None),
        ({"dispatch.gate_closure_hours": [3, 12]}, None),
    ],
)
def test_a_sweep_forecasts_each_day_once_unless_its_cells_differ_in_that(
    monkeypatch, grid, forecasts
):
    calls = counted(monkeypatch, Forecaster, "forecast")
    shared = sim.sweep(practice(), grid, data=METERS, workers=1).table
    assert forecasts in (None, len(calls))  # Three measured days, and the day of interest.
    monkeypatch.setattr(
        day_forecasts.SharedForecasts, "like", lambda _, new, key: day_forecasts.DayForecasts(new)
    )
    assert shared.equals(sim.sweep(practice(), grid, data=METERS, workers=1).table)


def test_policies_share_a_days_error_model_and_it_goes_with_the_day(monkeypatch):
    gc.collect()
    before, calls = len(error_model._fitted), counted(monkeypatch, error_model, "_persistence")
    scenario = practice({"simulation.policies": ["guide+wear", "f1+f2", "f1+f3"]})
    sim.backtest(scenario, data=METERS, workers=1)
    gc.collect()
    assert (len(calls), len(error_model._fitted)) == (4, before)


def test_only_sampled_days_are_rescheduled_on_a_rounded_outlook_and_it_moves_them_little(
    monkeypatch,
):
    scenario = practice({"dispatch.reschedule_minutes": 240, "data.history_days": 20})
    study = study_of(scenario, meter_frame(history_kw(homes=8, days=40, noise=0.6)))
    *given, sampled = planned(study, days=40)
    days = (sampled, type(sampled)(sampled.demand_kw))
    rounded, measured = (advance(*given, seen)[1].schedule_kw for seen in days)
    monkeypatch.setattr(tuning, "OUTLOOK_ROUNDING", 0.0)
    exact, as_measured = (advance(*given, seen)[1].schedule_kw for seen in days)
    np.testing.assert_array_equal(measured, as_measured)
    assert 0 < np.abs(rounded - exact).mean() < 0.02 * np.abs(exact).mean()
