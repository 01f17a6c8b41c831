"""Tomorrow's tables with full timestamps, and as OpenADR events."""

import datetime
import json
import re
import sys

import jsonschema
import numpy as np
import pandas as pd
import pytest
import yaml

import sim
from agents.area import AreaAgent
from agents.hems import HemsAgent
from scheduling.billing.solvers import CompiledSolver
from sim.results.openadr import home_targets
from sim.studies.result import Result

from helpers import STORED, by_code, history_kw, meter_frame, raises, small

pytestmark = pytest.mark.usefixtures("blank_charts")
ZONE = "Europe/Brussels"
NAMES = ["=1+1", "007", 'Zoë "B"', "../up"]
DAYS = {"2024-03-31": 23, "2024-06-02": 24, "2024-10-27": 25}


def result_on(date, changes=None, study=sim.run, zone=ZONE, names=NAMES):
    start = pd.Timestamp(date) - pd.Timedelta(days=4)
    meters = meter_frame(history_kw(homes=len(names), steps=48, days=4) - 1.5, start, names)
    scenario = sim.Scenario(
        preset="practice",
        data={"history_days": 3, "timezone": zone},
        dispatch={"request_minutes": 120, "request_groups": 2},
        simulation={"policies": ["guide+wear"], "samples": 4},
    )
    return study(scenario.replace(changes or {}), data=meters)


def is_safe(target):
    """What openleadr-rs asks of a target."""
    return re.fullmatch(r"[a-zA-Z0-9_-]{1,128}", target) and target.lower() != "null"


def revised(result, revision):
    return Result(result.data.assign_attrs(revision=revision))


def instructions(result, folder):
    """For each file of events, what each target is told in all of its intervals."""
    found = []
    for path in result.save_openadr(folder, "p", overwrite=True):
        found.append({})
        for event in json.loads(path.read_text()):
            (told,) = {" ".join(part["payloads"][1]["values"]) for part in event["intervals"]}
            found[-1][event["targets"][0]] = told
    return found


@pytest.fixture(scope="module")
def plan():
    return result_on("2024-06-02", study=sim.plan)


@pytest.fixture(scope="module", params=DAYS)
def result(request):
    return result_on(request.param)


@pytest.fixture(scope="module")
def check(shared):
    """Raises unless an event keeps the API's schema, and the lists of payload types and units."""
    api, payloads, units = (
        yaml.load((shared / "data/openadr3" / f"{name}.yaml").read_text(), yaml.CSafeLoader)
        for name in ("openadr3", "event-interval-payloads.schema", "units.schema")
    )
    schema = api["components"]["schemas"]["eventRequest"]
    whole = jsonschema.Draft4Validator(schema | {"components": api["components"]})
    kinds = {
        name: jsonschema.Draft4Validator(payload | {"components": api["components"]})
        for name, payload in payloads["definitions"].items()
    }

    def check(event):
        whole.validate(event)
        assert set(event) <= set(schema["properties"])
        described = event["payloadDescriptors"]
        assert described[0]["units"] in units["enum"]
        assert all(map(is_safe, event["targets"]))
        for interval in event["intervals"]:
            start = interval["intervalPeriod"]["start"]
            datetime.datetime.strptime(start, "%Y-%m-%dT%H:%M:%S%z")
            for payload, descriptor in zip(interval["payloads"], described, strict=True):
                assert payload["type"] == descriptor["payloadType"]
                kinds[payload["type"]].validate(payload["values"])

    return check


def test_every_table_tiles_the_day_in_the_homes_zone(result):
    date = result.data.attrs["date"]
    midnight = pd.Timestamp(date, tz=ZONE)
    end = midnight + pd.Timedelta(hours=DAYS[date])
    steps = pd.date_range(midnight, end, freq="30min", inclusive="left")
    assert result.dated("generation").index.tolist() == steps.tolist()
    for name, by in (("requests", "home"), ("guide", "home"), ("reserve", "policy")):
        table = result.dated(name)
        assert str(table.index.tz) == ZONE
        for _, rows in table.groupby(by):
            ends = rows.index + pd.to_timedelta(rows.minutes.to_numpy(), "min")
            assert [midnight, *ends] == [*rows.index, end]


