"""Time zones, clock changes and changes of step."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.sim.meters.samples import (
    asks_for,
    assert_holds,
    fleet,
    load,
    notes,
    refused,
    rows_of,
    write,
)

CHANGES = [
    ("Europe/Berlin", "2023-10-28", 73),
    ("Europe/Berlin", "2023-03-25", 71),
    ("America/Los_Angeles", "2023-11-04", 73),
    ("Australia/Sydney", "2023-09-30", 71),
    ("Australia/Lord_Howe", "2023-04-01", 72.5),
    ("America/Santiago", "2023-09-02", 71),
    ("America/Havana", "2023-11-04", 73),
]
AUTUMN = fleet(first="2023-10-28", zone="Europe/Berlin")


def on_the_clock(table):
    return table.assign(timestamp=table.timestamp.dt.tz_localize(None))


def written_in(zone, table):
    return on_the_clock(table.assign(timestamp=table.timestamp.dt.tz_convert(zone)))


@pytest.mark.parametrize(("zone", "first", "hours"), CHANGES)
def test_offsets_utc_and_local_time_give_the_same_days(read, zone, first, hours):
    table = fleet(first=first, zone=zone)
    in_utc = table.assign(
        timestamp=table.timestamp.dt.tz_convert("UTC").dt.strftime("%Y-%m-%dT%H:%MZ")
    )
    for meters in (
        read(table),
        load(table),
        read(in_utc, timezone=zone),
        read(written_in("UTC", table), timezone=zone, file_timezone="UTC"),
        read(written_in("Etc/GMT-1", table), timezone=zone, file_timezone="+01:00"),
        read(on_the_clock(table), timezone=zone),
        read(on_the_clock(table)[::-1], timezone=zone),
        read(on_the_clock(table).sort_values("timestamp", kind="stable"), timezone=zone),
    ):
        assert_holds(meters, table)
        assert len(meters.starts) == 2 * hours
        assert list(meters.starts.hour) == list(table.timestamp.dt.hour[: len(meters.starts)])


@pytest.mark.parametrize("first", ["2023-10-28", "2023-03-25"])
def test_end_labels_may_use_the_clock_before_or_after_a_change(read, first):
    table = fleet(first=first, zone="Europe/Berlin")
    step = pd.Timedelta(minutes=30)
    by_new_clock = on_the_clock(table.assign(timestamp=table.timestamp + step))
    by_old_clock = table.assign(timestamp=on_the_clock(table).timestamp + step)
    for labelled in (by_new_clock, by_old_clock):
        assert_holds(read(labelled, timezone="Europe/Berlin", interval_label="end"), table)


def test_an_hour_that_repeats_in_every_home_shows_the_zone(read):
    meters = read(on_the_clock(AUTUMN))
    assert_holds(meters, AUTUMN)
    assert notes(meters)["zone-inferred"].values == {"zone": "Europe/Berlin"}


def test_an_hour_that_several_zones_repeat_is_asked_about(read):
    with asks_for("timezone") as asked:
        read(on_the_clock(fleet(first="2023-11-04", zone="America/Los_Angeles")))
    assert "America/Los_Angeles" in str(asked.value)


def test_a_duplicate_in_one_home_is_no_clock_change(read):
    table = fleet(first="2023-10-28", minutes=60)
    with refused("conflicting-readings", home="007"):
        read(pd.concat([table, table[26:27].assign(load_kw=9.0)]))


def test_shuffled_rows_of_a_repeated_hour_keep_their_energy_and_are_noted(read):
    first, second = (
        read(on_the_clock(AUTUMN).sample(frac=1, random_state=seed), timezone="Europe/Berlin")
        for seed in (0, 1)
    )
    np.testing.assert_array_equal(first.load_kw, second.load_kw)
    np.testing.assert_allclose(first.load_kw.sum(axis=1), rows_of(AUTUMN, "load_kw").sum(axis=1))
    assert "repeated-hour-unordered" in notes(first)


def test_a_missing_hour_without_a_zone_points_to_the_key(read):
    with refused("gap", maybe_clock_change=True):
        read(on_the_clock(fleet(first="2023-03-25", zone="Europe/Berlin")))


def test_a_skipped_hour_that_is_repaired_points_to_the_key():
    table = on_the_clock(fleet(first="2023-03-25", zone="Europe/Berlin"))
    assert notes(load(table, gaps="repair"))["hour-skipped"].values["days"] == ["2023-03-26"]


def numbered(table):
    days = table.timestamp.dt.date
    numbers = table.groupby(["home", days]).cumcount() + 1
    return table.assign(timestamp=days, Hour=numbers).rename(columns={"timestamp": "Date"})


def test_numbered_intervals_may_come_in_a_file_for_each_day(tmp_path):
    table = fleet(first="2023-03-24", zone="Europe/Berlin")
    for day, rows in numbered(table).groupby("Date"):
        write(tmp_path / f"{day}.csv", rows)
    assert_holds(load(tmp_path, timezone="Europe/Berlin"), table)


def test_the_first_24_quarters_of_a_day_are_not_taken_for_its_hours(tmp_path):
    table = fleet(minutes=15)
    for early, rows in numbered(table).groupby(table.timestamp.dt.hour < 6):
        write(tmp_path / f"{early}.csv", rows)
    assert_holds(load(tmp_path), table)
    with refused("numbered-step-unknown", line=2):
        load(tmp_path / "False.csv")


def test_a_zone_for_the_file_is_checked_and_is_idle_beside_offsets(read):
    unused = notes(read(AUTUMN, file_timezone="UTC"))["unused-key"]
    assert unused.values == {"key": "data.file_timezone"}
    with refused("unknown-zone", key="data.file_timezone"):
        read(on_the_clock(AUTUMN), file_timezone="Mars")


def test_a_reading_in_a_skipped_hour_is_refused(read):
    table = fleet(first="2023-03-25")
    with refused("reading-in-skipped-hour", line=54, standard_offset="+01:00"):
        read(table, timezone="Europe/Berlin")
    assert_holds(read(table, timezone="+01:00"), fleet(first="2023-03-25", zone="Etc/GMT-1"))


def test_utc_is_noted_and_a_header_can_declare_it(read):
    meters = read(fleet().rename(columns={"timestamp": "Start (UTC)"}))
    assert_holds(meters, fleet(zone="UTC"))
    assert "utc-days" in notes(meters)


def test_an_unknown_zone_gets_the_nearest_name(read):
    with refused("unknown-zone", suggested="Europe/Amsterdam"):
        read(fleet(), timezone="amsterdam")


def test_offsets_of_no_one_zone_need_the_key(read):
    parts = [fleet(homes=[zone], zone=zone).astype(str) for zone in ("UTC", "Asia/Tokyo")]
    with refused("no-zone-fits"):
        read(pd.concat(parts))


def test_hours_in_utc_are_shared_between_the_hours_of_a_half_hour_zone(read):
    table = fleet(minutes=60, zone="UTC")
    meters = read(table, timezone="Asia/Kolkata")
    hourly_kw = rows_of(table, "load_kw")
    np.testing.assert_allclose(meters.load_kw, (hourly_kw[:, 18:66] + hourly_kw[:, 19:67]) / 2)
    assert "readings-off-grid" in notes(meters)


def test_a_day_that_the_step_does_not_divide_is_left_out_and_noted():
    meters = load(AUTUMN, step_minutes=90)
    assert sorted(set(meters.starts.day)) == [28, 30]
    assert notes(meters)["uneven-day"].values["days"] == ["2023-10-29"]


STEPS = st.sampled_from([5, 10, 15, 20, 30, 45, 60, 90, 120])


@given(native=STEPS, wanted=STEPS)
def test_resampling_keeps_the_energy_up_to_every_instant(native, wanted):
    table = fleet(days=1, minutes=native)
    meters = load(table, step_minutes=wanted)
    so_far = np.append(0, np.cumsum(rows_of(table, "load_kw")[1]) * native)
    expected = np.interp(np.arange(wanted, 1441, wanted), np.arange(0, 1441, native), so_far)
    np.testing.assert_allclose(np.cumsum(meters.load_kw[1]) * wanted, expected)
    assert list(meters.starts) == list(fleet(days=1, minutes=wanted).timestamp.unique())
    assert ("held-level" in notes(meters)) == (wanted < native)


@given(
    minutes=st.lists(st.sampled_from([5, 10, 15, 30, 60]), min_size=4, max_size=4),
    label=st.sampled_from(["start", "end"]),
)
def test_steps_that_differ_by_home_and_by_day_keep_each_hours_energy(minutes, label):
    parts, hourly_kwh = [], []
    for index, step in enumerate(minutes):
        part = fleet(["ab"[index // 2]], f"2024-03-1{3 + index % 2}", days=1, minutes=step)
        part["timestamp"] += pd.Timedelta(minutes=step * (label == "end"))
        parts.append(part.drop(columns="pv_kw").rename(columns={"load_kw": "net_kwh"}))
        hourly_kwh.append(part.load_kw.to_numpy().reshape(24, -1).sum(axis=1))
    meters = load(pd.concat(parts), interval_label=label, step_minutes=60)
    np.testing.assert_allclose(meters.load_kw, np.reshape(hourly_kwh, (2, 48)))


def test_mixed_steps_default_to_the_longest_and_say_so():
    meters = load(pd.concat([fleet(["a"], minutes=15), fleet(["b"], minutes=60)]))
    assert meters.step_minutes == 60
    assert notes(meters)["resampled"].values == {"reading_minutes": [15, 60]}


def test_readings_every_half_minute_become_minutes():
    table = fleet(["a"], days=1, minutes=0.5)
    meters = load(table)
    np.testing.assert_allclose(meters.load_kw[0], table.load_kw.to_numpy().reshape(-1, 2).mean(1))
    assert meters.step_minutes == 1


def test_a_loggers_stray_seconds_are_rounded_and_noted(read):
    table = fleet()
    late = pd.to_timedelta(np.random.default_rng(0).integers(-5, 20, len(table)), "s")
    meters = read(table.assign(timestamp=table.timestamp + late))
    assert_holds(meters, table)
    assert "times-rounded" in notes(meters)


def test_daily_readings_are_refused(read):
    with refused("reading-too-long", hours=24):
        read(fleet(minutes=1440))
