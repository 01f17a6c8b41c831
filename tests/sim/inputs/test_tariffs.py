"""Tariffs in all their forms, and the bills that follow from them."""

import datetime
import tomllib

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import sim
from sim.inputs.study_inputs import load_study
from sim.scenario.overrides import load_scenario

from helpers import backtest_of, by_code, history_kw, meter_frame, raises, small

ZONE = "Europe/Brussels"
TIMES = pd.date_range("2024-03-25", "2024-04-03", freq="h", tz=ZONE, inclusive="left")
SPOT = pd.Series(np.random.default_rng(0).normal(60, 90, len(TIMES)).round(), TIMES)
TARIFFS = """
[tariffs.three-period]
price = {weekday = {"07:00" = 0.30, "17:00" = 0.45, "22:00" = 0.20}, weekend = 0.20}
feed_in_price = 0.05

[tariffs.dynamic]
price = {file = "prices.csv", plus = 0.15}
feed_in_price = {file = "prices.csv"}

[tariffs.capacity]
price = 0.22
monthly_peak_price = 4.0
monthly_fixed_charge = 6.0
"""
NAMES = ["three-period", "dynamic", "capacity"]


@pytest.fixture
def tariffs(tmp_path, monkeypatch):
    """The keys of three tariffs, in a folder that has their price file."""
    monkeypatch.chdir(tmp_path)
    SPOT.rename("eur_per_mwh").rename_axis("timestamp").to_csv("prices.csv")
    return tomllib.loads(TARIFFS) | {"data": {"timezone": ZONE, "history_days": 2}}


def meters(homes):
    net_kw = history_kw(homes, days=9, noise=0.6).transpose(0, 2, 1).reshape(homes, -1)
    tables = (
        pd.DataFrame({"timestamp": TIMES, "home": f"h{home}", "net_kw": kw[: len(TIMES)]})
        for home, kw in enumerate(net_kw)
    )
    return pd.concat(tables)


def bill(name, draw_kw):
    """What imports and exports cost, from a series of hourly draws with their times."""
    times, import_kw = draw_kw.index, draw_kw.clip(lower=0)
    price, feed_in, charges = 0.22, 0.05, 0.0
    if name == "three-period":
        price = np.select([times.hour < 7, times.hour < 17, times.hour < 22], [0.2, 0.3, 0.45], 0.2)
        price = np.where(times.day_of_week < 5, price, 0.2)
    elif name == "dynamic":
        price, feed_in = SPOT[times] / 1e3 + 0.15, SPOT[times] / 1e3
    else:
        for _, month_kw in import_kw.groupby(times.month):
            share = month_kw.index.day.nunique() / month_kw.index[0].days_in_month
            charges += share * (4.0 * month_kw.max() + 6.0)
    return (price * import_kw).sum() + charges, (feed_in * (draw_kw - import_kw)).sum()


def test_bills_equal_a_separate_calculation_across_a_clock_change_and_a_month_s_end(tariffs):
    keys = {"simulation.policies": NAMES, "simulation.samples": 2, "fleet.capacity_kwh": 4}
    keys |= {"dispatch.gate_closure_hours": 12, "prices.published": "13:00"}
    keys |= {"backtest.first_day": "2024-03-28", "data.day": "2024-04-03"}
    scenario = sim.Scenario(preset="practice", **tariffs).replace(keys)
    data = backtest_of(load_study(scenario, meters(1))).data
    data = data.sel(date=data.scored)
    for name in NAMES:
        draw_kw = data.draw_kw.sel(policy=name).to_numpy().ravel()
        draw_kw = pd.Series(draw_kw[np.isfinite(draw_kw)], TIMES[TIMES >= "2024-03-28"])
        paid = data.home_paid.sel(policy=name, home="h0", part=["retail", "feed_in"])
        np.testing.assert_allclose(6 * paid, bill(name, draw_kw), atol=1e-9, err_msg=name)
    peak_kw = data.draw_kw.max(["date", "step"])
    assert peak_kw.sel(policy="capacity") < 0.6 * peak_kw.sel(policy="dynamic")


