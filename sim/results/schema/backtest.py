"""The summary of a backtest."""

from dataclasses import dataclass
from typing import Annotated

from sim.results.ranking import best_first
from sim.results.schema.fields import MONEY, SHARE, Interval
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
)

DAYS_TO_JUDGE = 30
MEASURED_KEYS = ("days", "coverage_up", "coverage_down", "total_cost")
"""The figures of a track record that tables have, with `measured_` in front."""


@dataclass(frozen=True, kw_only=True)
class Breaches:
    """Breaches of the margins"""

    power_breach_high: Annotated[
        float, "Power, above", "Steps with demand above the forecast and its full margin.", SHARE
    ]
    power_breach_low: Annotated[float, "Power, below", "Steps with demand as far below.", SHARE]
    energy_breach_high: Annotated[
        float, "Energy, above", "Steps with the energy since midnight above its margin.", SHARE
    ]
    energy_breach_low: Annotated[float, "Energy, below", "Steps with it below its margin.", SHARE]


@dataclass(frozen=True, kw_only=True)
class _Promised:
    days: Annotated[int, "Days", "The measured days that were scored."]
    first_day: Annotated[str, "From", "The first of them."]
    last_day: Annotated[str, "To", "The last of them."]
    margins: Annotated[str, "Margins", "The value of `dispatch.margins`."]
    promised_power_risk: Annotated[float, "Promised", "The value of `dispatch.power_risk`.", SHARE]
    promised_energy_risk: Annotated[
        float, "Promised", "The value of `dispatch.energy_risk`.", SHARE
    ]


@dataclass(frozen=True, kw_only=True)
class MarginScores(Breaches, _Promised):
    """Margins in a backtest"""

    power_breach_high_ci: Annotated[Interval, "95% interval", "That rate's interval.", SHARE]
    power_breach_low_ci: Annotated[Interval, "95% interval", "That rate's interval.", SHARE]
    energy_breach_high_ci: Annotated[Interval, "95% interval", "That rate's interval.", SHARE]
    energy_breach_low_ci: Annotated[Interval, "95% interval", "That rate's interval.", SHARE]
    mean_power_margin_high_kw: Annotated[float, "Mean width", "The mean power margin above."]
    mean_power_margin_low_kw: Annotated[float, "Mean width", "The mean power margin below."]
    mean_energy_margin_high_kwh: Annotated[float, "Mean width", "The mean energy margin above."]
    mean_energy_margin_low_kwh: Annotated[float, "Mean width", "The mean energy margin below."]
    by_month: Annotated[dict[str, Breaches], "By month", "For each month, as YYYY-MM."]
    by_hour: Annotated[dict[int, Breaches], "By hour", "For each hour of the day."]


@dataclass(frozen=True, kw_only=True)
class PeriodScores:
    """Reserve in a month or an hour"""

    coverage_up: Annotated[float, "Covered up", "Steps that the upward reserve covered.", SHARE]
    reserve_up_kw: Annotated[float, "Mean up", "The mean upward reserve."]
    shortfall_up_kw: Annotated[float, "Shortfall up", "The most that it fell short by."]
    pinball_up_kw: Annotated[float, "Pinball up", "Its mean pinball loss."]
    coverage_down: Annotated[
        float, "Covered down", "Steps that the downward reserve covered.", SHARE
    ]
    reserve_down_kw: Annotated[float, "Mean down", "The mean downward reserve."]
    shortfall_down_kw: Annotated[float, "Shortfall down", "The most that it fell short by."]
    pinball_down_kw: Annotated[float, "Pinball down", "Its mean pinball loss."]


@dataclass(frozen=True, kw_only=True)
class DayOfInterest:
    """The day of interest"""

    reserve_up_kw: Annotated[float | None, "Up", "The mean upward reserve; null without one."]
    reserve_down_kw: Annotated[float | None, "Down", "The mean downward reserve."]
    reason: Annotated[str, "Why no plan", "Why the day could not be planned, if it could not."]
    blocks: Annotated[list[ReserveBlock] | None, "Blocks", "The reserve to hold in each block."] = (
        None
    )


