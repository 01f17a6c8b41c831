import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter

from scheduling import reserve
from scheduling.calibration import upper_bound


def test_reserve_of_a_gaussian_is_its_quantile():
    imbalance_kw = np.random.default_rng(0).normal(1, 2, (20_000, 10))
    z, of_days = stats.norm.ppf([0.99, 0.99**0.1])
    assert reserve.reserve_kw(imbalance_kw, 0.99) == pytest.approx((1 + 2 * z, 2 * z - 1), rel=0.02)
    expected = (1 + 2 * of_days, 2 * of_days - 1)
    assert reserve.daily_reserve_kw(imbalance_kw, 0.99) == pytest.approx(expected, rel=0.02)


def test_reserve_is_never_negative():
    assert reserve.reserve_kw(np.full((3, 4), 5.0), 0.99) == (5, 0)


def test_99_percent_of_days_needs_299():
    assert reserve.days_needed(0.99) == 299


@settings(max_examples=15)
@given(st.integers(1, 30), st.integers(2, 12), st.sampled_from([0.6, 0.95, 0.9987]))
def test_resampled_reserve_is_the_reserve_of_resampled_days(days, steps, level):
    imbalance_kw = np.random.default_rng(days).normal(size=(days, steps))
    drawn = np.random.default_rng(0).integers(days, size=(50, days))
    expected = np.transpose([reserve.reserve_kw(imbalance_kw[sample], level) for sample in drawn])
    found = reserve.resampled_reserve_kw(imbalance_kw, level)[:, :50]
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_intervals_cover_the_truth_although_steps_of_a_day_move_together():
    random, covered = np.random.default_rng(1), 0
    for _ in range(100):
        imbalance_kw = 0.96 * random.normal(size=(150, 1)) + 0.28 * random.normal(size=(150, 8))
        low, high = reserve.interval(reserve.resampled_reserve_kw(imbalance_kw, 0.9)[0])
        covered += low <= stats.norm.ppf(0.9) <= high
    assert covered >= 88  # 95 less three standard errors.


def test_the_calibrated_bound_keeps_its_risk_where_the_plain_quantile_does_not():
    random, ours, plain = np.random.default_rng(0), [], []
    for _ in range(400):
        days = 0.96 * random.normal(size=(60, 1)) + 0.28 * random.normal(size=(60, 24))
        ours.append(stats.norm.sf(upper_bound(list(days), 0.02)))
        plain.append(stats.norm.sf(np.quantile(days, 0.98)))
    assert np.mean(ours) == pytest.approx(0.02, rel=0.15)
    assert np.mean(plain) > 0.025


@pytest.mark.parametrize(("in_spells", "least", "most"), [(True, 0.88, 0.99), (False, 0.0, 0.6)])
def test_blocks_keep_an_intervals_promise_on_days_that_come_in_spells(in_spells, least, most):
    noise = np.random.default_rng(0).standard_normal((100, 357))
    years = lfilter([1.0], [1.0, -0.85], noise)[:, 50:]
    ends = np.array([reserve.interval(reserve.resampled_mean(days, in_spells)) for days in years])
    assert least <= np.mean((ends[:, 0] < 0) & (ends[:, 1] > 0)) <= most
