import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tests.sim.meters.samples import load, notes, refused


def daily_kwh(meters, power_kw):
    steps = 1440 // meters.step_minutes
    return power_kw.reshape(len(power_kw), -1, steps).sum(axis=2) * meters.step_minutes / 60


def mean_correlation(rows):
    return np.corrcoef(rows)[np.triu_indices(len(rows), 1)].mean()


@pytest.fixture(scope="module")
def years():
    return load("synthetic", homes=100, days=2000, step_minutes=720)


# Each tolerance is about three standard errors of the statistic for the days or homes drawn.
def test_fleet_pv_varies_from_day_to_day_as_measured(years):
    fleet_kwh = daily_kwh(years, years.pv_kw).mean(axis=0)
    assert stats.variation(fleet_kwh) == pytest.approx(0.31, abs=0.025)
    assert stats.skew(fleet_kwh) == pytest.approx(-0.8, abs=0.13)
    assert np.corrcoef(fleet_kwh[1:], fleet_kwh[:-1])[0, 1] == pytest.approx(0.2, abs=0.07)


def test_one_homes_pv_varies_and_follows_the_others_as_measured(years):
    pv_kwh = daily_kwh(years, years.pv_kw)
    assert stats.variation(pv_kwh, axis=1).mean() == pytest.approx(0.35, abs=0.025)
    assert mean_correlation(pv_kwh) == pytest.approx(0.78, abs=0.025)


def test_a_home_yields_as_much_as_four_kwp_do(years):
    assert daily_kwh(years, years.pv_kw).mean() == pytest.approx(4 * 3.6, rel=0.08)


def test_daily_loads_vary_and_are_nearly_independent_as_measured(years):
    load_kwh = daily_kwh(years, years.load_kw)
    assert stats.variation(load_kwh, axis=1).mean() == pytest.approx(0.25, abs=0.005)
    assert mean_correlation(load_kwh) == pytest.approx(0.03, abs=0.005)


def test_homes_differ_in_size_as_measured():
    meters = load("synthetic", homes=4000, days=30, step_minutes=720)
    percentiles = np.percentile(daily_kwh(meters, meters.load_kw).mean(axis=1), [10, 50, 90])
    np.testing.assert_allclose(percentiles, [12, 24, 41], rtol=0.05)


def test_load_comes_in_spikes_of_several_kw_and_pv_only_by_day():
    meters = load("synthetic")
    assert 3 < np.median(meters.load_kw.reshape(-1, 144).max(axis=1)) < 8
    assert meters.load_kw.min() > 0
    assert meters.pv_kw.min() == 0
    assert not meters.pv_kw[:, (meters.starts.hour < 5) | (meters.starts.hour >= 19)].any()


def test_the_default_is_labelled_synthetic_and_holds_the_history_days():
    meters = load("synthetic", history_days=7)
    assert meters.synthetic
    assert "synthetic" in meters.label
    assert meters.load_kw.shape == (200, 7 * 144)


@given(homes=st.integers(1, 600), seed=st.integers(0, 2**70))
def test_a_home_does_not_depend_on_the_size_of_the_fleet(homes, seed):
    small, large = (load("synthetic", homes=count, days=2, seed=seed) for count in (homes, 600))
    assert small.homes == large.homes[:homes]
    np.testing.assert_array_equal(small.load_kw, large.load_kw[:homes])
    np.testing.assert_array_equal(small.pv_kw, large.pv_kw[:homes])


def test_a_date_does_not_depend_on_the_span_around_it():
    short = load("synthetic", homes=3, days=2, day=datetime.date(2020, 3, 1))
    long = load("synthetic", homes=3, days=9, day=datetime.date(2020, 3, 4))
    assert str(short.starts[-1]) == "2020-02-29 23:50:00"
    np.testing.assert_array_equal(short.pv_kw, long.pv_kw[:, long.starts.isin(short.starts)])


@pytest.mark.parametrize("minutes", [1, 5, 15, 30, 45, 90])
def test_every_step_shows_the_same_physical_days(minutes):
    usual, other = (load("synthetic", homes=3, step_minutes=step) for step in (10, minutes))
    for name in ("load_kw", "pv_kw"):
        in_90_minutes = [
            getattr(meters, name).reshape(3, -1, 90 // meters.step_minutes).mean(axis=2)
            for meters in (usual, other)
        ]
        np.testing.assert_allclose(*in_90_minutes, atol=1e-12)
    assert ("held-level" in notes(other)) == (minutes < 10)


def test_another_seed_gives_other_homes_and_weather():
    first, second = (load("synthetic", homes=2, seed=seed) for seed in (0, 1))
    assert not np.allclose(first.load_kw, second.load_kw)
    assert not np.allclose(first.pv_kw, second.pv_kw)


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        ({"homes": 10**9}, "too-many-readings"),
        ({"homes": 1, "days": 10**6}, "dates-out-of-range"),
        ({"step_minutes": 7}, "bad-step"),
    ],
)
def test_an_impossible_fleet_is_refused_before_it_is_drawn(keys, code):
    with refused(code):
        load("synthetic", **keys)
