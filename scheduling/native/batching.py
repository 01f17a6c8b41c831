"""What the bill solvers share: their input, scratch memory, and how days are put into lanes."""

from typing import NamedTuple

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.jit import inner, no_refcount
from scheduling.native.lanes import ALIGNMENT_BYTES, WIDTH


class BillBatch(NamedTuple):
    """The fields of a `HomeProblem` and then of its `Decision`, as compiled code takes them.

    Tables are (steps, days), and an axis of length 1 broadcasts. Python hands kernels a plain
    tuple of these fields, because Numba is slow to find the type of a named one.
    """

    now: int
    step_hours: float
    physics: Floats
    demand_kw: Floats
    request_kw: Floats
    guide_kw: Floats
    min_draw_kw: Floats
    battery_kw: Floats
    draw_kw: Floats
    stored_kwh: Floats
    planned_kw: Floats
    """The result: the solver fills in the battery's power from `now` on."""
    warm_start: Floats
    is_warm: bool


@inner
def scratch(rows: int) -> Floats:
    """Memory for `rows` values of `Lanes`, which begin at the address that `aligned` gives."""
    return np.zeros((rows + 1) * WIDTH)


@no_refcount
def aligned(memory: Floats) -> int:
    address = np.intp(memory.ctypes.data)
    return address + -address % ALIGNMENT_BYTES  # type: ignore[return-value]


@no_refcount
def fill_lanes(pending: Ints, first: int, count: int, days: Ints) -> int:
    """Put the next of the `count` pending days into `days`, as `gather` wants them.

    Returns how many different days there are. Spare lanes repeat the last.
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
