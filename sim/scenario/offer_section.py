"""The keys of what is offered to households that follow requests."""

from sim.scenario.section import ScenarioSection
from sim.scenario.sections import Share


class OfferSection(ScenarioSection):
    """What a household gets for following requests, or for leaving its battery to the utility."""

    guarantee: bool = False
    """Whether it pays what it would have paid with its battery left alone, less a reward."""
    household_share: Share = 0.5
    """The households' share of the saving, under the guarantee."""
