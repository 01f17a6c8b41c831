"""A battery's power as it scatters about its plan, because its home's demand does.

The distribution is a Gaussian's, drawn with straight lines so that every cost stays piecewise
quadratic. The numbers may also be `Lanes`.
"""

from scheduling.jit import inlined
from scheduling.planning.priced.tuning import INNER_SIGMAS, OUTER_SIGMAS, TAIL_CHANCE

_INNER_DENSITY = (0.5 - TAIL_CHANCE) / INNER_SIGMAS
_OUTER_DENSITY = TAIL_CHANCE / (OUTER_SIGMAS - INNER_SIGMAS)


@inlined
def discharge_chance(sigmas: float) -> float:
    """The chance that a battery discharges, if it is planned to charge at so many σ."""
    inner = min(max(sigmas, -INNER_SIGMAS), INNER_SIGMAS)
    outer = min(max(sigmas, -OUTER_SIGMAS), OUTER_SIGMAS)
    return 0.5 - _INNER_DENSITY * inner - _OUTER_DENSITY * (outer - inner)


@inlined
def mean_discharge_kw(power_kw: float, sigma_kw: float) -> float:
    """E[max(-p, 0)], the integral of `discharge_chance`."""
    z = min(abs(power_kw) / sigma_kw, OUTER_SIGMAS)
    outer, inside = OUTER_SIGMAS - max(z, INNER_SIGMAS), max(INNER_SIGMAS - z, 0.0)
    area = 0.5 * _OUTER_DENSITY * outer * outer
    area += inside * (TAIL_CHANCE + 0.5 * _INNER_DENSITY * inside)
    return sigma_kw * area + max(0.0 - power_kw, 0.0)
