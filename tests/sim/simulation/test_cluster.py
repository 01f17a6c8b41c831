"""Real Dask schedulers and workers, on loopback."""

import importlib
import json
import logging.handlers
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import sim
from sim.simulation import cluster as clusters
from sim.simulation import remote_task
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.workers import Workers

from helpers import ROOT, raises, small, wait_for

distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
WORKER = ["worker", "--nthreads", "1", "--no-nanny"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
POLICY = """
import cvxpy as cp
import sim

class Mine(sim.Policy):
    name = "mine"

    def cost(self, home):
        return cp.sum_squares(home.draw_kw - {})
"""
pytestmark = pytest.mark.usefixtures("blank_charts")


@pytest.fixture
def dask(tmp_path):
    """Starts `dask` commands that meet through a file, and ends them afterwards."""
    processes = []

    def start(*arguments, code=ROOT):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        processes.append(
            subprocess.Popen(
                [*command, "--scheduler-file", "s.json"],
                cwd=tmp_path,
                env=os.environ | {"PYTHONPATH": str(code)},
                stderr=subprocess.DEVNULL,
            )
        )
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def cluster(tmp_path, dask):
    dask("scheduler", "--port", "0")
    processes = [dask(*WORKER) for _ in range(2)]
    with distributed.Client(
        scheduler_file=tmp_path / "s.json", timeout=60, set_as_default=False
    ) as client:
        client.wait_for_workers(2, timeout=60)
        yield json.loads((tmp_path / "s.json").read_text())["address"], client, processes


@pytest.fixture
def threaded(monkeypatch, tmp_path):
    """A scheduler and one worker in this process, and little patience with them."""
    monkeypatch.setattr(clusters, "_PATIENCE_SECONDS", 1.0)
    monkeypatch.setattr(clusters, "_POLL_SECONDS", 0.05)
    quick = {"distributed.comm.timeouts.connect": "2s"}
    with (
        pytest.importorskip("dask.config").set(quick),
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False, "scheduler_file": str(tmp_path / "s.json")},
            memory_limit=0,
        ) as local,
    ):
        yield local


def test_a_cluster_gives_the_local_results_even_when_a_worker_is_killed(cluster, tmp_path):
    address, client, (victim, _) = cluster
    grid = {"dispatch.wear_weight": [1, 0.01]}
    remote, local = (sim.sweep(small(), grid, **where) for where in ({"scheduler": address}, {}))
    pd.testing.assert_frame_equal(remote.table, local.table, check_exact=True)

    scenario = small(
        {"data.homes": 320, "simulation.samples": 256, "simulation.foresight": "rolling"}
    )
    with ThreadPoolExecutor() as pool:
        running = pool.submit(sim.run, scenario, scheduler=address, out=tmp_path / "out")
        while not running.done() and not (
            list(tmp_path.rglob("*.chunk")) and all(client.processing().values())
        ):
            time.sleep(0.01)
        victim.kill()
        assert len(list(tmp_path.rglob("*.chunk"))) in range(1, 20), "the kill must come part-way"
        remote = running.result(timeout=120)
    assert len(client.nthreads()) == 1
    local = sim.run(scenario, workers=1)
    xr.testing.assert_equal(*(r.data.drop_vars("solver_seconds") for r in (remote, local)))


def test_a_worker_with_one_changed_line_is_refused(threaded, dask, tmp_path):
    for package in ("scheduling", "agents", "sim"):
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / package, tmp_path / "other" / package, ignore=ignore)
    with (tmp_path / "other/agents/hems.py").open("a") as file:
        file.write("CHANGED = True\n")
    dask(*WORKER, code=tmp_path / "other")
    threaded.wait_for_workers(2, timeout=60)
    (other,) = set(threaded.scheduler.workers) - {threaded.workers[0].address}
    with raises("other-code", worker=other):
        sim.run(small(), scheduler=threaded.scheduler_address)


