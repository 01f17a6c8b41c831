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
    out_kw = expected_discharge_kw(charge_kw, sigma_kw)
    gain_kwh = per_charge[:, None] * (charge_kw + out_kw) - per_discharge[:, None] * out_kw
    loss_kwh, stored_kwh = step_hours * charge_kw - gain_kwh, batteries.initial_kwh
    for step in range(charge_kw.shape[1] if (kept < 1).any() else 0):
        loss_kwh[:, step] += (1 - kept) * stored_kwh
        stored_kwh = np.clip(kept * stored_kwh + gain_kwh[:, step], floor, capacity)
    loss_kwh[~batteries.lossy] = 0.0
    return loss_kwh
