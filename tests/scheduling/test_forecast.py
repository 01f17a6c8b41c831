import numpy as np
import pytest
from scipy import stats

from scheduling.day import Day
from scheduling.errors import InputError
from scheduling.forecast import Forecast, sample_latent

from helpers import history_kw


def test_factor_reproduces_the_sample_covariance():
    days = history_kw(homes=3, steps=6)
    factor = Forecast.from_history(days).factor_kw.reshape(18, -1)
    np.testing.assert_allclose(factor @ factor.T, np.cov(days.reshape(18, -1)), atol=1e-12)


def test_one_history_day_is_refused():
    with pytest.raises(InputError, match="two history days"):
        Forecast.from_history(history_kw(days=1))


@pytest.mark.parametrize("kind", ["sampled", "heavy-tailed"])
def test_sampled_days_have_the_forecasts_covariance_across_homes(kind):
    days = history_kw(homes=2, steps=4)
    weather = sample_latent(kind, 5, range(20000), seed=1, tail_freedom=8)
    sampled = Forecast.from_history(days).days_kw(weather).reshape(8, -1)
    expected = np.cov(days.reshape(8, -1))
    np.testing.assert_allclose(np.cov(sampled), expected, atol=0.04 * expected.max())
    np.testing.assert_allclose(sampled.mean(axis=1), days.mean(axis=2).ravel(), atol=0.015)


def test_heavy_tails_follow_students_t_and_not_the_gaussian():
    values = sample_latent("heavy-tailed", 2, range(8000), seed=0, tail_freedom=4)[0]
    assert stats.kstest(values, stats.t(4, scale=np.sqrt(2 / 4)).cdf).pvalue > 0.01
    assert stats.kstest(values, stats.norm.cdf).pvalue < 1e-6


def test_history_and_resampled_days_are_the_measured_ones():
    days = history_kw()
    forecast = Forecast.from_history(days)
    np.testing.assert_allclose(forecast.days_kw(sample_latent("history", 5, range(5), 0)), days)
    drawn = forecast.days_kw(sample_latent("resampled", 5, range(200), 0))
    distance = np.abs(drawn[..., None] - days[:, :, None]).max(axis=(0, 1))
    assert distance.min(axis=1).max() < 1e-12
    assert np.bincount(distance.argmin(axis=1)).min() > 20


@pytest.mark.parametrize("kind", ["sampled", "resampled", "heavy-tailed"])
def test_day_k_depends_only_on_the_seed_and_k(kind):
    forecast = Forecast.from_history(history_kw())
    many = forecast.days_kw(sample_latent(kind, 5, range(40), seed=3))
    alone = forecast.days_kw(sample_latent(kind, 5, range(17, 18), seed=3))
    assert np.array_equal(many[..., 17], alone[..., 0])
    assert not np.array_equal(many, forecast.days_kw(sample_latent(kind, 5, range(40), seed=4)))


def test_periods_keep_their_wall_clock_edges_across_a_clock_change():
    minutes = np.arange(0, 1440, 30)
    spring = Day(30, np.delete(minutes, [4, 5])).periods(90)
    autumn = Day(30, np.insert(minutes, 6, [120, 150])).periods(90)
    assert spring.lengths.tolist() == [3, 1] + [3] * 14
    assert autumn.lengths.tolist() == [3, 5] + [3] * 14
    assert autumn.weights[1] == pytest.approx(5 / 3)


def test_shifted_periods_start_and_end_short():
    assert Day.ordinary(120).periods(360, shift_steps=1).edges == (0, 1, 4, 7, 10, 12)
