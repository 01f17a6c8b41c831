"""The summary of a plan or a run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Self

from sim.results.ranking import RankEntry, Ranking
from sim.results.schema.backtest import DAYS_TO_JUDGE, PolicyScores
from sim.results.schema.fields import COST, SHARE, Interval
from sim.results.schema.header import Summary
from sim.results.schema.shared import (
    OVERLOADS,
    SAMPLE,
    UPDATES,
    CostSummary,
    GeneratorSummary,
    HouseholdSummary,
    LevelCost,
    Overloads,
    ReserveBlock,
    SampleSummary,
    Updates,
    cost_ranking,
)


@dataclass(frozen=True, kw_only=True)
class PromisedRisk:
    """A promised risk"""

    fleet: Annotated[
        float | None, "Fleet", "For all batteries together; null for soft margins.", SHARE
    ]
    median_relaxed_home: Annotated[
        float | None, "Median", "For the median relaxed home; null if there is none.", SHARE
    ]
    worst_relaxed_home: Annotated[float | None, "Worst", "For the worst relaxed home.", SHARE]


@dataclass(frozen=True, kw_only=True)
class PlanSummary:
    """The plan"""

    expected_cost: Annotated[float, "Expected cost", "The plan's fuel plus its wear.", COST]
    fuel_cost: Annotated[float, "Fuel cost", "Fuel for the schedule.", COST]
    wear_cost: Annotated[float, "Expected wear cost", "Wear on the fleet's net discharge.", COST]
    peak_generation_kw: Annotated[float, "Peak", "The highest step of the schedule."]
    rms_request_miss_kw: Annotated[
        float, "Requests less schedule, rms", "How far the sum of requests is from the schedule."
    ]
    margin_scale: Annotated[
        float | None,
        "Margin scale of the fleet",
        "The part of its hard margins that the fleet keeps.",
    ]
    relaxed_homes: Annotated[int, "Relaxed homes", "Homes whose margins were scaled down to fit."]
    passive_homes: Annotated[
        int, "Passive homes", "Homes that fit no margins, and are asked for their mean demand."
    ]
    homes_without_battery: Annotated[int, "No battery", "Homes without a usable battery."]
    homes_ignoring_requests: Annotated[
        int, "Ignoring", "Homes with a battery that ignore requests."
    ]
    promised_power_risk: Annotated[
        PromisedRisk, "Power risk", "The risk of passing a power limit, with the margins kept."
    ]
    promised_energy_risk: Annotated[
        PromisedRisk, "Energy risk", "The risk of passing an energy limit, with the margins kept."
    ]


@dataclass(frozen=True, kw_only=True)
class ReserveSummary:
    """Reserve against a schedule"""

    reserve_up_kw: Annotated[
        float,
        "Up",
        "Covers a draw above the schedule in the level's share of steps: the day's mean.",
    ]
    reserve_down_kw: Annotated[
        float, "Down", "Covers a draw below the schedule in that share of steps: the day's mean."
    ]
    reserve_total_kw: Annotated[float, "Up plus down", "The sum of the two reserves."]
    reserve_up_ci_kw: Annotated[Interval, "95% interval", "The interval of the upward reserve."]
    reserve_down_ci_kw: Annotated[Interval, "95% interval", "The interval of the downward reserve."]
    reserve_total_ci_kw: Annotated[Interval, "95% interval", "The interval of up plus down."]
    daily_reserve_up_kw: Annotated[
        float, "Up, of days", "Covers every step upward, on the level's share of days."
    ]
    daily_reserve_down_kw: Annotated[
        float, "Down, of days", "Covers every step downward, on the level's share of days."
    ]
    rms_imbalance_kw: Annotated[float, "Imbalance, rms", "Root mean square of draw less schedule."]
    schedule_fuel_cost: Annotated[float, "Fuel as scheduled", "Fuel for the schedule.", COST]
    blocks: Annotated[
        list[ReserveBlock] | None, "Blocks", "The reserve of each block, if the day has several."
    ] = None


@dataclass(frozen=True, kw_only=True)
class AreaSummary:
    """An area"""

    reserve_up_kw: Annotated[
        float, "Up", "Upward reserve against the area's request, or without one its mean draw."
    ]
    reserve_down_kw: Annotated[float, "Down", "Downward reserve against the same."]
    overloaded_share: Annotated[
        float, "Steps overloaded", "Steps beyond either limit; 0 if it has none.", SHARE
    ]
    largest_overload_kw: Annotated[float, "Largest overload", "The most that a limit is passed by."]
    overload_kwh: Annotated[float, "Overload", "Energy beyond the limits, as a mean for a day."]


@dataclass(frozen=True, kw_only=True)
class _Simulated:
    days: Annotated[int, "Days", "The days that were simulated."]
    uses_requests: Annotated[bool, "Uses requests", "Whether homes get requests under the policy."]


@dataclass(frozen=True, kw_only=True)
class PolicySummary(ReserveSummary, _Simulated):
    """A policy in a run"""

    rms_mean_imbalance_kw: Annotated[
        float, "Predictable, rms", "The part of the imbalance that is the same on every day."
    ]
    own_schedule: Annotated[
        ReserveSummary,
        "Own schedule",
        "The reserve against the policy's own mean draw, in place of the dispatcher's schedule. "
        "Compare by this where `uses_requests` is false.",
    ]
    fuel_cost: Annotated[float, "Fuel as drawn", "Fuel for what the homes drew.", COST]
    wear_cost: Annotated[float, "Wear", "Wear on each battery's own discharge.", COST]
    refill_cost: Annotated[float, "Refill", "Fuel to put back the charge that was used up.", COST]
    total_cost: Annotated[
        float,
        "Cost a day",
        "Fuel as drawn, wear and refill; under `[prices]`, all of `costs`.",
        COST,
    ]
    costs: Annotated[CostSummary | None, "Costs", "Under `[prices]`, on the sampled days."] = None
    by_level: Annotated[
        list[LevelCost] | None,
        "By level",
        "Those costs at other levels, unless there is a track record.",
    ] = None
    household: Annotated[
        HouseholdSummary | None, "Households", "Under `[prices]`, what the households pay."
    ] = None
    stored_change_kwh: Annotated[float, "Charge gained", "The mean gain in charge over a day."]
    curtailed_kwh: Annotated[float, "Curtailed", "PV that is curtailed, as a mean for a day."]
    moved_kwh: Annotated[
        float | None, "Rescheduled", "Energy moved from the day-ahead schedule, for a day."
    ] = None
    lost_kwh: Annotated[float, "Lost", "Energy lost in the batteries, as a mean for a day."]
    battery_cycles: Annotated[float, "Cycles", "Capacities that a battery discharges in a day."]
    hours_at_limit: Annotated[
        float, "Hours at a limit", "Time a day that a battery is full, empty or at full power."
    ]
    bill_percentiles: Annotated[
        dict[str, float] | None,
        "Bill at 5 / 50 / 95% of homes",
        "A home's mean bill for a day, by percentile of the homes whose bill has this unit.",
        "kW² for f1 bills, kW²h for guide+wear, money for tariffs",
    ]
    deviation_percentiles_kw: Annotated[
        dict[str, float] | None,
        "Deviation at 5 / 50 / 95% of homes",
        "The root mean square of a home's deviation from its requests, by percentile.",
    ]
    problems: Annotated[int, "Problems", "The problems that homes solved."]
    solved_again: Annotated[int, "Solved again", "Problems that needed a second solver."]
    reissued: Annotated[int, "Re-issued", "Requests issued again to homes with a battery."]
    reissued_relaxed: Annotated[int, "Relaxed", "Re-issued requests that lost some margin."]
    reissued_passive: Annotated[int, "Passive", "Re-issued requests that fitted no margins."]
    areas: Annotated[dict[str, AreaSummary] | None, "Areas", "Each area, by name."] = None
    overloads: Annotated[Overloads | None, "Overloads", OVERLOADS] = None
    track_record: Annotated[
        PolicyScores | None, "Track record", "How this way of sizing fared on the measured days."
    ] = None
    above_best_kw: Annotated[float, "Above best", "Up plus down, less that of the best."]
    above_best_ci_kw: Annotated[Interval, "95% interval", "Its interval, on the same days."]
    updates: Annotated[Updates | None, "Updates", UPDATES] = None
    sample: Annotated[SampleSummary | None, "Sample", SAMPLE] = None

    @property
    def fair(self) -> Self:
        """The figures to rank by. Without requests, the schedule is the homes' expected draw."""
        return self if self.uses_requests else replace(self, **vars(self.own_schedule))


