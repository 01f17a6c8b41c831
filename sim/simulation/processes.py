"""This machine's worker processes. The module is light, so that they can be started early."""

import atexit
import gc
import importlib
import os
import sys
from typing import Any

from joblib import cpu_count as cpu_count
from joblib.externals.loky import get_reusable_executor

_IDLE_SECONDS = 300
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


def process_pool(processes: int) -> Any:
    """An executor. Unlike multiprocessing, loky does not run the user's script in each worker."""
    return get_reusable_executor(
        processes, timeout=_IDLE_SECONDS, initializer=_prepare, env=_ONE_THREAD
    )


def start_one() -> None:
    """Let a first worker import the engine, while this process does so and reads the data."""
    process_pool(1).submit(bool)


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
