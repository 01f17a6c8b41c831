"""A user's forecast, and the history that calibrated margins need."""

import datetime

import numpy as np
import pytest

import sim

from helpers import by_code, history_kw, meter_frame, raises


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
