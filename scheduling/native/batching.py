"""What the solvers share: days in lanes, scratch memory, and the key of their compiled code."""

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.jit import no_refcount, sources_of
from scheduling.native.lanes import ALIGNMENT_BYTES, WIDTH


def scratch(rows: int) -> Floats:
    """Memory for `rows` values of `Lanes`, from `aligned` on."""
    return np.zeros((rows + 1) * WIDTH)


@no_refcount
def aligned(memory: Floats) -> int:
    address = np.intp(memory.ctypes.data)
    return address + -address % ALIGNMENT_BYTES  # type: ignore[return-value]


@no_refcount
def fill_lanes(pending: Ints, first: int, count: int, days: Ints) -> int:
    """Put the next of the `count` pending days into `days`, as `gather` wants them.

    Returns how many lanes have a day of their own. The others repeat the last.
    """
    for lane in range(WIDTH):
        days[lane] = pending[min(first + lane, count - 1)]
    days[WIDTH] = first + WIDTH <= count and days[WIDTH - 1] - days[0] == WIDTH - 1
    return min(WIDTH, count - first)


@no_refcount
def keep_unsolved(pending: Ints, left: int, days: Ints, lanes: int, solved: int) -> int:
    """Append the days whose bit in `solved` is clear to the `left` at the head of `pending`."""
    for lane in range(lanes):
        if not solved >> lane & 1:
            pending[left] = days[lane]
            left += 1
    return left


def sources(*modules: str) -> str:
    """A key for the sources beside each of `modules`, and for the shared ones."""
    return "".join(sources_of(module) for module in (__file__, *modules))
