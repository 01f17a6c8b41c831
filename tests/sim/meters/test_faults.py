"""Files in the layouts of real exports, each with a fault, against their true totals."""

import shlex

import numpy as np
import pandas as pd
import pytest

from scheduling.errors import InputError
from sim import Scenario
from sim.inputs.homes import describe_homes
from sim.scenario.overrides import load_scenario
from tests.sim.meters.samples import asks_for, load, notes

from helpers import by_code

JANUARY = [f"2024-01-{day:02}" for day in range(1, 32)]


@pytest.fixture(scope="module")
def folder(shared):
    return shared / "data/meter_faults"


def net_kw(meters):
    """Of the only home, by the clock."""
    (power_kw,) = meters.load_kw - (0 if meters.pv_kw is None else meters.pv_kw)
    return pd.Series(power_kw, meters.starts.tz_localize(None))


def assert_days(folder, name, meters, within_kwh=1e-6):
    expected = pd.read_csv(folder / "expected.csv").query("file == @name")
    daily_kwh = net_kw(meters).resample("D").sum() * meters.step_minutes / 60
    assert list(daily_kwh.index.strftime("%Y-%m-%d")) == list(expected.date)
    np.testing.assert_allclose(daily_kwh, expected.net_kwh, rtol=0, atol=within_kwh)


@pytest.mark.parametrize(
    ("name", "code", "values"),
    [
        ("tariff_counters.csv", "counter-inferred", {}),
        ("direction_rows.csv", None, {}),
        ("gas_rows.csv", "unused-channels", {"names": ["Gas"]}),
        ("phases", "files-joined", {"home": "em"}),
        ("two_services.xml", "services-joined", {}),
        ("nem_config.csv", "unconfigured-channel", {"days": JANUARY[3:20]}),
        ("nem_revised.csv", "superseded", {}),
        ("ha_rest_at_end.csv", "counter-silent-days", {}),
        ("end_time_0000.csv", None, {}),
        ("totals_row_unlabelled.xlsx", "total-rows", {"count": 1}),
        ("time_range_blocks.csv", None, {}),
        ("unit_column.csv", None, {}),
        ("spanish_headers.csv", None, {}),
    ],
)
def test_a_file_gives_its_one_home_with_no_key(folder, name, code, values):
    meters = load(folder / name)
    assert_days(folder, name, meters)
    assert code is None or values.items() <= notes(meters)[code].values.items()


@pytest.mark.parametrize("name", ["counter_zero_twice.csv", "counter_wobbles.csv"])
def test_a_dip_adds_no_energy(folder, name):
    # The counter is set to zero at midnight, so the file lacks each day's last ten minutes.
    # The home draws 0.4 to 0.8 kW at night, so no estimate need be more than 0.4 kW off.
    assert_days(folder, name, load(folder / name), within_kwh=0.4 / 6)


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("counter_by_hour_start.csv", "interval_label"),
        ("day_per_row.csv", "unit"),
        ("header_twice.csv", "columns.load"),
        ("names_above_units.csv", "columns.pv"),
        ("readings.json", "unit"),
    ],
)
def test_one_question_is_asked_and_pasting_its_answer_reads_the_file(folder, name, key):
    with pytest.raises(InputError) as asked:
        load(folder / name)
    flag, answer = shlex.split(str(asked.value).splitlines()[-1])
    assert (flag, answer.partition("=")[0]) == ("--set", f"data.{key}")
    keys = load_scenario(None, [answer]).data.model_dump(exclude_unset=True)
    assert_days(folder, name, load(folder / name, **keys))


def test_nothing_is_shifted_in_time(folder):
    counters = load(folder / "counter_by_hour_start.csv", interval_label="start")
    assert net_kw(counters)["2024-06-15 08:00"] == pytest.approx(-1.246)
    by_ends = {"timestamp": ["USAGE_DATE", "USAGE_END_TIME"]}
    for columns in (None, by_ends):
        assert net_kw(load(folder / "end_time_0000.csv", columns=columns))["2024-06-16 23:45"] == 6
    for keys in ({}, {"interval_label": "start"}):
        hourly_kw = net_kw(load(folder / "ha_statistics_old.csv", **keys)).resample("h").mean()
        assert list(hourly_kw.groupby(hourly_kw.index.date).idxmax().dt.hour) == [18, 18, 18]


def test_the_change_of_the_clocks_may_be_written_by_the_old_clock(folder):
    name = "repeated_hour_as_0200.csv"
    assert_days(folder, name, load(folder / name, timezone="America/Chicago"))
    with asks_for("timezone"):
        load(folder / name)


def test_a_power_sensor_is_read_as_power(folder):
    assert load(folder / "ha_power.csv").load_kw.mean() == pytest.approx(1.0, abs=0.005)


def test_a_reversed_sign_is_warned_of_and_the_key_turns_it(folder):
    name = "net_sign_turned.csv"
    assert "night-export" in notes(load(folder / name))
    assert_days(folder, name, load(folder / name, turn_sign=True))


@pytest.mark.parametrize(
    ("name", "code", "values"),
    [
        ("net_zeros.csv", "zero-run", {"days": ["2024-06-15"]}),
        ("nem_V_no400.csv", "unknown-quality", {"count": 38, "days": ["2024-01-02"]}),
        ("gb_quality.xml", "estimated", {"count": 48}),
        ("gb_gas_wh.xml", "not-electric", {"count": 72}),
    ],
)
def test_what_is_doubtful_or_left_out_is_noted(folder, name, code, values):
    meters = load(folder / name)
    assert len(meters.homes) == 1
    assert values.items() <= notes(meters)[code].values.items()


def test_a_feed_reads_the_same_without_its_periods_and_beside_gas(folder):
    timed = net_kw(load(folder / "gb_quality.xml"))
    assert timed["2024-01-01 02:00"] == pytest.approx(1.02)
    for name in ("gb_noperiod.xml", "gb_gas_wh.xml"):
        pd.testing.assert_series_equal(net_kw(load(folder / name)), timed)


def test_the_tables_of_homes_are_read_with_a_note(folder):
    meters = load(folder / "homes_meters.csv")
    homes, told = describe_homes(Scenario(fleet={"table": folder / "homes_area_case.csv"}), meters)
    assert list(homes.area) == ["North", "North", "south"]
    assert by_code(told)["names-respelt"].values == {"names": {"north": "North"}}
    homes, told = describe_homes(
        Scenario(fleet={"table": folder / "homes_extra_column.csv"}), meters
    )
    assert list(homes.capacity_kwh) == [10, 12, 14]
    assert by_code(told)["unused-columns"].values == {"columns": ["remarks"]}
