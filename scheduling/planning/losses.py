"""The battery losses that a plan can foresee."""

import numpy as np

from scheduling.arrays import Floats
from scheduling.batteries import Batteries
from scheduling.planning.costs import expected_discharge_kw


def expected_loss_kwh(
    batteries: Batteries, step_hours: float, charge_kw: Floats, sigma_kw: Floats
) -> Floats:
    """Mean loss in each step, (homes, steps), of batteries whose power is Gaussian.

    Scatter costs energy as well: a battery that covers errors both ways loses on both.
    """
    floor, capacity, _, kept, per_charge, per_discharge = batteries.physics(step_hours).T
    loss_kwh, stored_kwh = np.empty(charge_kw.shape), batteries.initial_kwh
    for step in range(charge_kw.shape[1]):
        mean_kw = charge_kw[:, step]
        out_kw = expected_discharge_kw(mean_kw, sigma_kw[:, step])
        after_kwh = kept * stored_kwh + per_charge * (mean_kw + out_kw) - per_discharge * out_kw
        loss_kwh[:, step] = stored_kwh + step_hours * mean_kw - after_kwh
        stored_kwh = np.clip(after_kwh, floor, capacity)
    loss_kwh[~batteries.lossy] = 0.0
    return loss_kwh
