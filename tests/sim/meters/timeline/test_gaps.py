"""Missing, repeated and implausible readings."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sim.meters.importer import import_meters
from sim.scenario.data_section import DataSection
from tests.sim.meters.samples import (
    assert_holds,
    fleet,
    load,
    notes,
    refused,
    rows_of,
    write,
)

TABLE = fleet()


def test_an_empty_cell_in_a_standard_table_is_an_error_with_its_line(read):
    table = TABLE.copy()
    table.loc[150, "pv_kw"] = np.nan
    with refused("gap", home="7", start="2024-03-13 03:00") as caught:
        read(table)
    assert "line 152" in str(caught.value)


@pytest.mark.parametrize("row", [0, 150, len(TABLE) - 1])
def test_a_missing_row_in_a_standard_table_is_an_error(read, row):
    moment = f"{TABLE.timestamp[row]:%Y-%m-%d %H:%M}"
    with refused("gap", home=TABLE.home[row], start=moment):
        read(TABLE.drop(index=row))


def test_other_layouts_repair_unless_told_not_to(read):
    table = TABLE.drop(index=150).rename(columns={"timestamp": "Start"})
    assert notes(read(table))["interpolated"].values["count"] == 1
    with refused("gap", home="7"):
        read(table, gaps="error")


def test_absent_days_and_partial_ends_are_noted_not_refused(read):
    table = fleet(days=6)
    inside = table.timestamp.between("2024-03-13 09:00", "2024-03-18 12:00")
    meters = read(table[inside & (table.timestamp.dt.day != 15)])
    assert_holds(meters, table[table.timestamp.dt.day.isin([14, 16, 17])])
    assert notes(meters)["partial-day"].values["days"] == ["2024-03-13", "2024-03-18"]
    assert notes(meters)["days-absent"].values["days"] == ["2024-03-15"]


@given(
    gaps=st.dictionaries(st.integers(0, 22), st.integers(1, 4), min_size=1, max_size=6),
    blank=st.booleans(),
)
def test_short_gaps_are_straight_lines_and_each_is_reported(gaps, blank):
    rows = [145 + 6 * place + step for place, length in gaps.items() for step in range(length)]
    holed = TABLE.copy()
    holed.loc[rows, ["load_kw", "pv_kw"]] = np.nan
    imported = import_meters(holed if blank else holed.dropna(), DataSection(gaps="repair"))
    lines = holed[["load_kw", "pv_kw"]].interpolate()
    assert_holds(imported.meters, holed.assign(**lines))
    assert list(imported.gaps.minutes) == [30 * gaps[place] for place in sorted(gaps)]
    assert set(imported.gaps.action) == {"interpolated"}


def test_a_missing_row_of_energy_is_a_gap_and_not_a_longer_step():
    table = TABLE.drop(index=150).rename(columns={"load_kw": "load_kwh", "pv_kw": "pv_kwh"})
    meters = load(table, gaps="repair")
    assert meters.load_kw[1, 5] == 2 * TABLE.load_kw[149]


def test_a_long_gap_costs_the_day_where_homes_are_few():
    table = fleet(days=5)
    meters = load(table.drop(index=range(60, 65)), gaps="repair")
    assert_holds(meters, table[table.timestamp.dt.day != 14])
    assert notes(meters)["days-left-out"].values["days"] == ["2024-03-14"]


def test_a_long_gap_costs_the_home_where_days_are_few():
    table = fleet(homes=list("abcde"))
    meters = load(table.drop(index=range(60, 65)), gaps="repair")
    assert_holds(meters, table[table.home != "a"])
    assert notes(meters)["homes-left-out"].values == {"homes": ["a"]}


def test_nothing_is_interpolated_across_an_absent_day():
    table = fleet(homes=["a"], days=4)
    meters = load(table.drop(index=range(47, 96)), gaps="repair")
    assert_holds(meters, table[96:])


@given(st.sets(st.tuples(st.integers(0, 3), st.integers(0, 4)), max_size=10))
def test_whatever_is_kept_is_as_measured_and_whatever_is_lost_is_listed(holes):
    table = fleet(homes=list("abcd"), days=5, minutes=60)
    rows = [120 * home + 24 * day + hour for home, day in holes for hour in (9, 10, 11)]
    imported = import_meters(table.drop(index=rows), DataSection(gaps="repair"))
    meters = imported.meters
    assert_holds(meters, table[table.home.isin(meters.homes) & table.timestamp.isin(meters.starts)])
    listed = {("abcd".index(gap.home), gap.start.day - 13) for gap in imported.gaps.itertuples()}
    assert listed == holes
    whole_homes, whole_days = 4 - len({h for h, _ in holes}), 5 - len({d for _, d in holes})
    assert meters.load_kw.size >= 24 * max(5 * whole_homes, 4 * whole_days)


def test_data_with_no_whole_day_are_refused(read):
    with refused("no-whole-day"):
        read(fleet(["a"])[5:40])
    with refused("no-complete-day"):
        read(TABLE.assign(pv_kw=np.nan), gaps="repair")


def test_equal_duplicates_are_dropped_and_counted(read):
    meters = read(pd.concat([TABLE, TABLE[10:13]]))
    assert_holds(meters, TABLE)
    assert notes(meters)["duplicates"].values["count"] == 3


def test_conflicting_duplicates_give_both_lines(read):
    with refused("conflicting-readings", home="007", lines=[12, 434]):
        read(pd.concat([TABLE, TABLE[10:11].assign(load_kw=9.0)]))


def test_files_may_overlap_only_where_they_agree(tmp_path):
    write(tmp_path / "a.csv", TABLE[:100])
    write(tmp_path / "b.csv", TABLE[90:])
    assert_holds(load(tmp_path), TABLE)
    write(tmp_path / "b.csv", TABLE[90:].assign(load_kw=9.0))
    with refused("conflicting-files", home="007") as caught:
        load(tmp_path)
    assert all(place in str(caught.value) for place in ("a.csv, line 92", "b.csv, line 2:"))


@pytest.mark.parametrize(
    ("column", "change", "code"),
    [
        ("pv_kw", lambda kw: np.roll(kw, 24), "night-pv"),
        ("pv_kw", lambda kw: 0 * kw, "no-pv"),
        ("pv_kw", lambda kw: kw * (np.arange(len(kw)) < 96), "dark-days"),
        ("pv_kw", lambda kw: 1000 * kw, "too-large"),
        ("load_kw", lambda kw: 1000 * kw, "too-large"),
        ("load_kw", lambda kw: kw / 1000, "too-small"),
        ("load_kw", lambda kw: kw * (np.arange(len(kw)) >= 48), "constant-day"),
        ("load_kw", lambda kw: np.append(kw[1:], 9999), "spike"),
        ("load_kw", lambda kw: kw - 1, "negative-load"),
        ("load_kw", lambda kw: np.cumsum(kw) / 10, "only-rises"),
    ],
)
def test_odd_readings_are_kept_and_their_home_is_named(column, change, code):
    table = fleet(days=5)
    table.loc[table.home == "7", column] = change(rows_of(table, column)[1])
    meters = load(table)
    assert_holds(meters, table)
    assert notes(meters)[code].values["homes"] == ["7"]
