"""Blocks and parts of a fleet give what the whole gives, on any number of threads."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sim
from scheduling import allreduce, threads
from sim.inputs import past_errors, residuals
from sim.simulation import totals, workers, workload
from sim.text import spreadsheet

from helpers import history_kw, meter_frame, practice

HOMES = 14


def cut_small(monkeypatch):
    """Make a fleet of `HOMES` a large one."""
    for module in (threads, residuals, totals, workload):
        monkeypatch.setattr(module, "BLOCK_HOMES", 1 if module is workload else 4)
    monkeypatch.setattr(residuals, "_BLOCK_HOMES", 3)
    monkeypatch.setattr(allreduce, "PART_HOMES", 3)
    monkeypatch.setattr(spreadsheet, "_BLOCK_ROWS", 100)
    monkeypatch.setattr(workers, "process_pool", pytest.fail)


def mixed_fleet(folder):
    """Areas, groups, a sample, homes of their own mind, drivers and a user's forecast."""
    random, days_kw = np.random.default_rng(0), history_kw(HOMES, days=13, noise=0.5)
    frame = meter_frame(days_kw)
    table = {"home": frame.home.unique(), "area": np.resize([*"nns"], HOMES)}
    table["capacity_kwh"] = np.resize([4, 0, 9, 6, 12], HOMES)
    table["policy"] = np.resize(["", "", "", "time-of-use", "", "f1+f2", ""], HOMES)
    pd.DataFrame(table).to_csv(folder / "homes.csv", index=False)
    (-frame.groupby("timestamp").net_kw.mean()).rename("sun").to_csv(folder / "sun.csv")
    guessed = frame.assign(net_kw=0.5 * frame.net_kw + random.normal(0, 0.1, len(frame)))
    guessed.to_csv(folder / "forecast.csv", index=False)
    keys = {
        "data.day": "2024-03-13",
        "fleet.table": folder / "homes.csv",
        "fleet.households": 200,
        "fleet.ignoring_share": 0.15,
        "forecast.drivers": folder / "sun.csv",
        "forecast.table": folder / "forecast.csv",
        "dispatch.request_groups": 2,
        "simulation.trace_homes": ["h2", "h13"],
    }
    return keys, frame


def plain_fleet(_):
    keys = {"data.source": "synthetic", "data.homes": HOMES, "data.step_minutes": 60}
    return keys | {"data.days": 7, "fleet.curtail_to_request": True}, None


@pytest.mark.usefixtures("blank_charts")
@pytest.mark.parametrize("fleet", [plain_fleet, mixed_fleet])
def test_a_fleet_in_blocks_gives_the_whole_fleets_numbers_and_threads_change_no_digit(
    fleet, monkeypatch, tmp_path
):
    keys, frame = fleet(tmp_path)
    keys |= {"dispatch.gate_closure_hours": 12, "dispatch.reschedule_minutes": 480}
    scenario = practice(keys | {"dispatch.reissue_minutes": 240, "simulation.samples": 3})

    def run(cores):
        return sim.run(scenario, data=frame, workers=cores, out=tmp_path / str(cores)).data

    whole = sim.run(scenario, data=frame, workers=1).data.drop_vars("solver_seconds")
    cut_small(monkeypatch)
    one = run(1).drop_vars("solver_seconds")
    monkeypatch.setattr(past_errors, "_KEPT_BYTES", 0)
    xr.testing.assert_equal(run(3).drop_vars("solver_seconds"), one)
    xr.testing.assert_allclose(one, whole, atol=1e-4)
    for path in (tmp_path / "1").glob("*.csv"):
        assert path.read_bytes() == (tmp_path / "3" / path.name).read_bytes()
    guides = pd.read_csv(tmp_path / "3" / "guide.csv", dtype={"home": str})
    np.testing.assert_array_equal(guides.home, np.repeat(whole.home, 24))


def test_parts_meet_for_sums_and_minima_in_their_own_order(monkeypatch):
    monkeypatch.setattr(allreduce, "PART_HOMES", 2)
    values, found = np.array([1e16, 0, 1, 0, -1e16, 0, 3]), []

    def work(rows, link):
        meet = allreduce._Callback(link)
        found.append([meet(kind, values[rows].sum()) for kind in (allreduce._SUM, allreduce._MIN)])

    with threads.threads(2):
        allreduce.in_parts(work, len(values))
    assert found == [[1e16 + 1 + (-1e16 + 3), -1e16 + 3]] * 3


def test_a_part_that_fails_leaves_none_waiting(monkeypatch):
    monkeypatch.setattr(allreduce, "PART_HOMES", 2)

    def work(rows, link):
        if rows.start == 2:
            raise MemoryError
        assert np.isnan(allreduce._Callback(link)(allreduce._SUM, 1.0))

    with pytest.raises(MemoryError):
        allreduce.in_parts(work, 6)


def test_synthetic_homes_get_the_day_more_that_an_early_gate_needs():
    keys = {"data.source": "synthetic", "data.homes": 2, "data.step_minutes": 60}
    plan = sim.plan(practice(keys | {"dispatch.gate_closure_hours": 12}))
    assert plan.data.error_days == plan.scenario.data.history_days == 5
