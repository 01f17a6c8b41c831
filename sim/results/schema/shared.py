"""Records that runs and backtests share: money, reserve by block, generators and overloads."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from sim.results.ranking import Key, RankEntry, Ranking
from sim.results.schema.fields import HOME_MONEY, MONEY, SHARE, Interval
from sim.results.schema.offer import OfferTerms, YearlyGains


@dataclass(frozen=True, kw_only=True)
class SampleSummary:
    """An estimate from a sample of the households"""

    shrinkage: Annotated[
        float, "Against copies", "The fleet's imbalance over that of copies of the sample.", SHARE
    ]
    luck: Annotated[
        float,
        "Luck",
        "How much more reserve the fleet may need, by the sample's luck alone.",
        SHARE,
    ]
    homes_to_halve: Annotated[int, "More homes", "Further metered homes that would halve that."]
    unclear_share: Annotated[
        float, "Unclear", "Blocks in which the sample is too small to tell, and errs high.", SHARE
    ]


SAMPLE = 'Under `fleet.scaling = "sample"`, how far the figures are an estimate.'


@dataclass(frozen=True, kw_only=True)
class CostSummary:
    """Costs under `[prices]`"""

    energy: Annotated[float, "Energy", "Energy for what the homes drew.", MONEY]
    wear: Annotated[float, "Wear", "Wear on what each battery discharged.", MONEY]
    reserve: Annotated[float, "Reserve", "The reserve that was held.", MONEY]
    imbalance: Annotated[float, "Imbalance", "The distance of the draw from the schedule.", MONEY]
    shortfall: Annotated[float, "Shortfall", "Imbalance that passed the reserve.", MONEY]
    intraday: Annotated[float, "Intraday", "Changes to the day-ahead schedule.", MONEY]
    refill: Annotated[
        float | None, "Refill", "On sampled days: energy to put back the charge used up.", MONEY
    ] = None
    total: Annotated[float, "Total", "The sum of the parts.", MONEY]
    total_ci: Annotated[Interval, "95% interval", "The interval of the total.", MONEY]
    per_household: Annotated[float, "A household", "The total over the households.", MONEY]
    above_best: Annotated[
        float | None, "Above best", "The total less the best policy's, on the same days.", MONEY
    ]
    above_best_ci: Annotated[Interval, "95% interval", "That difference's interval.", MONEY]


@dataclass(frozen=True, kw_only=True)
class ReserveBlock:
    """A block of the reserve"""

    start: Annotated[str, "From", "Its start by the wall clock, as HH:MM."]
    minutes: Annotated[int, "Length", "Its length, which a clock change can alter.", "min"]
    reserve_up_kw: Annotated[float, "Up", "The upward reserve to hold in it."]
    reserve_down_kw: Annotated[float, "Down", "The downward reserve to hold in it."]


@dataclass(frozen=True, kw_only=True)
class Updates:
    """Updates during the day"""

    reissue_minutes: Annotated[
        int | None, "New requests", "The figures count on new requests at this interval."
    ] = None
    reschedule_minutes: Annotated[
        int | None, "New schedule", "They count on a new generation schedule at this interval."
    ] = None
    control_minutes: Annotated[
        int | None, "Direct control", "They count on every battery being set at this interval."
    ] = None


UPDATES = "What must be sent during the day for these figures to hold."


@dataclass(frozen=True, kw_only=True)
class LevelCost:
    """Costs at a reserve level"""

    level: Annotated[float, "Level", "The steps to be covered, on each side.", SHARE]
    coverage: Annotated[float, "Covered", "The steps that were, on the worse side.", SHARE]
    reserve_total_kw: Annotated[float, "Up plus down", "The mean reserve held."]
    unserved_kwh: Annotated[float, "Unserved", "Energy beyond the upward reserve, for a day."]
    unabsorbed_kwh: Annotated[
        float, "Not absorbed", "Energy beyond the downward reserve, for a day."
    ]
    reserve: Annotated[float, "Reserve", "The cost of the reserve held.", MONEY]
    shortfall: Annotated[float, "Shortfall", "The cost of what passed it.", MONEY]
    total: Annotated[float, "Total", "These two and all other costs.", MONEY]
    above_best: Annotated[
        float | None, "Above best", "The total less the cheapest level's, on the same days.", MONEY
    ]
    above_best_ci: Annotated[Interval, "95% interval", "That difference's interval.", MONEY]


def cost_ranking(costs: Mapping[Key, CostSummary | LevelCost], days: int = 0) -> Ranking[Key]:
    """The ranking that the costs of some policies, or of some levels, record."""
    entries = {key: RankEntry(c.total, c.above_best, c.above_best_ci) for key, c in costs.items()}
    return Ranking.by_gap(entries, days)


@dataclass(frozen=True, kw_only=True)
class HouseholdSummary:
    """What households pay"""

    retail: Annotated[
        float,
        "Retail",
        "The tariff on imports, with its peak and fixed charges, for the mean home.",
        HOME_MONEY,
    ]
    feed_in: Annotated[float, "Feed-in", "Exports; negative, as it is earned.", HOME_MONEY]
    deviation: Annotated[
        float, "Deviation", "The request bill at `tariff.deviation_price`, or 0.", HOME_MONEY
    ]
    wear: Annotated[float, "Wear", "Battery wear at `prices.wear`.", HOME_MONEY]
    refill: Annotated[
        float, "Refill", "The charge used up, at the off-peak price of `[tariff]`.", HOME_MONEY
    ]
    guarantee: Annotated[
        float | None,
        "Guarantee",
        "What brings the bill to that of a battery left alone.",
        HOME_MONEY,
    ] = None
    wear_repaid: Annotated[
        float | None, "Wear repaid", "Under the guarantee, extra wear; negative.", HOME_MONEY
    ] = None
    reward: Annotated[
        float | None,
        "Reward",
        "Its share of the saving, less any wear saved; negative.",
        HOME_MONEY,
    ] = None
    straying: Annotated[
        float | None, "Straying", "Its charge for what real batteries strayed.", HOME_MONEY
    ] = None
    total: Annotated[float, "Total", "The sum of the parts.", HOME_MONEY]
    total_percentiles: Annotated[
        dict[str, float], "Total at 5 / 50 / 95% of homes", "The total, by percentile.", HOME_MONEY
    ]
    receipts: Annotated[
        float, "Receipts", "What all households pay the utility: all but the wear.", MONEY
    ]
    better_off_share: Annotated[
        float | None, "Better off", "Homes that pay less than under self-consumption.", SHARE
    ] = None
    gain_percentiles: Annotated[
        dict[str, float] | None,
        "Gain at 5 / 50 / 95% of homes",
        "How much less a home pays than under self-consumption, by percentile.",
        HOME_MONEY,
    ] = None
    payment: Annotated[
        float | None,
        "Payment needed",
        "Paid to every household, this leaves nine in ten no worse off.",
        HOME_MONEY,
    ] = None
    utility_saving: Annotated[
        float | None,
        "Utility's saving",
        "Against self-consumption: the fall in total cost that it keeps, after paying any offer.",
        HOME_MONEY,
    ] = None
    saving_covers_payment: Annotated[
        bool | None, "Covers it", "Whether that saving is at least the payment."
    ] = None
    yearly: Annotated[
        YearlyGains | None, "In a year", "The saving against self-consumption, and who gets it."
    ] = None
    terms: Annotated[OfferTerms | None, "Terms", "Under `offer.guarantee`, what is offered."] = None


@dataclass(frozen=True, kw_only=True)
class UnitSummary:
    """A generator"""

    running_hours: Annotated[float, "Hours run", "The time that it runs, for a day."]
    energy_kwh: Annotated[float, "Energy", "What it generates, for a day."]
    reserve_up_kw: Annotated[float, "Holds up", "The mean upward reserve that it holds."]
    reserve_down_kw: Annotated[float, "Holds down", "The mean downward reserve that it holds."]


@dataclass(frozen=True, kw_only=True)
class GeneratorSummary:
    """The generators under a policy"""

    days: Annotated[int, "Days", "The days that the generators could serve."]
    short_days: Annotated[int, "Days short", "The days that they could not."]
    reason: Annotated[str, "Why short", "The hour and the shortfall, on the first such day."]
    cost: Annotated[
        float | None, "Cost", "Running and starting them, for all demand and reserve.", MONEY
    ] = None
    gap: Annotated[
        float | None, "Gap", "The most that this may lie above the least cost.", SHARE
    ] = None
    reserve_cost: Annotated[
        float | None, "Of it, reserve", "That cost less the one without the homes' reserve.", MONEY
    ] = None
    reserve_cost_range: Annotated[
        Interval | None, "Within", "Where the solver's gaps leave that difference.", MONEY
    ] = None
    reserve_price: Annotated[
        float | None,
        "Per MW and hour",
        "That difference over the reserve held, up plus down.",
        "money per MW and hour",
    ] = None
    units: Annotated[dict[str, UnitSummary], "Units", "Those that run, by name."]


@dataclass(frozen=True, kw_only=True)
class Overload:
    """A limit of an area"""

    limit_kw: Annotated[float, "Limit", "The most that the area may import, or export."]
    share: Annotated[float, "Time overloaded", "Steps in which its homes pass that limit.", SHARE]
    days: Annotated[int, "Days overloaded", "Days with such a step."]
    largest_kw: Annotated[float, "Largest overload", "The most that they pass it by."]


Overloads = dict[str, dict[str, Overload]]
OVERLOADS = "Under `import` and `export`, each area that has such a limit, by name."