@dataclass(frozen=True, kw_only=True)
class PolicyScores:
    """A policy in a backtest"""

    days: Annotated[int, "Days", "Scored days with a reserve to test. If none, scores are null."]
    uses_requests: Annotated[bool, "Uses requests", "Whether homes get requests under the policy."]
    unplanned_days: Annotated[int, "No plan", "Days that could not be planned."]
    fleet_relaxed_days: Annotated[
        int, "Fleet relaxed", "Days with the fleet's margins scaled down."
    ]
    home_relaxed_days: Annotated[int, "Some home relaxed", "Days with a relaxed or passive home."]
    mean_margin_scale: Annotated[
        float | None, "Fleet's scale", "The mean part of its margins that the fleet kept."
    ]
    mean_home_margin_scale: Annotated[
        float | None, "Homes' scale", "The mean part of its margins that a home kept."
    ]
    solved_again: Annotated[int, "Solved again", "Problems that needed a second solver."]
    rms_imbalance_kw: Annotated[
        float | None, "Imbalance, rms", "Root mean square of draw less schedule."
    ]
    coverage_up: Annotated[
        float | None, "Covered up", "Steps that the upward reserve covered.", SHARE
    ]
    coverage_up_ci: Annotated[Interval, "95% interval", "That coverage's interval.", SHARE]
    reserve_up_kw: Annotated[float | None, "Mean up", "The mean upward reserve."]
    reserve_up_ci_kw: Annotated[Interval, "95% interval", "That mean's interval."]
    largest_shortfall_up_kw: Annotated[
        float | None, "Largest shortfall", "The most that the upward reserve fell short by."
    ]
    pinball_up_kw: Annotated[
        float | None, "Pinball loss", "Charges for upward shortfall and excess; lower is better."
    ]
    coverage_down: Annotated[
        float | None, "Covered down", "Steps that the downward reserve covered.", SHARE
    ]
    coverage_down_ci: Annotated[Interval, "95% interval", "That coverage's interval.", SHARE]
    reserve_down_kw: Annotated[float | None, "Mean down", "The mean downward reserve."]
    reserve_down_ci_kw: Annotated[Interval, "95% interval", "That mean's interval."]
    largest_shortfall_down_kw: Annotated[
        float | None, "Largest shortfall", "The most that the downward reserve fell short by."
    ]
    pinball_down_kw: Annotated[float | None, "Pinball loss", "The same loss, downward."]
    short_days: Annotated[int, "Days short", "Days with a step that the reserve did not cover."]
    worst_block_coverage: Annotated[
        float | None, "Worst block", "The least coverage in any block, on either side.", SHARE
    ] = None
    uncorrected_coverage_up: Annotated[
        float | None, "Uncorrected, up", "Upward coverage of the simulation's own reserve.", SHARE
    ] = None
    uncorrected_coverage_down: Annotated[
        float | None, "Uncorrected, down", "Its downward coverage.", SHARE
    ] = None
    curtailed_kwh: Annotated[float | None, "Curtailed", "PV curtailed, as a mean for a day."] = None
    moved_kwh: Annotated[
        float | None, "Rescheduled", "Energy moved from the day-ahead schedule, for a day."
    ] = None
    total_cost: Annotated[
        float | None, "Cost a day", "Under `[prices]`, the mean total for a day.", MONEY
    ] = None
    costs: Annotated[CostSummary | None, "Costs", "The parts of that total."] = None
    by_level: Annotated[
        list[LevelCost] | None, "By level", "Under `[prices]`, the costs at other reserve levels."
    ] = None
    household: Annotated[
        HouseholdSummary | None, "Households", "Under `[prices]`, what the households pay."
    ] = None
    overloads: Annotated[Overloads | None, "Overloads", OVERLOADS] = None
    day_of_interest: Annotated[
        DayOfInterest | None, "Day of interest", "The reserve for the day after the scored ones."
    ] = None
    by_month: Annotated[dict[str, PeriodScores], "By month", "For each month, as YYYY-MM."]
    by_hour: Annotated[dict[int, PeriodScores], "By hour", "For each hour of the day."]
    updates: Annotated[Updates | None, "Updates", UPDATES] = None
    reserve_total_ci_kw: Annotated[
        Interval | None, "95% interval", "The interval of the mean reserve, up plus down."
    ] = None
    sample: Annotated[SampleSummary | None, "Sample", SAMPLE] = None

    @property
    def reserve_total_kw(self) -> float:
        return (self.reserve_up_kw or 0.0) + (self.reserve_down_kw or 0.0)

    @property
    def rank_score(self) -> float | None:
        if not self.days:
            return None
        return (self.costs.above_best or 0.0) if self.costs else self.reserve_total_kw


@dataclass(frozen=True, kw_only=True)
class BacktestSummary(Summary):
    """A backtest"""

    backtest: Annotated[MarginScores, "Margins", "How the margins fared on measured days."]
    policies: Annotated[dict[str, PolicyScores], "Policies", "How each reserve fared, by name."]
    best_policy: Annotated[str | None, "Best", "Under `[prices]`, the cheapest policy."] = None
    generators: Annotated[
        dict[str, GeneratorSummary] | None, "Generators", "With `[generators]`, by policy."
    ] = None

    @property
    def ranking(self) -> list[str]:
        """The policies from best to worst: by cost, or else by reserve. Untested ones come last."""
        return best_first(self.policies, lambda name: self.policies[name].rank_score)

    @property
    def ranked(self) -> dict[str, PolicyScores]:
        return {name: self.policies[name] for name in self.ranking}
