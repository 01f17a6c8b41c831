"""A battery's power as it scatters about its plan, because its home's demand does.

The distribution is a Gaussian's, drawn with straight lines so that every cost stays piecewise
quadratic.
"""

from scheduling.jit import inner
from scheduling.planning.priced.tuning import INNER_SIGMAS, OUTER_SIGMAS, TAIL_CHANCE


@inner
def discharge_chance(power_kw: float, sigma_kw: float) -> float:
    """The chance that a battery discharges, if it is planned to charge at `power_kw`."""
    z = min(abs(power_kw) / sigma_kw, OUTER_SIGMAS)
    if z > INNER_SIGMAS:
        beyond = TAIL_CHANCE * (OUTER_SIGMAS - z) / (OUTER_SIGMAS - INNER_SIGMAS)
    else:
        beyond = 0.5 - (0.5 - TAIL_CHANCE) * z / INNER_SIGMAS
    return beyond if power_kw > 0 else 1.0 - beyond


@inner
def mean_discharge_kw(power_kw: float, sigma_kw: float) -> float:
    """E[max(-p, 0)], the integral of `discharge_chance`."""
    z = min(abs(power_kw) / sigma_kw, OUTER_SIGMAS)
    outer, inside = OUTER_SIGMAS - max(z, INNER_SIGMAS), max(INNER_SIGMAS - z, 0.0)
    area = 0.5 * TAIL_CHANCE * outer**2 / (OUTER_SIGMAS - INNER_SIGMAS)
    area += inside * (TAIL_CHANCE + 0.5 * (0.5 - TAIL_CHANCE) * inside / INNER_SIGMAS)
    return sigma_kw * area + max(-power_kw, 0.0)
