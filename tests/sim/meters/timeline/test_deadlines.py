"""Repairs that use only what was known in time, stray rows, and exports of part of a day."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sim.meters.sources import load_meters
from sim.meters.timeline.strays import without_stray_readings
from sim.scenario.data_section import DataSection
from sim.text.diagnostics import Severity
from tests.sim.meters.samples import fleet, notes, rows_of

TABLE = fleet()
MORNING = TABLE[TABLE.timestamp < "2024-03-15 11:00"]
COUNTER = {"unit": "cumulative kWh", "interval_label": "end"}


def read(table, gate_hours=12.0, **keys):
    return load_meters(DataSection(gaps="repair", **keys), table, True, False, gate_hours)


def as_read(meters):
    return meters.with_partial_days or meters


def as_counters(table):
    kwh = table.groupby("home").load_kw.cumsum() / 2
    ends = table.timestamp + pd.Timedelta(minutes=30)
    return pd.DataFrame({"time": ends, "home": table.home, "import": kwh})


@pytest.mark.parametrize("counters", [False, True])
@pytest.mark.parametrize(("gate_hours", "clock"), [(12, "12:00"), (12, "00:00"), (0, "00:00")])
def test_readings_after_a_deadline_change_nothing_before_it(counters, gate_hours, clock):
    table = fleet(homes=[*"abcdefghijkl"], first="2024-03-30", zone="Europe/Paris")
    deadline = pd.Timestamp(f"2024-04-01 {clock}", tz="Europe/Paris")
    steps = (table.timestamp - deadline) / pd.Timedelta(minutes=30)
    rng, home = np.random.default_rng(0), pd.factorize(table.home)[0]
    begins = rng.permutation(12)[home] % 4 + 1

    def before(gate_hours, seed):
        rng = np.random.default_rng(seed)
        later_kw = table.load_kw.mask(steps >= 0, rng.uniform(0, 3, len(table)))
        rows = table.assign(load_kw=later_kw)
        rows = as_counters(rows) if counters else rows
        holed = rows[(steps < -begins) | (steps >= rng.choice([0, 0, 0, 1, 2, 6], 12)[home])]
        meters = as_read(
            read(holed, gate_hours, timezone="Europe/Paris", **COUNTER if counters else {})
        )
        return meters.load_kw[:, meters.starts < deadline]

    first = before(gate_hours, 1)
    assert np.isfinite(first[:, -4:]).all()
    np.testing.assert_allclose(before(gate_hours, 2), first, rtol=0, atol=1e-9)
    assert np.nanmax(np.abs(before(None, 1) - before(None, 2))) > 0.01


def test_a_gap_is_held_until_the_gate_and_a_line_after_it():
    meters, load_kw = read(TABLE.drop(index=[71, 72])), rows_of(TABLE, "load_kw")[0]
    line_kw = (load_kw[70] + 2 * load_kw[73]) / 3
    np.testing.assert_allclose(meters.load_kw[0, 71:73], [load_kw[70], line_kw])
    for code in ("held-until-gate", "interpolated"):
        assert notes(meters)[code].values == {"count": 1, "days": ["2024-03-14"], "homes": ["007"]}


def test_a_long_gap_after_the_gate_costs_no_home():
    table = fleet(homes=[*"abcde"]).drop(index=range(130, 140))
    assert len(read(table, None).homes) == 4
    for day in (None, datetime.date(2024, 3, 16)):
        assert len(read(table, day=day).homes) == 5


@pytest.mark.parametrize(
    ("homes", "times"),
    [
        (["7"], ["2024-03-19 09:07"]),
        (["007", "7", "10"], ["2024-03-19 09:00", "2025-03-15 11:00"]),
        (["10"], ["2024-03-15 16:00"]),
        (["7"], pd.date_range("2024-03-17", periods=48, freq="30min")),
    ],
)
def test_stray_rows_change_nothing_and_are_named(homes, times):
    rows = [(pd.Timestamp(time), home, 1.0, 0.0) for home in homes for time in times]
    meters = read(pd.concat([MORNING, pd.DataFrame(rows, columns=MORNING.columns)]))
    np.testing.assert_array_equal(as_read(meters).load_kw, as_read(read(MORNING)).load_kw)
    note = notes(meters)["stray-readings"]
    assert (note.severity, note.values["count"]) == (Severity.CRITICAL, len(rows))
    assert set(note.values["homes"]) == set(homes)


def test_a_counter_is_not_taken_as_at_rest_until_a_stray_row():
    table = as_counters(MORNING)
    stray = table[-1:].assign(time=pd.Timestamp("2024-03-19"))
    meters, sound = (as_read(read(rows, **COUNTER)) for rows in (pd.concat([table, stray]), table))
    np.testing.assert_array_equal(meters.load_kw, sound.load_kw)


def test_stored_readings_lose_a_stray_tail_but_not_a_fleet_that_is_back():
    whole = read(TABLE)
    load_kw = np.where(np.arange(144) < 70, whole.load_kw, np.nan)
    meters = replace(whole, load_kw=load_kw, pv_kw=None, battery={"soc": np.ones((3, 144))})
    assert without_stray_readings(meters) is meters
    load_kw[1, 120] = 1
    sound = without_stray_readings(meters)
    np.testing.assert_array_equal(sound.load_kw, load_kw[:, :96])
    assert np.isnan(sound.battery["soc"][:, 70:]).all()
    assert notes(sound)["stray-readings"].values["first"] == "2024-03-15 12:00"
    load_kw[:, 120:123] = 1
    assert without_stray_readings(meters) is meters


@pytest.mark.parametrize("steps", [1, 2, 21, 24])
@pytest.mark.parametrize("first", [0, 94, 96])
def test_an_export_keeps_its_morning_with_or_without_a_whole_day(first, steps):
    wanted = (np.arange(144) >= first) & (np.arange(144) < 96 + steps)
    meters = read(TABLE[np.tile(wanted, 3)], step_minutes=30)
    expected_kw = np.where(wanted, rows_of(TABLE, "load_kw"), np.nan)[:, first // 48 * 48 :]
    np.testing.assert_array_equal(meters.with_partial_days.load_kw, expected_kw)
    assert (len(meters.starts), bool(meters.no_whole_day)) == ((0, True) if first else (96, False))
