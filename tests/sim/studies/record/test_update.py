"""Updates during the day, against one backtest and against what goes wrong under cron."""

import os
import runpy
import shutil
import signal

import numpy as np
import pandas as pd
import pytest

import sim
from sim.results.folder import ResultFolder
from sim.simulation import backtest
from sim.studies.record.store import RecordStore

from helpers import ROOT, STORED, history_kw, load_and_pv_frame, meter_frame, raises
from records import (
    METERS,
    UPDATED,
    assert_alike,
    call,
    caveat,
    day,
    export,
    rows,
    track,
    update,
    warnings_of,
)

ZONE = "Europe/Brussels"


def in_force(result):
    return result.dated("guide").pivot(columns="home", values="guide_kw")


@pytest.mark.parametrize(
    ("date", "changes"),
    [
        ("2024-03-31", {"dispatch.request_groups": 2, "fleet.curtail_to_request": True}),
        ("2024-10-27", {"simulation.policies": ["self-consumption", "guide+wear"]}),
        (
            "2024-10-27",
            {
                "dispatch.planner": "chance",
                "simulation.policies": ["f1+f3"],
                "dispatch.gate_closure_hours": 0,
                "fleet.households": 40,
            },
        ),
    ],
)
def test_a_day_of_updates_gives_the_backtests_schedule_across_a_clock_change(
    tmp_path, date, changes
):
    scenario = UPDATED.replace(changes)
    meters = meter_frame(history_kw(days=12, noise=0.5), pd.Timestamp(date) - pd.Timedelta(days=8))
    meters["timestamp"] = meters.timestamp.dt.tz_localize("UTC").dt.tz_convert(ZONE)
    scenario = scenario.replace({"data.timezone": ZONE})

    def until(hours):
        time = (pd.Timestamp(date) + pd.Timedelta(hours=hours)).tz_localize(ZONE)
        return meters[meters.timestamp < time]

    gate = int(scenario.dispatch.gate_closure_hours)
    call(tmp_path, until(-gate), scenario)
    for hours in (0, 6, 12, 18):
        today = until(hours).drop(until(0).index) if hours else until(0)
        last = update(tmp_path, today, scenario)
        if hours == gate > 0:
            call(tmp_path, until(hours), scenario)
    backtest = sim.backtest(
        scenario.replace({"backtest.first_day": date}), data=until(24), workers=1
    )
    steps = backtest.dated("steps").query("policy == @last.summary['policy']")
    assert len(steps) in (23, 25)
    assert (steps.schedule_kw - steps.day_ahead_kw).abs().max() > 0.1
    np.testing.assert_allclose(last.data.generation_kw, steps.schedule_kw, rtol=0, atol=1e-6)
    np.testing.assert_allclose(
        last.dated("generation").generation_kw, steps.schedule_kw, rtol=0, atol=1e-4
    )
    later = call(tmp_path, until(48 - gate if gate else 24), scenario)
    assert_alike(track(later).sel(date=date), backtest.data.sel(level=0.99, date=date))
    assert not track(later).updates_missed.sel(date=date).any()


def test_stand_in_batteries_on_the_written_events_give_the_backtests_imbalance(
    tmp_results, monkeypatch
):
    """Each step has an update here, so the stand-ins' rule gives a home's least bill."""
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    closed_loop = runpy.run_path(ROOT / "benchmarks/closed_loop.py")["closed_loop"]
    meters = load_and_pv_frame(history_kw(homes=3, steps=6, days=11, noise=0.5))
    meters["home"] = meters.home.str.replace("h", "House ")
    meters["timestamp"] = meters.timestamp.dt.tz_localize(ZONE)
    minutes = {"dispatch.request_minutes": 480, "dispatch.reschedule_minutes": 480}
    minutes |= {"dispatch.reissue_minutes": 240, "dispatch.lead_minutes": 240}
    scenario = UPDATED.replace(minutes | {"fleet.curtail_to_request": True, "data.timezone": ZONE})
    scenario = scenario.replace({"backtest.first_day": day(8).date(), "fleet.capacity_kwh": 4.0})
    tested = sim.backtest(scenario, data=meters, workers=1)
    steps, _ = closed_loop(tmp_results, scenario, meters, days=3)
    tested = tested.dated("steps")
    assert tested.curtailed_kw.max() > 0.1
    assert len(steps) == len(tested) == 18
    for name in ("draw_kw", "schedule_kw", "reserve_up_kw", "reserve_down_kw"):
        np.testing.assert_allclose(steps[name], tested[name], rtol=0, atol=5e-4, err_msg=name)
    scored = track(sim.load(tmp_results / "tomorrow")).sel(date=day(8)).isel(policy=0)
    np.testing.assert_allclose(scored.draw_kw, steps.draw_kw[:6], rtol=0, atol=1e-6)
    assert scored.home_departure_kwh.max() < 1e-3


