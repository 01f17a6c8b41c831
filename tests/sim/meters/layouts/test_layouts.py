"""Tables arranged in other ways than the standard one."""

import numpy as np
import pandas as pd
import pytest

from tests.sim.meters.samples import (
    asks_for,
    assert_holds,
    csv_text,
    fleet,
    load,
    notes,
    one_home,
    refused,
    write,
)

TABLE = fleet()
KEYS = TABLE[["timestamp", "home"]]
NET_KW = TABLE.load_kw - TABLE.pv_kw
GRID = KEYS.assign(import_kw=NET_KW.clip(lower=0), export_kw=(-NET_KW).clip(lower=0))


def wide(values, name="{}"):
    table = KEYS.assign(value=values).pivot(index="timestamp", columns="home", values="value")
    return table.rename(columns=name.format)


def test_net_and_import_with_export_give_the_same_demand(read):
    assert_holds(read(KEYS.assign(net_kw=NET_KW)), TABLE, net=True)
    assert_holds(read(GRID), TABLE, net=True)


def test_pv_beside_a_grid_meter_gives_the_load(read):
    for table in (GRID, KEYS.assign(net_kw=NET_KW)):
        meters = read(table.assign(pv_kw=TABLE.pv_kw))
        assert_holds(meters, TABLE)
        assert "load-derived" in notes(meters)


def test_export_counted_as_negative_is_turned_and_noted(read):
    meters = read(GRID.assign(export_kw=-GRID.export_kw))
    assert_holds(meters, TABLE, net=True)
    assert "sign-inferred" in notes(meters)


def test_one_net_meter_makes_the_fleet_net(tmp_path):
    write(tmp_path / "gross.csv", TABLE[TABLE.home != "7"])
    write(tmp_path / "net.csv", KEYS.assign(net_kw=NET_KW)[TABLE.home == "7"])
    meters = load(tmp_path)
    assert_holds(meters, TABLE, net=True)
    assert notes(meters)["all-net"].values == {"homes": ["7"]}


@pytest.mark.parametrize(
    ("table", "key"),
    [
        (TABLE.rename(columns={"pv_kw": "pvv_kw"}), "columns.pv"),
        (TABLE.assign(usage_kwh=1), "columns.load"),
        (TABLE.rename(columns={"home": "Site"}).assign(Customer=1), "columns.home"),
        (wide(NET_KW).reset_index(), "columns.net"),
    ],
)
def test_columns_in_doubt_stop_with_the_key_that_settles_them(read, table, key):
    with asks_for(key):
        read(table)


def test_a_table_that_does_not_settle_the_demand_is_refused(read):
    with refused("load-or-import"):
        read(TABLE.rename(columns={"pv_kw": "export_kw"}))
    with refused("no-demand"):
        read(TABLE.drop(columns="load_kw"))


def test_columns_or_cells_that_may_name_homes_are_offered_as_such(read):
    with asks_for("columns.net") as asked:
        read(wide(NET_KW).reset_index())
    assert 'data.columns = {net = "*"}' in str(asked.value)
    with refused("questions") as asked:
        read(TABLE.rename(columns={"home": "Bolig"}))
    assert "data.columns.home" in str(asked.value)


def test_any_table_is_read_through_a_mapping(read):
    table = pd.DataFrame(
        {
            "Anlage": TABLE.home,
            "Datum": TABLE.timestamp.dt.strftime("%d.%m.%Y"),
            "Uhrzeit": TABLE.timestamp.dt.strftime("%H:%M"),
            "Haus": TABLE.load_kw * 250,
            "Boiler": TABLE.load_kw * 250,
            "Dach": TABLE.pv_kw * 500,
            "Status": "ok",
        }
    )
    text = "Lastgang\n" + csv_text(table, sep=";", decimal=",")
    columns = {"timestamp": ["Datum", "Uhrzeit"], "home": "anlage", "load": ["Haus", "Boiler"]}
    meters = read(text, columns={**columns, "pv": "Dach"}, unit="Wh")
    assert_holds(meters, TABLE)
    assert notes(meters)["unused-columns"].values["columns"] == ['"Status"']
    with refused("no-such-column", role="pv") as caught:
        read(text, columns={**columns, "pv": "Dahc"}, unit="Wh")
    assert "Dach" in caught.value.values["nearest"]


def test_one_column_for_each_home(read):
    named = wide(TABLE.load_kw, "{}_load_kw").join(wide(TABLE.pv_kw * 1000, "PV (W) {}"))
    assert_holds(read(named.reset_index()), TABLE)
    bare = wide(NET_KW).reset_index()
    assert_holds(read(bare, columns={"net": "*"}, unit="kW"), TABLE, net=True)
    both = wide(TABLE.load_kw, "{} (kW)").join(wide(TABLE.pv_kw, "{} roof (kW)")).reset_index()
    assert_holds(read(both, columns={"load": "*", "pv": "* roof"}), TABLE)


