"""Readings of batteries, and the demand before them."""

import numpy as np
import pandas as pd
import pytest

from sim.meters.export import write_standard_table
from sim.meters.meter_data import resample
from tests.sim.meters.samples import (
    asks_for,
    assert_holds,
    fleet,
    load,
    notes,
    refused,
    rows_of,
)


def with_batteries(table):
    """Batteries of 10 kWh that follow the surplus, 90% efficient each way, with an export limit."""
    surplus_kw = rows_of(table, "pv_kw") - rows_of(table, "load_kw")
    battery_kw, soc = np.zeros((2, *surplus_kw.shape))
    kwh = np.full(len(surplus_kw), 5.0)
    for step, wanted_kw in enumerate(surplus_kw.T):
        battery_kw[:, step] = kw = np.clip(wanted_kw / 2, -kwh * 1.8, (10 - kwh) / 0.45)
        kwh = kwh + np.where(kw > 0, 0.9 * kw, kw / 0.9) / 2
        soc[:, step] = kwh.clip(0, 10) / 10
    curtailed_kw = (surplus_kw - battery_kw - 1).clip(min=0)
    return table.assign(
        battery_kw=battery_kw.ravel(),
        soc=soc.ravel(),
        curtailed_kw=curtailed_kw.ravel(),
        net_kw=(battery_kw + curtailed_kw - surplus_kw).ravel(),
    )


TRUE = with_batteries(fleet())
NET = TRUE.drop(columns=["load_kw", "pv_kw"])
GROSS = TRUE.drop(columns="net_kw").assign(pv_kw=TRUE.pv_kw - TRUE.curtailed_kw)
ONE = TRUE[TRUE.home == "7"]
GRID_KW = ONE.load_kw - ONE.pv_kw + ONE.battery_kw
CHARGE_KW, DISCHARGE_KW = ONE.battery_kw.clip(lower=0), (-ONE.battery_kw).clip(lower=0)


def assert_battery(meters, table, names=("battery_kw", "soc", "curtailed_kw")):
    assert set(meters.battery) == set(names)
    for name in names:
        np.testing.assert_allclose(meters.battery[name], rows_of(table, name), rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("table", "keys", "net"),
    [
        (GROSS, {}, False),
        (NET, {}, True),
        (NET.assign(pv_kw=GROSS.pv_kw), {}, False),
        (NET.assign(net_kw=-NET.net_kw, soc=100 * NET.soc), {"turn_sign": True}, True),
    ],
)
def test_demand_is_that_before_the_battery_and_reads_back_the_same(tmp_path, table, keys, net):
    meters = load(table, **keys)
    write_standard_table(meters, tmp_path / "table.csv")
    for read in (meters, load(tmp_path / "table.csv")):
        assert_holds(read, TRUE, net)
        assert_battery(read, TRUE)
    assert_battery(meters.subset(("7",)), ONE)


def test_a_charge_given_for_the_start_of_a_step_is_moved_to_the_end_of_the_one_before():
    meters = load(NET.assign(soc=NET.groupby("home").soc.shift(fill_value=0.5)))
    assert_battery(meters, TRUE.assign(soc=TRUE.soc.mask(TRUE.timestamp == TRUE.timestamp.max())))
    assert len(notes(meters)["soc-at-start"].values["homes"]) == 3
    assert not {"soc-at-start", "soc-at-end"} & set(notes(load(NET)))
    assert "soc-at-end" in notes(load(GROSS.drop(columns="battery_kw")))


def test_other_steps_keep_the_energy_and_invent_no_charge():
    soc, meters = rows_of(TRUE, "soc"), load(NET)
    hourly, fine = resample(meters, 60).battery, resample(meters, 15).battery
    np.testing.assert_allclose(2 * hourly["battery_kw"].sum(1), rows_of(TRUE, "battery_kw").sum(1))
    np.testing.assert_allclose(hourly["soc"], soc[:, 1::2])
    np.testing.assert_allclose(fine["soc"][:, 1::2], soc)
    assert np.isnan(fine["soc"][:, ::2]).all()


def test_a_blank_battery_is_a_gap_only_at_a_net_meter_and_is_never_filled(tmp_path):
    blank = (TRUE.index == 150) | (TRUE.home == "10")
    assert_holds(load(GROSS.assign(battery_kw=TRUE.battery_kw.mask(blank))), TRUE)
    table = NET.assign(battery_kw=TRUE.battery_kw.mask(blank)).drop(columns="curtailed_kw")
    with refused("gap", home="7"):
        load(table)
    meters = load(table, gaps="repair")
    write_standard_table(meters, tmp_path / "table.parquet")
    for read in (meters, load(tmp_path / "table.parquet")):
        assert_battery(read, table, ("battery_kw", "soc"))
        np.testing.assert_allclose(read.load_kw[2], rows_of(NET, "net_kw")[2])
        assert read.load_kw[1, 6] == pytest.approx(read.load_kw[1, [5, 7]].mean())


def test_a_battery_that_counts_the_wrong_way_is_named():
    table = NET.assign(battery_kw=-NET.battery_kw)
    assert len(notes(load(table))["battery-reversed"].values["homes"]) == 3
    assert_holds(load(table, columns={"discharge": "battery_kw"}), TRUE, net=True)


