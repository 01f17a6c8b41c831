"""Tasks on this machine's processes, the caller's own among them."""

import os

import pytest

from sim.simulation.workers import Workers

from helpers import wait_for


def test_brief_tasks_come_back_in_order_and_the_caller_does_those_that_would_wait(tmp_path):
    def task(number):
        if number < 2:  # The one worker holds both until the caller has done the last task.
            wait_for(tmp_path / "5")
        (tmp_path / str(number)).touch()
        return number, os.getpid()

    numbers, places = zip(*Workers(2).map(task, range(6), 0, brief=True), strict=True)
    assert numbers == tuple(range(6))
    assert [place == os.getpid() for place in places] == [False] * 2 + [True] * 4


def test_an_error_in_the_callers_task_comes_after_the_results_before_it(tmp_path):
    def task(number):
        if number == 2:
            (tmp_path / "failed").touch()
            raise ZeroDivisionError
        wait_for(tmp_path / "failed")
        return number

    results = Workers(2).map(task, range(4), 0, brief=True)
    assert [next(results), next(results)] == [0, 1]
    with pytest.raises(ZeroDivisionError):
        next(results)
