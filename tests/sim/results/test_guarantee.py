"""The guarantee, who gains by a choice, and the charge that keeps homes following."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sim
from sim.results.ranking import Estimate, compare, paired
from sim.results.tables import backtest_tables, plan_tables

from helpers import by_code, history_kw, meter_frame, practice, raises, small

DAYS_KW = history_kw(homes=4, days=13, noise=0.5)
FRAME, WEAR = meter_frame(DAYS_KW), 0.07667
OFFER = {
    "offer.guarantee": True,
    "offer.household_share": 0.4,
    "fleet.households": 40,
    "fleet.curtail_to_request": True,
    "dispatch.reschedule_minutes": 240,
    "simulation.samples": 4,
}
OFFERED = ["guide+wear", "direct-control"]


def printed(result):
    return " ".join(repr(result).split())


def household(result, policy="guide+wear"):
    return result.summary["policies"][policy]["household"]


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    """Of four homes, h2 has no battery and h3 keeps its tariff."""
    table = tmp_path_factory.mktemp("homes") / "homes.csv"
    table.write_text("home,capacity_kwh,policy\nh0,12,\nh1,6,\nh2,0,\nh3,12,time-of-use\n")
    return practice(OFFER | {"fleet.table": table, "simulation.policies": OFFERED})


@pytest.fixture(scope="module")
def backtest(scenario):
    return sim.backtest(scenario, data=FRAME, workers=1)


@pytest.fixture(scope="module")
def alone(scenario):
    """The same homes in a study of their own, with no offer."""
    keys = {"offer.guarantee": False, "simulation.policies": "self-consumption"}
    return sim.backtest(scenario.replace(keys), data=FRAME, workers=1)


def bills(result, policy):
    table = backtest_tables(result.data)["household_bills.csv"]
    return table[table.policy == policy].set_index("home")


@pytest.mark.parametrize("policy", OFFERED)
def test_the_parts_add_up_to_the_fall_in_total_cost(backtest, alone, policy):
    def outlay(result, name):
        """What the utility pays out, less what its customers pay it."""
        costs, paid = result.summary["policies"][name]["costs"], bills(result, name)
        return (costs["total"] - costs["wear"]) / 40 - (paid.total - paid.wear).mean()

    before, after = bills(alone, "self-consumption"), bills(backtest, policy)
    fall = (alone.table.total_cost.iloc[0] - backtest.table.total_cost[policy]) / 40
    kept = outlay(alone, "self-consumption") - outlay(backtest, policy)
    assert fall > 0
    assert kept + after.gain.mean() == pytest.approx(fall, rel=1e-3)
    np.testing.assert_allclose(after.gain, before.total - after.total, atol=1e-5)
    figures = household(backtest, policy)
    assert figures["utility_saving"] == pytest.approx(kept, rel=1e-3)
    assert figures["yearly"]["saving"] == pytest.approx(365 * fall)
    assert list(backtest.summary["policies"]) == OFFERED


@pytest.mark.parametrize("policy", OFFERED)
def test_a_follower_pays_the_bill_of_its_battery_left_alone_less_its_share(backtest, alone, policy):
    before, after = bills(alone, "self-consumption"), bills(backtest, policy)
    metered = ["retail", "feed_in", "refill"]
    billed = after[metered].sum(axis=1) + after.guarantee
    np.testing.assert_allclose(billed, before[metered].sum(axis=1), atol=1e-5)
    np.testing.assert_allclose(
        after.wear_repaid, (before.wear - after.wear).clip(upper=0), atol=1e-5
    )
    pool = 0.4 * 4 * household(backtest, policy)["yearly"]["saving"] / 365
    rewards = pool * np.array([2 / 3, 1 / 3, 0, 0])
    np.testing.assert_allclose(after.gain, np.maximum(rewards, before.wear - after.wear), atol=1e-5)
    assert household(backtest, policy)["yearly"]["losing_share"] == 0


def test_the_terms_are_on_the_first_screen(backtest):
    terms = household(backtest, backtest.summary["best_policy"])["terms"]
    assert terms["homes"] == 2
    assert f"costs {terms['straying_price']:g} EUR" in printed(backtest)
    assert f"{terms['yearly_reward']:,.0f} EUR a year" in printed(backtest)


def test_an_idle_home_saves_all_its_wear_and_one_that_ignores_its_orders_none(backtest, alone):
    wear = backtest.data.departing_extra_wear.sel(policy="guide+wear", home=["h0", "h1"])
    daily = wear.sum("spell") / backtest.summary["backtest"]["days"]
    alone_wear = bills(alone, "self-consumption").wear[["h0", "h1"]]
    np.testing.assert_allclose(daily.sel(departure="idles"), -alone_wear, atol=1e-5)
    np.testing.assert_allclose(daily.sel(departure="ignores_orders"), 0, atol=1e-9)


def test_the_charge_is_the_least_at_which_no_departure_pays(backtest):
    def departures(price, share=0.0):
        """Only arithmetic depends on these keys, so the same data serve."""
        keys = {"offer.straying_price": price, "offer.household_share": share}
        text = backtest.scenario.replace(keys).to_toml()
        result = sim.Result(backtest.data.assign_attrs(scenario=text))
        return household(result)["terms"]["departures"], by_code(result)

    free, caveats = departures(0.0)
    assert free["gains"]["idles"] > 0
    assert "straying-pays" in caveats
    least = free["least_straying_price"]
    assert 0.001 < least < WEAR
    assert max(departures(least)[0]["gains"].values()) < 0
    assert max(departures(least / 2)[0]["gains"].values()) > 0


def test_later_days_do_not_move_the_charge(backtest):
    data = backtest.data.assign_attrs(
        scenario=backtest.scenario.replace({"offer.household_share": 0}).to_toml()
    )
    later = xr.where(data.spell < data.sizes["spell"] / 2, 1.0, 3.0)
    changed = sim.Result(data.assign(departing_extra_wear=data.departing_extra_wear * later))
    before, after = (household(result)["terms"] for result in (sim.Result(data), changed))
    assert after["straying_price"] == before["straying_price"]
    assert (
        after["departures"]["least_straying_price"] > before["departures"]["least_straying_price"]
    )


def test_misreporting_is_worth_between_the_feed_in_and_the_peak_price(backtest):
    gain = household(backtest)["terms"]["departures"]["misreport_gain"]
    assert 0.05 < gain / (365 * 24 * 0.05) < 0.5


def test_a_real_battery_pays_for_what_it_strayed(backtest):
    data = backtest.data
    strayed = xr.zeros_like(data.initial_kwh).expand_dims(metered_home=data.home.values, axis=2)
    strayed = strayed + xr.DataArray([2.0, np.nan, 0, 5], dims="metered_home")
    metered = sim.Result(data.assign(home_departure_kwh=strayed))
    charge = 2 * household(backtest)["terms"]["straying_price"]
    lost = bills(backtest, "guide+wear").gain - bills(metered, "guide+wear").gain
    np.testing.assert_allclose(lost, [charge, 0, 0, 0], atol=1e-5)
    kept = household(metered)["utility_saving"] - household(backtest)["utility_saving"]
    assert kept == pytest.approx(charge / 4)


def test_days_without_a_plan_count_for_neither_party():
    days_kw = history_kw(homes=2, days=12, noise=0.1)
    days_kw[:, :, 6] += 6
    keys = {"data.history_days": 3, "prices.wear": 50, "fleet.households": 2, "data.homes": 200}
    keys |= {"dispatch.generation_range_kw": [-4, 4], "simulation.samples": 2}
    keys |= {"simulation.policies": ["f1+f2", "self-consumption"]}
    flat = {"tariff.price": 0.2, "tariff.peak_price": 0.2, "tariff.feed_in_price": 0.2}
    result = sim.backtest(small(keys | flat), data=meter_frame(days_kw), workers=1)
    figures = result.summary["policies"]["f1+f2"]
    assert 0 < figures["unplanned_days"] < result.summary["backtest"]["days"]
    steps = result.dated("steps")
    planned = steps[steps.policy == "f1+f2"].dropna()
    more = planned.drop(columns="policy") - steps[steps.policy != "f1+f2"].drop(columns="policy")
    paid = bills(result, "f1+f2")
    assert paid.wear.sum() == pytest.approx(figures["costs"]["wear"], rel=1e-4)
    gain = result.data.home_gain.sel(policy="f1+f2").drop_sel(part="refill").sum()
    assert -gain == pytest.approx(24 * (0.2 * more.draw_kw + 0.05 * more.discharge_kw).mean(), 1e-4)


def test_a_run_guarantees_its_sampled_days_and_its_track_record(scenario, backtest):
    result = sim.run(scenario.replace({"simulation.policies": "guide+wear"}), data=FRAME, workers=1)
    figures = result.summary["policies"]["guide+wear"]
    assert figures["track_record"]["household"] == household(backtest)
    assert figures["household"]["terms"]["straying_price"] == pytest.approx(WEAR)
    table = plan_tables(result.data)["household_bills.csv"]
    assert table.gain.min() == 0 < table.gain.max()
    assert list(table)[-4:] == ["guarantee", "wear_repaid", "reward", "straying"]


def test_a_sweep_says_who_loses_by_its_first_choice_without_being_asked():
    keys = {"prices.wear": 50, "simulation.policies": "guide+wear", "simulation.samples": 3}
    result = sim.sweep(small(keys), {"tariff.deviation_price": [1.0, 3.0]}, workers=1)
    best = result.table.loc[result.summary["best_row"]]
    keys["simulation.policies"] = ["guide+wear", "self-consumption"]
    run = sim.run(small(keys | {"tariff.deviation_price": best["tariff.deviation_price"]}))
    paid = run.data.home_paid.sum("part")
    loss = 365 * float((paid.sel(policy="guide+wear") - paid.sel(policy="self-consumption")).max())
    assert best.yearly_largest_loss == pytest.approx(loss)
    assert f"{loss:,.0f} EUR" in result._page.headline


def test_of_offers_that_cost_the_same_a_sweep_puts_first_one_that_nobody_loses_by():
    keys = OFFER | {"reserve.sizing": "sampled", "simulation.samples": 12, "prices.reserve_up": 200}
    grid = {"offer.guarantee": [False, True]}
    result = sim.sweep(practice(keys), grid, data=FRAME, workers=1)
    assert result.table.yearly_losing_share[0] > 0 == result.table.yearly_losing_share[1]
    assert result.summary["best_row"] == 1
    assert "level with 1 other choice" in result._page.headline
    assert "varied-key-idle" not in by_code(result)


def test_rows_with_unplanned_days_are_compared_on_the_dates_that_both_have():
    dates, costs = pd.date_range("2024-01-01", periods=12), np.arange(12.0)
    dearer = np.where(costs > 8, np.nan, costs + 1)
    rows = {"all": Estimate.on_dates(costs, dates), "some": Estimate.on_dates(dearer, dates)}
    assert rows["some"].value < rows["all"].value
    assert compare(paired(rows))["some"][1:] == (1, [1, 1])


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        ({}, "guarantee-without-prices"),
        ({"prices.wear": 50, "tariff.deviation_price": 1}, "guarantee-with-deviation-price"),
    ],
)
def test_a_guarantee_that_cannot_be_worked_out_is_refused(keys, code):
    with raises(code):
        sim.run(small(keys | {"offer.guarantee": True}))
