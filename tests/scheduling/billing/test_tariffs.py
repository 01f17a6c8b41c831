"""Tariffs with any prices, against a mixed-integer model."""

import datetime
import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from scheduling.billing.guide_and_wear import GuideAndWear
from scheduling.billing.policy import KnownPrices, Policy
from scheduling.billing.quadratic import QuadraticBill
from scheduling.billing.solvers import CvxpySolver, make_solver
from scheduling.billing.tariffs import Tariff
from scheduling.billing.with_tariff import with_tariff
from scheduling.native.separable import batch

from helpers import Home, raises

LOSSES = [(1, 1, 0), (0.95, 0.95, 0), (0.92, 0.88, 0.002)]
KINDS = ["three-period", "dynamic", "capacity", "net-metering", "high-feed-in", "anything"]


def random_tariff(kind, steps, random):
    spot = 0.04 + 0.1 * np.sin(np.arange(steps) / 3 + random.uniform(0, 6))
    spot += random.normal(0, 0.02, steps)
    if kind == "three-period":
        return Tariff(kind, np.sort(random.choice([0.2, 0.3, 0.45], steps)), feed_in_price=0.05)
    if kind == "capacity":
        peaks = {"monthly_peak_price": 4.0, "demand_price": random.choice([0, 0.1])}
        return Tariff(kind, 0.22, feed_in_price=0.05, fixed_charge=0.3, **peaks)
    if kind == "high-feed-in":
        return Tariff(
            kind, 0.22, feed_in_price=random.choice([0.3, random.choice([0.05, 0.3])], steps)
        )
    if kind == "anything":
        peaks = {
            "monthly_peak_price": random.choice([0, 4]),
            "demand_price": random.choice([0, 0.1]),
        }
        return Tariff(kind, spot + random.normal(0.05, 0.1, steps), feed_in_price=spot, **peaks)
    return Tariff(kind, spot + 0.15 * (kind == "dynamic"), feed_in_price=spot)


def random_home(kind, steps, seed, solver="native"):
    """A home whose day has gone by another plan until `problem.now`."""
    random = np.random.default_rng(seed)
    battery = {
        "losses": LOSSES[random.integers(3)],
        "capacity": random.choice([0.5, 3.0, 10.0]),
        "soc": random.choice([0.0, 0.4, 1.0]),
        "floor": random.choice([0.0, 0.1, 0.3]),
        "min_kw": random.choice([-np.inf, -np.inf, -0.5, 0.0]),
    }
    home = Home(random_tariff(kind, steps, random), [steps], seed, solver, days=2, **battery)
    home.problem.month_peak_kw = random.choice([0.0, 1.0, 4.0], 2)
    home.problem.now = now = random.integers(steps) * random.integers(2)
    home.log.setpoint_kw["battery"][0, :now] = random.normal(0, 1, (now, 1))
    for _ in range(now):
        home.premises.step()
    return home


def least_bill(home, day):
    """The tariff's least cost, with the value of the last charge. Binaries choose each side."""
    tariff, problem, now = home.solver.policy, home.problem, home.problem.now
    floor, capacity, inverter, kept, per_charge, per_discharge = problem.physics
    demand, least = home.demand_kw[now:, day], np.maximum(problem.min_draw_kw[now:, 0], -20)
    into, out, bought, sold, curtailed = (cp.Variable(len(demand), nonneg=True) for _ in range(5))
    charges, imports, curtails = (cp.Variable(len(demand), boolean=True) for _ in range(3))
    stored = cp.Variable(len(demand) + 1, bounds=[floor, capacity])
    most = np.maximum(demand + inverter, 0)
    limits = [
        stored[0] == problem.readings.stored_kwh[now, day],
        stored[1:] == kept * stored[:-1] + per_charge * into - per_discharge * out,
        bought - sold == demand + curtailed + into - out,
        into <= inverter * charges,
        out <= inverter * (1 - charges),
        bought <= cp.multiply(most, imports),
        sold <= cp.multiply(np.clip(inverter - demand, 0, -least), 1 - imports),
        curtailed <= cp.multiply(np.maximum(least - demand, 0), curtails),
        bought - sold <= least + cp.multiply(most - least, 1 - curtails),
    ]
    past = problem.readings.draw_kw[:now, day]
    bought, sold = cp.hstack([np.maximum(past, 0), bought]), cp.hstack([np.maximum(-past, 0), sold])
    bill = cp.sum(cp.multiply(tariff.price, bought) - cp.multiply(tariff.feed_in_price, sold)) / 2
    bill += tariff.fixed_charge + tariff.demand_price * cp.max(bought)
    bill += tariff.monthly_peak_price * cp.pos(cp.max(bought) - problem.month_peak_kw[day])
    bill += midnight_cost(home, stored[-1])
    return cp.Problem(cp.Minimize(bill), limits).solve("HIGHS", mip_rel_gap=1e-6, mip_abs_gap=1e-7)


def midnight_cost(home, stored_kwh):
    rates = home.solver.policy.rates(home.clock_hours)
    lacking_kwh = cp.pos(rates.refill_share * home.sizes[1] - stored_kwh)
    return rates.refill * lacking_kwh + rates.stored * (home.sizes[3] - stored_kwh)


def followed_bill(home, day):
    """Plan from now on, and let the battery follow that plan to midnight."""
    now = home.problem.now
    home.log.setpoint_kw["battery"][0, now:] = home.plan(now)[now:]
    for _ in range(now, len(home.demand_kw)):
        home.premises.step()
    last_kwh = home.problem.readings.stored_kwh[-1, day]
    return home.solver.charge(home.problem)[day] + midnight_cost(home, last_kwh).value


