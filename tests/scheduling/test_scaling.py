"""A fleet's imbalance from a sample, against fleets whose statistics are known in closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scheduling.scaling import GROUPS, FleetEstimator, GroupErrors, homes_to_halve

DAYS, STEPS = 400, 8
BLOCK = np.arange(STEPS) // 4


def estimate(error_kw, households, demand_kw=None):
    """The estimator and its imbalance, for homes whose imbalance is (homes, days, steps)."""
    homes, scale = len(error_kw), households / len(error_kw)
    group = np.arange(homes) % GROUPS
    sums = (
        scale * np.array([table[group == g].sum(axis=0) for g in range(min(homes, GROUPS))])
        for table in (error_kw, error_kw if demand_kw is None else demand_kw)
    )
    given = (scale * error_kw.sum(axis=0), GroupErrors(*sums))
    has_total = demand_kw is not None
    estimator = FleetEstimator.fit(*given, np.bincount(group), households, BLOCK, has_total)
    return estimator, given[0] + estimator.correction_kw(*given)


def homes_with(shared_kw, homes, seed=0, loading=1.0):
    random = np.random.default_rng(seed)
    shared = shared_kw * random.standard_normal((DAYS, STEPS))
    return np.reshape(loading, (-1, 1, 1)) * shared + random.standard_normal((homes, DAYS, STEPS))


@pytest.mark.parametrize(("homes", "households"), [(40, 548), (53, 10**5), (15, 53), (40, 41)])
def test_what_homes_share_grows_with_the_fleet_and_the_rest_with_its_root(homes, households):
    _, fleet_kw = estimate(homes_with(0.2, homes) + 0.1, households)
    assert fleet_kw.std() == pytest.approx(np.sqrt((0.2 * households) ** 2 + households), rel=0.06)
    assert fleet_kw.mean() == pytest.approx(0.1 * households, rel=0.15)


def test_a_shared_part_that_cannot_be_told_from_nothing_errs_high_and_says_so():
    estimator, fleet_kw = estimate(homes_with(0.0, 40), 10**6)
    assert np.sqrt(10**6) < fleet_kw.std() < 0.3 * 10**6 / np.sqrt(40)
    assert estimator.unclear_share >= 0.5


def test_fewer_than_ten_homes_count_as_copies():
    error_kw = homes_with(0.2, 9)
    estimator, fleet_kw = estimate(error_kw, 900)
    np.testing.assert_allclose(fleet_kw, 100 * error_kw.sum(axis=0), atol=1e-9)
    assert estimator.unclear_share == 1


def test_one_homes_spikes_do_not_stand_out_in_the_fleet():
    random = np.random.default_rng(1)
    spikes_kw = 20 * (random.random((2000, DAYS, STEPS)) < 0.001)
    error_kw = homes_with(0.2, 2000) + spikes_kw
    needed_kw = np.quantile(error_kw.sum(axis=0), 0.99)
    assert np.quantile(estimate(error_kw[:40], 2000)[1], 0.99) == pytest.approx(needed_kw, rel=0.12)


def test_errors_that_a_measured_total_has_removed_are_not_removed_twice():
    error_kw = homes_with(0.2, 548)
    matched_kw = error_kw[:40] + error_kw.mean(axis=0) - error_kw[:40].mean(axis=0)
    np.testing.assert_allclose(estimate(matched_kw, 548, matched_kw)[1], error_kw.sum(0), atol=1e-5)


def test_the_luck_of_one_sample_is_the_scatter_between_samples():
    loading = np.random.default_rng(2).lognormal(0, 0.6, 600)
    error_kw, sizes, lucks = homes_with(0.4, 600, loading=loading), [], []
    for seed in range(60):
        chosen = np.random.default_rng(seed).choice(600, 40, replace=False)
        estimator, fleet_kw = estimate(error_kw[chosen], 600)
        sizes.append(np.log(fleet_kw.std()))
        lucks.append(np.linalg.norm(estimator.influence) * np.sqrt(1 - 40 / 600))
    assert np.mean(lucks) == pytest.approx(np.std(sizes), rel=0.25)


@given(st.integers(2, 500), st.integers(1, 10**6))
def test_the_further_homes_are_the_fewest_that_halve_the_standard_error(homes, others):
    households, more = homes + others, homes_to_halve(homes, homes + others)
    after, before_last, before = (
        1 / n - 1 / households for n in (homes + more, homes + more - 1, homes)
    )
    assert after <= before / 4 + 1e-15 < before_last + 2e-15
