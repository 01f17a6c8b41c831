"""Blocks of homes, worked side by side on threads. NumPy and the kernels release Python's lock.

The blocks depend only on the number of homes, so the number of threads changes no digit.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

import numpy as np

from scheduling.arrays import Floats

Done = TypeVar("Done")

BLOCK_HOMES = 2048
"""Enough to hide the cost of handing a block over, and few enough to keep temporaries small."""
_THREADS = ContextVar("threads", default=1)


@cache
def _pool(count: int, process: int) -> ThreadPoolExecutor:
    """A forked process inherits no threads, so each has its own pool."""
    return ThreadPoolExecutor(count)


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Let `in_blocks` use so many threads. Elsewhere, and inside a block, it uses the caller's."""
    token = _THREADS.set(count)
    try:
        yield
    finally:
        _THREADS.reset(token)


def thread_count() -> int:
    return _THREADS.get()


def in_blocks(work: Callable[[slice], Done], homes: int, size: int | None = None) -> list[Done]:
    """The results of `work` on each block of `size` of the `homes`, in order."""
    size = size or BLOCK_HOMES
    if homes <= size:
        return [work(slice(0, homes))]
    blocks = [slice(first, min(first + size, homes)) for first in range(0, homes, size)]
    count = thread_count()
    return [*(map if count == 1 else _pool(count, os.getpid()).map)(work, blocks)]


def sum_over_homes(table: Floats) -> Floats:
    """The sum along the first axis, in double precision."""
    first, *others = in_blocks(lambda homes: np.add.reduce(table[homes], 0, float), len(table))
    return sum(others, first)
