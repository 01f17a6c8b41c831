"""What users wrote and stored with a release keeps working, with the same numbers.

The expected figures were made by that release itself, with stored/write.py.
"""

import json
import runpy
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import sim

from helpers import STORED, history_kw, meter_frame, practice, small

pytestmark = pytest.mark.usefixtures("blank_charts")
RELEASE = STORED / "release-0.1"
EXPECTED = json.loads((RELEASE / "expected.json").read_text())
EFFORT = ("problems", "solved_again")
"""How the solvers got to an answer is no part of the promise."""


def leaves(value, place=()):
    if not isinstance(value, dict | list):
        return {place: value}
    entries = value.items() if isinstance(value, dict) else enumerate(value)
    return {
        at: leaf for key, branch in entries for at, leaf in leaves(branch, (*place, key)).items()
    }


def assert_holds(found, expected, tolerance, but=()):
    """A later release may add figures, and may not drop or move any."""
    found = leaves(found)
    expected = {at: value for at, value in leaves(expected).items() if not set(at) & set(but)}
    assert {at: found.get(at, "missing") for at in expected} == {
        at: pytest.approx(value, tolerance, tolerance) if isinstance(value, float) else value
        for at, value in expected.items()
    }


def summary_of(name):
    study = sim.backtest if name == "backtest" else sim.run
    return study(sim.Scenario.load(RELEASE / "scenarios" / f"{name}.toml"), workers=1).summary


@pytest.mark.parametrize(
    "folder", sorted(STORED.glob("format-*/*")), ids=lambda path: "-".join(path.parts[-2:])
)
def test_a_stored_result_opens_whole_and_can_be_saved_again(tmp_path, folder):
    result, stored = sim.load(folder), json.loads((folder / "summary.json").read_text())
    assert_holds(result.summary, stored, 1e-9, but=["caveats"])
    assert result.scenario.fleet.capacity_kwh == 10
    assert result.plot().axes
    result.save(tmp_path)
    assert result.figure_names[0] in (tmp_path / "report.html").read_text()
    plain = xr.load_dataset(folder / "results.nc", decode_timedelta=False)
    xr.testing.assert_equal(sim.load(tmp_path).data[list(plain)], plain)


def test_a_stored_run_with_bills_in_unlike_units_opens_with_them_apart():
    folder = RELEASE / "mixed-bills"
    result, stored = sim.load(folder), json.loads((folder / "summary.json").read_text())
    assert_holds(result.summary, stored, 1e-9, but=["caveats", "bill_percentiles"])
    assert stored["policies"]["self-consumption"]["bill_percentiles"]
    assert result.summary["policies"]["self-consumption"]["bill_percentiles"] is None


def test_the_figure_of_bills_is_there_even_if_no_home_has_one():
    scenario = sim.Scenario(
        data={"homes": 2}, fleet={"ignoring_share": 1}, simulation={"samples": 2}
    )
    assert sim.run(scenario).plot("bills").axes


def test_every_released_key_keeps_its_default():
    assert_holds(sim.Scenario().model_dump(mode="json"), EXPECTED["defaults"], 0)


@pytest.mark.parametrize("name", sorted(set(EXPECTED["scenarios"]) - {"lossy"}))
def test_a_released_scenario_gives_the_released_numbers(name):
    """Problems that went through cvxpy were solved only to its solvers' accuracy."""
    tolerance = 1e-3 if name in ("cvxpy", "tariffs") else 1e-6
    assert_holds(summary_of(name), EXPECTED["scenarios"][name], tolerance, but=EFFORT)


def test_a_released_scenario_with_losses_keeps_its_meaning():
    """The release's lossy homes paid more than their least bill, so their figures may move."""
    found, released = (
        summary["policies"]["f1+f2"]
        for summary in (summary_of("lossy"), EXPECTED["scenarios"]["lossy"])
    )
    for key in ("lost_kwh", "total_cost", "battery_cycles"):
        assert found[key] == pytest.approx(released[key], rel=0.05)


def test_a_script_with_every_released_name_and_flag_runs_unchanged(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(RELEASE / "script.py", run_name="__main__")
    offered = json.loads(Path("offered.json").read_text())
    for kind, lists in EXPECTED["offered"].items():
        for what, names in lists.items():
            assert set(names) <= set(offered[kind][what]), (kind, what)
            if what.endswith(".csv"):
                assert [name for name in offered[kind][what] if name in names] == names


def test_local_times_that_fit_several_zones_still_run_and_get_no_wrong_offset(tmp_path):
    times = pd.date_range("2023-10-30", "2023-11-08", freq="h", tz="America/Los_Angeles")[:-1]
    net_kw = 1 + (times.hour + times.day) / 50
    frame = pd.DataFrame({"timestamp": times.tz_localize(None), "home": "a", "net_kw": net_kw})
    guessed = sim.plan(data=frame, out=tmp_path)
    named = sim.plan(sim.Scenario(data={"timezone": "America/Los_Angeles"}), data=frame)
    assert guessed.data.generation_kw.equals(named.data.generation_kw)
    assert pd.read_csv(tmp_path / "generation.csv").timestamp[0] == "2023-11-08T00:00:00"
    with pytest.raises(sim.InputError, match=r"Set data\.timezone"):
        sim.plan(sim.Scenario(preset="practice"), data=frame)


def test_the_papers_preset_keeps_its_numbers_with_rescheduling(tmp_path):
    """Commit 37c6a4d gave these sums."""
    keys = {"dispatch.reschedule_minutes": 240, "simulation.policies": "self-consumption"}
    sim.run(small(keys), out=tmp_path)
    table = pd.read_csv(tmp_path / "reserve_by_time.csv")
    sums_kw = [table.reserve_up_kw.sum(), table.reserve_down_kw.sum()]
    assert sums_kw == pytest.approx([42.993, 65.381], abs=0.01)


def test_a_run_that_holds_blocks_keeps_the_chart_by_time_of_day():
    data = meter_frame(history_kw(days=8))
    result = sim.run(practice({"reserve.sizing": "sampled"}), data=data)
    assert {"blocks", "by-time"} <= set(result.figure_names)
