"""Members side by side in vector lanes: the scratch tables of `requests.issue`."""

import numpy as np
from numba import carray

from scheduling.allreduce import fleet_sum
from scheduling.arrays import Floats
from scheduling.jit import inlined, inner, no_refcount
from scheduling.native.batching import aligned, scratch
from scheduling.native.lanes import WIDTH, LaneArray, Lanes, lane_sum, pointer
from scheduling.planning.priced.tuning import RISK_DISTANCES

KNOTS = 6 + 2 * len(RISK_DISTANCES)

FLOOR, CAPACITY, INVERTER, KEPT, PER_CHARGE, PER_DISCHARGE, LOADING, SHARE, BAND = range(9)
"""The columns of the members' table that hold all day."""
DEMAND, EXPORT_LIMIT, SIGMA, PER_SIGMA, LEAN = range(9, 14)
"""Those of one step."""
IN_GROUP, LEAST, MOST, MEAN_SIGMA, ABOVE, BELOW, NEEDED, ROOM = range(14, 22)
"""Those of one period."""
LOW, HIGH, TRIAL, WANTED, COSTS = range(22, 27)
POWERS, SLOPES, COLUMNS = COSTS + KNOTS, COSTS + 2 * KNOTS, COSTS + 3 * KNOTS
"""Those of one day's period. The last three begin the knots of each member's cost curve."""

DAY_COLUMNS = 4
STORED, ASKED, RESIDUAL, MEAN = range(DAY_COLUMNS)
"""The columns of the table that each day has to itself. MEAN is a period's mean demand."""


@inner
def new_table(rows: int, columns: int) -> tuple[LaneArray, Floats]:
    """The same zeros twice: as `Lanes` (rows, columns), and as numbers (rows, columns, WIDTH).

    Only the second keeps the memory alive, so it must be used after the last use of the first.
    """
    memory = scratch(rows * columns)
    skip = (aligned(memory) - np.intp(memory.ctypes.data)) // 8
    numbers = memory[skip : skip + rows * columns * WIDTH].reshape(rows, columns, WIDTH)
    return carray(pointer(aligned(memory)), (rows, columns)), numbers


@inlined
def total(link: int, value: Lanes) -> float:
    """The sum over the lanes, and over all parts of the fleet."""
    return fleet_sum(link, lane_sum(value))


@no_refcount
def fill(numbers: Floats, column: int, table: Floats, at: int, spare: float) -> None:
    """Copy `table[member, at]` into each member's lane, and `spare` into the lanes left over."""
    for member in range(len(numbers) * WIDTH):
        value = table[member, at] if member < len(table) else spare
        numbers[member // WIDTH, column, member % WIDTH] = value
