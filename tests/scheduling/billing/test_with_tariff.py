"""The compiled solver for a retail tariff plus a price on the request bill."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from scheduling.billing.guide_and_wear import GuideAndWear
from scheduling.billing.quadratic import QuadraticBill
from scheduling.billing.solvers import CvxpySolver
from scheduling.billing.tariffs import Tariff
from scheduling.billing.with_tariff import with_tariff

from helpers import Home

BILLS = ["guide+wear", "f1+f2", "f1+f3", "f1+shape"]


@settings(max_examples=15)
@given(
    st.sampled_from(BILLS),
    st.sampled_from([1e-3, 0.1, 1.0, 1e3]),
    st.lists(st.integers(1, 4), min_size=3, max_size=8),
    st.sampled_from([(1, 1, 0), (0.95, 0.9, 0.05)]),
    st.integers(0, 2),
    st.integers(0, 10**6),
)
def test_the_native_plan_is_clarabel_s(name, price, lengths, losses, now, seed):
    bill = GuideAndWear() if name == "guide+wear" else QuadraticBill(name)
    price_per_kwh = np.random.default_rng(seed).choice([0.25, 0.5], sum(lengths))
    tariff = Tariff("", price_per_kwh, feed_in_price=0.05, refill_price=0.5)
    if seed % 2:
        tariff = Tariff("", price_per_kwh, feed_in_price=0.6 - 1.5 * price_per_kwh)
    policy = with_tariff(bill, tariff, price)
    home = Home(policy, lengths, seed, losses=losses)
    home.run_day()
    native_kw = home.plan(now)
    assert not isinstance(home.solver, CvxpySolver)
    assert home.solver.stats.solved_again == 0
    home.solver = CvxpySolver(policy, home.problem.periods, home.clock_hours)
    np.testing.assert_allclose(native_kw[now:], home.plan(now, afresh=True)[now:], atol=2e-3)
