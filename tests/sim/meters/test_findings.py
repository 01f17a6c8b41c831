"""Checks on complete readings and on names, and the days that a note is about."""

import datetime
import pickle

import numpy as np
import pytest

from sim import Scenario
from sim.inputs.homes import describe_homes
from tests.sim.meters.samples import assert_holds, fleet, load, notes, refused, write

from helpers import by_code

TABLE = fleet(days=6)
NET = TABLE[["timestamp", "home"]].assign(net_kw=TABLE.load_kw - TABLE.pv_kw)


def march(*days):
    return [datetime.date(2024, 3, day) for day in days]


def test_only_findings_on_the_days_asked_for_are_told():
    table = TABLE.assign(pv_kw=TABLE.pv_kw * (TABLE.home != "10"))
    table.loc[10, "load_kw"] = table.loc[288 + 200, "load_kw"] = 999
    table = table.drop(index=[20, 25, 288 + 210])
    meters = pickle.loads(pickle.dumps(load(table[table.timestamp.dt.day != 15], gaps="repair")))
    every_day = meters.notes_about(march(*range(13, 19)))
    assert [note.message for note in every_day] == [note.message for note in meters.notes]
    assert notes(meters)["interpolated"].values["count"] == 3
    late = by_code(meters.notes_about(march(16, 17)))
    assert late.keys() == {"interpolated", "spike", "no-pv"}
    for code in ("interpolated", "spike"):
        assert late[code].values == {"count": 1, "days": ["2024-03-17"], "homes": ["7"]}
    sentence = "Interpolated 1 gap of up to 2 hours in home 7, on 2024-03-17."
    assert late["interpolated"].message == sentence
    assert by_code(meters.notes_about(march(14, 16)))["days-absent"].values["count"] == 1
    (general,) = meters.notes_about(march(18))
    assert (general.code, general.values) == ("no-pv", {"homes": ["10"]})


def test_a_partial_day_that_is_used_after_all_is_no_longer_said_to_be_left_out():
    meters = load(TABLE[TABLE.timestamp.between("2024-03-13 09:00", "2024-03-18 12:00")])
    first_only = notes(meters.without_partial_day_notes(march(18)))["partial-day"]
    assert first_only.values["days"] == ["2024-03-13"]
    assert not meters.without_partial_day_notes(march(13, 18)).notes


def test_a_reversed_meter_is_named_and_the_key_turns_it_alone():
    turned = NET.assign(net_kw=NET.net_kw * np.where(NET.home == "7", -1, 1))
    assert notes(load(turned))["night-export"].values == {"homes": ["7"]}
    meters = load(turned, turn_sign=7)
    assert_holds(meters, TABLE, net=True)
    assert "night-export" not in notes(meters)
    with refused("unknown-home", name="8"):
        load(turned, turn_sign=[8])


@pytest.mark.parametrize(("steps", "flagged"), [(5, False), (6, True)])
def test_hours_of_zeros_are_flagged(steps, flagged):
    table = NET.copy()
    table.loc[60 : 59 + steps, "net_kw"] = 0
    found = [(note.code, note.values["homes"]) for note in load(table).notes]
    assert found == [("zero-run", ["007"])] * flagged


def test_pv_far_from_midday_points_to_the_zone():
    table = fleet(zone="America/Los_Angeles")
    assert "pv-off-noon" not in notes(load(table))
    note = notes(load(table, timezone="America/Halifax"))["pv-off-noon"]
    assert 16 <= note.values["centre_hours"] < 16 + 10 / 60


@pytest.mark.parametrize(
    ("code_page", "name"), [("cp1250", "Łódź"), ("cp1251", "Дача"), ("gbk", "北京")]
)
def test_names_in_any_code_page_are_read_with_the_key(tmp_path, code_page, name):
    table = fleet(homes=[name])
    path = write(tmp_path / "a.csv", table, code_page)
    assert_holds(load(path, encoding=code_page), table)
    assert "encoding-guessed" in notes(load(path))


@pytest.mark.parametrize("encoding", ["cp1250", "utf-8", "utf-16"])
def test_the_code_page_yields_to_unicode(tmp_path, encoding):
    table = fleet(homes=["Łódź"])
    meters = load(write(tmp_path / "a.csv", table, encoding), encoding="windows-1250")
    assert_holds(meters, table)
    assert not meters.notes


@pytest.mark.parametrize("name", ["klingon", "hex", "", "a\0"])
def test_what_is_no_code_page_is_refused(name):
    with refused("invalid-keys", keys=["data.encoding"]):
        Scenario(data={"encoding": name})


def homes_of(tmp_path, text, **sections):
    table = write(tmp_path / "homes.csv", text)
    scenario = Scenario(fleet={"table": table}, **sections)
    return describe_homes(scenario, load(fleet(homes=["Flat 1", "b", "c"])))


def test_names_in_the_table_of_homes_take_one_spelling(tmp_path):
    text = "home,area,remarks\nflat1,North End,new roof\nｂ,north  end,\nc,SOUTH,"
    homes, told = homes_of(tmp_path, text, areas={"south": {}})
    assert homes.area.to_dict() == {"Flat 1": "North End", "b": "North End", "c": "south"}
    assert len(told) == 3
    with refused("duplicate-name", names=["b", "B"]):
        homes_of(tmp_path, "home,capacity_kwh\nb,1\nB,2")
