"""Homes that minimise their retail bill plus a price on their request bill."""

import cvxpy as cp
import numpy as np
import pytest

import sim

from helpers import traced

BILLS = ["guide+wear", "f1+f2", "f1+f3", "f1+shape"]
LOSSY = {
    "data.homes": 2,
    "fleet.households": 2,
    "fleet.charge_efficiency": 0.9,
    "simulation.samples": 3,
    "simulation.policies": [*BILLS, "time-of-use"],
}


def draw_kw(changes):
    return traced(LOSSY | changes).trace_draw_kw


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"simulation.foresight": "rolling", "dispatch.reissue_minutes": 180},
        {"fleet.curtail_to_request": True, "fleet.export_limit_kw": 0.5, "data.pv_scale": 3},
    ],
)
def test_a_price_of_zero_gives_the_time_of_use_home(changes):
    drawn = draw_kw(changes | {"tariff.deviation_price": 0})
    for name in BILLS:
        np.testing.assert_allclose(drawn.sel(policy=name), drawn[-1], atol=1e-9)


@pytest.mark.parametrize(
    "changes", [{}, {"simulation.foresight": "rolling", "fleet.curtail_to_request": True}]
)
def test_a_very_high_price_gives_the_request_bill_s_home(changes):
    alone = draw_kw(changes)
    np.testing.assert_allclose(draw_kw(changes | {"tariff.deviation_price": 1e6}), alone, atol=2e-3)
    assert (abs(alone[:-1] - alone[-1]).max(alone.dims[1:]) > 1).all()


class Absolute(sim.Policy):
    name = "absolute"

    def cost(self, home):
        return cp.sum(cp.abs(home.period_mean @ home.draw_kw - home.request_kw))


@pytest.mark.parametrize("policy", ["f1+f2", Absolute()])
def test_a_home_pays_the_least_sum_of_both_bills(policy):
    keys = {"tariff.deviation_price": 0.5, "prices.wear": 0, "simulation.policies": [policy]}
    data = traced(LOSSY | keys | {"fleet.charge_efficiency": 1}).isel(policy=0, home=0)
    home, totals, bills = data.isel(traced_home=0), [], []
    price = np.where((np.arange(24) >= 16) & (np.arange(24) < 21), 0.5, 0.25)
    for day in range(3):
        trace, draw = home.isel(day=day), cp.Variable(24)
        power = draw - trace.trace_demand_kw.values
        miss = draw.reshape((8, 3), "C").mean(axis=1) - trace.trace_request_kw.values[::3]
        bill = cp.sum_squares(miss) + 0.01 * cp.sum_squares(cp.diff(draw))
        bill = bill if policy == "f1+f2" else cp.norm1(miss)
        retail = price @ cp.pos(draw) - 0.05 * cp.sum(cp.neg(draw))
        convex = (price - 0.05) @ cp.pos(draw) + 0.05 * cp.sum(draw) + 0.5 * bill
        convex += 0.5 * cp.neg(cp.sum(power)) + 1e-3 * cp.sum_squares(power)
        limits = [cp.abs(power) <= 3, cp.abs(cp.cumsum(power)) <= 5]
        cp.Problem(cp.Minimize(convex), limits).solve("CLARABEL")
        np.testing.assert_allclose(trace.trace_draw_kw, draw.value, atol=5e-3)
        totals.append(retail.value + 0.5 * bill.value - 0.25 * power.value.sum())
        bills.append(bill.value)
    assert float(data.home_paid.sum()) == pytest.approx(np.mean(totals), abs=2e-3)
    assert float(data.home_bill) == pytest.approx(np.mean(bills), abs=2e-3)
