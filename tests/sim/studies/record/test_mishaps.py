"""A bad morning, and how it is mended."""

import shutil

import numpy as np
import pandas as pd
import pytest

import sim
from scheduling.errors import InfeasibleError
from sim.simulation import replay
from sim.studies.record import store

from helpers import by_code, history_kw, load_and_pv_frame, raises
from records import (
    METERS,
    SCENARIO,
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


def scaled(factor, since=9, homes=("h0", "h1", "h2", "h3")):
    """The export of day 10, with the readings of some homes multiplied from a day on."""
    data = export(10)
    wrong = (data.timestamp >= day(since)) & data.home.isin(homes)
    return data.assign(net_kw=data.net_kw.mask(wrong, factor * data.net_kw))


@pytest.mark.parametrize(
    ("data", "fault"),
    [
        (scaled(1000), "readings-too-large"),
        (scaled(1000, since=10, homes=["h2"]), "readings-too-large"),
        (export(10).assign(battery_kw=500.0, net_kw=export(10).net_kw + 500), "readings-too-large"),
        (scaled(0.001), "readings-too-small"),
        (scaled(-1), "readings-reversed"),
    ],
)
def test_plainly_wrong_readings_are_not_issued(record, data, fault):
    before = rows(record)
    with raises("wrong-readings", faults=[fault]):
        call(record, data, SCENARIO.replace({"data.day": day(11).date()}))
    assert rows(record) == before


def test_pv_in_watts_or_in_the_column_of_the_load_is_not_issued(tmp_path):
    meters = load_and_pv_frame(history_kw(days=8) + 0.3)
    call(tmp_path, export(6, meters))
    new = export(7, meters, since=7)
    in_watts, swapped = new.assign(pv_kw=900.0), new.assign(load_kw=new.pv_kw, pv_kw=new.load_kw)
    for data, fault in ((in_watts, "readings-too-large"), (swapped, "readings-reversed")):
        with pytest.raises(sim.InputError) as caught:
            call(tmp_path, data)
        assert fault in caught.value.values["faults"]


def test_wrong_readings_are_issued_with_the_flag_and_can_then_be_replaced(
    record, tmp_path, tmp_results
):
    with raises("wrong-readings", faults=["too-large"]):
        call(tmp_path / "new", scaled(1000, since=0))
    right = call(shutil.copytree(record, tmp_path / "right"), export(10))
    wrong = call(record, scaled(1000), accept_readings=True, out=tmp_results)
    assert "readings-too-large" in warnings_of(wrong)
    mended = call(record, export(10), replace=True, out=tmp_results)
    assert caveat(mended, "day-replaced") == {"earlier": 1}
    assert (wrong.data.revision, mended.data.revision) == (0, 1)
    for result in (mended, sim.load(tmp_results), call(record, export(10))):
        for name in ("generation", "guide", "reserve"):
            pd.testing.assert_frame_equal(result.dated(name), right.dated(name))
    with store.opened(record) as opened:
        first = opened.get("withdrawn-1", day(11).date()).arrays["0/day_ahead_kw"]
    np.testing.assert_array_equal(first, wrong.data.generation_kw)
    assert (record / "withdrawn-2024-03-12-1.nc").exists()
    scored = track(call(record, export(12))).isel(policy=0).sel(date=day(11))
    np.testing.assert_allclose(scored.day_ahead_kw, right.data.generation_kw)


def test_a_day_cannot_be_replaced_once_its_gate_has_closed(record):
    before = rows(record)
    with raises("gate-closed", day=day(10).date()):
        call(record, export(9, hours=13), replace=True)
    assert rows(record) == before
    with raises("no-record"):
        sim.run(SCENARIO, data=export(9), replace=True)


def test_a_day_that_was_issued_by_mistake_can_be_withdrawn(record, tmp_path):
    right = call(shutil.copytree(record, tmp_path / "right"), export(10))
    mistyped = call(record, export(10), SCENARIO.replace({"data.day": day(15).date()}))
    assert "days-not-issued" in warnings_of(mistyped)
    with raises("day-already-passed"):
        call(record, export(10))
    for date, code in (
        ("2024-03-11", "day-has-begun"),
        ("2024-03-15", "day-not-issued"),
        ("soon", "bad-date"),
    ):
        with raises(code):
            sim.withdraw(date, record=record)
    sim.withdraw(day(15).date(), record=record)
    assert_alike(track(call(record, export(10))), track(right))
    assert ("withdrawn-1", "2024-03-16") in [row[:2] for row in rows(record)]


def test_an_export_that_has_lost_a_home_of_four_gets_a_warning(record, capsys):
    result = call(record, export(10).query("home != 'h3'"))
    assert warnings_of(result)["homes-left"] in capsys.readouterr().err


@pytest.mark.parametrize("alone", [False, True])
def test_one_stray_row_does_not_move_the_day(record, capsys, alone):
    stray = METERS[METERS.timestamp == day(14, 9)][:1]
    if alone:  # Then only the record can tell that it is a stray.
        call(record, stray, SCENARIO.replace({"data.step_minutes": 60}))
    result = call(record, export(10) if alone else pd.concat([export(10), stray]))
    assert result.summary["day"] == str(day(11).date())
    assert warnings_of(result)["stray-readings"] in capsys.readouterr().err


def test_new_settings_go_on_from_the_next_day_and_issued_days_keep_theirs(updated_record, tmp_path):
    """The change is the one that the warning about missed updates suggests."""
    unchanged = shutil.copytree(updated_record, tmp_path / "unchanged")
    results = {}
    for record, scenario in ((unchanged, UPDATED), (updated_record, SCENARIO)):
        update(record, export(9, hours=6), scenario)
        changed = call(record, export(9), scenario)
        evening = update(record, export(9, hours=18), scenario)
        results[record] = evening, call(record, export(10), scenario)
    keys = ["dispatch.reschedule_minutes", "dispatch.reissue_minutes"]
    assert caveat(changed, "settings-changed") == {"keys": keys, "day": "2024-03-11"}
    (old_evening, old), (evening, new) = results.values()
    pd.testing.assert_frame_equal(evening.dated("guide"), old_evening.dated("guide"))
    assert_alike(track(new).sel(date=day(9)), track(old).sel(date=day(9)))
    assert caveat(new, "earlier-settings") == {"days": ["2024-03-10"]}
    assert "earlier-settings" not in by_code(old)
    tested = sim.backtest(SCENARIO, data=export(8, hours=0), workers=1).data.sel(level=0.99)
    days = [day(number) for number in (5, 6, 7)]
    assert_alike(track(new).sel(date=days), tested.sel(date=days))
    assert update(updated_record, export(10, hours=18), SCENARIO).summary["updated_at"] == []


@pytest.mark.parametrize(
    "changes",
    [
        {"simulation.policies": ["self-consumption"], "fleet.capacity_kwh": 3.0},
        {
            "dispatch.gate_closure_hours": 6,
            "reserve.block_minutes": 720,
            "simulation.reserve_level": 0.9,
            "dispatch.request_groups": 2,
        },
    ],
)
def test_a_record_goes_on_under_another_policy_gate_or_level(record, changes):
    scenario = SCENARIO.replace(changes)
    unchanged = call(record, export(9), scenario)
    assert [*unchanged.summary["policies"]] == ["guide+wear"]
    for number in (10, 11):
        result = call(record, export(number), scenario)
    assert caveat(result, "earlier-settings") == {"days": ["2024-03-10", "2024-03-11"]}
    assert result.data.track_imbalance_kw.count() == 24 * 6
    with store.opened(record) as opened:
        scored = opened.get("scored", day(10).date())
    assert scored.about["policies"][0] == "guide+wear"
    ends_kwh = [kwh for name, kwh in scored.arrays.items() if name[1:] == "/stored_kwh"]
    np.testing.assert_allclose(ends_kwh[-1], np.minimum(ends_kwh[0], scenario.fleet.capacity_kwh))


def test_a_record_goes_on_when_the_guarantee_takes_the_place_of_a_deviation_price(tmp_path):
    call(tmp_path, export(8), UPDATED.replace({"tariff.deviation_price": 0.5}))
    offered = UPDATED.replace({"offer.guarantee": True})
    assert update(tmp_path, export(9, hours=0), offered).summary["updated_at"] == ["00:00"]
    result = call(tmp_path, export(10), offered)
    assert caveat(result, "earlier-settings") == {"days": ["2024-03-10"]}
    assert result.summary["policies"]["guide+wear"]["track_record"]["household"]["terms"]


@pytest.mark.parametrize("damage", ["emptied", "deleted"])
def test_an_empty_record_beside_issued_files_is_damage(record, damage):
    path = record / store.FILE
    path.write_bytes(b"") if damage == "emptied" else path.unlink()
    before = {path: path.read_bytes() for path in record.iterdir()}
    with raises("damaged-record", cause="empty"):
        call(record, export(10))
    assert {path: path.read_bytes() for path in record.iterdir()} == before


@pytest.mark.parametrize("name", ["commit", "_tidy_results"])
def test_a_first_call_that_is_stopped_around_its_commit_goes_on(
    tmp_path, tmp_results, monkeypatch, name
):
    with monkeypatch.context() as patch:
        patch.setattr(store.RecordStore, name, lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            call(tmp_path, export(6))
    assert call(tmp_path, export(6)).summary["day"] == str(day(7).date())
    assert {path.name for path in tmp_path.iterdir()} == {store.FILE, "issued-2024-03-08.nc"}


def test_an_issued_day_that_has_no_plan_afterwards_is_still_scored_as_sent(
    record, tmp_path, monkeypatch
):
    right, plan_day = call(shutil.copytree(record, tmp_path / "right"), export(10)), replay.plan_day

    def infeasible_on_day_9(inputs, sends_requests):
        if inputs.date == day(9).date():
            raise InfeasibleError("The corrected readings leave no plan.")
        return plan_day(inputs, sends_requests)

    monkeypatch.setattr(replay, "plan_day", infeasible_on_day_9)
    assert_alike(track(call(record, export(10))), track(right))
