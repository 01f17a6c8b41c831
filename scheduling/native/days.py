"""What the solvers share: days in lanes, scratch memory, and the key of their compiled code."""

import hashlib
from pathlib import Path

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.jit import inner
from scheduling.native.lanes import ALIGNMENT_BYTES, WIDTH


def scratch(rows: int) -> Floats:
    """Memory for `rows` values of `Lanes`, from `aligned` on."""
    return np.zeros((rows + 1) * WIDTH)


@inner
def aligned(memory: Floats) -> int:
    address = np.intp(memory.ctypes.data)
    return address + -address % ALIGNMENT_BYTES  # type: ignore[return-value]


@inner
def fill_lanes(pending: Ints, first: int, count: int, days: Ints) -> int:
    """Put the next of the `count` pending days into `days`, as `gather` wants them.

    Returns how many lanes have a day of their own. The others repeat the last.
    """
    for lane in range(WIDTH):
        days[lane] = pending[min(first + lane, count - 1)]
    days[WIDTH] = first + WIDTH <= count and days[WIDTH - 1] - days[0] == WIDTH - 1
    return min(WIDTH, count - first)


def digest(*files: str) -> str:
    """A key for the sources beside `files` and the shared ones.

    Numba notices a change only in the file that defines a cached function, or in its closure.
    """
    paths = [path for file in (__file__, *files) for path in Path(file).parent.glob("*.py")]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()
