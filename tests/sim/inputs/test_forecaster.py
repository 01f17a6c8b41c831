"""A user's forecast, and the history that calibrated margins need."""

import datetime

import numpy as np
import pytest

import sim

from helpers import by_code, history_kw, meter_frame, practice, raises, study_of


def test_calibration_says_how_much_history_it_needs():
    scenario = sim.Scenario(dispatch={"margins": "calibrated"})
    with raises("too-few-calibration-days", days=29):
        sim.plan(scenario, data=meter_frame(history_kw(days=34)))
    enough = sim.plan(scenario, data=meter_frame(history_kw(days=35)))
    assert by_code(enough)["short-calibration"].values == {"days": 30}


def test_a_users_forecast_gives_the_mean_and_its_past_errors_the_covariance(tmp_path):
    forecast_kw = history_kw(homes=2, days=6, noise=0.9)
    error_kw = np.random.default_rng(1).normal(0.1, 0.05, (2, 24, 5))
    meter_frame(forecast_kw).to_csv(tmp_path / "forecast.csv", index=False)
    measured = meter_frame(forecast_kw[:, :, :5] + error_kw)
    scenario = sim.Scenario(forecast={"table": tmp_path / "forecast.csv"})
    data = sim.plan(scenario, data=measured).data
    np.testing.assert_allclose(
        data.demand_kw, (forecast_kw[:, :, 5] + error_kw.mean(2)).sum(0), atol=1e-5
    )
    np.testing.assert_allclose(data.demand_sigma_kw, error_kw.sum(0).std(axis=1, ddof=1), atol=1e-5)
    with raises("no-forecast-for-day", key="forecast.table", date=datetime.date(2024, 3, 7)):
        sim.plan(scenario.replace({"data.day": "2024-03-07"}), data=measured)


@pytest.mark.parametrize("zone", ["+10:00", "Australia/Brisbane", "dateutil/Australia/Brisbane"])
def test_forecasts_in_another_time_zone_are_matched_by_the_instant(tmp_path, zone):
    days_kw = history_kw(homes=2, days=6, noise=0.9)
    forecasts, measured = meter_frame(days_kw), meter_frame(days_kw[:, :, :5])
    forecasts["timestamp"] = forecasts.timestamp.dt.tz_localize("+10:00").dt.tz_convert("UTC")
    forecasts.to_csv(tmp_path / "forecast.csv", index=False)
    scenario = sim.Scenario(forecast={"table": tmp_path / "forecast.csv"})
    with raises("meters-without-zone"):
        sim.plan(scenario, data=measured)
    measured["timestamp"] = measured.timestamp.dt.tz_localize(zone)
    data = sim.plan(scenario, data=measured).data
    np.testing.assert_allclose(data.demand_kw, days_kw[:, :, 5].sum(axis=0), atol=1e-5)


def test_the_weighted_forecast_learns_that_weekends_differ():
    days_kw = history_kw(homes=3, days=72, noise=0.1)
    days_kw[:, 8:16, (np.arange(72) + 4) % 7 >= 5] += 1.0  # The first day is a Friday.
    misses_kw = []
    for method in ("mean", "weighted"):
        scenario = practice({"data.history_days": 28, "forecast.method": method})
        inputs = study_of(scenario, meter_frame(days_kw[:, :, :71])).day()
        misses_kw.append((days_kw[:, 8:16, 71] - inputs.fleet.forecast.mean_kw[:, 8:16]).mean())
    assert misses_kw == pytest.approx([5 / 7, 0], abs=0.12)


def test_the_weighted_forecast_reads_the_eve_up_to_gate_closure_and_no_further():
    level_kw = np.cumsum(np.random.default_rng(0).normal(0, 0.3, 60))
    days_kw = history_kw(homes=3, days=60, noise=0.05) + level_kw
    scenario = practice({"dispatch.gate_closure_hours": 12, "data.day": "2024-04-29"})

    def forecast_kw(raised_steps, steps=60 * 24):
        changed_kw = days_kw.copy()
        changed_kw[:, raised_steps, 58] += 1.0
        meters = meter_frame(changed_kw).groupby("home").head(steps)
        return study_of(scenario, meters).day().fleet.forecast.mean_kw

    usual_kw = forecast_kw(slice(0))
    np.testing.assert_array_equal(forecast_kw(slice(12, None)), usual_kw)
    np.testing.assert_allclose(forecast_kw(slice(0), steps=58 * 24 + 12), usual_kw)
    assert (forecast_kw(slice(12)) - usual_kw)[:, :12].min() > 0.3