def test_a_dearer_tariff_leaves_no_home_better_off_and_one_per_mwh_gets_a_warning():
    keys = {"preset": "practice", "reserve.sizing": "sampled", "fleet.initial_soc": 0.05}
    keys |= {"tariffs.cheap.price": 0.2, "tariffs.dear.price": 0.8, "tariffs.wrong.price": 250}
    keys |= {"simulation.policies": ["cheap", "dear", "wrong"], "simulation.samples": 2}
    sunny = meter_frame(history_kw() - 0.7)
    result = sim.run(sim.Scenario().replace(keys), data=sunny, workers=1)
    cheap, dear, _ = result.data.home_paid
    assert (cheap.sel(part="refill") < -0.1).all()  # The day ends with fuller batteries.
    assert (dear.sum("part") >= cheap.sum("part") - 1e-3).all()
    assert by_code(result)["tariff-too-dear"].values == {"keys": ["tariffs.wrong.price"]}


def test_homes_keep_their_tariffs_and_a_name_stays_text(tariffs, tmp_path, blank_charts):
    name = "=2.0TD <b>/É"
    tariffs["tariffs"][name] = tariffs["tariffs"].pop("capacity")
    homes = pd.DataFrame({"home": ["h0", "h1"], "policy": ["Three-Period", "dynamic"]})
    homes.to_csv("homes.csv", index=False)
    keys = {"simulation.policies": [name.lower()], "simulation.trace_homes": ["h0", "h1", "h2"]}
    keys |= {"fleet.table": "homes.csv", "data.day": "2024-03-29", "simulation.samples": 2}
    scenario = sim.Scenario(prices={}, **tariffs).replace(keys)
    data = sim.run(scenario, data=meters(3), out="out", workers=1).data.sel(policy=name)
    times = TIMES[TIMES.day == 29]
    for home, tariff in enumerate(NAMES):
        bills = [bill(tariff, pd.Series(kw, times)) for kw in data.trace_draw_kw[home].to_numpy()]
        np.testing.assert_allclose(data.home_paid[home, :2], np.mean(bills, axis=0), atol=1e-9)
    assert "<b>/É" not in (tmp_path / "out/report.html").read_text("utf-8")
    assert "\n=2" not in (tmp_path / "out/household_bills.csv").read_text("utf-8")
    assert [*sim.Scenario.load("out/scenario.toml").tariffs] == [*scenario.tariffs]


def test_a_user_s_policy_sees_the_date_and_the_prices_as_they_are_known(tariffs):
    seen = {}

    class Spot(sim.Policy):
        name, uses_requests = "spot", False

        def cost(self, home):
            seen[home.date] = home.energy_price, home.import_price, home.feed_in_price
            return home.energy_price @ home.draw_kw + 1e-3 * cp.sum_squares(home.battery_kw)

    keys = {"simulation.policies": [Spot()], "simulation.samples": 2, "data.day": "2024-03-31"}
    scenario = sim.Scenario(
        data=tariffs["data"], tariff=tariffs["tariffs"]["dynamic"], prices={"energy": "prices.csv"}
    ).replace(keys | {"simulation.trace_homes": "h0"})
    data = sim.run(scenario, data=meters(1), workers=1).data
    spot = SPOT["2024-03-31"].to_numpy() / 1e3
    np.testing.assert_allclose(seen[datetime.date(2024, 3, 31)], [spot, spot + 0.15, spot])
    battery_kw = (data.trace_draw_kw - data.trace_demand_kw).mean("day").to_numpy().ravel()
    assert battery_kw[spot.argmin()] > 4 > -4 > battery_kw[spot.argmax()]