def test_a_sheet_named_after_a_quantity_holds_it_for_each_home(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        wide(TABLE.load_kw).to_excel(book, sheet_name="Load kW")
        wide(TABLE.pv_kw).to_excel(book, sheet_name="PV kW")
    assert_holds(load(tmp_path / "book.xlsx"), TABLE)


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("{home}.csv", ""),
        ("{home}.csv", "*.csv"),
        ("{home}/export.csv", "*/export.csv"),
        ("{home}_2024-03-{day}.csv", ""),
        ("{day}/{home}.csv", "**/*.csv"),
    ],
)
def test_one_file_for_each_home_names_it(tmp_path, name, source):
    folder = tmp_path / "exports [2024]"
    paths = [name.format(home=row.home, day=row.timestamp.day) for row in TABLE.itertuples()]
    for path, rows in TABLE.groupby(np.array(paths)):
        write(folder / path, rows.drop(columns="home"))
    write(folder / "notes.pdf", "not data")
    meters = load(folder / source)
    assert_holds(meters, TABLE)
    skipped = [note.values["names"] for note in meters.notes if note.code == "unused-files"]
    assert skipped == [["notes.pdf"]] * (not source)
    assert "exports" not in meters.label + "".join(note.message for note in meters.notes)


def test_enphase_uses_consumption_and_not_the_grid_columns_behind_a_battery(read):
    home = one_home(minutes=15)
    table = pd.DataFrame(
        {
            "Date/Time": home.timestamp.dt.strftime("%m/%d/%Y %H:%M"),
            "Energy Produced (Wh)": home.pv_kw * 250,
            "Energy Consumed (Wh)": home.load_kw * 250,
            "Exported to Grid (Wh)": 1,
            "Imported from Grid (Wh)": 2,
        }
    )
    assert_holds(read(csv_text(table[3:]) + "Total,1,2,3,4\n"), home[96:])


def test_aiseg2_adds_the_connected_pv_systems(read):
    home = one_home(zone="Asia/Tokyo")
    rows = [
        f"{start:%Y%m%d%H%M%z},-,{pv_kw * 100},{pv_kw * 400},1,2,{load_kw * 500}"
        for start, load_kw, pv_kw in home.itertuples(index=False)
    ]
    header = (
        "計測日時,太陽光発電(創蓄パワコン),太陽光発電(PV1),太陽光発電(PV2),台所,台所,使用電力量"
    )
    assert_holds(read("\n".join([header, *rows]), "shift_jis"), home)


def ausgrid(days):
    """`days` holds (customer, category, date, 48 values)."""
    ends = [f"{minutes // 60 % 24}:{minutes % 60:02}" for minutes in range(30, 1441, 30)]
    lines = [f"{home},{kind},{date},{','.join(map(str, kwh))}" for home, kind, date, kwh in days]
    return "\n".join(["A title", ",".join(["Customer,Consumption Category,date", *ends]), *lines])


def test_ausgrid_adds_controlled_load_and_reads_day_first(read):
    ramp = np.arange(48) / 100
    days = [(1, "GC", ramp), (1, "CL", [1] * 48), (1, "GG", ramp), (2, "GC", ramp), (2, "GG", ramp)]
    meters = read(ausgrid([(home, kind, "2/07/2012", kwh) for home, kind, kwh in days]))
    assert str(meters.starts[0]) == "2012-07-02 00:00:00"
    np.testing.assert_allclose(meters.load_kw, [2 * ramp + 2, 2 * ramp])
    np.testing.assert_allclose(meters.pv_kw, [2 * ramp, 2 * ramp])


def test_ausgrid_clock_changes_are_undone_with_the_zone(read):
    spring, autumn = np.ones((2, 48))
    spring[4:6], autumn[4:6] = 0, 2
    days = [(1, "GC", "7-Oct-12", spring), (1, "GC", "7-Apr-13", autumn)]
    meters = read(ausgrid(days), timezone="Australia/Sydney")
    np.testing.assert_array_equal(meters.load_kw, np.full((1, 46 + 50), 2.0))


def test_a_mapped_role_that_the_layout_has_no_use_for_is_noted(read):
    text = ausgrid([(1, "GC", "2/07/2012", np.arange(48) / 100)])
    unused = notes(read(text, columns={"home": "Postcode"}))["unused-key"]
    assert unused.values == {"key": "data.columns.home"}