@dataclass(frozen=True, kw_only=True)
class FilesToSend:
    """Files to send"""

    send: Annotated[list[str], "Send", "The files that the figures assume are sent or acted on."]
    do_not_send: Annotated[list[str], "Do not send", "Files of orders that do not go with them."]
    only_homes: Annotated[
        dict[str, list[str]] | None,
        "Only for",
        "For a file that only some homes need, as in a mixed fleet, their names.",
    ] = None


@dataclass(frozen=True, kw_only=True)
class RunSummary(Summary):
    """A plan or a run"""

    plan: Annotated[PlanSummary, "Plan", "The dispatcher's day-ahead plan."]
    policies: Annotated[dict[str, PolicySummary], "Policies", "By name; empty for a plan."]
    best_policy: Annotated[
        str | None,
        "Best",
        "The policy with the least up plus down. Under `[prices]` the cheapest, on the measured "
        "days if its track record has 30 of them.",
    ] = None
    plan_policy: Annotated[
        str | None, "Plan of", "Where each policy has its own plan: the one that `plan` is for."
    ] = None
    generators: Annotated[
        dict[str, GeneratorSummary] | None, "Generators", "With `[generators]`, by policy."
    ] = None
    files: Annotated[
        FilesToSend, "Files", "What to send under the best policy. Other results have nothing."
    ]

    @property
    def track_records(self) -> dict[str, PolicyScores]:
        """How each policy fared on the measured days, from the best policy down."""
        return {name: p.track_record for name, p in self.ranked.items() if p.track_record}

    @property
    def judged_on_measured_days(self) -> bool:
        tracks = [policy.track_record for policy in self.policies.values()]
        return bool(self.currency) and all(t and t.days >= DAYS_TO_JUDGE for t in tracks)

    @property
    def judged(self) -> Mapping[str, PolicySummary | PolicyScores]:
        """The figures that the policies are ranked by, from the best down."""
        return self.track_records if self.judged_on_measured_days else self.ranked

    @property
    def comparison(self) -> Ranking[str]:
        """The policies by cost, on the measured days if there are enough, or else by reserve."""
        measured = self.judged_on_measured_days
        judged = {name: (measured and p.track_record) or p for name, p in self.policies.items()}
        days = max((policy.days for policy in judged.values()), default=0)
        if self.currency:
            return cost_ranking({name: p.costs for name, p in judged.items() if p.costs}, days)
        entries = {
            name: RankEntry(p.fair.reserve_total_kw, p.above_best_kw, p.above_best_ci_kw)
            for name, p in self.policies.items()
        }
        return Ranking.by_gap(entries, days)

    @property
    def ranking(self) -> list[str]:
        """The policies' names from best to worst."""
        return [*self.comparison.entries]

    @property
    def ranked(self) -> dict[str, PolicySummary]:
        return {name: self.policies[name] for name in self.ranking}
