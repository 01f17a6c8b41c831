"""The weights of a forecast's history days."""

import datetime

import numpy as np

from scheduling.weighting import contrasts, fit_weights

MONDAY = datetime.date(2024, 1, 29)
HISTORY = [MONDAY - datetime.timedelta(days) for days in range(28, 0, -1)]


def test_each_pattern_is_a_mean_of_some_days_less_the_mean_of_all():
    values = np.random.default_rng(0).standard_normal(28)
    latest, same_kind = contrasts(HISTORY, MONDAY) @ values + values.mean()
    np.testing.assert_allclose(
        [latest, same_kind], [values[-1], values.reshape(4, 7)[:, :5].mean()]
    )
    np.testing.assert_allclose(contrasts(HISTORY[:3], HISTORY[5])[1], 0, atol=1e-15)


def test_a_pattern_that_explains_the_errors_gets_its_weight():
    random = np.random.default_rng(1)
    patterns_kw = random.standard_normal((120, 3, 24))
    error_kw = 0.8 * patterns_kw[:, 1] + 0.5 * random.standard_normal((120, 24))
    np.testing.assert_allclose(fit_weights(patterns_kw, error_kw), [0, 0.8, 0], atol=0.05)


def test_patterns_that_are_mere_noise_seldom_get_any():
    noise = np.random.default_rng(2).standard_normal((100, 60, 4, 24))
    assert sum(fit_weights(days[:, :3], days[:, 3]).any() for days in noise) <= 5
