import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scheduling.regression import Regression
from scheduling.sizing import FACTORS, Sizing, corrections

BLOCK = np.arange(24) // 4


def runs_kw(random, days):
    """Imbalance that lasts for hours, and is larger at noon."""
    size = 1 + 2 * (BLOCK == 3)
    return size * (random.standard_normal((days, 1)) + 0.3 * random.standard_normal((days, 24)))


def correction_for(need_kw, lag=0):
    days = len(need_kw)
    known = np.maximum(np.arange(days) - lag, 0)
    return corrections(np.ones((days, 24)), need_kw, np.tile(BLOCK, (days, 1)), known, 0.99)


def factors_for(need_kw, lag=0):
    return correction_for(need_kw, lag).factor


def test_each_block_of_sampled_days_gets_its_own_quantile():
    days_kw = runs_kw(np.random.default_rng(0), 500)
    up_kw, down_kw = Sizing(BLOCK, 0.95, real_days=False).reserve_kw(days_kw)
    assert up_kw[12:16] == pytest.approx([np.quantile(days_kw[:, 12:16], 0.95)] * 4)
    assert down_kw[:4] == pytest.approx([-np.quantile(days_kw[:, :4], 0.05)] * 4)


def test_few_real_days_cover_a_new_day_as_promised_where_a_plain_quantile_falls_short():
    random, covered = np.random.default_rng(1), {True: [], False: []}
    for _ in range(150):
        past_kw, new_kw = runs_kw(random, 100), runs_kw(random, 200)
        for real_days, found in covered.items():
            found.append((new_kw <= Sizing(BLOCK, 0.99, real_days).reserve_kw(past_kw)[0]).mean())
    assert np.mean(covered[False]) < 0.986 < np.mean(covered[True]) < 0.995


def test_one_bad_day_adds_at_most_35_percent_to_the_blocks_that_it_hit():
    need_kw = np.zeros((5, 24))
    need_kw[1, 8:] = 1e6
    factors = factors_for(need_kw)
    assert factors[2, 8:] / factors[1, 8:] == pytest.approx([1.346] * 16, abs=1e-3)
    assert (factors[2, :8] < 1).all()


def test_no_correction_goes_beyond_what_a_measured_day_has_needed():
    held_kw = correction_for(np.full((10, 24), 1.2)).applied_kw(np.ones((10, 24)))
    assert held_kw[:3, 0] == pytest.approx([1.0, 1.2, 1.2])
    assert held_kw.max() == 1.2


def test_the_correction_brings_a_reserve_that_is_too_small_to_its_level(monkeypatch):
    monkeypatch.setattr("scheduling.sizing.FACTORS", (0.1, 10.0))
    need_kw = np.random.default_rng(2).standard_normal((4000, 1)).repeat(24, axis=1) * 1.4 / 2.326
    need_kw[0] = 10.0  # So that the ceiling does not bind either.
    factors = factors_for(need_kw)
    # Within its bounds, the factor's logarithm is the sum of the misses beyond the promise.
    beyond = (need_kw > factors)[:-1].mean() - 0.01
    assert beyond == pytest.approx(np.log(factors[-1, 0]) / (0.3 * 3999))
    assert abs(beyond) < 0.001 < (need_kw > 1).mean() - 0.04


@given(st.integers(0, 1000), st.floats(0.01, 100), st.integers(0, 1))
def test_the_correction_is_bounded_and_uses_only_known_days(seed, size, lag):
    need_kw = size * runs_kw(np.random.default_rng(seed), 30)
    factors = factors_for(need_kw, lag)
    assert FACTORS[0] - 1e-12 <= factors.min() <= factors.max() <= FACTORS[1] + 1e-12
    need_kw[20:] = 1e9
    np.testing.assert_array_equal(factors_for(need_kw, lag)[: 21 + lag], factors[: 21 + lag])


def test_leaving_an_example_out_equals_fitting_without_it():
    random = np.random.default_rng(3)
    seen, later = random.standard_normal((20, 6)), random.standard_normal((20, 3))
    penalty = 0.2 * np.square(seen).sum() / 6
    rest = np.vstack([np.delete(seen, 7, 0), np.sqrt(penalty) * np.eye(6)])
    weights = np.linalg.lstsq(rest, np.vstack([np.delete(later, 7, 0), np.zeros((6, 3))]))[0]
    learnt, new = Regression.fit(seen, later, step_hours=1.0), random.standard_normal((1, 6))
    np.testing.assert_allclose(learnt.predict(new, np.array([7])), new @ weights)
    np.testing.assert_allclose(learnt.residuals[7], later[7] - seen[7] @ weights)
