"""Prices that vary in time: how they are read, and what the planners make of them."""

import datetime
import re

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sim
from sim.inputs.study_inputs import load_study

from helpers import by_code, history_kw, meter_frame, raises, small

ZONE = "Europe/Brussels"
SPRING, AUTUMN = datetime.date(2024, 3, 31), datetime.date(2024, 10, 27)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("prices")


def price_book(energy, zone=ZONE, **prices):
    """The prices of hourly homes in `zone`."""
    scenario = sim.Scenario(data={"timezone": zone}, prices={"energy": energy, **prices})
    return load_study(scenario, meter_frame(history_kw(homes=1))).prices


def hourly(start="2024-03-01", days=8):
    times = pd.date_range(start, periods=24 * days, freq="h", tz=ZONE)
    return pd.DataFrame({"timestamp": times, "eur_per_mwh": np.arange(len(times)) - 30.0})


def saved(table, folder):
    table.to_csv(folder / "prices.csv", index=False)
    return str(folder / "prices.csv")


@settings(max_examples=12)
@given(
    st.sampled_from([SPRING, AUTUMN]),
    st.sampled_from([5, 15, 60, 240]),
    st.sampled_from(["UTC", ZONE, "America/New_York", "Asia/Kolkata"]),
    st.booleans(),
    st.booleans(),
    st.booleans(),
)
def test_a_step_has_the_mean_price_of_its_minutes(folder, date, minutes, zone, plain, ends, turned):
    first = pd.Timestamp(date, tz="UTC") - pd.Timedelta(days=2)
    starts = pd.date_range(first, periods=4 * 1440 // minutes, freq=f"{minutes}min")
    prices = np.random.default_rng(minutes).normal(40, 60, len(starts)).round(2)
    labels = (starts + pd.Timedelta(minutes=minutes * ends)).tz_convert(zone)
    plain &= minutes <= 60  # One clock time in a repeated hour does not say which pass it is.
    table = pd.DataFrame(
        {"end" if ends else "start": labels.tz_localize(None) if plain else labels}
    )
    table["Price (EUR/MWh)"] = prices
    keys = {"file": saved(table[:: -1 if turned else 1], folder), "timezone": zone}

    by_minute = pd.Series(prices, starts).resample("min").ffill().tz_convert(ZONE)
    expected = by_minute[str(date)].to_numpy().reshape(-1, 60).mean(axis=1)
    assert len(expected) == (23 if date == SPRING else 25)
    np.testing.assert_allclose(1e3 * price_book(keys).on(date).energy, expected, atol=1e-9)


def test_a_table_by_time_of_day_wraps_around_midnight():
    book = price_book({"22:00": -10, "06:30": 50}, reserve_up={"00:00": 3, "12:00": 9})
    prices = book.on(datetime.date(2024, 3, 6))
    np.testing.assert_allclose(1e3 * prices.energy, [-10] * 6 + [20] + [50] * 15 + [-10] * 2)
    np.testing.assert_allclose(1e3 * prices.reserve_up, [3] * 12 + [9] * 12)


def test_the_step_of_a_file_may_change_and_may_follow_the_wall_clock(tmp_path):
    table = hourly("2024-10-20", 4)
    later = pd.date_range("2024-10-24", "2024-10-29", freq="15min", tz=ZONE, inclusive="left")
    table = pd.concat([table, pd.DataFrame({"timestamp": later, "eur_per_mwh": later.minute})])
    book = price_book(saved(table, tmp_path))
    np.testing.assert_allclose(1e3 * book.on(datetime.date(2024, 10, 23)).energy, range(42, 66))
    np.testing.assert_allclose(1e3 * book.on(AUTUMN).energy, [22.5] * 25)

    blocks = pd.date_range("2024-10-24", "2024-10-29", freq="4h").tz_localize(ZONE)
    table = pd.DataFrame({"timestamp": blocks.tz_convert("UTC"), "up, €/MW": blocks.hour})
    file = saved(table.assign(**{"down, €/MW": 7}), tmp_path)
    prices = price_book(80, reserve_up=file, reserve_down=file).on(AUTUMN)
    np.testing.assert_allclose(1e3 * prices.reserve_up, [0, *np.repeat(range(0, 24, 4), 4)])
    np.testing.assert_allclose(1e3 * prices.reserve_down, 7)


@pytest.mark.parametrize(
    ("header", "cell", "keys"),
    [
        ("Price [EUR/MWh]", "-12,5", {}),
        ("eur_per_kwh", "-0,0125", {}),
        ("Preis ct/kWh", "-1,25", {}),
        ("Eurocent/kWh", "-1,25", {}),
        ("price", "-0,0125", {"unit": "kwh"}),
    ],
)
def test_an_exchange_s_export_is_read_in_any_unit(tmp_path, header, cell, keys):
    rows = [f"20.03.2024 {h:02d}:00 - 20.03.2024 {h + 1:02d}:00;{cell};BE" for h in range(24)]
    (tmp_path / "p.csv").write_text("\n".join([f"MTU (CET/CEST);{header};Area", *rows]))
    keys = keys | {"file": tmp_path / "p.csv", "timezone": ZONE}
    keys |= {"column": "price"} if header == "price" else {}
    np.testing.assert_allclose(price_book(keys).on(datetime.date(2024, 3, 20)).energy, -0.0125)


def renamed(header):
    return lambda table: table.rename(columns={"eur_per_mwh": header})


@pytest.mark.parametrize(
    ("change", "code", "values"),
    [
        (
            lambda t: t.drop([125, 126]),
            "missing-values",
            {"times": ["05:00", "07:00"], "line": 126},
        ),
        (lambda t: t.drop(range(121, 140, 2)), "missing-values", {"times": ["01:00", "02:00"]}),
        (lambda t: t.replace(95.0, np.nan), "missing-values", {"times": ["05:00", "06:00"]}),
        (lambda t: t.drop(range(120, 144)), "missing-values", {"times": None, "line": 121}),
        (lambda t: t[:120], "missing-values", {"times": None, "line": 121}),
        (lambda t: t[150:], "missing-values", {"times": None, "line": None}),
        (renamed("price"), "unit-unclear", {"column": "price"}),
        (renamed("USD/MWh"), "other-currency", {"currency": "USD"}),
        (lambda t: t.assign(nl_eur_per_mwh=1), "ambiguous-column", {}),
        (lambda t: t.assign(timestamp=t.timestamp.dt.tz_localize(None)), "zone-unclear", {}),
        (
            lambda t: t.assign(timestamp=t.timestamp + pd.Timedelta("1h")),
            "questions",
            {"guesses": {"interval_label": "end"}},
        ),
        (
            lambda t: pd.concat([t, t[3:4].assign(eur_per_mwh=1)]),
            "conflicting-readings",
            {"lines": [5, 194]},
        ),
        (
            lambda t: t[:24].assign(timestamp=t.timestamp.dt.strftime("%d/%m/%Y %H:%M%z")),
            "questions",
            {"guesses": {"date_order": "dmy"}},
        ),
    ],
)
def test_an_unclear_file_is_refused_with_its_place_and_key(tmp_path, change, code, values):
    with raises(code, **values) as caught:
        price_book(saved(change(hourly()), tmp_path)).on(datetime.date(2024, 3, 6))
    assert re.match(r"prices\.energy: .*prices\.csv", str(caught.value))
    assert "data.date_order" not in str(caught.value)


def test_homes_without_a_zone_need_one_for_a_file_that_has_one(tmp_path):
    file = saved(hourly().assign(timestamp=lambda t: t.timestamp.dt.tz_convert("UTC")), tmp_path)
    with raises("meters-without-zone"):
        price_book(file, zone=None)
    book = price_book({"file": file, "timezone": ZONE}, zone=None)
    np.testing.assert_allclose(1e3 * book.on(datetime.date(2024, 3, 2)).energy, range(-6, 18))
    assert by_code(book.notes)["clock-assumed"].values == {"key": "prices.energy", "clock": ZONE}


def test_a_result_knows_a_price_file_by_what_it_holds(tmp_path):
    table = hourly()
    (tmp_path / "s.toml").write_text(
        f'[data]\ntimezone = "{ZONE}"\nhistory_days = 2\n[prices]\nenergy = "prices.csv"\n'
        '[simulation]\nsamples = 2\npolicies = "no-battery"'
    )

    def fingerprint(prices):
        saved(prices, tmp_path)
        scenario = sim.Scenario.load(tmp_path / "s.toml")
        data = sim.backtest(scenario, data=meter_frame(history_kw(homes=1)), workers=1).data
        return data.attrs["fingerprint"]

    first = fingerprint(table)
    assert fingerprint(table[::-1]) == first
    assert fingerprint(table.replace(20.0, 21.0)) != first


@pytest.mark.parametrize("planner", ["chance", "priced"])
def test_a_flat_fuel_cost_is_a_flat_price(planner):
    keys = {"dispatch.planner": planner, "prices.currency": "EUR", "data.days": 12}
    curve = sim.plan(small(keys | {"dispatch.fuel_cost": [0, 80]}))
    price = sim.plan(small(keys | {"prices.energy": 80}))
    np.testing.assert_allclose(curve.data.generation_kw, price.data.generation_kw)
    expected = 0.08 * float(price.data.generation_kw.sum())
    assert price.summary["plan"]["fuel_cost"] == pytest.approx(expected)


def test_the_paper_s_planner_finds_the_linear_programme_s_optimum_at_varying_prices():
    hours = np.random.default_rng(0).normal(60, 80, 24).round()
    energy = {f"{hour:02d}:00": price for hour, price in enumerate(hours.tolist())}
    certain = meter_frame(np.repeat(history_kw(homes=1, days=1), 5, axis=2))
    scenario = sim.Scenario(
        fleet={"capacity_kwh": 10, "inverter_kw": 3},
        dispatch={"generation_range_kw": [-40, 40]},
        prices={"energy": energy, "wear": 30},
    )
    plan = sim.plan(scenario, data=certain)
    power = cp.Variable(24, bounds=[-3, 3])
    stored = 5 + cp.cumsum(power)
    cost = hours @ (plan.data.demand_kw.values + power) + 30 * cp.sum(cp.neg(power))
    limits = [stored >= 0, stored <= 10, cp.abs(stored[-1] - 5) <= 1]
    least = cp.Problem(cp.Minimize(cost / 1e3), limits).solve("CLARABEL")
    assert plan.summary["plan"]["expected_cost"] == pytest.approx(least, rel=1e-3)


def test_batteries_charge_in_belgium_s_negative_hours(shared):
    folder = shared / "data/belgium_2024"
    scenario = sim.Scenario(
        preset="practice",
        data={"source": folder / "homes.csv.gz", "day": "2024-05-12"},
        reserve={"sizing": "sampled"},
        prices={"energy": folder / "day_ahead_prices.csv"},
        simulation={"policies": "guide+wear", "samples": 8},
    )
    data = sim.run(scenario, workers=1).data.isel(policy=0)
    prices = pd.read_csv(folder / "day_ahead_prices.csv", index_col=0, parse_dates=True)
    day = prices.tz_convert("+01:00").loc["2024-05-12", "eur_per_mwh"].to_numpy()
    np.testing.assert_allclose(1e3 * data.energy_price, day)
    gained_kwh = data.stored_kwh.mean("day").diff("step").to_numpy()
    assert gained_kwh[day[1:] < 0].sum() > 0.5 * data.attrs["capacity_kwh"]
    assert gained_kwh[day[1:] >= 0].sum() < 0


def test_a_users_fuel_cost_beside_the_paper_s_wear_gets_a_caveat():
    def warned(changes):
        plan = sim.plan(small({"dispatch.fuel_cost": [0, 80]} | changes))
        return "mixed-currencies" in by_code(plan)

    assert [*map(warned, [{}, {"dispatch.wear_cost": 1500}, {"prices.wear": 70}])] == [1, 0, 0]