def test_events_are_valid_and_read_back_as_the_csv_files(result, check, tmp_path):
    result.save(tmp_path)
    paths = sim.load(tmp_path).save_openadr(tmp_path / "events", "homes-1")
    listing = pd.read_csv(tmp_path / f"events/{result.data.attrs['date']}-targets.csv", dtype=str)
    assert "'=1+1" in listing.home.tolist()
    homes = dict(zip(listing.target, listing.home.str.removeprefix("'"), strict=True))
    for path, name in zip(paths, ("requests", "guide"), strict=True):
        events, rows = json.loads(path.read_text()), []
        for event in events:
            check(event)
            (home,) = map(homes.get, event["targets"])
            for interval in event["intervals"]:
                period, (payload, _) = interval["intervalPeriod"], interval["payloads"]
                minutes = pd.Timedelta(period["duration"]).total_seconds() / 60
                rows.append([home, period["start"], minutes, *payload["values"]])
        table = pd.read_csv(tmp_path / f"{name}.csv", dtype={"home": str})
        table["home"] = table.home.str.removeprefix("'")
        (value,) = table.filter(like="_kw")
        assert rows == table[["home", "timestamp", "minutes", value]].values.tolist()
        assert sorted(homes[event["targets"][0]] for event in events) == sorted(NAMES)
        assert table[value].min() < 0
    exporting = json.dumps(min(events, key=str)).replace("CONTROL_SETPOINT", "DISPATCH_SETPOINT")
    with pytest.raises(jsonschema.ValidationError, match="less than the minimum"):
        check(json.loads(exporting))


@pytest.mark.parametrize("planner", ["priced", "chance"])
def test_the_guide_is_the_one_that_each_home_is_handed(monkeypatch, tmp_path, planner):
    handed, deliver = {}, AreaAgent.deliver

    def noting(area, *orders):
        deliver(area, *orders)
        for home in area.homes:
            problem = area._inputs.problem(home, area.model.homes[home].solver)
            handed.setdefault(home, problem.guide_kw[:, 0])

    monkeypatch.setattr(AreaAgent, "deliver", noting)
    (tmp_path / "homes.csv").write_text("home,area,capacity_kwh\na,n,9\nb,n,14\nc,s,20\nd,s,9\n")
    changes = {"dispatch.planner": planner, "dispatch.reissue_minutes": 1440}
    changes |= {"simulation.policies": ["f1+shape"], "fleet.table": str(tmp_path / "homes.csv")}
    guide_kw = result_on("2024-06-02", changes, names=[*"abcd"]).dated("guide").guide_kw
    np.testing.assert_allclose(guide_kw, np.concatenate([handed[h] for h in range(4)]), atol=1e-6)


def test_events_that_may_have_been_sent_are_not_replaced_unasked(plan, tmp_path):
    other = result_on("2024-06-02", {"simulation.policies": ["f1+f2"]}, sim.plan)
    paths = plan.save_openadr(tmp_path, "p")
    assert plan.save_openadr(tmp_path, "p") == paths
    with raises("other-events"):
        other.save_openadr(tmp_path, "p")
    assert other.save_openadr(tmp_path, "p", overwrite=True) == paths[:1]
    assert [*tmp_path.glob("*.json")] == paths[:1]


