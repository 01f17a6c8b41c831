"""A home's tariffs, phases, directions and meters add up to one home."""

import numpy as np
import pandas as pd
import pytest

from sim.meters.layouts.vocabulary import meaning
from tests.sim.meters.samples import (
    asks_for,
    assert_holds,
    fleet,
    load,
    notes,
    one_home,
    refused,
    write,
)

HOME = one_home(days=4)
TIMES = pd.DataFrame({"Start": HOME.timestamp})
NET_KW = HOME.load_kw - HOME.pv_kw
TAKEN_KW, GIVEN_KW = NET_KW.clip(lower=0), (-NET_KW).clip(lower=0)
DAY = HOME.timestamp.dt.day - 13


def columns(**named):
    return TIMES.assign(**{f"{name.replace('_', ' ')} (kW)": kw for name, kw in named.items()})


def rows(header, named):
    return pd.concat([TIMES.assign(**{header: name, "kW": kw}) for name, kw in named.items()])


def assert_net(meters, net_kw=NET_KW):
    np.testing.assert_allclose(meters.load_kw, [net_kw], atol=1e-9)


@pytest.mark.parametrize(
    ("name", "quantity", "unit", "parts"),
    [
        ("1-0:1.8.2 (kWh)", "import", "kWh", ("tariff 2",)),
        ("2.8.0", "export", None, ()),
        ("usagekWh", "load", "kWh", ()),
        ("energiaVertida_kWh", "export", "kWh", ()),
        ("Surplus Generation", "export", None, ()),
        ("Consumption from grid [Wh]", "import", "Wh", ()),
        ("Injectie Nacht", "export", None, ("tariff nacht",)),
        ("Bezug L2 (W)", "import", "W", ("phase 2",)),
        ("Home (kW)", "load", "kW", ()),
        ("Net import", None, None, ()),
    ],
)
def test_a_name_tells_its_channel(name, quantity, unit, parts):
    parsed = meaning(name)
    assert (parsed.quantity, parsed.unit, parsed.parts) == (quantity, unit, parts)


def test_a_total_beside_its_parts_is_counted_once():
    parts = {"net_L1": NET_KW / 4, "net_L2": NET_KW * 3 / 4, "net_T1": NET_KW, "net_T2": 0.0}
    assert_net(load(columns(**parts)))
    assert_net(load(columns(net=NET_KW, **parts)))
    with refused("ambiguous-part"):
        load(columns(net=NET_KW, net_night=1.0))


def test_a_register_that_is_idle_or_not_fitted_is_zero():
    night = HOME.timestamp.dt.hour < 5
    for heater_kw in (
        HOME.load_kw.where(night),
        HOME.load_kw.where(DAY < 2),
        HOME.load_kw * np.nan,
    ):
        meters = load(columns(Import=TAKEN_KW, controlled_load=heater_kw, Export=GIVEN_KW))
        assert_net(meters, NET_KW + heater_kw.fillna(0))
        assert "idle-register" in notes(meters)
    assert_net(
        load(columns(Import=TAKEN_KW.replace(0, np.nan), Export=GIVEN_KW.replace(0, np.nan)))
    )


@pytest.mark.parametrize(
    ("table", "lost"),
    [
        (columns(net_L1=NET_KW / 2, net_L2=(NET_KW / 2).where(DAY < 3)), 3),
        (columns(net_T1=NET_KW.where(DAY != 1), net_T2=0.0), 1),
        (columns(Import=TAKEN_KW.where(DAY < 3), Export=GIVEN_KW), 3),
        (columns(Import=TAKEN_KW, Export=GIVEN_KW.where(DAY != 1)), 1),
    ],
    ids=["phase", "tariff", "import", "export"],
)
def test_a_lost_reading_is_still_a_gap(table, lost):
    assert_net(load(table), NET_KW[lost != DAY])


def test_an_export_file_that_ends_early_leaves_a_gap(tmp_path):
    write(tmp_path / "barn_import.csv", TIMES.assign(kW=TAKEN_KW))
    write(tmp_path / "barn_export.csv", TIMES.assign(kW=GIVEN_KW)[DAY < 3])
    write(tmp_path / "barn_gas.csv", TIMES.assign(kW=9.0))
    meters = load(tmp_path)
    assert meters.homes == ("barn",)
    assert_net(meters, NET_KW[DAY < 3])


def test_a_homes_meters_add_up_or_follow_each_other():
    both = rows("Meter serial", {"m1": NET_KW / 4, "m2": NET_KW * 3 / 4})
    in_turn = TIMES.assign(**{"Meter serial": np.where(HOME.index < 70, "m1", "m2"), "kW": NET_KW})
    for table in (both, in_turn):
        assert_net(load(table.rename(columns={"kW": "Net kW"}).assign(Site="x")))
    with asks_for("join"):
        load(in_turn.rename(columns={"kW": "Net kW"}))


