"""The order, the paired gaps and the ties of a ranking, against brute force and closed forms."""

import math
from statistics import fmean

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sim.results.ranking import Estimate, RankEntry, Ranking, best_first, compare, pick_best

DAILY = st.lists(st.sampled_from([math.nan, *range(-3, 9)]), min_size=6, max_size=6)


def test_unknown_scores_come_last_and_equal_ones_keep_their_order():
    scores = {"none": None, "b": 2.0, "nan": math.nan, "a": 2.0, "low": -1.0}
    assert best_first(scores, scores.get) == ["low", "b", "a", "none", "nan"]


@given(st.lists(DAILY, max_size=4))
def test_the_best_is_least_on_the_days_that_all_have_and_gaps_are_on_those_of_each_pair(series):
    days = [{day: x for day, x in enumerate(daily) if not math.isnan(x)} for daily in series]
    known = [place for place, figures in enumerate(days) if figures]
    common = set(range(6)).intersection(*(days[place] for place in known))
    best = min(known, key=lambda place: sum(days[place][day] for day in common), default=None)
    candidates = dict(enumerate(np.array(series, float)))
    assert pick_best(candidates) == best

    entries = compare(candidates)
    assert list(entries) == known
    for place, (value, gap, (low, high)) in entries.items():
        gaps = [x - days[best][day] for day, x in days[place].items() if day in days[best]]
        assert value == pytest.approx(fmean(days[place].values()))
        assert gap == (pytest.approx(fmean(gaps)) if gaps else None)
        assert min(gaps) <= low <= high <= max(gaps) if gaps[1:] else low is high is None


@given(st.integers(0, 10**6))
def test_a_gaps_interval_is_the_normal_one_of_the_differences_whatever_the_days_share(seed):
    random = np.random.default_rng(seed)
    weather, gaps = random.normal(0, 100, 400), random.normal(1, 1, 400)
    daily = {"dear": weather + gaps, "cheap": weather}
    expected = gaps.mean() + np.array([-1.96, 1.96]) * gaps.std() / 20
    for candidates in (daily, {name: Estimate.mean_of(x) for name, x in daily.items()}):
        ranking = Ranking.by_gap(compare(candidates), 400)
        assert (list(ranking.entries), ranking.tied) == (["cheap", "dear"], [])
        assert ranking.entries["dear"].gap == pytest.approx(gaps.mean())
        assert ranking.entries["dear"].gap_ci == pytest.approx(expected, abs=0.02)


def test_a_pick_from_other_days_is_overturned_by_a_rival_that_does_better():
    entries = compare({"pick": np.array([3.0, 5]), "rival": np.array([2.0, 4])}, best="pick")
    assert entries["rival"] == (3, -1, [-1, -1])
    assert Ranking(entries, 2).is_overturned
    assert not Ranking.by_gap(entries, 2).is_overturned


@pytest.mark.parametrize(
    ("gap_ci", "is_tied"),
    [([1, 2], False), ([-2, -1], False), ([-1, 2], True), ([1e-3, 2], True), ([None, None], True)],
)
def test_a_gap_that_could_be_chance_or_rounding_is_a_tie(gap_ci, is_tied):
    entries = {"best": RankEntry(1000, 0, [0, 0]), "rival": RankEntry(1001, 1, gap_ci)}
    assert Ranking(entries, 30).tied == ["rival"] * is_tied
