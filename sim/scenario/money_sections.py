"""The keys that say how reserve is bought, and what things cost."""

from typing import Literal

from pydantic import Field

from sim.scenario.section import Section
from sim.scenario.sections import Minutes, Size


class ReserveSettings(Section):
    """How the reserve is sized. It is fixed before the day begins."""

    block_minutes: Minutes = 1440
    """The reserve is level within blocks of this length, from midnight on."""
    sizing: Literal["sampled", "calibrated"] = "sampled"
    """"sampled": from the day's simulation. "calibrated": corrected from earlier measured days."""


class PriceSettings(Section):
    """What the utility pays, per MWh. With this section, policies are ranked by total cost."""

    currency: str = Field("EUR", min_length=1, max_length=12)
    """What reports call the money."""
    wear: Size = 76.67
    """Battery wear, on the energy discharged. dispatch.wear_weight does not multiply it."""
    reserve_up: Size = 12.0
    """Holding 1 MW of upward reserve for an hour."""
    reserve_down: Size = 12.0
    """Holding 1 MW of downward reserve for an hour."""
    imbalance: Size = 30.0
    """On the distance of the draw from the schedule in force."""
    shortfall: Size = 3000.0
    """On the part of that distance that the reserve does not cover."""
    intraday: Size = 10.0
    """On the distance of the final schedule from the day-ahead one."""