def test_a_worker_with_another_solver_or_an_earlier_release_is_refused(threaded, monkeypatch):
    def run(sent):
        list(clusters.on_cluster(threaded.scheduler_address, [], probe=sent))

    versions = remote_task._versions() | {"scs": "0.1"}
    with monkeypatch.context() as patch:
        patch.setattr(remote_task, "_versions", lambda: versions)
        sent = remote_task.wrap(remote_task.unwrap, bool, None)
    with raises("other-library", library="scs", needed="0.1"):
        run(sent)
    monkeypatch.delattr(remote_task, "unwrap")
    with raises("other-code"):
        run(sent)


@pytest.mark.parametrize(
    ("there", "code", "values"),
    [
        ("import not_there", "policy-not-importable", {"why": "No module named 'not_there'"}),
        (POLICY.format(2), "other-cost", {"policy": "mine"}),
    ],
    ids=["missing", "changed"],
)
def test_a_policy_that_differs_on_the_worker_is_refused(
    threaded, tmp_path, monkeypatch, there, code, values
):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "my_bill.py").write_text(POLICY.format(1))
    scenario = small({"simulation.policies": [importlib.import_module("my_bill").Mine()]})
    submit = clusters._Cluster.submit

    def submit_to_another_module(self, sent, **options):
        if "workers" not in options:
            (tmp_path / "my_bill.py").write_text(there)
            del sys.modules["my_bill"]
        return submit(self, sent, **options)

    monkeypatch.setattr(clusters._Cluster, "submit", submit_to_another_module)
    with raises(code, **values):
        sim.run(scenario, scheduler=threaded.scheduler_address)
    sys.modules.pop("my_bill", None)


def lose_worker(local):
    (worker,) = local.scheduler.workers
    local.sync(local.scheduler.remove_worker, worker, stimulus_id="test")


def kill_worker_for_good(local):
    local.scheduler.allowed_failures = 0
    lose_worker(local)


def pause_worker(local):
    async def pause():
        local.workers[0].status = distributed.Status.paused

    local.sync(pause)


@pytest.mark.parametrize(
    ("mishap", "code"),
    [
        (lose_worker, "workers-lost"),
        (kill_worker_for_good, "worker-killed"),
        (pause_worker, "workers-paused"),
        (lambda local: local.sync(local.scheduler.close), "scheduler-lost"),
    ],
)
def test_a_mishap_ends_in_one_line_and_keeps_the_finished_chunks(
    threaded, tmp_path, monkeypatch, mishap, code
):
    logged = logging.handlers.BufferingHandler(100)
    monkeypatch.setattr(logging.getLogger("distributed.client"), "handlers", [logged])
    store, workers = (
        CheckpointStore(tmp_path / "chunks"),
        Workers(scheduler=threaded.scheduler_address),
    )
    # The first task ends at once, and the second is at work until the mishap is over.
    over = tmp_path / "over"
    tasks = {str(number): partial(Path, over if number else tmp_path) for number in range(9)}
    results = store.results(wait_for, tasks, workers, 0)
    next(results)
    while not threaded.workers[0].state.executing_count:
        time.sleep(0.01)
    mishap(threaded)
    over.touch()
    with raises(code, sim.GridchorusError) as caught:
        list(results)
    (line,) = str(caught.value).splitlines()
    assert line.endswith(clusters.KEPT)
    assert 1 <= store.check() < 9
    assert not logged.buffer


def test_an_error_in_a_task_is_passed_on_and_work_that_cannot_be_sent_is_named(threaded):
    workers = Workers(scheduler=threaded.scheduler_address)
    with pytest.raises(ModuleNotFoundError, match="not_there"):
        list(workers.map(importlib.import_module, ["not_there"], 0))
    with raises("cannot-send"):
        list(workers.map(bool, [threading.Lock()], 0))


def test_a_local_worker_that_is_killed_gives_one_line():
    with raises("worker-killed", sim.GridchorusError) as caught:
        list(Workers(2).map(os._exit, [1], 0))
    caught.match("--workers")


def test_an_address_without_a_scheduler_gets_a_clear_error(monkeypatch):
    monkeypatch.setattr(clusters, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with raises("no-scheduler"):
            sim.run(small(), scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
