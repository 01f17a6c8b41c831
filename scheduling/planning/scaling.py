"""The largest share of its margins that a unit can keep."""

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.jit import kernel


@kernel
def largest_fitting(
    hours: Floats,
    power: tuple[Floats, Floats, Floats, Floats],
    inverter_kw: Floats,
    energy: tuple[Floats, Floats, Floats, Floats],
    whole: int,
    ceiling: int,
    tolerance: float,
) -> Ints:
    """For each unit the most parts of `whole`, up to `ceiling`, that fit; −1 if not even none do.

    `power` and `energy` hold, as (units, periods), the lower and upper limit and the full margin
    on each. The margins on power are kept from the inverter's limit.
    """
    least_kw, most_kw, discharge_kw, charge_kw = power
    lowest_kwh, highest_kwh, empty_kwh, full_kwh = energy
    fitting = np.full(len(least_kw), -1)
    for unit in range(len(fitting)):
        failing, inverter = ceiling + 1, inverter_kw[unit]
        while failing - fitting[unit] > 1:
            middle = ceiling if failing > ceiling else (fitting[unit] + failing) // 2
            scale, low, high, fault = middle / whole, 0.0, 0.0, 0.0
            for k in range(len(hours)):
                least = max(scale * discharge_kw[unit, k] - inverter, least_kw[unit, k])
                most = min(inverter - scale * charge_kw[unit, k], most_kw[unit, k])
                low = max(low + hours[k] * least, lowest_kwh[unit, k] + scale * empty_kwh[unit, k])
                high = min(high + hours[k] * most, highest_kwh[unit, k] - scale * full_kwh[unit, k])
                fault = max(fault, max(least - most, low - high))
            if fault > tolerance:
                failing = middle
            else:
                fitting[unit] = middle
    return fitting
