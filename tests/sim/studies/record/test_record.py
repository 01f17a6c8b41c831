"""Daily calls on one record, against one backtest and against what goes wrong in between."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import sim
from scheduling import correction
from sim.studies.record import daily_run, store

from helpers import STORED, history_kw, meter_frame, raises
from records import (
    ISSUED,
    METERS,
    SCENARIO,
    assert_alike,
    call,
    caveat,
    day,
    export,
    rows,
    track,
    warnings_of,
)


@pytest.mark.parametrize(
    ("calls", "changes"),
    [
        (4, {}),
        (3, {"simulation.policies": ["f1+f2", "self-consumption"]}),
        (3, {"dispatch.gate_closure_hours": 0, "fleet.households": 40}),
    ],
)
def test_daily_calls_give_the_figures_of_one_backtest(tmp_path, calls, changes):
    scenario, last = SCENARIO.replace(changes), 8 + calls
    hours = 12 if scenario.dispatch.gate_closure_hours else 24
    results = [
        call(tmp_path, export(n, since=0 if n == 8 else n - 1, hours=hours), scenario)
        for n in range(8, last)
    ]
    whole = sim.backtest(scenario, data=export(last, hours=24), workers=1).data.sel(level=0.99)
    kept = track(results[-1]).isel(date=slice(-1))
    assert kept.sizes["date"] >= calls + 2
    assert_alike(kept, whole.sel(date=kept.date))
    for number, result in enumerate(results, 9):
        assert result.data.attrs["date"] == str(day(number).date())
        then = whole.sel(date=day(number))
        if then.uses_requests.any():
            sent = then.day_ahead_kw.sel(policy=result.data.attrs["plan_policy"])
            np.testing.assert_allclose(result.data.generation_kw, sent, atol=1e-7)
        held = result.dated("reserve")[["reserve_up_kw", "reserve_down_kw"]]
        blocks = [then[f"held_{side}_kw"][:, ::4].values.ravel() for side in ("up", "down")]
        np.testing.assert_allclose(held.T, blocks, atol=2e-6)


def test_a_baselines_files_are_what_a_backtest_scores(tmp_path):
    (tmp_path / "homes.csv").write_text("home,policy\nh1,f1+f3\n")
    scenario = SCENARIO.replace(
        {"simulation.policies": ["self-consumption"], "fleet.table": tmp_path / "homes.csv"}
    )
    results = {n + 1: call(tmp_path / "record", export(n), scenario) for n in (8, 9, 10)}
    whole = sim.backtest(scenario, data=export(11, hours=24), workers=1).data.sel(level=0.99)
    for number, result in results.items():
        scored_kw = whole.day_ahead_kw.sel(date=day(number))[0]
        np.testing.assert_allclose(result.dated("generation").generation_kw, scored_kw, atol=6e-4)
    kept = track(results[11]).isel(date=slice(-1))
    assert_alike(kept, whole.sel(date=kept.date))


def test_empty_rows_after_the_last_reading_do_not_move_the_day(record):
    padded = export(14).assign(net_kw=export(10).net_kw)
    assert call(record, padded).summary["day"] == str(day(11).date())


@pytest.mark.parametrize(
    ("data", "code", "values", "number"),
    [
        (export(10).query("home == 'h0'"), "most-homes-lost", {"lost": 3}, 11),
        (
            export(10).assign(home=lambda frame: "new " + frame.home),
            "most-homes-lost",
            {"lost": 4},
            11,
        ),
        (
            pd.concat([export(10), export(25, since=25)]),
            "day-far-ahead",
            {"last_whole_day": "2024-03-10"},
            26,
        ),
    ],
)
def test_a_doubtful_export_is_issued_only_once_it_is_confirmed(
    record, capsys, data, code, values, number
):
    before, date = rows(record), str(day(number).date())
    with raises(code, day=day(number).date()) as caught:
        call(record, data)
    caught.match(f"--set data.day={date}")
    assert rows(record) == before
    confirmed = call(record, data, SCENARIO.replace({"data.day": date}))
    assert confirmed.summary["day"] == date
    assert caveat(confirmed, code) == values
    assert warnings_of(confirmed)[code] in capsys.readouterr().err


def test_a_call_replays_only_the_new_days(record, capsys):
    call(record, export(10))
    assert "It added 1 measured day (2024-03-10) to the 4 that it had." in capsys.readouterr().err


def test_corrected_readings_change_the_score_and_not_what_was_issued(record):
    before = track(call(record, export(11)))
    corrected = METERS.copy()
    wrong = (corrected.home == "h2") & corrected.timestamp.between(day(7, 5), day(9, 20))
    corrected.loc[wrong, "net_kw"] += 3.0
    result = call(record, export(12, corrected))
    after, issued = track(result), [day(9), day(10)]
    changed_days = ["2024-03-08", "2024-03-09", "2024-03-10"]
    assert caveat(result, "corrected-readings") == {"homes": ["h2"], "days": changed_days}
    assert_alike(before.sel(date=issued), after.sel(date=issued), ISSUED)
    gained_kw = (after.measured_kw - before.measured_kw).sel(date=day(9))
    np.testing.assert_allclose(gained_kw, 3.0 * (np.arange(24) <= 20))
    assert (after.imbalance_kw - before.imbalance_kw).sel(date=day(9)).sum() > 30
    # Days that were never issued are simply replayed.
    anew = sim.backtest(SCENARIO, data=export(8, corrected, hours=24), workers=1).data
    days = [day(number) for number in range(5, 9)]
    assert_alike(after.sel(date=days), anew.sel(level=0.99, date=days))


def test_a_day_is_scored_against_its_issued_reserve_though_the_correction_changes(
    record, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(correction, "FACTORS", (50.0, 50.0))
        sent_kw = call(record, export(10)).dated("reserve").reserve_up_kw
    later = track(call(record, export(12))).isel(policy=0).sel(date=day(11))
    np.testing.assert_allclose(later.held_up_kw[::4], sent_kw, atol=1e-6)
    assert (later.held_up_kw > 1.5 * later.uncorrected_up_kw).any()


def test_a_day_is_issued_once_whatever_comes_later(record, begun, tmp_path, capsys, blank_charts):
    changed = export(9).assign(net_kw=lambda meters: meters.net_kw + 1)
    issued = [row for row in rows(record) if row[0] == "issued"]
    again = call(record, changed, out=tmp_path / "out")
    assert "has already issued 2024-03-11" in capsys.readouterr().err
    for name in ("generation", "requests", "guide", "reserve"):
        pd.testing.assert_frame_equal(again.dated(name), begun[1][1].dated(name))
    assert len(pd.read_csv(tmp_path / "out" / "requests.csv")) == 16
    assert [row for row in rows(record) if row[0] == "issued"] == issued
    with raises("day-already-passed"):
        call(record, METERS, SCENARIO.replace({"data.day": day(9).date()}))
    later = track(call(record, export(10, since=9)))
    np.testing.assert_allclose(
        later.measured_kw.sel(date=day(6)), track(again).measured_kw.sel(date=day(6)) + 4
    )


def test_homes_join_and_leave_and_each_day_is_scored_with_its_homes(record, tmp_path):
    (table := tmp_path / "homes.csv").write_text("home,capacity_kwh\nh0,5\n")
    scenario = SCENARIO.replace({"fleet.table": str(table)})
    new = METERS[(METERS.home == "h1") & (METERS.timestamp >= day(9))].assign(home="new")
    gone = (METERS.home == "h0") & (METERS.timestamp >= day(11))
    meters = pd.concat([METERS[~gone], new.assign(net_kw=new.net_kw + 0.1)])
    results = {n: call(record, export(n, meters), scenario) for n in (10, 12, 13)}
    assert caveat(results[10], "homes-joined") == {"homes": ["new"]}
    assert caveat(results[10], "stand-in")["homes"] == ["new"]
    assert caveat(results[13], "homes-left") == {"homes": ["h0"]}
    assert set(results[12].dated("requests").home) == {"h0", "h1", "h2", "h3", "new"}
    assert set(results[13].dated("requests").home) == {"h1", "h2", "h3", "new"}
    last = track(results[13]).isel(policy=0)
    before_kw = export(10, METERS, 10, 24).groupby("timestamp").net_kw.sum()
    np.testing.assert_allclose(last.measured_kw.sel(date=day(10)), before_kw)
    sent_kw = results[10].data.generation_kw
    np.testing.assert_allclose(last.day_ahead_kw.sel(date=day(11)), sent_kw)
    # An export of recent days that lacks a home altogether says at once that it has left.
    fewer = call(record, export(14, meters[meters.home != "h3"], since=13), scenario)
    assert caveat(fewer, "homes-left") == {"homes": ["h3"]}


def test_skipped_days_are_replayed_and_days_that_come_late_are_scored(record):
    hole = METERS[~METERS.timestamp.between(day(11), day(12), inclusive="left")]
    skipped = call(record, export(13, hole))
    assert caveat(skipped, "days-not-issued") == {
        "days": ["2024-03-12", "2024-03-13", "2024-03-14"]
    }
    assert caveat(skipped, "days-left-out") == {"count": 1, "days": ["2024-03-12"]}
    assert day(11) not in track(skipped).date
    whole = sim.backtest(SCENARIO, data=export(13, hours=24), workers=1).data.sel(level=0.99)
    assert_alike(track(call(record, export(14))).isel(date=slice(-1)), whole.isel(date=slice(-1)))


def test_a_measured_charge_is_kept_until_its_day_is_scored(record, tmp_path):
    table = tmp_path / "homes.csv"
    scenario = SCENARIO.replace({"fleet.table": str(table)})
    for number in (10, 11):
        lines = (f"h{home},1,{day(number, 9)}\n" for home in range(4))
        table.write_text("home,measured_soc,measured_at\n" + "".join(lines))
        result = call(record, export(number), scenario)
    assert track(result).stored_kwh.sel(date=day(10), step=8).item() == 20


@pytest.mark.parametrize(
    ("changes", "data", "code", "values"),
    [
        ({"reserve.sizing": "sampled"}, None, "record-needs-calibration", {}),
        ({"data.day": "2042-03-12"}, None, "readings-too-old", {}),
        ({"data.step_minutes": 30}, None, "record-mismatch", {"aspect": "step"}),
        ({"data.timezone": "+01:00"}, None, "record-mismatch", {"aspect": "zone"}),
        (
            {},
            export(10).rename(columns={"net_kw": "load_kw"}).assign(pv_kw=0.0),
            "record-mismatch",
            {"aspect": "meters"},
        ),
    ],
)
def test_a_call_that_does_not_fit_the_record_is_refused_with_what_differs(
    record, changes, data, code, values
):
    before = rows(record)
    with raises(code, **values) as caught:
        call(record, export(10) if data is None else data, SCENARIO.replace(changes))
    if "data.step_minutes" in changes:
        caught.match("data.step_minutes = 60")
    assert rows(record) == before


def test_exports_with_offsets_keep_one_record_over_a_clock_change(tmp_path):
    meters = meter_frame(history_kw(days=14), "2024-03-21")
    times = meters.timestamp.dt.tz_localize("+01:00").dt.tz_convert("Europe/Brussels")
    scenario, steps = SCENARIO.replace({"data.timezone": "Europe/Brussels"}), []
    for last in ("03-30", "03-31", "04-01"):
        exported = meters.assign(timestamp=times.astype(str))[times < f"2024-{last} 12:00"]
        result = call(tmp_path, exported, scenario)
        steps.append(len(result.dated("generation")))
    assert steps == [23, 24, 24]
    assert track(result).imbalance_kw.sel(date="2024-03-31").count() == 23


def test_a_full_disk_leaves_the_record_as_it_was(record, monkeypatch):
    before, begin = rows(record), store.RecordStore._begin

    def with_no_room(self):
        begin(self)
        self._execute("PRAGMA max_page_count = 1")

    def no_room(*_):
        raise OSError(28, "No space left on device")

    for owner, name, failing in (
        (store.RecordStore, "_begin", with_no_room),
        (daily_run, "write_data", no_room),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, failing)
            with raises("record-unwritable", sim.GridchorusError):
                call(record, export(11))
        assert rows(record) == before
    assert call(record, export(11)).data.attrs["date"] == "2024-03-13"


def test_a_kill_in_the_midst_of_writing_loses_nothing(record):
    before, size = rows(record), (record / store.FILE).stat().st_size
    script = f"""
