"""A real Dask scheduler and two worker processes, on loopback."""

import json
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
import xarray as xr

import sim
from sim.simulation import workers

from helpers import small

distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path):
    def dask(*arguments):
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            *LOOPBACK,
            "--scheduler-file",
            "s.json",
        ]
        return subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)

    processes = [dask("scheduler", "--port", "0")]
    processes += [dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        with distributed.Client(
            scheduler_file=tmp_path / "s.json", timeout=60, set_as_default=False
        ) as client:
            client.wait_for_workers(2, timeout=60)
            yield json.loads((tmp_path / "s.json").read_text())["address"], client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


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
            list(tmp_path.rglob("*.npz")) and all(client.processing().values())
        ):
            time.sleep(0.01)
        victim.kill()
        assert len(list(tmp_path.rglob("*.npz"))) in range(1, 20), "the kill must come part-way"
        remote = running.result(timeout=120)
    assert len(client.nthreads()) == 1
    local = sim.run(scenario, workers=1)
    xr.testing.assert_equal(*(r.data.drop_vars("solver_seconds") for r in (remote, local)))


def test_an_address_without_a_scheduler_gets_a_clear_error(monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(sim.InputError, match="No Dask scheduler answers"):
            sim.run(small(), scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
