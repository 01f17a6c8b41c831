"""Nothing is lost: broken runs resume, and other people's folders are refused."""

import errno
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sim
from sim.results.folder import locked
from sim.simulation import monte_carlo

from helpers import history_kw, meter_frame, raises, small

pytestmark = pytest.mark.usefixtures("blank_charts")
CHUNKY = {"data.homes": 70, "simulation.samples": 154}


def assert_same_numbers(found, expected):
    xr.testing.assert_equal(*(r.data.drop_vars("solver_seconds") for r in (found, expected)))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture
def simulated(monkeypatch):
    """The home-days of each chunk that is simulated in this process, the warm-up's left out."""
    sizes, simulate = [], monte_carlo.simulate

    def counting(chunk):
        if len(chunk.inputs.fleet) > 1:
            sizes.append(len(chunk.inputs.fleet) * len(chunk.days))
        return simulate(chunk)

    monkeypatch.setattr(monte_carlo, "simulate", counting)
    return sizes


def test_a_saved_result_opens_whole(tmp_path):
    result = sim.run(small({"simulation.trace_homes": sim.plan(small()).table.index[:1].tolist()}))
    result.save(tmp_path)
    again = sim.load(tmp_path)
    xr.testing.assert_identical(again.data, result.data)
    assert again.summary == result.summary == json.loads((tmp_path / "summary.json").read_text())
    assert again.data.imbalance_kw.units == "kW"
    assert_same_numbers(sim.run(again.scenario), result)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_the_same_command_resumes_after_ctrl_c_or_a_kill(tmp_path, stop, simulated, capsys):
    scenario = small(CHUNKY | {"data.homes": 200, "simulation.foresight": "rolling"})
    (tmp_path / "s.toml").write_text(scenario.to_toml())
    command = [sys.executable, "-m", "sim.cli", "run", "s.toml", "--out", "out", "--workers", "1"]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not list(tmp_path.rglob("*.chunk")):
            time.sleep(0.005)
        process.send_signal(stop)
        message = process.stderr.read()
    assert process.returncode == (1 if stop == signal.SIGINT else -9)
    assert "Traceback" not in message
    with raises("no-result", unfinished=True):
        sim.load(tmp_path / "out")

    resumed = sim.run(scenario, out=tmp_path / "out", workers=1)
    assert "Resuming from" in capsys.readouterr().err
    assert 0 < sum(simulated) < 200 * 154
    assert_same_numbers(resumed, sim.run(scenario, workers=1))
    assert not (tmp_path / "out/.unfinished").exists()


@pytest.mark.parametrize("writes", [2, 8])
def test_a_full_disk_keeps_the_earlier_result_and_the_finished_chunks(
    tmp_path, monkeypatch, simulated, writes
):
    """The fingerprint is written first, then six chunks, and then the result's files."""
    sim.plan(small(), out=tmp_path)
    earlier, allowed, fsync = contents(tmp_path), iter(range(1 + writes)), os.fsync

    def filling(descriptor):
        if next(allowed, None) is None:
            os.ftruncate(descriptor, 10)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", filling)
        with raises("write-failed", sim.GridchorusError) as caught:
            sim.run(small(CHUNKY), out=tmp_path, overwrite=True, workers=1)
    caught.match(os.strerror(errno.ENOSPC))
    assert contents(tmp_path) == earlier
    simulated.clear()
    resumed = sim.run(small(CHUNKY), out=tmp_path, overwrite=True, workers=1)
    assert len(simulated) == 6 - min(writes, 6)
    assert_same_numbers(resumed, sim.run(small(CHUNKY)))


def test_raising_samples_adds_only_the_new_days(tmp_path, simulated):
    sim.run(small({"simulation.samples": 10}), out=tmp_path)
    more = sim.run(small({"simulation.samples": 25}), out=tmp_path)
    sim.run(small({"simulation.samples": 25}), out=tmp_path)
    assert simulated == [8 * 10, 8 * 15]
    whole = sim.run(small({"simulation.samples": 25}))
    xr.testing.assert_allclose(
        *(r.data.drop_vars("solver_seconds") for r in (more, whole)), atol=1e-12
    )