def test_a_later_revision_outranks_and_replaces_every_earlier_one(plan, check, tmp_path):
    priorities = []
    for result in (plan, revised(plan, 1), revised(plan, 2), revised(plan, 99_999)):
        for path in result.save_openadr(tmp_path, "p"):
            events = json.loads(path.read_text())
            check(events[0])
            priorities += {event["priority"] for event in events}
    assert len(priorities) == 8
    assert priorities == sorted(set(priorities), reverse=True)
    written = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for overwrite in (False, True):
        with raises("later-events", revision=99_999):
            revised(plan, 99_998).save_openadr(tmp_path, "p", overwrite=overwrite)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == written


def test_a_revision_replaces_only_events_of_its_program(plan, tmp_path):
    requests, guides = plan.save_openadr(tmp_path, "p")
    with raises("other-events"):
        revised(plan, 1).save_openadr(tmp_path, "q")
    for text in ("mine", "[]", "[1]", "{}", '[{"priority": "high"}]'):
        guides.write_text(text)
        with raises("other-events"):
            revised(plan, 1).save_openadr(tmp_path, "p")
    guides.write_text('[{"programID": "p"}]')  # Release 0.1 wrote no priority.
    (tmp_path / "2024-06-02-targets.csv").write_text("home,target\ngone,gone\n")
    assert revised(plan, 1).save_openadr(tmp_path, "p") == [requests, guides]
    assert "gone" not in (tmp_path / "2024-06-02-targets.csv").read_text()


def test_elaadnl_s_client_reads_the_events_whole(result, tmp_path):
    if not (3, 12) <= sys.version_info < (3, 15):
        pytest.skip("openadr3-client needs Python 3.12 to 3.14.")
    from openadr3_client.oadr310.models.event.event import NewEvent

    for path in revised(result, 3).save_openadr(tmp_path, "p"):
        for event in json.loads(path.read_text()):
            read = NewEvent.model_validate(event)
            assert read.model_dump(mode="json", by_alias=True, exclude_none=True) == event
    del event["intervals"][0]["intervalPeriod"]["start"]
    with pytest.raises(ValueError, match="start"):
        NewEvent.model_validate(event)


def test_targets_are_safe_distinct_and_depend_on_the_name_alone():
    letters = np.random.default_rng(0).choice([*"ab1 -_./éÉ家\n"], (2000, 4))
    names = {*map("".join, letters), "null", "NULL ", "x" * 128, "x" * 129, "x" * 130, "b\n"}
    targets = home_targets(names)
    assert all(map(is_safe, targets.values()))
    assert len({target.lower() for target in targets.values()}) == len(names)
    assert all(targets[name] == name for name in filter(is_safe, names))
    assert all(home_targets([name]) == {name: target} for name, target in targets.items())
    # Servers keep these, so they may never change. The digits begin the name's SHA-256.
    assert home_targets(["House 1"]) == {"House 1": "House-1-ff6046a1b5dd"}
    homes = ["House 1", "House-1-ff6046a1b5dd"]
    with raises("same-target", homes=homes):
        home_targets(homes)


def test_each_home_is_told_what_its_simulated_controller_does(monkeypatch, tmp_path):
    curtailing, step = set(), HemsAgent.step

    def noting(hems):
        if hems.controls_battery and hems._problem.curtails:
            curtailing.add("abcde"[hems.home])
        step(hems)

    monkeypatch.setattr(HemsAgent, "step", noting)
    monkeypatch.setattr(CompiledSolver, "solves_together", lambda *_: False)
    rows = "a,,,\nb,0,,\nc,,f1+f3,\nd,,,false\ne,,time-of-use,\n"
    (tmp_path / "homes.csv").write_text(f"home,capacity_kwh,policy,follows_requests\n{rows}")
    keys = {"fleet.table": tmp_path / "homes.csv", "fleet.curtail_to_request": True}
    result = result_on("2024-06-02", keys | {"simulation.dead_band_kw": 0.25}, names=[*"abcde"])
    requests, guides = instructions(result, tmp_path)
    assert requests == {"a": "REQUEST CURTAIL_PV", "b": "REQUEST", "c": "REQUEST CURTAIL_PV"}
    assert guides == {"a": "GUIDE CURTAIL_PV DEAD_BAND_KW=0.25", "b": "GUIDE DEAD_BAND_KW=0.25"}
    assert {home for home, told in requests.items() if "CURTAIL_PV" in told} == curtailing


