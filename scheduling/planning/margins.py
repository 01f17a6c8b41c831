"""How many standard deviations a chance constraint keeps clear."""

from dataclasses import dataclass

from scipy.special import ndtri


@dataclass(frozen=True)
class Margins:
    """Multiples of σ. "High" guards against demand above the forecast, "low" against below."""

    power_high: float
    power_low: float
    energy_high: float
    energy_low: float
    terminal_high: float
    terminal_low: float

    @classmethod
    def gaussian(cls, power_risk: float, energy_risk: float, terminal_risk: float) -> "Margins":
        """Φ⁻¹(1 − risk) on both sides, eq. (37)."""
        power, energy, terminal = (
            float(ndtri(1 - risk)) for risk in (power_risk, energy_risk, terminal_risk)
        )
        return cls(power, power, energy, energy, terminal, terminal)