import datetime, os, pathlib, runpy, numpy
store = runpy.run_path({store.__file__!r})
with store["opened"](pathlib.Path({str(record)!r})) as record:
    record.forget_scores(datetime.date.min)
    entry = store["Entry"]({{}}, dict(a=numpy.ones(10**6)))
    record.put("readings", datetime.date(2024, 3, 2), entry)
    os._exit(9)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    assert (record / store.FILE).stat().st_size > size
    with store.opened(record), raises("record-in-use"):
        call(record, export(10))
    assert rows(record) == before


@pytest.mark.parametrize(
    ("statement", "code", "values"),
    [
        (
            "UPDATE entries SET numbers = zeroblob(length(numbers))",
            "damaged-record",
            {"cause": "checksum"},
        ),
        (
            "UPDATE entries SET day = '2024-02-01' WHERE day = '2024-03-02'",
            "damaged-record",
            {"cause": "checksum"},
        ),
        ("DELETE FROM entries WHERE kind = 'scenario'", "damaged-record", {"cause": "no-scenario"}),
        ("PRAGMA user_version = 3", "newer-record", {"version": 3}),
        ("PRAGMA application_id = 7", "damaged-record", {"cause": "foreign"}),
        (None, "damaged-record", {}),
    ],
)
def test_a_damaged_record_is_refused_and_left_alone(record, statement, code, values):
    path = record / store.FILE
    if statement:
        with closing(sqlite3.connect(path, isolation_level=None)) as connection:
            connection.execute(statement)
    else:
        path.write_bytes(path.read_bytes()[:-5000])
    before = path.read_bytes()
    with raises(code, **values):
        call(record, export(10))
    assert path.read_bytes() == before


