"""This machine's worker processes. The module is light, so that they can be started early."""

import atexit
import gc
import importlib
import multiprocessing
import os
import sys
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from typing import Any

import joblib
from joblib.externals.loky import ProcessPoolExecutor

_IDLE_SECONDS = 300
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
_pools: dict[tuple[int, int], Any] = {}
"""The latest pool, by its owner's process number and its size. It is not the one that loky can
keep, which a user's own calls of joblib would take over."""


def cpu_count() -> int:
    """The cores that this process may use, within a container's limit."""
    return int(joblib.cpu_count())


def may_start_processes() -> bool:
    """A worker of `multiprocessing.Pool` may not."""
    return not multiprocessing.current_process().daemon


def process_pool(processes: int) -> Any:
    """An executor, whose workers begin at once to import the engine.

    Unlike multiprocessing, loky does not run the user's script again in each worker.
    """
    if pool := _pools.get(key := (os.getpid(), processes)):
        with suppress(BrokenExecutor, RuntimeError):  # It has lost a worker, or was shut down.
            pool.submit(bool)
            return pool
    _pools.clear()  # A pool that nobody holds finishes its tasks and ends.
    _pools[key] = ProcessPoolExecutor(
        processes, timeout=_IDLE_SECONDS, initializer=_prepare, env=_ONE_THREAD
    )
    _pools[key].submit(bool)
    return _pools[key]


def _prepare() -> None:
    """The imports make a million objects, which the garbage collector need never look at."""
    gc.disable()
    importlib.import_module("sim.simulation.day_sizing")
    importlib.import_module("scheduling.jit").prepare_compiler()
    gc.freeze()
    gc.set_threshold(100_000)
    gc.enable()
    atexit.register(_leave_at_once)


def _leave_at_once() -> None:
    """The command waits for its workers to end, and they have nothing to tidy up."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(0)
