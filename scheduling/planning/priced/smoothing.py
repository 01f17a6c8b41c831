"""Drawing on the reserve early and gently, on a day when the batteries would run empty.

Empty batteries let the whole forecast error through, and those hours set the reserve. The same
energy needs less reserve if it is drawn over all the hours before. Arrays are for the virtual
battery, and are (steps, days).
"""

import numpy as np

from scheduling.arrays import Floats
from scheduling.planning.priced import tuning


def limit_kw(physics: Floats, power_kw: Floats, stored_kwh: Floats) -> float:
    """The most to draw early. `power_kw` is what the schedule leaves under each past error."""
    lacking_kwh = np.zeros(power_kw.shape[1])
    for gain_kwh in _gain_kwh(physics, power_kw):
        lacking_kwh += np.maximum(physics[0] - stored_kwh - gain_kwh, 0.0)
        stored_kwh = np.clip(stored_kwh + gain_kwh, physics[0], physics[1])
    return tuning.SMOOTHING_LIMIT * float(np.sqrt(np.mean(lacking_kwh**2))) / 24


def needed_kw(
    physics: Floats, power_kw: Floats, stored_kwh: Floats, planned_kwh: Floats, step_hours: float
) -> Floats:
    """The level draw that would keep the charge near `planned_kwh` in all steps to come, (days,).

    Nothing is needed for the time after the batteries have been full.
    """
    expected_kwh = stored_kwh + np.cumsum(_gain_kwh(physics, power_kw), axis=0)
    wanted_kwh = physics[0] + tuning.SMOOTHING_SHARE * (planned_kwh - physics[0])
    hours = step_hours * np.arange(1, len(power_kw) + 1) + tuning.SMOOTHING_HOURS
    gap_kw = (wanted_kwh[:, None] - expected_kwh) / hours[:, None]
    been_full = np.maximum.accumulate(expected_kwh, axis=0) > physics[1]
    return np.asarray(gap_kw.max(axis=0, initial=0.0, where=~been_full))


def _gain_kwh(physics: Floats, power_kw: Floats) -> Floats:
    power_kw = np.clip(power_kw, -physics[2], physics[2])
    return np.minimum(physics[4] * power_kw, physics[5] * power_kw)
