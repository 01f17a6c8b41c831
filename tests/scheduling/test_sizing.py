import numpy as np
import pytest

from scheduling.sizing import Sizing

BLOCK = np.arange(24) // 4


def runs_kw(random, days):
    """Imbalance that lasts for hours, and is larger at noon."""
    size = 1 + 2 * (BLOCK == 3)
    return size * (random.standard_normal((days, 1)) + 0.3 * random.standard_normal((days, 24)))


def test_each_block_of_sampled_days_gets_a_separate_quantile():
    days_kw = runs_kw(np.random.default_rng(0), 500)
    up_kw, down_kw = Sizing(BLOCK, 0.95, from_past_errors=False).reserve_kw(days_kw)
    assert up_kw[12:16] == pytest.approx([np.quantile(days_kw[:, 12:16], 0.95)] * 4)
    assert down_kw[:4] == pytest.approx([-np.quantile(days_kw[:, :4], 0.05)] * 4)


def test_few_real_days_cover_a_new_day_as_promised_where_a_plain_quantile_falls_short():
    random, covered = np.random.default_rng(1), {True: [], False: []}
    for _ in range(150):
        past_kw, new_kw = runs_kw(random, 100), runs_kw(random, 200)
        for from_past_errors, found in covered.items():
            found.append(
                (new_kw <= Sizing(BLOCK, 0.99, from_past_errors).reserve_kw(past_kw)[0]).mean()
            )
    assert np.mean(covered[False]) < 0.986 < np.mean(covered[True]) < 0.995