def test_stale_data_and_a_reserve_that_fell_short_are_warned_of(record, capsys):
    named = SCENARIO.replace({"data.day": day(11).date()})
    call(record, export(10, hours=3), named)
    assert "Warning" not in capsys.readouterr().err
    stale = call(record, export(10, hours=3), SCENARIO.replace({"data.day": day(12).date()}))
    assert warnings_of(stale)["stale-nowcast"] in capsys.readouterr().err
    assert caveat(stale, "stale-nowcast") == {"unread_hours": 33}
    surge = METERS.assign(net_kw=METERS.net_kw + 9 * (METERS.timestamp > day(12)))
    short, log = call(record, export(15, surge)), capsys.readouterr().err
    assert warnings_of(short)["recent-shortfalls"] in log
    shortfalls = caveat(short, "recent-shortfalls")
    assert (shortfalls["policy"], shortfalls["side"]) == ("guide+wear", "up")
    assert "they lead up to 2024-03-17, and that day has already begun" in log


@pytest.mark.parametrize("version", range(1, store.FORMAT_VERSION + 1))
def test_a_stored_record_of_every_format_goes_on(tmp_path, version):
    record = shutil.copytree(STORED / f"record-{version}", tmp_path / "record")
    expected = json.loads((record / "expected.json").read_text())
    scenario = sim.Scenario.load(record / "scenario.toml")
    again = call(record, None, scenario)
    assert again.dated("requests").request_kw.tolist() == expected["request_kw"]
    later = call(record, None, scenario.replace({"data.day": day(12).date()}))
    later = track(later).isel(policy=0)
    np.testing.assert_allclose(later.imbalance_kw[:4], expected["imbalance_kw"], atol=1e-12)
    np.testing.assert_allclose(later.held_up_kw.sel(date=day(10))[::4], expected["up"], atol=1e-6)
    assert later.imbalance_kw.sel(date=day(10)).count() == 24
