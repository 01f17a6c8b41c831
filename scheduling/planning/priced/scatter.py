"""A battery's power as it scatters about its plan, because its home's demand does.

The distribution is a Gaussian's, drawn with straight lines so that every cost stays piecewise
quadratic.
"""

from scheduling.jit import inner

INNER, OUTER = 1.1, 2.4
"""The knots, in standard deviations on each side."""
_TAIL = 0.1
"""The chance of lying beyond `INNER`, on each side."""


@inner
def discharge_chance(power_kw: float, sigma_kw: float) -> float:
    """The chance that a battery discharges, if it is planned to charge at `power_kw`."""
    z = min(abs(power_kw) / sigma_kw, OUTER)
    beyond = _TAIL * (OUTER - z) / (OUTER - INNER) if z > INNER else 0.5 - (0.5 - _TAIL) * z / INNER
    return beyond if power_kw > 0 else 1.0 - beyond


@inner
def mean_discharge_kw(power_kw: float, sigma_kw: float) -> float:
    """E[max(-p, 0)], the integral of `discharge_chance`."""
    z = min(abs(power_kw) / sigma_kw, OUTER)
    outer, inside = OUTER - max(z, INNER), max(INNER - z, 0.0)
    area = 0.5 * _TAIL * outer**2 / (OUTER - INNER)
    area += inside * (_TAIL + 0.5 * (0.5 - _TAIL) * inside / INNER)
    return sigma_kw * area + max(-power_kw, 0.0)