def test_a_type_column_is_never_offered_or_taken_as_the_home():
    table = rows("Register", {"K7": TAKEN_KW, "K9": GIVEN_KW})
    with asks_for("columns.import") as asked:
        load(table)
    assert "columns.home" not in str(asked.value)
    assert_net(load(table, columns={"import": "K7", "export": "K9"}))
    named = rows("Meter", {"Import": TAKEN_KW, "Export": GIVEN_KW})
    assert_net(load(named))
    with refused("channel-as-home"):
        load(named, columns={"home": "Meter"})


def test_a_column_that_only_describes_homes_changes_nothing():
    table = fleet()
    heating = table.home.map({"007": "gas", "7": "solar", "10": "electric"})
    assert_holds(load(table.assign(type=heating, phase="L" + table.home.str[0])), table)


def test_homes_may_be_called_like_channels(tmp_path):
    table = fleet(homes=["barn", "house", "L1", "Max", "night"])
    wide = table.pivot(index="timestamp", columns="home")
    wide.columns = [f"{home}_{name}" for name, home in wide]
    assert_holds(load(wide), table)
    table = fleet(homes=["a_battery", "a_solar", "max", "min", *(f"t{n}" for n in range(1, 7))])
    for home, home_rows in table.groupby("home"):
        write(tmp_path / f"{home}.csv", home_rows.drop(columns="home"))
    assert_holds(load(tmp_path), table)


def test_consumption_beside_export_is_import():
    assert_net(load(rows("Type", {"Consumption": TAKEN_KW, "Surplus Generation": GIVEN_KW})))
    assert_net(load(columns(Verbruik=TAKEN_KW, Teruglevering=GIVEN_KW, Opwek=np.nan)))


def test_tariffs_of_no_named_quantity_are_offered_as_one_import():
    with asks_for("columns.import", ["Day (kW)", "Night (kW)"]) as asked:
        load(columns(Day=TAKEN_KW, Night=0.0))
    assert "*" not in str(asked.value)


def test_a_file_may_be_called_like_its_sibling_but_for_the_channel(tmp_path):
    write(tmp_path / "Export.usage.x.csv", columns(Usage=TAKEN_KW))
    write(tmp_path / "Export.usage.x.export.csv", columns(Usage=GIVEN_KW))
    assert_net(load(tmp_path))


def test_names_that_may_be_homes_or_parts_are_asked_about(tmp_path):
    for number in (1, 2):
        write(tmp_path / f"flat_L{number}.csv", columns(net=NET_KW * number / 3))
    with asks_for("join", {"flat_L1": ["flat_L1", "flat_L2"]}):
        load(tmp_path)
    assert_net(load(tmp_path, join={"flat": "flat_*"}))
    apart = {name: name for name in ("flat_L1", "flat_L2")}
    assert load(tmp_path, join=apart).homes == tuple(apart)
    with refused("unknown-home", name="flat_L3"):
        load(tmp_path, join={"flat": "flat_L3"})
    with asks_for("columns.import"):
        load(columns(Import_1=TAKEN_KW, Import_2=TAKEN_KW))


def test_meters_that_only_take_and_only_give_are_asked_about(tmp_path):
    write(tmp_path / "4411.csv", columns(Import=TAKEN_KW))
    write(tmp_path / "4412.csv", columns(Export=GIVEN_KW))
    with asks_for("join", {"4411": ["4411", "4412"]}):
        load(tmp_path)
    assert_net(load(tmp_path, join={"farm": [4411, 4412]}))


def test_joined_exports_of_one_meter_count_their_overlap_once(tmp_path):
    write(tmp_path / "old.csv", columns(net=NET_KW)[DAY < 3])
    write(tmp_path / "new.csv", columns(net=NET_KW)[DAY > 1])
    assert_net(load(tmp_path, join={"farm": ["old", "new"]}))


def test_a_home_spelt_in_two_ways_is_one_unless_both_read_at_once():
    table = fleet(homes=["Flat 1"])
    meters = load(table.assign(home=np.where(table.index < 50, "Flat 1", "ｆｌａｔ1")))
    assert_holds(meters, table)
    assert "names-joined" in notes(meters)
    assert "names-alike" in notes(load(fleet(homes=["A", "a"])))


def test_estimates_are_counted_on_their_days():
    table = columns(net=NET_KW).assign(Status=np.where(DAY == 2, "E", "A"))
    assert notes(load(table))["estimated"].values == {"count": 48, "days": ["2024-03-15"]}
