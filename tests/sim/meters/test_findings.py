"""Checks on complete readings and on names, and the days that a note is about."""

import datetime
import pickle

import numpy as np
import pytest

from scheduling.errors import InputError
from sim import Scenario
from sim.inputs.homes import describe_homes
from tests.sim.meters.samples import assert_holds, fleet, load, notes, write

TABLE = fleet(days=6)
NET = TABLE[["timestamp", "home"]].assign(net_kw=TABLE.load_kw - TABLE.pv_kw)


def march(*days):
    return [datetime.date(2024, 3, day) for day in days]


def test_only_findings_on_the_days_asked_for_are_told():
    table = TABLE.assign(pv_kw=TABLE.pv_kw * (TABLE.home != "10"))
    table.loc[10, "load_kw"] = table.loc[288 + 200, "load_kw"] = 999
    table = table.drop(index=[20, 25, 288 + 210])
    meters = pickle.loads(pickle.dumps(load(table[table.timestamp.dt.day != 15], gaps="repair")))
    assert meters.notes_about(march(*range(13, 19))) == meters.notes
    assert "Interpolated 3 gaps" in notes(meters)
    late = "\n".join(meters.notes_about(march(16, 17)))
    assert "Interpolated 1 gap of up to 2 hours in home 7, on 2024-03-17." in late
    assert "beyond 200 kW in home 7." in late
    assert "03-13" not in late
    assert "03-15" not in late
    assert "No home has readings on 1 day" in "\n".join(meters.notes_about(march(14, 16)))
    (general,) = meters.notes_about(march(18))
    assert general.startswith("No PV at all in home 10")


def test_a_reversed_meter_is_named_and_the_key_turns_it_alone():
    turned = NET.assign(net_kw=NET.net_kw * np.where(NET.home == "7", -1, 1))
    assert "Export on nearly every night in home 7." in notes(load(turned))
    meters = load(turned, turn_sign=7)
    assert_holds(meters, TABLE, net=True)
    assert "every night" not in notes(meters)
    with pytest.raises(InputError, match="names home 8"):
        load(turned, turn_sign=[8])


@pytest.mark.parametrize(("steps", "flagged"), [(5, False), (6, True)])
def test_hours_of_zeros_are_flagged(steps, flagged):
    table = NET.copy()
    table.loc[60 : 59 + steps, "net_kw"] = 0
    assert ("zero net demand in home 007" in notes(load(table))) == flagged


def test_pv_far_from_midday_points_to_the_zone():
    table = fleet(zone="America/Los_Angeles")
    assert "midday" not in notes(load(table))
    assert "centred on 16:0" in notes(load(table, timezone="America/Halifax"))


@pytest.mark.parametrize(
    ("code_page", "name"), [("cp1250", "Łódź"), ("cp1251", "Дача"), ("gbk", "北京")]
)
def test_names_in_any_code_page_are_read_with_the_key(tmp_path, code_page, name):
    table = fleet(homes=[name])
    path = write(tmp_path / "a.csv", table, code_page)
    assert_holds(load(path, encoding=code_page), table)
    assert "a guess. If names look wrong, set data.encoding" in notes(load(path))


@pytest.mark.parametrize("encoding", ["cp1250", "utf-8", "utf-16"])
def test_the_code_page_yields_to_unicode(tmp_path, encoding):
    table = fleet(homes=["Łódź"])
    meters = load(write(tmp_path / "a.csv", table, encoding), encoding="windows-1250")
    assert_holds(meters, table)
    assert not meters.notes


@pytest.mark.parametrize("name", ["klingon", "hex", "", "a\0"])
def test_what_is_no_code_page_is_refused(name):
    with pytest.raises(InputError, match="code page"):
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
    with pytest.raises(InputError, match='one home as "b" and "B"'):
        homes_of(tmp_path, "home,capacity_kwh\nb,1\nB,2")
