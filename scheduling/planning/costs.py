"""The costs of fuel and of battery wear."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from scheduling.arrays import Floats


@dataclass(frozen=True)
class Costs:
    """Money per hour for one household, from its share of each power in kW."""

    fuel_quadratic: float
    fuel_linear: Floats | float
    """One number, or one for each step."""
    wear: float
    """Per kWh discharged, with the weight γ included."""

    def fuel(self, generation_kw: Floats) -> Floats:
        return (self.fuel_quadratic * generation_kw + self.fuel_linear) * generation_kw


def normal_density(z: Floats) -> Floats:
    return np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)


def expected_discharge_kw(charge_kw: Floats, sigma_kw: Floats) -> Floats:
    """Mean discharge power E[max(-p, 0)] for a Gaussian charging power p, eq. (34)."""
    uncertain = sigma_kw > 1e-100
    z = charge_kw / np.where(uncertain, sigma_kw, 1.0)
    smooth = sigma_kw * normal_density(z) - charge_kw * ndtr(-z)
    return np.where(uncertain, smooth, np.maximum(-charge_kw, 0.0))
