"""The solver of bills that price each step by itself: the tariffs, and guide+wear."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scheduling.billing.guide_and_wear import GuideAndWear
from scheduling.billing.tariffs import Tariff
from scheduling.native.batching import BillBatch
from scheduling.native.separable import batch

from helpers import CLARABEL, Home

RELEASED = {"feed_in_price": 0.05, "refill_price": 0.5}


class TimeOfUse(Tariff):
    """Twice the price from 16:00 to 21:00, on a day of any length."""

    def rates(self, clock_hours):
        self.price = np.where((clock_hours >= 16) & (clock_hours < 21), 0.5, 0.25)
        return super().rates(clock_hours)


TIME_OF_USE = TimeOfUse("time-of-use", 0.25, **RELEASED)
DEMAND_CHARGE = Tariff("demand-charge", 0.25, demand_price=0.5, **RELEASED)
BILLS = (TIME_OF_USE, DEMAND_CHARGE, GuideAndWear(0.1))
LOSSY = (0.92, 0.88, 0.002)


@settings(max_examples=40)
@given(
    steps=st.integers(1, 30),
    seed=st.integers(0, 10**6),
    feed_in=st.sampled_from([0.0, 0.05, 0.25]),
    demand_price=st.sampled_from([0.0, 0.02, 0.5, 20.0]),
    losses=st.sampled_from([(1, 1, 0), (0.95, 0.95, 0), LOSSY]),
    min_kw=st.sampled_from([-np.inf, -0.5, 0.0]),
    capacity=st.sampled_from([0.5, 6.0, 100.0]),
    soc=st.sampled_from([0.0, 0.3, 1.0]),
)
def test_a_home_on_a_tariff_pays_the_least_possible_bill(
    steps, seed, feed_in, demand_price, losses, min_kw, capacity, soc
):
    tariff = TimeOfUse("", 0.25, feed_in_price=feed_in, demand_price=demand_price, refill_price=0.5)
    battery = {"losses": losses, "capacity": capacity, "soc": soc, "floor": 0.1}
    home = Home(tariff, [steps], seed, min_kw=min_kw, **battery)
    into, out, stored, limits = home.relaxed()
    curtailed = cp.Variable(steps, bounds=[0, np.maximum(min_kw - home.demand_kw[:, 1], 0)])
    draw = home.demand_kw[:, 1] + curtailed + into - out
    price = np.where((home.clock_hours >= 16) & (home.clock_hours < 21), 0.5, 0.25)
    bill = 0.5 * cp.sum(cp.maximum(cp.multiply(price, draw), feed_in * draw))
    bill += 0.5e-3 * cp.sum_squares(into + out) + 0.5 * cp.pos(home.sizes[3] - stored[-1])
    bill += demand_price * cp.pos(cp.max(draw))
    cp.Problem(cp.Minimize(100 * bill), [*limits, draw >= max(min_kw, -100)]).solve(**CLARABEL)

    assert home.run_day()[1] == pytest.approx(bill.value, rel=1e-5, abs=1e-5)
    assert home.solver.stats.solved_again == 0
    np.testing.assert_allclose(home.decision.battery_kw[:, 1], (into - out).value, atol=2e-3)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(BILLS), st.sampled_from([-np.inf, -0.5]))
def test_cvxpy_finds_the_same_plan_in_the_middle_of_a_lossy_day(seed, bill, min_kw):
    native, general = (
        Home(bill, [16], seed, name, days=1, min_kw=min_kw, losses=LOSSY, capacity=3)
        for name in ("native", "scs")
    )
    general.solver.engine = "CLARABEL"
    for home in (native, general):
        home.run_day()
        home.demand_kw[5:] += np.random.default_rng(seed).normal(0, 1, (11, 1))
        home.problem.firm_until = 12
    np.testing.assert_allclose(native.plan(5)[5:12], general.plan(5)[5:12], atol=2e-3)
    assert native.solver.stats.solved_again == 0


def test_away_from_its_limits_a_home_covers_all_but_the_dead_band():
    home = Home(GuideAndWear(0.3), [24], 1, losses=LOSSY, capacity=500, inverter=50)
    gap_kw = home.guide_kw[:, None] - home.demand_kw
    expected_kw = np.sign(gap_kw) * np.maximum(np.abs(gap_kw) - 0.3, 0)
    bills = 0.5 * ((gap_kw - expected_kw) ** 2 + 0.6 * np.abs(expected_kw)).sum(axis=0)
    np.testing.assert_allclose(home.run_day(), bills, atol=1e-9)
    np.testing.assert_allclose(home.decision.battery_kw, expected_kw, atol=1e-12)


def test_a_home_saves_nothing_for_a_shortage_that_lies_past_its_firm_guide():
    home = Home(GuideAndWear(0.0), [8], 1, days=1, capacity=4)
    home.demand_kw[:], home.problem.guide_kw[:] = 1.0, 0.0
    np.testing.assert_allclose(home.plan(), -0.5, atol=1e-5)
    home.problem.firm_until = 4
    np.testing.assert_allclose(home.plan()[:4], -1.0, atol=1e-5)


def test_a_home_curtails_only_what_its_battery_cannot_take_and_never_in_order_to_import():
    home = Home(GuideAndWear(0.1), [4], 1, days=1, capacity=1.2, soc=0.0)
    home.demand_kw[:, 0], home.problem.guide_kw[:, 0] = -2.0, [0.0, 0.0, -0.5, 0.1]
    home.problem.curtails = True
    np.testing.assert_allclose(home.plan(afresh=True)[:, 0], [1.9, 0.5, 0, 0], atol=1e-5)
    curtailed_kw = home.decision.demand_kw - home.demand_kw
    np.testing.assert_allclose(curtailed_kw[:, 0], [0, 1.4, 1.4, 2.0], atol=1e-12)


@pytest.mark.parametrize("bill", BILLS)
def test_a_days_plan_does_not_depend_on_the_days_solved_beside_it(bill):
    together, alone = (Home(bill, [24], 7, days=days, losses=LOSSY) for days in (21, 1))
    alone.problem.guide_kw = together.problem.guide_kw
    together.demand_kw[:, 3] *= 100
    for day, battery_kw in enumerate(together.plan().T):
        alone.demand_kw[:, 0] = together.demand_kw[:, day]
        assert np.array_equal(alone.plan(afresh=True)[:, 0], battery_kw)


def test_each_day_refills_to_the_charge_that_it_began_with():
    home = Home(TIME_OF_USE, [24], 2, losses=LOSSY)
    home.demand_kw[:], home.log.state["battery"][0, 0] = 1.0, [0.5, 1.5, 2.5]
    home.run_day()
    np.testing.assert_allclose(home.log.state["battery"][0, -1], [0.5, 1.5, 2.5], atol=1e-5)


@pytest.mark.parametrize("bill", BILLS)
def test_a_plan_that_fails_the_check_is_solved_again_and_counted(monkeypatch, bill):
    """With a standing loss that the inverter cannot make up, the floor cannot be kept."""
    home, solve_days = Home(bill, [12], 3, losses=LOSSY, floor=0.4), batch.solve_days
    expected_kw = home.plan()

    def leaking(fields, *rest):
        physics = home.problem.physics * [1, 1, 1, 0.1, 1, 1]
        return solve_days(BillBatch(*fields)._replace(physics=physics)[:], *rest)

    monkeypatch.setattr(batch, "solve_days", leaking)
    np.testing.assert_allclose(home.plan(afresh=True), expected_kw, atol=2e-3)
    assert home.solver.stats.solved_again == 3
