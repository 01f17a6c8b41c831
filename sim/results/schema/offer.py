"""Records of who gains by a policy, and of the terms of a guarantee."""

from dataclasses import dataclass
from typing import Annotated

from sim.results.schema.fields import SHARE

YEARLY, PER_KWH = "money a household and year", "money per kWh"
YEARLY_ROUNDING = 0.005
"""A smaller gain or loss in a year is none."""


@dataclass(frozen=True, kw_only=True)
class YearlyGains:
    """Who gains in a year"""

    saving: Annotated[
        float, "Saving in all", "The fall in total cost from self-consumption, on 365 days.", YEARLY
    ]
    saving_low: Annotated[float | None, "From", "The low end of its 95% interval.", YEARLY]
    saving_high: Annotated[float | None, "To", "The high end of that interval.", YEARLY]
    utility_gain: Annotated[
        float, "Utility's part", "What the utility keeps of it, after all that it pays.", YEARLY
    ]
    household_gain: Annotated[
        float, "Household's part", "The rest of it: what the mean household gains.", YEARLY
    ]
    gaining_share: Annotated[float, "Homes that gain", "Homes that are better off.", SHARE]
    losing_share: Annotated[float, "Homes that lose", "Homes that are worse off.", SHARE]
    largest_loss: Annotated[
        float, "Largest loss", "The loss of the home that loses most, or 0.", YEARLY
    ]

    @property
    def suits_all(self) -> bool:
        """Whether homes gain, and neither a home nor the utility loses."""
        no_loser = not self.losing_share and self.utility_gain > -YEARLY_ROUNDING
        return no_loser and self.gaining_share > 0


@dataclass(frozen=True, kw_only=True)
class DepartureTest:
    """Homes that depart from their orders"""

    fixing_days: Annotated[
        int, "Fixed on", "The earlier days that fixed the charge; 0 if the scenario gave it."
    ]
    confirming_days: Annotated[int, "Confirmed on", "The days after those."]
    gains_without_charge: Annotated[
        dict[str, float],
        "Without the charge",
        "By departure, the most that any home gains on all the days if straying is free.",
        YEARLY,
    ]
    gains: Annotated[
        dict[str, float], "With it", "The same at the charge. Below 0, every home loses.", YEARLY
    ]
    confirming_gains: Annotated[
        dict[str, float], "With it, on unseen days", "The same on the confirming days.", YEARLY
    ]
    least_straying_price: Annotated[
        float, "Least charge", "The charge that all the days would have fixed.", PER_KWH
    ]
    misreport_gain: Annotated[
        float,
        "Misreporting",
        "What the mean home gains if it reports its battery's power 50 W too high.",
        YEARLY,
    ]
    leaving_share: Annotated[
        float,
        "Better off outside",
        "Homes that would save more than their reward by refusing the offer, and running their "
        "battery on their tariff.",
        SHARE,
    ]
    largest_leaving_gain: Annotated[
        float, "By at most", "The most that a home would save that way, less its reward.", YEARLY
    ]

    @property
    def largest_gain(self) -> float:
        """The most that a home gains at the charge, on the confirming days or on all."""
        return max(*self.gains.values(), *self.confirming_gains.values())


@dataclass(frozen=True, kw_only=True)
class OfferTerms:
    """The terms of a guarantee"""

    homes: Annotated[
        int, "Homes", "The homes that take part: those with a battery and no policy of their own."
    ]
    household_share: Annotated[float, "Share", "The value of `offer.household_share`.", SHARE]
    yearly_reward: Annotated[
        float, "Reward", "That share of the saving, for the mean home that takes part.", YEARLY
    ]
    wear_price: Annotated[float, "Wear", "What is repaid for extra discharge.", PER_KWH]
    straying_price: Annotated[
        float,
        "Straying",
        "The charge for straying: as given, as the departures fix it, or else the price of wear.",
        PER_KWH,
    ]
    departures: Annotated[
        DepartureTest | None, "Departures", "On measured days, whether that charge is enough."
    ] = None