@pytest.mark.parametrize("kind", KINDS)
def test_a_home_pays_the_least_bill_that_a_mixed_integer_model_finds(kind):
    for seed, steps in enumerate([1, 4, 7, 9, 10, 12, 23, 25]):
        home = random_home(kind, steps, 10 * KINDS.index(kind) + seed)
        least = least_bill(home, day=1)
        assert followed_bill(home, day=1) == pytest.approx(least, rel=2e-4, abs=2e-5)
        assert home.solver.stats.solved_again == 0


@pytest.mark.parametrize("kind", ["three-period", "capacity"])
def test_scs_finds_the_same_bill_under_a_convex_tariff(kind):
    native, general = (random_home(kind, 12, 5, solver) for solver in ("native", "scs"))
    assert followed_bill(general, 1) == pytest.approx(followed_bill(native, 1), rel=1e-3)


def test_a_cheap_hour_is_used_gently_where_the_bill_is_not_convex():
    feed_in = np.where(np.arange(12) == 10, 0.4, 0.0)
    home = Home(Tariff("", 0.25, feed_in_price=feed_in), [12], 0, days=1, capacity=1, soc=0.0)
    home.demand_kw[:] = 0.0
    np.testing.assert_allclose(home.plan()[:, 0], [0.2] * 10 + [-2, 0.5], atol=1e-4)


@pytest.mark.parametrize(
    ("price", "feed_in", "surplus_kw", "last_kwh"),
    [(0.22, 0.05, -1, 1.5), (0.22, 0.05, 1, 6), (0.22, 0.24, -1, 1.5), (0.1, -0.05, 1, 6)],
)
def test_by_midnight_a_home_keeps_a_quarter_for_the_night_and_its_surplus_besides(
    price, feed_in, surplus_kw, last_kwh
):
    for soc in (0.0, 1.0):
        tariff = Tariff("", price, feed_in_price=feed_in)
        home = Home(tariff, [24], 0, days=1, soc=soc, losses=LOSSES[1])
        home.demand_kw[:] = -surplus_kw
        home.run_day()
        assert home.problem.readings.stored_kwh[-1, 0] == pytest.approx(last_kwh, abs=1e-4)


def test_a_plan_that_fails_the_check_is_the_dynamic_programme_s(monkeypatch):
    home = random_home("high-feed-in", 8, 3)
    least = least_bill(home, day=1)
    monkeypatch.setattr(batch, "solve_days", lambda *_: 2)
    assert followed_bill(home, day=1) == pytest.approx(least, abs=2e-5)
    assert home.solver.stats.solved_again == 2


def bills_with_tariff(bill, price, steps, seed):
    """The bill of the native plan, and the least over every choice of sides, by Clarabel."""
    tariff = random_tariff("high-feed-in", steps, np.random.default_rng(seed))
    home = Home(with_tariff(bill, tariff, price), [steps // 2] * 2, seed, days=1, soc=0.3)
    home.run_day()
    day, rates = home.problem.as_arrays(home.clock_hours), tariff.rates(home.clock_hours)
    found = rates.total(day, np)[0] + price * bill.charge(day)[0]

    power, step_price = cp.Variable(steps, bounds=[-2, 2]), cp.Parameter(steps)
    draw, stored = home.demand_kw[:, 0] + power, home.sizes[3] + cp.cumsum(power) / 2
    given = {"request_kw": home.request_kw, "guide_kw": home.guide_kw, "initial_kwh": home.sizes[3]}
    day = replace(day, draw_kw=draw, battery_kw=power, stored_kwh=stored, **given)
    convex = replace(rates, feed_in=0.0, premium=np.maximum(rates.premium, 0)).total(day, cp)
    cost = convex + step_price @ draw / 2 + price * bill.cost(day)
    problem, least = cp.Problem(cp.Minimize(cost), [stored >= 0, stored <= 6]), np.inf
    for discount in itertools.product(*({0.0, min(premium, 0.0)} for premium in rates.premium)):
        step_price.value = rates.feed_in + np.array(discount)
        least = min(least, problem.solve("CLARABEL"))
    return found, least


@pytest.mark.parametrize("bill", [GuideAndWear(), QuadraticBill("f1+f2")])
@pytest.mark.parametrize("price", [0.02, 1.0])
def test_with_a_request_bill_no_choice_of_sides_is_cheaper(bill, price):
    found, least = bills_with_tariff(bill, price, 4, seed=1)
    assert found == pytest.approx(least, rel=1e-3)


class Spot(Policy):
    name = "spot"

    def cost(self, home):
        price = home.energy_price if home.date.weekday() < 5 else home.import_price
        return price @ home.draw_kw + 9 * cp.pos(cp.max(home.draw_kw) - home.month_peak_kw)


def test_cvxpy_refuses_a_feed_in_price_above_the_import_price():
    tariff = Tariff("high", 0.2, feed_in_price=0.3)
    for policy, solver in ((tariff, "scs"), (with_tariff(Spot(), tariff, 1.0), "native")):
        home = Home(policy, [4], 0, solver)
        assert isinstance(home.solver, CvxpySolver)
        with raises("tariff-not-convex"):
            home.plan()


def test_a_users_policy_sees_the_date_the_prices_and_the_months_peak():
    home, rising = Home(Spot(), [2], 0, days=2, soc=0.0), np.array([0.1, 0.3])
    home.demand_kw[:], home.problem.month_peak_kw = 1.0, np.array([1.5, 2.5])
    for day, charged_kw in ((5, [0.5, 1.5]), (6, [0.0, 0.0])):
        known = KnownPrices(datetime.date(2024, 1, day), rising, rising[::-1])
        home.solver = make_solver("native", Spot(), home.problem.periods, home.clock_hours, known)
        np.testing.assert_allclose(home.plan()[0], charged_kw, atol=1e-5)
