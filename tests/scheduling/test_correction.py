import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scheduling.calibration import MIN_DAYS
from scheduling.correction import FACTORS, FactorCorrector, SampledReserve, ShiftCorrector

BLOCK = np.arange(24) // 4


def corrections(corrector, need_kw, sampled_kw, spread_kw):
    """Each day's correction and its upward reserve, from the days before it."""
    for number, imbalance_kw in enumerate(need_kw):
        date = datetime.date(2024, 1, 1) + datetime.timedelta(number)
        reserve_kw = np.full((2, 24, 1), sampled_kw[number])
        day = SampledReserve(date, BLOCK % corrector.blocks, reserve_kw, spread_kw[number])
        corrected = corrector.correct(day)
        yield corrected, corrected.held_kw[0, :, 0]
        corrector = corrector.updated_with(day, imbalance_kw)


def by_factor(need_kw, early_gate=False):
    ones = np.ones(len(need_kw))
    return [*corrections(FactorCorrector((0.99,), 6, early_gate), need_kw, ones, ones)]


def factors_for(need_kw, early_gate=False):
    return np.array([found.factor[0, :, 0] for found, _ in by_factor(need_kw, early_gate)])


def test_one_bad_day_adds_at_most_28_percent_to_the_blocks_that_it_hit():
    need_kw = np.zeros((5, 24))
    need_kw[1, 8:] = 1e6
    factors = factors_for(need_kw)
    assert factors[2, 8:] / factors[1, 8:] == pytest.approx([1.281] * 16, abs=1e-3)
    assert (factors[2, :8] < 1).all()


def test_no_correction_goes_beyond_what_a_measured_day_has_needed():
    held_kw = np.array([kw for _, kw in by_factor(np.full((10, 24), 1.2))])
    assert held_kw[:3, 0] == pytest.approx([1.0, 1.2, 1.2])
    assert held_kw.max() == 1.2


def test_the_correction_brings_a_reserve_that_is_too_small_to_its_level(monkeypatch):
    monkeypatch.setattr("scheduling.correction.FACTORS", (0.1, 10.0))
    need_kw = np.random.default_rng(2).standard_normal((4000, 1)).repeat(24, axis=1) * 1.4 / 2.326
    need_kw[0] = 10.0  # So that the ceiling does not bind either.
    factors = factors_for(need_kw)
    # Within its bounds, the factor's logarithm is the sum of the misses beyond the promise.
    beyond = (need_kw > factors)[:-1].mean() - 0.01
    assert beyond == pytest.approx(np.log(factors[-1, 0]) / (0.25 * 3999))
    assert abs(beyond) < 0.001 < (need_kw > 1).mean() - 0.04


@given(st.integers(0, 1000), st.floats(0.01, 100), st.integers(0, 1))
def test_the_correction_is_bounded_and_uses_only_known_days(seed, size, lag):
    random = np.random.default_rng(seed)
    need_kw = size * (random.standard_normal((30, 1)) + 0.3 * random.standard_normal((30, 24)))
    factors = factors_for(need_kw, lag)
    assert FACTORS[0] - 1e-12 <= factors.min() <= factors.max() <= FACTORS[1] + 1e-12
    need_kw[20:] = 1e9
    np.testing.assert_array_equal(factors_for(need_kw, lag)[: 21 + lag], factors[: 21 + lag])


def test_a_shift_brings_a_reserve_that_is_too_small_to_its_level():
    random = np.random.default_rng(2)
    spread_kw = random.uniform(1, 3, 600)
    imbalance_kw = 2 * spread_kw[:, None] * random.normal(size=(600, 24))
    days = corrections(
        ShiftCorrector((0.95,), 1, False), imbalance_kw, 1.645 * spread_kw, spread_kw
    )
    corrected_kw = np.array([held_kw[0] for _, held_kw in days])
    assert np.isnan(corrected_kw).sum() == MIN_DAYS
    assert np.nanmean(corrected_kw / spread_kw) == pytest.approx(2 * 1.645, rel=0.03)


def smoothed_kw(bulk_kw, tail_kw):
    """The 99% reserve on days without a miss, less its factor. Tables are (days, steps)."""
    corrector, held_kw = FactorCorrector((0.95, 0.99), 6), []
    for number, levels_kw in enumerate(np.stack([bulk_kw, bulk_kw + tail_kw], axis=2)):
        date = datetime.date(2024, 1, 1) + datetime.timedelta(number)
        day = SampledReserve(date, BLOCK, np.array([levels_kw, levels_kw]))
        found, corrector = corrector.correct(day), corrector.updated_with(day, np.zeros(24))
        held_kw.append((found.held_kw / found.factor)[0, :, 1])
    return np.array(held_kw)


def test_noise_in_the_tail_is_smoothed_away_while_its_mean_and_the_bulk_are_kept():
    random = np.random.default_rng(0)
    bulk_kw, tail_kw = (random.uniform(3, 9, (300, 6))[:, BLOCK] for _ in range(2))
    left_kw = smoothed_kw(bulk_kw, tail_kw) - bulk_kw
    assert left_kw.mean() == pytest.approx(tail_kw.mean(), rel=0.01)
    assert left_kw[30:].std() < 0.2 * tail_kw.std()


def test_a_day_that_needs_far_more_than_usual_gets_nearly_all_of_it_at_once():
    tail_kw = np.append(np.ones(60), 3.0)[:, None].repeat(24, axis=1)
    assert smoothed_kw(0 * tail_kw, tail_kw)[-1] == pytest.approx([3 * (0.2 + 0.8 / 1.25)] * 24)
