"""Cumulative counters, as Home Assistant records them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scheduling.errors import InputError
from tests.sim.meters.samples import assert_holds, fleet, load, notes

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
    assert "did not use sensor.solar_power" in notes(meters)


def test_sensors_whose_names_do_not_tell_need_the_mapping(read):
    table = pd.concat([history(HOURS, HOURS * 2, "sensor.a"), history(HOURS, HOURS, "sensor.b")])
    with pytest.raises(InputError, match=r"data\.columns"):
        read(table)
    meters = read(table, columns={"import": "sensor.b", "export": "sensor.a"})
    np.testing.assert_allclose(meters.load_kw, -1)
    assert read(table, columns={"net": "sensor.*"}).homes == ("a", "b")


def test_a_counter_too_large_for_kwh_needs_the_unit(read):
    with pytest.raises(InputError, match=r"data\.unit"):
        read(history(HOURS, HOURS * 500))
    np.testing.assert_allclose(read(history(HOURS, HOURS * 500), unit="Wh").load_kw, 0.5)


@pytest.mark.parametrize(
    ("states", "note"),
    [
        (np.where(HOURS == 30, 0, 500 + HOURS), "out of line"),
        (np.where(HOURS == 30, 540, 500 + HOURS), "out of line"),
        (np.where(HOURS < 30, 500 + HOURS, HOURS - 29), "restarted"),
        (np.where(HOURS < 30, 5000 + HOURS, 200 + HOURS), "fell or leapt"),
    ],
)
def test_a_glitch_or_a_reset_makes_no_spike(read, states, note):
    meters = read(history(HOURS, states), unit="kWh")
    np.testing.assert_allclose(meters.load_kw, np.ones((1, 72)))
    assert note in notes(meters)


def test_an_outage_costs_its_day_but_a_resting_counter_does_not(read):
    awake = (HOURS <= 30) | (HOURS >= 40)
    assert set(read(history(HOURS, HOURS)[awake]).starts.day) == {13, 15}
    resting = np.cumsum(awake)
    assert read(history(HOURS, resting)[awake]).load_kw.sum() == pytest.approx(resting[-1] - 1)
    unavailable = history(HOURS, np.where(awake, resting.astype(str), "unavailable"))
    assert set(read(unavailable).starts.day) == {13, 15}


def test_counters_in_any_table_are_read_with_the_unit_key(read):
    table = fleet(days=4)
    steps_kwh = table[["load_kw", "pv_kw"]] / 2
    before_kwh = 100 + steps_kwh.groupby(table.home).cumsum() - steps_kwh
    counters = table[["timestamp", "home"]].join(before_kwh.round(6).add_suffix("h"))
    assert_holds(read(counters, unit="cumulative kWh"), table[table.timestamp.dt.day < 16])