@pytest.mark.parametrize(("knows", "sent"), [(False, 4), (True, 2)])
def test_homes_that_ignore_by_lot_get_events_unless_the_plan_knows_them(tmp_path, knows, sent):
    keys = {"fleet.ignoring_share": 0.5, "dispatch.knows_who_ignores": knows}
    keys |= {"simulation.policies": ["f1+shape"], "fleet.curtail_to_request": False}
    requests, guides = instructions(result_on("2024-06-02", keys, sim.plan), tmp_path)
    assert ([*requests.values()], [*guides.values()]) == (["REQUEST"] * sent, ["GUIDE"] * sent)


@pytest.mark.parametrize(
    ("more", "program", "code", "values"),
    [
        ({}, "my program", "invalid-program-id", {}),
        ({"zone": None}, "p", "no-time-zone", {}),
        ({"changes": {"simulation.policies": ["direct-control"]}}, "p", "no-events-for-policy", {}),
        (
            {"changes": {"fleet.ignoring_share": 1, "dispatch.knows_who_ignores": True}},
            "p",
            "nothing-to-send",
            {},
        ),
    ],
)
def test_what_openadr_cannot_hold_is_refused(tmp_path, more, program, code, values):
    with raises(code, **values):
        result_on("2024-06-02", study=sim.plan, **more).save_openadr(tmp_path, program)
    assert not [*tmp_path.iterdir()]


def test_no_events_are_written_beside_a_schedule_that_expects_no_requests(tmp_path):
    result = result_on("2024-06-02", {"simulation.policies": ["self-consumption"]})
    with raises("nothing-to-send", policy="self-consumption"):
        result.save_openadr(tmp_path, "p")


def test_a_home_with_its_own_request_bill_gets_its_events_under_a_baseline(tmp_path):
    (tmp_path / "homes.csv").write_text("home,policy\nb,f1+f3\n")
    keys = {"simulation.policies": ["self-consumption"], "fleet.table": tmp_path / "homes.csv"}
    result = result_on("2024-06-02", keys | {"tariff.deviation_price": 1}, names=[*"abcd"])
    requests = result.save_openadr(tmp_path / "events", "p")[0]
    assert [event["targets"] for event in json.loads(requests.read_text())] == [["b"]]
    caveats = by_code(result)
    assert caveats["baseline-schedule"].values["request_homes"] == ["b"]
    assert "unused-key" not in caveats


def test_other_results_have_the_dated_tables_that_they_can():
    stored = sim.load(STORED / "format-1/run")
    assert stored.dated("generation").index[0] == pd.Timestamp(stored.summary["day"])
    with raises("no-table", name="guide"):
        stored.dated("guide")
    steps = sim.backtest(small({"data.source": "synthetic", "data.days": 6})).dated("steps")
    for _, rows in steps.groupby("policy"):
        assert rows.index.hour.tolist() == [*range(24)]
    assert len(steps)


def test_a_guide_file_is_removed_or_replaced_only_if_a_result_wrote_it(tmp_path):
    guided, unguided = (small({"simulation.policies": [name]}) for name in ("f1+shape", "f1+f2"))
    sim.plan(guided, out=tmp_path)
    sim.plan(unguided, out=tmp_path, overwrite=True)
    assert not (tmp_path / "guide.csv").exists()
    (tmp_path / "guide.csv").write_text("mine")
    sim.plan(unguided, out=tmp_path, overwrite=True)
    with raises("foreign-file", name="guide.csv"):
        sim.plan(guided, out=tmp_path, overwrite=True)
    assert (tmp_path / "guide.csv").read_text() == "mine"
