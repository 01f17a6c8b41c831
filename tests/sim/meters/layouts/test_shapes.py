"""Any rectangular table can be read, if need be with keys."""

import json

import numpy as np
import pandas as pd
import pytest

from scheduling.errors import InputError
from tests.sim.meters.samples import (
    asks_for,
    assert_holds,
    csv_text,
    fleet,
    load,
    notes,
    one_home,
    refused,
)

HOME = one_home(minutes=60)
HEADER, *LINES = csv_text(HOME).splitlines()
NET = HOME.assign(net_kw=HOME.load_kw - HOME.pv_kw)[["timestamp", "net_kw"]]
BY_NUMBER = {"timestamp": 1, "load": 2, "pv": 3}


@pytest.mark.parametrize("head", [[], [",,"], ["Title"], ["x,x,x"], ["x,,"]], ids=str)
def test_columns_are_named_by_their_numbers(read, head):
    text = "\n".join([*head, *LINES])
    assert_holds(read(text, columns=BY_NUMBER, unit="kW"), HOME)
    with refused("questions") as asked:
        read(text)
    assert {"columns.pv": 3, "columns.load": 2}.items() <= asked.value.values["guesses"].items()


def test_a_number_beyond_the_table_or_a_repeated_header_is_refused(read):
    with refused("no-such-column", role="pv"):
        read(HOME, columns={"pv": 4})
    with refused("ambiguous-column", columns=[2, 3]):
        read("\n".join(["time,x,x", *LINES]), columns={"pv": "x"})


def test_a_header_may_take_several_rows(read):
    halves = pd.DataFrame(
        {"t": HOME.timestamp, 1: HOME.load_kw / 2, 2: HOME.load_kw / 2, 3: HOME.pv_kw}
    )
    body = csv_text(halves, header=False)
    for head in (
        "Start,Load,,Solar\n,L1,L2,\n,kW,kW,kW\n",
        ",Load L1,Load L2,Solar\nStart,kW,kW,kW\n",
    ):
        assert_holds(read(head + body), HOME)


def test_stacked_tables_are_told_apart_by_their_titles(read):
    def stacked(titles):
        parts = (
            csv_text(HOME[["timestamp", name]], header=["Start", "kW"]) for name in HOME.columns[1:]
        )
        return "".join(f"{title}\n{part}\n" for title, part in zip(titles, parts, strict=True))

    assert_holds(read(stacked(["Consumption", "Solar"]) + "Printed today\n"), HOME)
    with asks_for("columns.import") as asked:
        read(stacked(["Hus", "Tak"]))
    assert all(title in str(asked.value) for title in ("Hus", "Tak"))
    assert_holds(read(stacked(["Hus", "Tak"]), columns={"load": "Hus", "pv": "Tak"}), HOME)


@pytest.mark.parametrize("line", [",1.5,0", "oops,1.5,0"])
def test_a_last_row_that_lost_its_time_is_no_total(read, line):
    with refused("bad-time", line=74):
        read("\n".join([HEADER, *LINES, line]))


@pytest.mark.parametrize(
    "name",
    [lambda h: f"{h}:00", lambda h: f"{h + 1}:00", lambda h: f"H{h + 1:02}", lambda h: str(h)],
    ids=["starts", "ends", "numbered", "hours"],
)
def test_a_day_in_each_row(read, name):
    days = pd.DataFrame(NET.net_kw.to_numpy().reshape(3, 24), columns=map(name, range(24)))
    days.insert(0, "Date", NET.timestamp.dt.date.unique())
    for table in (days.assign(Total=99.0), days[days.columns[::-1]]):
        assert_holds(read(table, unit="kW"), HOME, net=True)


def test_dates_or_timestamps_may_head_the_columns(read):
    times = NET.timestamp.dt
    by_date = NET.assign(Time=times.strftime("%H:%M"), date=times.date)
    by_date = by_date.pivot(index="Time", columns="date", values="net_kw").reset_index()
    assert_holds(read(by_date, unit="kW"), HOME, net=True)
    table = fleet(minutes=60)
    by_home = table.melt(["timestamp", "home"], var_name="type")
    by_home = by_home.pivot(index=["home", "type"], columns="timestamp", values="value")
    assert_holds(read(by_home.reset_index()), table)


def test_a_time_may_stand_in_five_columns(read):
    table = one_home()
    parts = {
        name: getattr(table.timestamp.dt, name)
        for name in ("year", "month", "day", "hour", "minute")
    }
    assert_holds(read(table.assign(**parts).drop(columns="timestamp")), table)


def test_json_records_may_be_nested_or_one_in_each_line(read):
    def meter(kind, kw):
        values = [
            {"date": str(at), "value": one} for at, one in zip(HOME.timestamp, kw, strict=True)
        ]
        return {"type": kind, "values": values}

    meters = [meter("Production", HOME.pv_kw), meter("Consumption", HOME.load_kw)]
    nested = {"details": {"from": "2024-03-13", "unit": "kW", "meters": meters}}
    assert_holds(read(json.dumps(nested, indent=1), "utf-16"), HOME)
    assert_holds(read(HOME.astype({"timestamp": str}).to_json(orient="records", lines=True)), HOME)
    lists = HOME.astype({"timestamp": str}).to_json(orient="values")
    assert_holds(read(lists, columns=BY_NUMBER, unit="kW"), HOME)


@pytest.mark.parametrize("text", ['{"data": [{"a": 1}', "[" * 100_000, "[]", '{"a": 1}'], ids=len)
def test_json_that_holds_no_readings_is_refused(read, text):
    with pytest.raises(InputError, match=r"meters\.csv"):
        read(text)


def test_an_hourly_column_among_quarters_keeps_its_energy():
    table = one_home(minutes=15)
    hourly_kwh = (
        table.load_kw.groupby(table.index // 4).transform("mean").where(table.index % 4 == 0)
    )
    meters = load(pd.DataFrame({"Start": table.timestamp, "Import (kWh)": hourly_kwh}))
    np.testing.assert_allclose(meters.load_kw, [hourly_kwh.dropna()])
    homes = {"ann_net_kwh": hourly_kwh, "bo_net_kwh": table.load_kw / 4}
    meters = load(pd.DataFrame({"Start": table.timestamp} | homes))
    np.testing.assert_allclose(meters.load_kw, [hourly_kwh.dropna()] * 2)


def test_a_unit_column_holds_row_by_row():
    taken = NET.rename(columns={"net_kw": "Net"}).assign(Unit="kWh")
    taken.loc[30:, ["Net", "Unit"]] = taken[30:].assign(Net=taken.Net * 1000, Unit="Wh")
    meters = load(pd.concat([taken, taken.assign(Net=7.0, Unit="m³")]))
    assert_holds(meters, HOME, net=True)
    assert notes(meters)["not-electric"].values["count"] == 72
