"""Drawing on the reserve early and gently, on a day when the batteries would run empty.

Empty batteries let the whole forecast error through, and those hours set the reserve. The same
energy needs less reserve if it is drawn over all the hours before. Arrays are for the virtual
battery, and are (steps, days).
"""

import numpy as np

from scheduling.arrays import Floats
from scheduling.jit import depends_on, inlined, kernel
from scheduling.planning.priced import tuning


def limit_kw(physics: Floats, power_kw: Floats, stored_kwh: Floats) -> float:
    """The most to draw early. `power_kw` is what the schedule leaves under each past error."""
    lacking_kwh = _lacking_kwh(physics, power_kw, stored_kwh + np.zeros(power_kw.shape[1]))
    return tuning.SMOOTHING_LIMIT * float(np.sqrt(np.mean(lacking_kwh**2))) / 24


@kernel
def _lacking_kwh(physics: Floats, power_kw: Floats, stored_kwh: Floats) -> Floats:
    lacking_kwh = np.zeros(len(stored_kwh))
    for step in range(len(power_kw)):
        for day in range(len(stored_kwh)):
            reached = stored_kwh[day] + _gain_kwh(physics, power_kw[step, day])
            lacking_kwh[day] += max(physics[0] - reached, 0.0)
            stored_kwh[day] = min(max(reached, physics[0]), physics[1])
    return lacking_kwh


@kernel
@depends_on("tuning.py")
def needed_kw(
    physics: Floats, power_kw: Floats, stored_kwh: Floats, planned_kwh: Floats, step_hours: float
) -> Floats:
    """The level draw that would keep the charge near `planned_kwh` in all steps to come, (days,).

    Nothing is needed for the time after the batteries have been full.
    """
    gap_kw, expected_kwh = np.zeros(len(stored_kwh)), stored_kwh.copy()
    for step in range(len(power_kw)):
        wanted_kwh = physics[0] + tuning.SMOOTHING_SHARE * (planned_kwh[step] - physics[0])
        per_hour = 1 / (step_hours * (step + 1) + tuning.SMOOTHING_HOURS)
        for day in range(len(gap_kw)):
            expected = expected_kwh[day] + _gain_kwh(physics, power_kw[step, day])
            expected_kwh[day] = expected = np.inf if expected > physics[1] else expected
            gap_kw[day] = max(gap_kw[day], (wanted_kwh - expected) * per_hour)
    return gap_kw


@inlined
def _gain_kwh(physics: Floats, power_kw: float) -> float:
    power_kw = min(max(power_kw, -physics[2]), physics[2])
    return min(physics[4] * power_kw, physics[5] * power_kw)