@pytest.mark.parametrize(
    "price",
    [
        {"Nov-Mar": {"weekdays": {"06:00": 3, "22:00": -1}, "weekend": -1}, "apr-oct": 2},
        {"mon-fri": {"1-3, 11, 12": {"22:00": -1, "06:00": 3}, "4-10": 2}}
        | {"sat, sunday": {"november-march": -1, "april-october": 2}},
        {"06:00": {"apr-oct": 2, "nov-mar": {"sat-sun": -1, "weekday": 3}}}
        | {"22:00": {"apr-oct": 2, "nov-mar": -1}},
    ],
)
def test_tables_by_time_day_and_month_nest_in_any_order(tariffs, price):
    marked_up = {"file": "prices.csv", "plus": price, "factor": 1.25}
    scenario = sim.Scenario(
        data=tariffs["data"], tariff={"price": price, "feed_in_price": marked_up}
    )
    assert sim.Scenario(**tomllib.loads(scenario.to_toml())).tariff == scenario.tariff
    book = load_study(scenario, meters(1)).prices
    working = [-1] * 6 + [3] * 16 + [-1] * 2
    for date, expected in {"2024-03-29": working, "2024-03-31": [-1] * 23, "2024-04-01": 2}.items():
        tariff = book.at_gate(datetime.date.fromisoformat(date))[1].today
        np.testing.assert_allclose(tariff.price, expected)
        np.testing.assert_allclose(tariff.feed_in_price, 1.25 * (SPOT[date] / 1e3 + expected))


@pytest.mark.parametrize(
    "named",
    [
        {"a": {}},
        {"a": {"price": {"weekday": 1}}},
        {"a": {"price": {"jan-jun": 1, "jun-dec": 2}}},
        {"a": {"price": {"weekday": 1, "jan": 2}}},
        {"a": {"price": {"weekday": 1, "07:00": 2}}},
        {"a": {"price": {"weekday": "prices.csv", "weekend": 2}}},
        {"a": {"price": {"plus": 1}}},
        {"a": {"price": {"file": "prices.csv", "factor": 0}}},
        {"a": {"price": 1, "peak_price": 2}},
        {"Time-Of-Use": {"price": 1}},
        {"a": {"price": 1}, "A": {"price": 1}},
        {"a,b": {"price": 1}},
        {"mine.py:Mine": {"price": 1}},
        {"a\nb": {"price": 1}},
    ],
)
def test_an_unclear_tariff_is_refused_by_its_key(named):
    with raises("invalid-keys") as caught:
        sim.Scenario(tariffs=named)
    assert caught.value.values["keys"][0].startswith("tariffs")


def test_set_reaches_into_a_tariff_and_its_file_lies_beside_the_scenario(tmp_path):
    (tmp_path / "s.toml").write_text(TARIFFS.replace("dynamic", '"Spot 2.0"'))
    overrides = ["tariffs.spot 2.0.price.plus=0.1", "Tariffs.New.Price=0.3"]
    scenario = load_scenario(tmp_path / "s.toml", [*overrides, "simulation.policies=[new]"])
    assert scenario.tariffs["Spot 2.0"].price == {"file": str(tmp_path / "prices.csv"), "plus": 0.1}
    assert scenario.tariffs["New"].price == 0.3
    scenario.replace({"tariffs.Spot 2.0.price.plus": 0.2})
    assert scenario.tariffs["Spot 2.0"].price["plus"] == 0.1


def test_a_tariff_that_is_not_compared_is_not_read_and_gets_a_note():
    keys = {"tariffs.spot.price": "nowhere.csv", "tariff.price": {"00:00": 0.2}}
    keys |= {"tariff.peak_price": 0.4, "simulation.policies": "time-of-use"}
    notes = load_study(small(keys), None).day().source.notes
    unused = {note.values["key"] for note in notes if note.code == "unused-key"}
    assert unused == {"tariffs.spot", "tariff.peak_price"}
