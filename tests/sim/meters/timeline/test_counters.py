"""Cumulative counters, as Home Assistant records them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tests.sim.meters.samples import asks_for, assert_holds, fleet, load, notes

HOURS = np.arange(73.0)


def history(hours, states, sensor="sensor.grid_import"):
    moments = pd.Timestamp("2024-03-13", tz="UTC") + pd.to_timedelta(np.round(3600 * hours), "s")
    changed = moments.strftime("%Y-%m-%dT%H:%M:%S.000Z")
    return pd.DataFrame({"entity_id": sensor, "state": states, "last_changed": changed})


@given(st.integers(0, 999))
def test_a_steady_counter_read_at_any_instants_gives_steady_power(seed):
    seconds = np.cumsum(np.random.default_rng(seed).integers(1, 5400, 150)) - 5400
    meters = load(history(seconds / 3600, 800 + 0.7 * seconds / 3600))
    assert meters.step_minutes == 60
    np.testing.assert_allclose(meters.load_kw, 0.7)


def test_tariffs_add_up_and_export_counts_against_them(read):
    rates = {"import_tariff_1": 1, "import_tariff_2": 0.5, "export": 0.25, "solar_power": 9}
    table = pd.concat([history(HOURS, HOURS * kw, f"sensor.{name}") for name, kw in rates.items()])
    meters = read(table)
    np.testing.assert_allclose(meters.load_kw, 1.25)
    assert notes(meters)["unused-channels"].values["names"] == ["sensor.solar_power"]


def test_sensors_whose_names_do_not_tell_need_the_mapping(read):
    table = pd.concat([history(HOURS, HOURS * 2, "sensor.a"), history(HOURS, HOURS, "sensor.b")])
    with asks_for("columns.import"):
        read(table)
    meters = read(table, columns={"import": "sensor.b", "export": "sensor.a"})
    np.testing.assert_allclose(meters.load_kw, -1)
    assert read(table, columns={"net": "sensor.*"}).homes == ("a", "b")


def test_a_counter_too_large_for_kwh_needs_the_unit(read):
    with asks_for("unit"):
        read(history(HOURS, HOURS * 500))
    np.testing.assert_allclose(read(history(HOURS, HOURS * 500), unit="Wh").load_kw, 0.5)


@pytest.mark.parametrize(
    ("states", "code"),
    [
        (np.where(HOURS == 30, 0, 500 + HOURS), "counter-outlier"),
        (np.where(HOURS == 30, 540, 500 + HOURS), "counter-outlier"),
        (np.where(HOURS < 30, 500 + HOURS, HOURS - 29), "counter-restart"),
        (np.where(HOURS < 30, 5000 + HOURS, 200 + HOURS), "counter-jump"),
    ],
)
def test_a_glitch_or_a_reset_makes_no_spike(read, states, code):
    meters = read(history(HOURS, states), unit="kWh")
    np.testing.assert_allclose(meters.load_kw, np.ones((1, 72)))
    assert code in notes(meters)


def test_an_outage_costs_its_day_but_a_resting_counter_does_not(read):
    awake = (HOURS <= 30) | (HOURS >= 40)
    assert set(read(history(HOURS, HOURS)[awake]).starts.day) == {13, 15}
    resting = np.cumsum(awake)
    assert read(history(HOURS, resting)[awake]).load_kw.sum() == pytest.approx(resting[-1] - 1)
    unavailable = history(HOURS, np.where(awake, resting.astype(str), "unavailable"))
    assert set(read(unavailable).starts.day) == {13, 15}


@pytest.mark.parametrize("level", [0, 40, 497.5, 526])
@pytest.mark.parametrize("hours", [1, 2, 9, 30])
def test_a_dip_of_any_depth_and_length_adds_no_energy(level, hours):
    every = np.arange(0, 120.1, 0.25)
    dipped = (every >= 30) & (every < 30 + hours)
    meters = load(history(every, np.where(dipped, level + 0.01 * (every - 30), 500 + every)))
    np.testing.assert_allclose(meters.load_kw, 1)
    assert len(meters.starts) >= 3 * 96


@example([(1, 2, 0.5), (1, 1, 0.0)])
@given(st.lists(st.tuples(st.integers(1, 280), st.integers(1, 6), st.floats(0, 1)), max_size=6))
def test_dips_that_recover_never_add_energy(dips):
    true_kwh = 300 + np.append(0, np.cumsum(np.random.default_rng(0).uniform(0, 0.5, 288)))
    states = true_kwh.copy()
    for first, count, share in dips:
        states[first : first + count] = true_kwh[first : first + count] * share
    meters = load(history(np.arange(289) / 4, states), unit="kWh")
    days = np.unique(meters.starts.day) - 13
    assert meters.load_kw.min() >= 0
    if len(days) == 3:
        assert meters.load_kw.sum() / 4 == pytest.approx(true_kwh[-1] - 300)
    assert meters.load_kw.max() <= 4 * (true_kwh[8:] - true_kwh[:-8]).max()


def sunny_kwh(hours, peaks_kw):
    """The energy of each hour, for a roof with another peak on each day."""
    shape = np.sin(np.pi * (hours % 24 - 6) / 12).clip(min=0).round(6)
    return shape * np.repeat(peaks_kw, 24)[: len(hours)]


def test_the_mornings_first_rise_is_not_spread_over_the_night():
    pv_kwh = sunny_kwh(HOURS[:-1], [3, 2, 3])
    states = 900 + np.append(0, np.cumsum(pv_kwh))
    changes = history(HOURS, states, "sensor.solar")[np.append(True, pv_kwh > 0)]
    meters = load(pd.concat([changes, history(HOURS, HOURS, "sensor.load")]))
    np.testing.assert_allclose(meters.pv_kw, [pv_kwh], atol=1e-9)


def test_a_daily_counter_restarts_after_a_dark_day_too():
    hours = np.arange(96.0)
    pv_kwh = sunny_kwh(hours, [3, 0.05, 3, 3])
    today_kwh = np.append(0, pv_kwh.reshape(4, 24).cumsum(axis=1))
    today_kwh[::24] = 0
    both = [("sensor.solar", today_kwh), ("sensor.load", np.arange(97.0))]
    meters = load(pd.concat([history(np.arange(97.0), kwh, name) for name, kwh in both]))
    np.testing.assert_allclose(meters.pv_kw, [pv_kwh], atol=1e-9)


def test_a_counter_that_runs_backwards_is_a_net_meter():
    net_kwh = 1 - sunny_kwh(HOURS[:-1], [3, 4, 3])
    meters = load(history(HOURS, 5000 + np.append(0, np.cumsum(net_kwh)), "sensor.meter"))
    np.testing.assert_allclose(meters.load_kw, [net_kwh], atol=1e-9)
    assert "counter-backwards" in notes(meters)


def test_a_sensor_that_ends_unavailable_or_at_zero_is_not_at_rest():
    for last in ("unavailable", "0"):
        export = history(HOURS[:31], [*map(str, 700 + HOURS[:30] / 4), last], "sensor.export")
        meters = load(pd.concat([history(HOURS, HOURS.astype(str)), export]))
        np.testing.assert_allclose(meters.load_kw, np.full((1, 24), 0.75))


def test_power_that_wanders_is_never_taken_for_a_counter():
    watts = np.random.default_rng(0).integers(100, 900, 73)
    with asks_for("unit", "W"):
        load(history(HOURS, watts, "sensor.meter"))
    for meters in (
        load(history(HOURS, watts), unit="W"),
        load(history(HOURS, watts, "sensor.power")),
    ):
        np.testing.assert_allclose(meters.load_kw, [watts[:-1] / 1000])


def test_a_column_that_only_rises_is_a_counter_whatever_its_header():
    times = pd.date_range("2024-03-13", periods=73, freq="h")
    for header in ("net_kw", "net_kwh"):
        table = pd.DataFrame({"timestamp": times, "home": "a", header: HOURS / 2})
        np.testing.assert_allclose(load(table).load_kw, np.full((1, 72), 0.5))


def test_a_daily_counter_in_a_table_is_asked_about():
    times = pd.date_range("2024-03-13", periods=73, freq="h")
    table = pd.DataFrame({"Time": times, "Import (kWh)": (HOURS - 1) % 24 + 1})
    with asks_for("unit", "cumulative kWh"):
        load(table)
    np.testing.assert_allclose(load(table, unit="cumulative kWh").load_kw, np.ones((1, 72)))


def test_counters_in_any_table_are_read_with_the_unit_key(read):
    table = fleet(days=4)
    steps_kwh = table[["load_kw", "pv_kw"]] / 2
    before_kwh = 100 + steps_kwh.groupby(table.home).cumsum() - steps_kwh
    counters = table[["timestamp", "home"]].join(before_kwh.round(6).add_suffix("h"))
    assert_holds(read(counters, unit="cumulative kWh"), table[table.timestamp.dt.day < 16])


@pytest.mark.parametrize("rows", [73, 80])
@pytest.mark.parametrize("keys", [{}, {"unit": "cumulative kWh"}])
def test_a_counter_that_may_be_stamped_with_starts_is_never_read_early_in_silence(rows, keys):
    times = pd.date_range("2024-03-12 23:00", periods=rows + 1, freq="h")
    energy_kwh = 1.0 + (times.hour == 18)
    table = pd.DataFrame({"Time": times, "Import (kWh)": 500 + np.cumsum(energy_kwh)})
    early = load(table, **keys)
    assert not notes(early)["counter-times"].values["at_start"]
    right = load(table, **keys, interval_label="start")
    np.testing.assert_allclose(right.load_kw, [energy_kwh[1:73]])
    assert "counter-times" not in notes(right)
    against_the_header = load(table.rename(columns={"Time": "Start"}), interval_label="end")
    assert notes(against_the_header)["counter-times"].values["at_start"]


@pytest.mark.parametrize("keys", [{}, {"unit": "cumulative kWh"}, {"interval_label": "end"}])
def test_the_counter_of_a_numbered_hour_is_read_at_its_end(keys):
    times = pd.date_range("2024-03-12", periods=96, freq="h")
    energy_kwh = 1.0 + (times.hour == 18)
    table = pd.DataFrame({"Date": times.date, "Hour": times.hour + 1})
    table["Import (kWh)"] = 500 + np.cumsum(energy_kwh)
    days = table.assign(Type="Import (kWh)", Hour=table.Hour.astype(str) + ":00")
    days = days.pivot_table("Import (kWh)", ["Date", "Type"], "Hour", sort=False).reset_index()
    for form in (table, days):
        np.testing.assert_allclose(load(form, **keys).load_kw, [energy_kwh[24:]])
