"""Coverage, shortfall and pinball loss, against their definitions written out step by step."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from scheduling import scoring


@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(0, 5), st.integers(0, 5)), min_size=1))
def test_what_is_uncovered_is_the_imbalance_less_what_the_reserve_delivers(steps):
    imbalance_kw, up_kw, down_kw = np.array(steps, float).T
    expected_kw = [imbalance - min(max(imbalance, -down), up) for imbalance, up, down in steps]
    assert scoring.uncovered_kw(imbalance_kw, up_kw, down_kw).tolist() == expected_kw
    for sign, held_kw in ((1, up_kw), (-1, down_kw)):
        short_kw = [max(sign * beyond_kw, 0) for beyond_kw in expected_kw]
        assert scoring.shortfall_kw(sign * imbalance_kw, held_kw).tolist() == short_kw
        assert scoring.coverage(sign * imbalance_kw, held_kw).tolist() == [not s for s in short_kw]
    excess_kw = scoring.excess_kw(imbalance_kw, up_kw, down_kw)
    assert excess_kw.clip(min=0).tolist() == np.abs(expected_kw).tolist()


@pytest.mark.parametrize("array", [np.array, xr.DataArray])
def test_rounding_is_no_miss_and_an_unknown_step_is_not_scored(array):
    need_kw = array([1 + 1e-12, 1 + 2**-20, np.nan])
    np.testing.assert_array_equal(scoring.is_covered(need_kw, 1.0), [True, False, False])
    np.testing.assert_array_equal(scoring.coverage(need_kw, 1.0), [1, 0, np.nan])
    np.testing.assert_array_equal(scoring.uncovered_kw(-need_kw, 0, 1), [0, -(2**-20), np.nan])


@given(st.integers(0, 10**6), st.sampled_from([0.5, 0.9, 0.99]))
def test_the_pinball_loss_is_least_at_the_quantile_of_its_level(seed, level):
    need_kw = np.random.default_rng(seed).normal(size=151)
    losses_kw = scoring.pinball_loss_kw(need_kw, need_kw[:, None], level).mean(axis=1)
    held_kw = need_kw[losses_kw.argmin()]
    assert held_kw == np.quantile(need_kw, level, method="inverted_cdf")
    assert level <= scoring.coverage(need_kw, held_kw).mean() < level + 1 / 151
