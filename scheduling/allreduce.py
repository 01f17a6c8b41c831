"""Parts of a large fleet run one kernel side by side, and meet only to combine single numbers.

This is the all-reduce of message passing, between threads. The parts depend only on the number of
homes, and their numbers are combined in order, so the number of cores changes no digit.
"""

import ctypes
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from operator import add
from threading import Barrier, BrokenBarrierError, Semaphore
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from scheduling.jit import inlined
from scheduling.threads import thread_count

PART_HOMES = 24_000
"""A meeting takes about as long as a pass over this many homes."""
_MAX_PARTS = 32
_SUM, _MIN = range(2)
_Callback = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, ctypes.c_double)


def in_parts(work: Callable[[slice, int], None], homes: int) -> None:
    """Call `work` on each part of the `homes`, with the link that its kernel is to pass on.

    All parts must call `fleet_sum` and `fleet_min` in the same order.
    """
    if (count := min(homes // PART_HOMES, _MAX_PARTS)) <= 1:
        return work(slice(0, homes), 0)
    given, cores = [0.0] * count, Semaphore(thread_count())
    combined = [0.0, 0.0]

    def combine() -> None:  # `sum` rounds differently from one version of Python to the next.
        combined[_SUM], combined[_MIN] = reduce(add, given), min(given)

    meeting = Barrier(count, combine)

    def run(part: int) -> None:
        def meet(operation: int, value: float) -> float:
            given[part] = value
            cores.release()
            try:
                meeting.wait()
            except BrokenBarrierError:  # Another part has failed, and will raise its error.
                return math.nan
            finally:
                cores.acquire()
            return combined[operation]

        callback, rows = _Callback(meet), slice(part * homes // count, (part + 1) * homes // count)
        try:
            with cores:
                work(rows, ctypes.cast(callback, ctypes.c_void_p).value or 0)
        except BaseException:
            meeting.abort()
            raise

    with ThreadPoolExecutor(count) as pool:
        try:
            for future in [pool.submit(run, part) for part in range(count)]:
                future.result()
        except BaseException:
            meeting.abort()
            raise
    return None


@intrinsic
def _call(_: Any, link: Any, operation: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.IntType(64), ir.DoubleType()])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])

    return types.float64(types.intp, types.int64, types.float64), generate


@inlined
def fleet_sum(link: int, value: float) -> float:
    """In a kernel: the sum of `value` over all parts."""
    return _call(link, _SUM, value) if link else value


@inlined
def fleet_min(link: int, value: float) -> float:
    return _call(link, _MIN, value) if link else value
