"""Simulated days that are made from the forecast's past errors."""

import numpy as np

from sim.inputs.study_inputs import load_study

from helpers import history_kw, meter_frame, practice


def test_error_days_are_the_forecast_plus_what_it_missed_on_earlier_days():
    # Five days repeat, so every history is equally unsettled and no error is rescaled.
    days_kw = np.tile(history_kw(homes=2, days=5), 3)
    inputs = load_study(practice({"forecast.method": "mean"}), meter_frame(days_kw)).day()
    sampled_kw = inputs.sample(range(45)).observations(inputs.fleet).demand_kw
    error_kw = sampled_kw - days_kw[:, :, -5:].mean(axis=2, keepdims=True)
    for latest, day in enumerate(range(14, 4, -1)):
        missed_kw = days_kw[:, :, day] - days_kw[:, :, day - 5 : day].mean(axis=2)
        np.testing.assert_allclose(error_kw[:, :, latest], missed_kw, atol=1e-5)
    # A first day is set against the other first days, and repeats keep their shape.
    others_kw = days_kw[:, :, 0] - days_kw[:, :, 1:5].mean(axis=2)
    assert np.corrcoef(error_kw[:, :, 14].ravel(), others_kw.ravel())[0, 1] > 0.99
    stretch = error_kw[:, :, 15:30] / error_kw[:, :, :15]
    assert np.median(np.abs(stretch - np.median(stretch, axis=(0, 1)))) < 1e-6
    assert np.median(stretch, axis=(0, 1)).std() > 0.05
