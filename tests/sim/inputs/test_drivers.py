"""Forecasts from fleet-wide day-ahead series."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sim
from scheduling.drivers import error_scale, response_kw
from sim.inputs.study_inputs import load_study

from helpers import by_code, meter_frame, raises

DAYS, PEAK_KW = 70, np.array([1.0, 3.0, 5.0])
ARC = np.maximum(np.cos((np.arange(24) - 11.5) / 12 * np.pi), 0)
SCENARIO = sim.Scenario(
    preset="practice",
    dispatch={"request_minutes": 360},
    reserve={"sizing": "sampled"},
    simulation={"policies": ["guide+wear"], "samples": 60},
)


def weather(seed=0, days=DAYS):
    """The forecast of the sun (days + 2, steps), and real net demand (days, homes, steps)."""
    random = np.random.default_rng(seed)
    sun = random.uniform(0.05, 1, (days + 2, 1)) * ARC
    real = sun[:days] * (1 + 0.15 * random.standard_normal((days, 1)))
    return sun, random.normal(1, 0.05, (days, 3, 24)) - PEAK_KW[:, None] * real[:, None]


def scenario_with(folder, sun, changes=None, edit=lambda table: table):
    times = pd.date_range("2024-03-01", periods=sun.size, freq="h")
    edit(pd.DataFrame({"timestamp": times, "sun": sun.ravel()})).to_csv(
        folder / "sun.csv", index=False
    )
    return SCENARIO.replace({"forecast.drivers": str(folder / "sun.csv")} | (changes or {}))


def net_meters(demand_kw):
    return meter_frame(demand_kw.transpose(1, 2, 0))


@given(st.integers(0, 999), st.floats(1e-3, 1e4), st.floats(-300, 300))
def test_each_homes_pv_is_found_among_useless_series_in_any_unit(seed, unit, zero):
    sun, demand_kw = weather(seed, 28)
    noise = np.random.default_rng(seed + 1000).standard_normal((28, 24))
    drivers = np.stack([zero + unit * sun[:28], noise, np.full((28, 24), 0.1)], axis=2)
    slopes = response_kw(demand_kw, drivers)
    np.testing.assert_allclose(unit * slopes[:, 12, 0], -PEAK_KW, rtol=0.3)
    assert np.abs(slopes[..., 1]).max() < 0.15
    assert not slopes[..., 2].any()


def test_noise_moves_the_forecast_less_than_a_plain_regression_would():
    kept, plain = [], []
    for seed in range(20):
        noise = np.random.default_rng(seed + 1000).standard_normal((28, 1, 1)) * np.ones((24, 1))
        demand_kw = weather(seed, 28)[1]
        kept.append(response_kw(demand_kw, noise)[2, 12, 0])
        plain.append(np.polyfit(noise[:, 12, 0], demand_kw[:, 2, 12], 1)[0])
    assert np.count_nonzero(kept) <= 6
    assert np.square(kept).sum() < 0.5 * np.square(plain).sum()


def test_the_spread_follows_a_known_variance():
    random = np.random.default_rng(0)
    drivers = random.uniform(0, 1, (120, 24, 1))
    error_kw = np.sqrt(1 + 6 * drivers[..., 0]) * random.standard_normal((120, 24))
    found = error_scale(error_kw, drivers, np.full((24, 1), 0.9))
    assert np.median(found / np.sqrt(6.4 / (1 + 6 * drivers[..., 0]))) == pytest.approx(1, abs=0.05)
    assert found[drivers[..., 0] < 0.1].mean() == pytest.approx(np.sqrt(6.4 / 1.3), rel=0.15)


@pytest.mark.parametrize("demand", ["errors", "sampled"])
def test_a_surely_dull_day_needs_less_reserve_than_a_bright_one(tmp_path, demand):
    sun, demand_kw = weather()
    changes, held_kw = {"simulation.demand": demand, "fleet.capacity_kwh": 0}, []
    for brightness in (0.05, 0.9):
        sun[DAYS] = brightness * ARC
        result = sim.run(scenario_with(tmp_path, sun, changes), data=net_meters(demand_kw))
        expected_kw = 3 - PEAK_KW.sum() * sun[DAYS]
        np.testing.assert_allclose(result.data.demand_kw, expected_kw, atol=0.6)
        held_kw.append(result.table.reserve_up_kw.item())
    assert held_kw[0] < 0.65 * held_kw[1]


def test_a_forecast_uses_no_later_reading_and_no_later_driver(tmp_path):
    sun, demand_kw = weather()
    changes, fleets = {"data.day": "2024-04-10"}, []
    for _ in range(2):
        study = load_study(scenario_with(tmp_path, sun, changes), net_meters(demand_kw))
        fleets.append(study.day().fleet)
        sun[41:], demand_kw[39:] = 7, 7
    np.testing.assert_array_equal(*(fleet.error_kw for fleet in fleets))
    np.testing.assert_array_equal(*(fleet.forecast.history_kw() for fleet in fleets))


def test_drivers_in_utc_at_another_step_give_the_same_plan_over_a_clock_change(tmp_path):
    sun, demand_kw = weather(days=35)
    meters = net_meters(demand_kw)
    meters["timestamp"] = meters.timestamp.dt.tz_localize("+01:00").dt.tz_convert("Europe/Brussels")

    def hourly(table):
        return table.assign(timestamp=table.timestamp.dt.tz_localize("+01:00"))

    def quarters(table):
        table = hourly(table).loc[table.index.repeat(4)]
        later = pd.to_timedelta(np.resize([0, 15, 30, 45], len(table)), "min")
        times = (table.timestamp + later).dt.tz_convert("UTC")
        return table.assign(timestamp=times, sun=table.sun + np.resize([1, -1], len(table)))[::-1]

    for date, steps in (("2024-03-31", 23), ("2024-04-03", 24)):
        one, other = (
            sim.plan(scenario_with(tmp_path, sun, {"data.day": date}, edit), data=meters).data
            for edit in (hourly, quarters)
        )
        assert one.sizes["step"] == steps
        np.testing.assert_allclose(one.demand_kw, other.demand_kw, atol=1e-9)


def test_a_day_or_a_column_with_no_numbers_is_left_out_and_named(tmp_path):
    sun, demand_kw = weather()
    scenario = scenario_with(tmp_path, sun, edit=lambda t: t.drop(60 * 24 + 5).assign(sky="clear"))
    result = sim.plan(scenario, data=net_meters(demand_kw))
    assert "2024-04-30" not in result.data.attrs["history"]
    assert by_code(result)["drivers-incomplete"].values["days"] == ["2024-04-30"]
    assert by_code(result)["unused-columns"].values == {"columns": ["sky"]}


@pytest.mark.parametrize(
    ("edit", "code", "values"),
    [
        (
            lambda t: t[: DAYS * 24 + 20],
            "no-forecast-for-day",
            {"date": datetime.date(2024, 5, 10)},
        ),
        (lambda t: t[-72:], "too-few-history-days", {"days": 0}),
        (
            lambda t: t.assign(timestamp=t.timestamp + pd.Timedelta(days=999)),
            "too-few-history-days",
            {"days": 0},
        ),
        (
            lambda t: t.assign(sun=t.sun.astype(object).where(t.index != 9, "dull")),
            "not-a-number",
            {"line": 11, "cell": "dull"},
        ),
        (lambda t: t.assign(sun=np.nan), "empty-column", {"column": "sun"}),
        (lambda t: t[["timestamp"]], "no-header", {}),
        (
            lambda t: pd.concat([t, t[:1].assign(sun=9)]),
            "conflicting-readings",
            {"lines": [2, 1730]},
        ),
        (
            lambda t: t.assign(timestamp=t.timestamp.dt.tz_localize("UTC")),
            "meters-without-zone",
            {},
        ),
    ],
)
def test_a_table_that_cannot_be_used_is_refused_with_its_fault(tmp_path, edit, code, values):
    sun, demand_kw = weather()
    with raises(code, **values) as caught:
        sim.plan(scenario_with(tmp_path, sun, edit=edit), data=net_meters(demand_kw))
    assert "forecast.drivers" in str(caught.value)