SOLAR = {"Consumption (kW)": ONE.load_kw, "Solar (kW)": ONE.pv_kw}
METER = {"Import (kW)": GRID_KW.clip(lower=0), "Export (kW)": (-GRID_KW).clip(lower=0)}
PERCENT = (100 * ONE.soc).map("{:.9f} %".format)


def export(columns):
    return pd.DataFrame({"Start": ONE.timestamp, **columns})


@pytest.mark.parametrize(
    "columns",
    [
        SOLAR | {"Powerwall (kW)": -ONE.battery_kw, "Energy Remaining (%)": 100 * ONE.soc},
        SOLAR | METER | {"Battery Power(W)": -1000 * ONE.battery_kw},
        METER | {"Solar (kW)": ONE.pv_kw, "Battery (kWh)": -ONE.battery_kw / 2, "SoC %": PERCENT},
        METER | {"Battery Power(W)": -1000 * ONE.battery_kw, "SoC(%)": PERCENT},
        METER | {"Battery (kW)": ONE.battery_kw, "Battery Charge Level (%)": 100 * ONE.soc},
        METER | {"Akku-Beladung [kW]": CHARGE_KW, "Akku-Entnahme [kW]": -DISCHARGE_KW},
        METER
        | {
            "Stored in AC Batteries (Wh)": 500 * CHARGE_KW.mask(DISCHARGE_KW > 0),
            "Discharged from AC Batteries (Wh)": 500 * DISCHARGE_KW,
        },
    ],
    ids=lambda columns: [*columns][-1],
)
def test_exports_give_the_same_battery_whichever_way_they_count(read, columns):
    meters = read(export(columns))
    assert_holds(meters, ONE.drop(columns="home"), net="Solar (kW)" not in columns)
    with_soc = any("%" in name for name in columns)
    assert_battery(meters, ONE, ("battery_kw", "soc")[: 1 + with_soc])


def test_a_sign_that_nothing_shows_is_asked_for_only_if_the_demand_depends_on_it():
    table = export(METER | {"Battery (kW)": -ONE.battery_kw})
    with asks_for("columns.charge", "Battery (kW)"):
        load(table)
    assert_battery(load(table, columns={"discharge": "Battery (kW)"}), ONE, ["battery_kw"])
    np.testing.assert_allclose(load(table, columns={"charge": []}).load_kw[0], GRID_KW)
    meters = load(export(SOLAR | {"Battery (kW)": ONE.battery_kw}))
    assert not meters.battery
    assert "battery-sign-unknown" in notes(meters)


def test_the_sign_that_would_make_the_load_negative_is_ruled_out():
    columns = {"Net (kW)": 0, "Solar (kW)": ONE.pv_kw, "Battery (kW)": ONE.load_kw - ONE.pv_kw}
    assert_holds(load(export(columns)), ONE.drop(columns="home"))


def test_a_nearly_empty_battery_is_a_percentage_among_others():
    soc = np.select([TRUE.home == "7", TRUE.index < 100], [0.01, 0.005], TRUE.soc)
    meters = load(GROSS.assign(soc=100 * soc).drop(columns=["battery_kw", "curtailed_kw"]))
    assert_battery(meters, TRUE.assign(soc=soc), ["soc"])


def test_the_energy_that_a_battery_holds_is_not_taken_for_its_flow():
    meters = load(export(METER | {"Battery (kWh)": 10 * ONE.soc, "Charge (kWh)": 10 * ONE.soc}))
    assert not meters.battery
    assert len(notes(meters)["battery-unused"].values["columns"]) == 2


def test_a_batterys_own_file_counts_once_it_is_joined_to_its_home(tmp_path):
    export(METER).to_csv(tmp_path / "barn.csv", index=False)
    battery = export({"Battery (kW)": ONE.battery_kw, "SoC": ONE.soc})
    battery.to_csv(tmp_path / "box.csv", index=False)
    alone = load(tmp_path)
    assert (alone.battery, notes(alone)["only-battery"].values["homes"]) == ({}, ["box"])
    assert_battery(load(tmp_path, join={"barn": ["barn", "box"]}), ONE, ("battery_kw", "soc"))


def test_wide_tables_and_rows_of_channels_have_batteries_too():
    wide = NET.pivot(index="timestamp", columns="home")
    wide.columns = [f"{home}_{name}" for name, home in wide.columns]
    long = NET.rename(columns={"net_kw": "Net kW", "battery_kw": "Battery kW", "soc": "SoC"})
    for table in (wide, long.melt(["timestamp", "home"], var_name="Type")):
        meters = load(table, interval_label="start")
        assert_holds(meters, TRUE, net=True)
        assert_battery(meters, TRUE)


def test_a_charge_beside_counters_is_that_at_their_instants():
    flows_kw = {"Net (kWh)": GRID_KW, "To battery (kWh)": CHARGE_KW}
    flows_kw["From battery (kWh)"] = DISCHARGE_KW
    table = pd.DataFrame({name: np.append(0, kw.cumsum() / 2) for name, kw in flows_kw.items()})
    table["Time"] = pd.date_range("2024-03-13", periods=145, freq="30min")
    meters = load(table.assign(SoC=np.append(0.5, ONE.soc)), unit="cumulative kWh")
    assert_holds(meters, ONE.drop(columns="home"), net=True)
    assert_battery(meters, ONE, ("battery_kw", "soc"))
