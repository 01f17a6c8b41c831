"""The cost of each reserve level, and what households pay."""

import numpy as np
import pandas as pd
import pytest

import sim
from sim.results.tables import backtest_tables

from helpers import small

POLICIES = ["guide+wear", "f1+f2", "self-consumption", "time-of-use", "demand-charge"]
PRICED = {"prices.energy": {"00:00": 50, "17:00": 150}, "simulation.policies": POLICIES}


@pytest.fixture(scope="module")
def run():
    homes = sim.plan(small()).data.home.values.tolist()
    return sim.run(small(PRICED | {"simulation.trace_homes": homes}), workers=1)


@pytest.fixture(scope="module")
def backtest():
    keys = {"data.source": "synthetic", "data.days": 15, "reserve.block_minutes": 240}
    keys["simulation.policies"] = ["f1+f3", "self-consumption"]
    result = sim.backtest(small(PRICED | keys), workers=1)
    return result, backtest_tables(result.data)


def tariff_at(hours):
    return np.where((hours >= 16) & (hours < 21), 0.5, 0.25)


def test_a_level_s_costs_and_unserved_energy_follow_from_the_steps(backtest):
    result, files = backtest
    figures = result.summary["policies"]["f1+f3"]
    levels = {row["level"]: row for row in figures["by_level"]}
    steps = files["steps.csv"].query("policy == 'f1+f3'")
    imbalance = steps.draw_kw - steps.schedule_kw
    unserved, unabsorbed = (
        24 * excess.clip(lower=0).mean()
        for excess in (imbalance - steps.reserve_up_kw, -imbalance - steps.reserve_down_kw)
    )
    hourly = np.where(
        pd.to_datetime(steps.timestamp).dt.hour < 17, 50, 150
    ) * steps.draw_kw + 30 * abs(imbalance)
    hourly += 76.67 * steps.discharge_kw + 12 * (steps.reserve_up_kw + steps.reserve_down_kw)
    total = 0.024 * hourly.mean() + 3 * (unserved + unabsorbed)
    assert unserved > 0
    assert levels[0.99]["unserved_kwh"] == pytest.approx(unserved, rel=1e-4)
    assert (levels[0.99]["total"], figures["total_cost"]) == pytest.approx((total, total), rel=1e-5)
    assert (np.diff([row["reserve"] for row in levels.values()]) > 0).all()
    assert (np.diff([row["unserved_kwh"] for row in levels.values()]) <= 0).all()


@pytest.mark.parametrize("level", [0.9, 0.95, 0.99])
def test_the_cheapest_level_misses_as_often_as_reserve_costs_over_shortfall(level):
    """The newsvendor's rule."""
    keys = {"prices.shortfall": 12 / (1 - level), "simulation.policies": "no-battery"}
    policies = sim.run(small(keys | {"simulation.samples": 200}), workers=1).summary["policies"]
    rows = policies["no-battery"]["by_level"]
    assert min(rows, key=lambda row: row["total"])["level"] == level
    assert [row["coverage"] for row in rows] == pytest.approx([0.9, 0.95, 0.99, 0.999], abs=2e-3)


@pytest.mark.parametrize("policy", POLICIES)
def test_the_households_payments_add_up_to_the_utility_s_receipts(run, policy):
    data = run.data.sel(policy=policy)
    draw_kw = data.trace_draw_kw.values
    imports, exports = np.maximum(draw_kw, 0), np.maximum(-draw_kw, 0)
    receipts = imports.sum(axis=0) @ tariff_at(np.arange(24))
    if policy == "demand-charge":
        receipts = (0.25 * imports.sum(axis=2) + 0.5 * imports.max(axis=2)).sum(axis=0)
    receipts += 0.25 * (40 - data.stored_kwh.values[:, -1]) - 0.05 * exports.sum(axis=(0, 2))
    figures = run.summary["policies"][policy]
    assert figures["household"]["receipts"] == pytest.approx(receipts.mean())
    assert float(data.home_paid.drop_sel(part="wear").sum()) == pytest.approx(receipts.mean())
    assert 8 * figures["household"]["wear"] == pytest.approx(figures["costs"]["wear"])


def test_what_the_utility_and_the_households_gain_is_the_fall_in_total_cost(run):
    policies = run.summary["policies"]
    usual, guided = policies["self-consumption"], policies["guide+wear"]
    gained = guided["household"]["utility_saving"] + usual["household"]["total"]
    gained -= guided["household"]["total"]
    assert 8 * gained == pytest.approx(usual["total_cost"] - guided["total_cost"])

    paid = run.data.home_paid
    gain = (paid.sel(policy="self-consumption") - paid.sel(policy="guide+wear")).sum("part").values
    payment = guided["household"]["payment"]
    assert (gain + payment >= 0).mean() >= 0.9 > (gain + payment - 1e-6 >= 0).mean()
    assert guided["household"]["better_off_share"] == (gain > 0).mean()


def test_households_bills_on_measured_days_follow_from_their_meters(backtest):
    result, files = backtest
    steps = files["steps.csv"].query("policy == 'f1+f3'")
    bills = files["household_bills.csv"].query("policy == 'f1+f3'")
    assert bills.wear.sum() == pytest.approx(0.07667 * 24 * steps.discharge_kw.mean(), rel=1e-4)
    receipts = result.summary["policies"]["f1+f3"]["household"]["receipts"]
    assert (bills.total - bills.wear).sum() == pytest.approx(receipts, rel=1e-4)

    flat = {"tariff.peak_price": 0.25, "tariff.feed_in_price": 0.25}
    again = sim.backtest(result.scenario.replace(flat), workers=1)
    figures = again.summary["policies"]["f1+f3"]["household"]
    drawn_kwh = 24 * steps.draw_kw.mean()
    assert 8 * (figures["retail"] + figures["feed_in"]) == pytest.approx(0.25 * drawn_kwh, rel=1e-4)


def test_bills_in_unlike_units_share_no_table(run):
    shown = [table for section in run._page.sections for table in section.tables]
    bills = {
        t.columns[0]: [row[0] for row in t.rows] for t in shown if "Bill" in "".join(t.columns)
    }
    assert bills == {
        "Bill in kW²h": ["guide+wear"],
        "Bill in kW²": ["f1+f2"],
        "Bill in the tariff's money": ["time-of-use", "demand-charge"],
    }


def test_a_home_on_a_tariff_is_left_out_of_the_request_bills_percentiles(tmp_path):
    home = sim.plan(small()).data.home.values[0]
    (tmp_path / "homes.csv").write_text(f"home,policy\n{home},time-of-use\n")
    result = sim.run(small({"fleet.table": tmp_path / "homes.csv"}), workers=1)
    bills = result.data.home_bill.sel(policy="f1+f2").drop_sel(home=home)
    highest = result.summary["policies"]["f1+f2"]["bill_percentiles"]["95"]
    assert highest == pytest.approx(np.percentile(bills, 95))