def test_a_second_call_changes_nothing_and_one_with_nothing_due_says_so(
    updated_record, tmp_results, capsys
):
    def files():
        return {path.name: path.read_bytes() for path in tmp_results.glob("[!.]*")}

    early = update(updated_record, export(8, hours=18))
    assert (early.summary["revision"], early.summary["updated_at"]) == (0, [])
    assert "Nothing is due" in capsys.readouterr().err
    first = update(updated_record, export(9, hours=0), out=tmp_results)
    kept, written = rows(updated_record), files()
    assert {"generation.csv", "requests.csv", "guide.csv"} < set(written)
    for overwrite in (False, True):
        again = update(updated_record, export(9, hours=0), out=tmp_results, overwrite=overwrite)
        assert (rows(updated_record), files(), again.summary) == (kept, written, first.summary)
    capsys.readouterr()
    update(updated_record, export(9, hours=5), out=tmp_results)
    assert "The next update is due at 06:00" in capsys.readouterr().err
    kept = rows(updated_record)
    with raises("folder-occupied"):
        update(updated_record, export(9, hours=6), out=tmp_results)
    assert rows(updated_record) == kept
    later = update(updated_record, export(9, hours=6), out=tmp_results, overwrite=True)
    assert sim.load(tmp_results).summary["updated_at"] == ["00:00", "06:00"]
    pd.testing.assert_frame_equal(in_force(later)[:6], in_force(first)[:6])
    assert (in_force(later)[6:] - in_force(first)[6:]).abs().max(axis=None) > 0.01


def test_a_missed_or_late_update_is_scored_on_the_orders_that_stayed_in_force(updated_record):
    first = update(updated_record, export(9, hours=0))
    late = update(updated_record, export(9, hours=14))
    assert caveat(late, "update-late") == {"times": ["06:00", "12:00"]}
    pd.testing.assert_frame_equal(in_force(late)[:14], in_force(first)[:14])
    moved_kw = (late.data.generation_kw - first.data.generation_kw).to_numpy()
    assert np.flatnonzero(abs(moved_kw) > 1e-9)[0] == 15  # The lead time is an hour.
    result = call(updated_record, export(10), UPDATED)
    assert caveat(result, "updates-missed") == {"missed": 3, "due": 4, "days": ["2024-03-10"]}
    assert "updates-missed" in warnings_of(result)
    scored = track(result).sel(date=day(9)).isel(policy=0)
    np.testing.assert_allclose(scored.generation_kw, late.data.generation_kw)
    tested = sim.backtest(UPDATED, data=export(10, hours=0), workers=1).data.sel(date=day(9))
    np.testing.assert_allclose(scored.draw_kw[:6], tested.draw_kw[0, :6])
    assert abs(scored.draw_kw - tested.draw_kw[0]).max() > 0.1


