"""Regress demand, and the size of its forecast error, on series that are known a day ahead.

These drivers, such as a weather forecast, are (days, steps, series). Their units do not matter.
"""

import numpy as np

from scheduling.arrays import Floats

_BANDWIDTH_HOURS = 2.0
"""A home's response changes slowly through the day, so neighbouring steps share their evidence."""
_RIDGE_PENALTY = 0.01
_MIN_VARIANCE = 0.1
"""As a share of the step's usual variance."""
_REWEIGHTINGS = 3
_MIN_VARIATION = 0.3
"""Where a series varies less than this share of what it usually does, its changes count less."""
_SCALE_RANGE = (0.25, 2.0)
"""The least and the most that drivers may multiply an error by."""


def response_kw(demand_kw: Floats, drivers: Floats, fleet_kw: Floats | None = None) -> Floats:
    """Each home's demand for one more unit of each series, (homes, steps, series).

    `demand_kw` is (days, homes, steps). This is a ridge regression. Each series' effect is shrunk
    by how well it predicts the fleet when a day is left out, so mere noise gets little or none.
    If these homes are only some of the fleet, `fleet_kw` is the mean of all, (days, steps).
    """
    from scipy.optimize import nnls  # Most studies need no optimiser, and start sooner without.

    days, steps, series = drivers.shape
    anomaly, unit = _standardised(drivers)
    apart_hours = np.subtract.outer(np.arange(steps), np.arange(steps)) * 24 / steps
    smoother = np.exp(-0.5 * (apart_hours / _BANDWIDTH_HOURS) ** 2)
    smoother /= smoother.sum(axis=1, keepdims=True)
    squares = np.einsum("st,dtk,dtl->dskl", smoother, anomaly, anomaly, optimize=True)
    gram = squares.sum(axis=0) + _RIDGE_PENALTY * days * np.eye(series)

    fleet_kw = demand_kw.mean(axis=1) if fleet_kw is None else fleet_kw
    fleet_kw = fleet_kw - fleet_kw.mean(axis=0)
    products = smoother @ (anomaly * fleet_kw[:, :, None])
    correction = days / max(days - 1, 1)  # Leaving a day out moves the means too.
    without = np.linalg.solve(
        gram - correction * squares, (products.sum(0) - correction * products)[..., None]
    )
    shrinkage = nnls((without[..., 0] * anomaly).reshape(-1, series), fleet_kw.ravel())[0]

    by_home = smoother @ np.einsum("dhs,dsk->hsk", demand_kw, anomaly)
    return np.einsum("skl,hsl->hsk", np.linalg.inv(gram), by_home) * np.minimum(shrinkage, 1) / unit


def error_scale(error_kw: Floats, drivers: Floats, tomorrow: Floats) -> Floats:
    """How much wider errors are with the drivers of `tomorrow` than they were, (days, steps).

    `error_kw` (days, steps) are the fleet's, on the days of `drivers`. Their variance is taken to
    be each step's own, times a linear function of how unusual each series is for that step.
    """
    anomaly, unit = _standardised(drivers)
    days = np.concatenate([anomaly, [(tomorrow - drivers.mean(axis=0)) / unit]])
    days /= np.sqrt(np.square(anomaly).mean(axis=0) + _MIN_VARIATION**2)
    squares = np.square(error_kw, dtype=float)
    usual = squares.mean(axis=0) + 1e-3 * squares.mean() + 1e-18
    share = np.ones(days.shape[:2])
    for _ in range(_REWEIGHTINGS):
        # A square scatters in proportion to its mean, so the large ones say least about the slope.
        weight = 1 / (share[:-1] + 1)
        rows = (weight[:, :, None] * days[:-1]).reshape(-1, days.shape[2])
        slope = np.linalg.lstsq(rows, (weight * (squares / usual - 1)).ravel(), rcond=1e-6)[0]
        share = np.maximum(1 + days @ slope, _MIN_VARIANCE)
    return np.clip(np.sqrt(share[-1] / share[:-1]), *_SCALE_RANGE)


def _standardised(drivers: Floats) -> tuple[Floats, Floats]:
    """Each series less its mean for the time of day, in a unit of its own; and that unit."""
    anomaly = drivers - drivers.mean(axis=0)
    unit = np.sqrt(np.square(anomaly).mean(axis=(0, 1)))
    # What varies by no more than rounding does not vary.
    unit = np.where(unit > 1e-12 * np.abs(drivers).max(axis=(0, 1)), unit, np.inf)
    return anomaly / unit, unit