def test_a_folder_with_something_else_is_refused_until_overwrite(tmp_path):
    scenario, days_kw = sim.Scenario(simulation={"samples": 4}), history_kw()
    options = {"data": meter_frame(days_kw), "out": tmp_path}
    sim.run(scenario, **options)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    other_wear = scenario.replace({"dispatch.wear_weight": 1})
    fewer_days = scenario.replace({"simulation.samples": 2})
    other_data = options | {"data": meter_frame(days_kw + 0.01)}
    refusals = [
        ({"differing": ["dispatch.wear_weight"]}, lambda: sim.run(other_wear, **options)),
        ({"differing": ["the data"]}, lambda: sim.run(scenario, **other_data)),
        ({"held_days": 4, "days": 2}, lambda: sim.run(fewer_days, **options)),
        ({"held_days": 4, "days": 0}, lambda: sim.plan(scenario, **options)),
        (
            {"differing": ["the command"]},
            lambda: sim.sweep(scenario, {"simulation.seed": [1]}, **options),
        ),
        ({"differing": ["days"]}, lambda: sim.plan(scenario, data=options["data"]).save(tmp_path)),
    ]
    for values, attempt in refusals:
        with raises("folder-occupied", **values):
            attempt()
        assert contents(tmp_path) == before
    sim.plan(scenario, **options, overwrite=True)
    assert set(before) - set(contents(tmp_path)) == {
        "imbalance.csv",
        "reserve.csv",
        "reserve_by_time.csv",
        "bills.csv",
    }


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_users_own_file_with_one_of_our_names_is_not_replaced(tmp_path, overwrite):
    (tmp_path / "homes.csv").write_text("mine")
    with raises("foreign-file", name="homes.csv"):
        sim.plan(small(), out=tmp_path, overwrite=overwrite)
    assert (tmp_path / "homes.csv").read_text() == "mine"


def test_running_again_keeps_what_the_user_added_to_the_folder(tmp_path):
    sim.plan(small(), out=tmp_path)
    for name in ("bills.csv", "scenario.toml"):
        (tmp_path / name).write_text("# mine")
    (tmp_path / "report.html").unlink()
    sim.plan(small(), out=tmp_path)
    assert (tmp_path / "scenario.toml").read_text() == "# mine"
    assert (tmp_path / "report.html").exists()
    sim.plan(small({"data.seed": 1}), out=tmp_path, overwrite=True)
    with raises("foreign-file", name="bills.csv"):
        sim.run(small({"data.seed": 1}), out=tmp_path)
    assert (tmp_path / "bills.csv").read_text() == "# mine"


def test_a_run_never_replaces_its_own_input(tmp_path):
    sim.plan(small(), out=tmp_path)
    (tmp_path / "homes.csv").write_text("home,capacity_kwh\n1,5\n")
    with raises("would-replace-input", key="fleet.table"):
        sim.plan(small({"fleet.table": tmp_path / "homes.csv"}), out=tmp_path, overwrite=True)


def test_moving_a_limit_to_other_homes_by_renaming_areas_is_another_computation(tmp_path):
    scenario = small({"fleet.table": tmp_path / "table.csv", "areas.north.import_limit_kw": 9})

    def plan(areas):
        pd.DataFrame({"home": range(1, 9), "area": areas}).to_csv(
            tmp_path / "table.csv", index=False
        )
        sim.plan(scenario, out=tmp_path / "out")

    plan(["north"] * 3 + ["south"] * 5)
    with raises("folder-occupied", differing=["the areas"]):
        plan(["east"] * 3 + ["north"] * 5)


def test_a_folder_that_another_run_is_using_is_refused(tmp_path):
    with locked(tmp_path), raises("folder-locked"):
        sim.plan(small(), out=tmp_path, overwrite=True)


def test_home_names_stay_text_in_every_file(tmp_path, monkeypatch):
    monkeypatch.undo()  # The charts must take these names too.
    names = ["007", "7", "=1+1", "<script>alert(1)</script>", "$x^$"]
    frame = meter_frame(history_kw(homes=5, noise=1.0), names=names)
    scenario = sim.Scenario(fleet={"inverter_kw": 2}, simulation={"samples": 2})
    result = sim.run(scenario, data=frame, out=tmp_path)
    assert sorted(sim.load(tmp_path).data.home.values) == sorted(names)
    for file in ("homes.csv", "requests.csv", "bills.csv"):
        assert {"007", "7", "'=1+1"} <= set(pd.read_csv(tmp_path / file, dtype=str).home)
    page = (tmp_path / "report.html").read_text()
    assert "&lt;script&gt;alert(1)" in page
    assert "<script" not in page
    assert np.isfinite(result.table.reserve_up_kw).all()


def test_a_stored_scenario_runs_on_the_same_data_or_says_that_it_cannot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = meter_frame(history_kw())
    frame.to_csv("meters.csv", index=False)
    first = sim.plan(sim.Scenario(data={"source": "meters.csv"}), out="out")
    xr.testing.assert_equal(sim.plan(sim.Scenario.load("out/scenario.toml")).data, first.data)
    with raises("frame-not-given"):
        sim.plan(sim.plan(data=frame).scenario)


def test_a_stored_scenario_still_scales_its_costs_and_range_with_the_households():
    few = sim.plan(sim.Scenario(), data=(frame := meter_frame(history_kw())))
    many = sim.plan(few.scenario.replace({"fleet.households": 400}), data=frame)
    np.testing.assert_allclose(many.data.generation_kw, 100 * few.data.generation_kw, atol=1e-4)
