"""Tasks on this machine's processes, the caller's own among them."""

import multiprocessing
import os

import joblib
import pytest
import xarray as xr

import sim
from sim.simulation import backtest
from sim.simulation.workers import Workers

from helpers import history_kw, meter_frame, practice, wait_for


def test_brief_tasks_come_back_in_order_and_the_caller_does_those_that_would_wait(tmp_path):
    def task(number):
        if number < 3:  # The one worker holds these until the caller has done the last task.
            wait_for(tmp_path / "5")
        (tmp_path / str(number)).touch()
        return number, os.getpid()

    numbers, places = zip(*Workers(2).map(task, range(6), 0, brief=True), strict=True)
    assert numbers == tuple(range(6))
    assert [place == os.getpid() for place in places] == [False] * 3 + [True] * 3


def test_an_error_in_the_callers_task_comes_after_the_results_before_it(tmp_path):
    def task(number):
        if number == 3:
            (tmp_path / "failed").touch()
            raise ZeroDivisionError
        wait_for(tmp_path / "failed")
        return number

    results = Workers(2).map(task, range(5), 0, brief=True)
    assert [next(results) for _ in range(3)] == [0, 1, 2]
    with pytest.raises(ZeroDivisionError):
        next(results)


def test_a_users_own_joblib_calls_and_ours_leave_each_other_alone():
    def ours():
        return set(Workers(2).map(lambda _: os.getpid(), range(2), 0, brief=True))

    before = ours()
    assert joblib.Parallel(2)(joblib.delayed(abs)(-n) for n in range(3)) == [0, 1, 2]
    assert ours() == before


def test_a_process_that_may_have_no_children_does_the_work_itself(monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    assert [*Workers(2).map(lambda _: os.getpid(), range(3), 0)] == [os.getpid()] * 3


def test_policies_that_are_replayed_on_workers_get_the_same_digits(monkeypatch):
    scenario = practice({"simulation.policies": ["guide+wear", "f1+f2", "self-consumption"]})
    meters = meter_frame(history_kw(days=8))
    here = sim.backtest(scenario, data=meters, workers=1).data
    monkeypatch.setattr(backtest, "_FED_CORES", 1)
    xr.testing.assert_equal(sim.backtest(scenario, data=meters, workers=2).data, here)
