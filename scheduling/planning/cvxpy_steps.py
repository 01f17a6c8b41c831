"""The quadratic programmes of Steps I and II in cvxpy: their readable statements."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scheduling import convex
from scheduling.arrays import Floats
from scheduling.planning.envelope import Limits
from scheduling.planning.sharing import UnitGroup


def _within(power: Any, limits: Limits) -> list[Any]:
    import cvxpy as cp

    energy = cp.cumsum(cp.multiply(power, limits.hours[None, :]), axis=1)
    return [
        limits.power_low_kw <= power,
        power <= limits.power_high_kw,
        limits.energy_low_kwh <= energy,
        energy <= limits.energy_high_kwh,
    ]


def nearest(limits: Limits, target_kw: Floats, scale: Floats, engine: convex.Engine) -> Floats:
    """One Newton step of Step I: the powers of one unit that are nearest to `target_kw`."""
    import cvxpy as cp

    power = cp.Variable((1, len(target_kw)))
    distance = cp.sum_squares(cp.multiply(power[0] - target_kw, scale**-0.5))
    convex.solve(cp.Problem(cp.Minimize(distance), _within(power, limits)), engine, "Step I")
    return power.value[0]


def share(groups: Sequence[UnitGroup], wanted_kw: Floats, engine: convex.Engine) -> list[Floats]:
    """Step II: first the total that is nearest to `wanted_kw`, then the least effort for it."""
    import cvxpy as cp

    count = sum(len(group.share) for group in groups)
    powers = [cp.Variable(group.limits.power_low_kw.shape) for group in groups]
    limits, total, effort = [], cp.Constant(0.0), cp.Constant(0.0)
    for power, group in zip(powers, groups, strict=True):
        limits += _within(power, group.limits)
        total += cp.sum(power, axis=0)[group.periods.of_step]
        size = count * np.where(group.share > 0, group.share, 1.0)
        effort += cp.sum_squares(cp.multiply(power, np.sqrt(group.periods.weights / size[:, None])))

    miss = cp.sum_squares(total - wanted_kw) / count
    convex.solve(cp.Problem(cp.Minimize(miss), limits), engine, "Step II")
    # That total lies on the limits, or past them by the solver's error, which leaves no interior.
    least_effort = cp.Problem(cp.Minimize(effort), [*limits, total == total.value])
    convex.solve(least_effort, engine, "Step II", roughly=True)
    return [power.value for power in powers]