def test_late_and_silent_homes_are_bridged_with_a_warning(updated_record, tmp_path, capsys):
    update(updated_record, export(9, hours=0))
    copies = [shutil.copytree(updated_record, tmp_path / name) for name in ("whole", "clock")]
    whole = update(copies[0], export(9, hours=6))
    data = export(9, hours=6, since=9).query(
        "home != 'h1' and (home != 'h2' or timestamp.dt.hour < 3)"
    )
    bridged = update(updated_record, data)
    assert caveat(bridged, "readings-bridged") == {"homes": ["h1", "h2"]}
    assert warnings_of(bridged)["readings-bridged"] in capsys.readouterr().err
    assert 0 < (in_force(bridged) - in_force(whole)).abs().mean(axis=None) < 0.2
    on_time = update(copies[1], export(9, hours=4), at="2024-03-10 06:05")
    assert on_time.summary["updated_at"] == ["00:00", "06:00"]
    assert len(caveat(on_time, "readings-bridged")["homes"]) == 4


def test_a_stray_row_does_not_move_the_time_of_an_update(updated_record, capsys):
    stray = METERS[METERS.timestamp == day(9, 19)]
    result = update(updated_record, pd.concat([export(9, hours=6), stray]))
    assert result.summary["updated_at"] == ["06:00"]
    assert "Warning: Left out 4 stray readings" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("data", "more", "code"),
    [
        (export(10, hours=6), {}, "day-not-issued"),
        (export(9, hours=6), {"at": "2024-03-10 02:00"}, "time-has-passed"),
        (export(9, hours=6), {"at": "2224-03-10 07:00"}, "time-to-come"),
        (export(9, hours=6), {"at": "six"}, "bad-time"),
        (export(9, hours=6, since=9).eval("net_kw = 1000 * net_kw"), {}, "wrong-readings"),
    ],
)
def test_an_update_that_cannot_be_made_leaves_the_record_alone(updated_record, data, more, code):
    before = rows(updated_record)
    with raises(code):
        update(updated_record, data, **more)
    assert rows(updated_record) == before


def test_an_update_needs_a_record(tmp_path):
    with raises("no-record"):
        update(tmp_path / "none", export(9))
    assert not (tmp_path / "none").exists()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(("owner", "name"), [(RecordStore, "commit"), (ResultFolder, "publish")])
def test_after_a_kill_during_an_update_the_same_command_goes_on(
    updated_record, tmp_results, tmp_path, owner, name
):
    """The process is killed just before the record takes the orders, or just after."""
    whole = update(shutil.copytree(updated_record, tmp_path / "whole"), export(9, hours=0))
    before = rows(updated_record)
    if not (child := os.fork()):
        try:
            setattr(owner, name, lambda *_: os.kill(os.getpid(), signal.SIGKILL))
            update(updated_record, export(9, hours=0), out=tmp_results)
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
    assert rows(updated_record) == (before if name == "commit" else rows(tmp_path / "whole"))
    assert not (tmp_results / "guide.csv").exists()
    update(updated_record, export(9, hours=0), out=tmp_results)
    assert rows(updated_record) == rows(tmp_path / "whole")
    pd.testing.assert_frame_equal(sim.load(tmp_results).dated("guide"), whole.dated("guide"))


def test_a_record_of_format_1_takes_updates(tmp_path):
    record = shutil.copytree(STORED / "record-1", tmp_path / "record")
    scenario, data = sim.Scenario.load(record / "scenario.toml"), pd.read_csv(record / "export.csv")
    issued = call(record, None, scenario)
    result = update(record, data[data.timestamp < "2024-03-11 02:00"], scenario)
    assert result.summary["updated_at"] == ["02:00"]
    assert result.summary["policy"] == issued.data.attrs["plan_policy"]


def test_an_update_leaves_a_long_scoring_of_yesterday_to_the_next_run(updated_record, monkeypatch):
    def scored():
        return [row for row in rows(updated_record) if row[0] == "scored"]

    before, copy = scored(), shutil.copytree(updated_record, updated_record.with_name("copy"))
    with monkeypatch.context() as patch:
        patch.setattr("sim.studies.record.update._SCORING_SECONDS", 0.0)
        patch.setattr(backtest, "size_days", pytest.fail)
        unscored = update(updated_record, export(9, hours=0))
    assert scored() == before
    pd.testing.assert_frame_equal(in_force(unscored), in_force(update(copy, export(9, hours=0))))
    call(updated_record, export(9), UPDATED)
    assert len(scored()) == len(before) + 1
