"""The keys of what is offered to households that follow requests."""

from pydantic import Field

from sim.scenario.section import ScenarioSection
from sim.scenario.sections import Share, Size


class OfferSection(ScenarioSection):
    """What a household gets for following requests, or for leaving its battery to the utility."""

    guarantee: bool = False
    """Whether it pays what it would have paid with its battery left alone, less a reward."""
    household_share: Share = 0.5
    """The households' share of the saving, under the guarantee."""
    straying_price: Size | None = Field(None, examples=[0.05])
    """Per kWh that a home strays avoidably from its orders. Default: the least that deters it."""
