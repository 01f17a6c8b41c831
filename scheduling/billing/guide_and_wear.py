"""The bill that asks a home to follow its guide, but not to cancel every small error."""

from dataclasses import dataclass

from scheduling.arrays import Floats
from scheduling.billing.policy import Traits
from scheduling.billing.separable import Rates, SeparableBill


@dataclass
class GuideAndWear(SeparableBill):
    """Away from its limits, the battery covers all but `dead_band_kw` of the gap to the guide.

    Small errors largely cancel between homes, so covering them would be wear for nothing.
    """

    dead_band_kw: float = 0.1
    name: str = "guide+wear"
    _billing_traits = Traits("kW²h", is_strict=True)

    def rates(self, clock_hours: Floats) -> Rates:
        return Rates(off_guide=1.0, throughput=2 * self.dead_band_kw)
