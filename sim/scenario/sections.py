"""The keys of a scenario, but for `[data]`, with their defaults and ranges."""

import datetime
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, field_serializer, field_validator

from scheduling.billing.policy import Policy
from sim.scenario.names import SCRIPT_POLICY, check_policy_name
from sim.scenario.section import Number, ScenarioSection, Whole, as_names
from sim.scenario.varying import FileOfSeries, check_by_time

Share = Annotated[Number, Field(ge=0, le=1)]
Size = Annotated[Number, Field(ge=0, le=1e9)]
Efficiency = Annotated[Number, Field(ge=0.5, le=1)]
Risk = Annotated[Number, Field(ge=1e-12, le=0.5)]
Minutes = Annotated[Whole, Field(ge=1, le=1440)]
Hour = Annotated[Number, Field(ge=0, le=24)]


def _ascending(pair: tuple[float, float] | None) -> tuple[float, float] | None:
    if pair is not None and pair[0] > pair[1]:
        raise ValueError("the lower end must come first")
    return pair


def _limit_kw(limit: Any) -> float:
    if isinstance(limit, bool) or not isinstance(limit, int | float) or not limit >= 0:
        raise ValueError("a limit must be a number of kW, 0 or more, or inf")
    return float(limit)


def _check_policies(value: Any) -> tuple[str | Policy, ...]:
    if not (policies := as_names(value)):
        raise ValueError("name at least one policy")
    return tuple(p if isinstance(p, Policy) else check_policy_name(p) for p in policies)


class FleetSection(ScenarioSection):
    """The homes' equipment: one value for all, unless the table of homes gives another."""

    households: Whole | None = Field(None, ge=1, le=10**9, examples=[160000])
    """Households that the homes stand for. Default: one each, and 160000 in all if synthetic."""
    capacity_kwh: Size = 24.0
    """Battery capacity; 0 for a home without one."""
    inverter_kw: Size = 4.2
    """Largest charging or discharging power."""
    initial_soc: Share = 0.5
    """Charge at midnight, as a share of capacity."""
    request_limit_kw: Size = 10.0
    """Largest request, to import or to export."""
    charge_efficiency: Efficiency = 1.0
    """Share of the charging power that reaches the cells."""
    discharge_efficiency: Efficiency = 1.0
    """Share of what leaves the cells that reaches the home."""
    standing_loss_per_day: Number = Field(0.0, ge=0, le=0.5)
    """Share of its charge that an idle battery loses in 24 hours."""
    backup_soc: Share = 0.0
    """Share of capacity that is kept for outages and never used."""
    export_limit_kw: float | dict[str, float] | None = Field(
        None, examples=[{"10:00": 1.5, "15:00": 5.0}]
    )
    """Largest export: a number, or a table from time of day to number. More PV is curtailed."""
    curtail_to_request: bool = False
    """Whether a home with a battery curtails the PV that it cannot store, to keep its request."""
    ignoring_share: Share = 0.0
    """Share of homes that ignore the requests and store their own surplus."""
    table: str | None = Field(None, min_length=1, examples=["homes.csv"])
    """A table of homes: a `home` column, and one for each key in which homes differ."""
    scaling: Literal["copies", "sample"] = "copies"
    """The households are "copies" of the homes, or the homes are a random "sample" of them."""
    total: FileOfSeries | None = Field(None, examples=["total.csv"])
    """All households' measured net demand, without batteries. It corrects a sample's estimate."""

    @field_validator("export_limit_kw", mode="plain")
    @classmethod
    def _check_export_limit(cls, value: Any) -> float | dict[str, float] | None:
        if isinstance(value, dict):
            return check_by_time(value, _limit_kw)
        return None if value is None else _limit_kw(value)


class ForecastSection(ScenarioSection):
    """What you know of a day in advance, beyond the mean of the history days."""

    table: str | None = Field(None, min_length=1, examples=["forecasts.csv"])
    """A standard table of what was forecast, for the history days and the day of interest."""
    drivers: FileOfSeries | None = Field(None, examples=["weather.csv"])
    """A `timestamp` column, and one for each fleet-wide day-ahead series, such as irradiance."""
    method: Literal["mean", "weighted"] = "mean"
    """"mean" of the history days, or "weighted" as earlier days show to be best."""


class DispatchSection(ScenarioSection):
    """How the dispatcher plans generation and requests."""

    planner: Literal["chance", "priced"] = "chance"
    """"chance": the paper's, with hard margins. "priced": least expected cost, with soft ones."""
    gate_closure_hours: Hour = 0.0
    """The day-ahead schedule and the reserve are fixed this long before midnight."""
    reschedule_minutes: Minutes | None = Field(None, examples=[240])
    """Interval at which the meters are read and generation is set again. Default: never."""
    lead_minutes: Whole = Field(60, ge=0, le=1440)
    """A new schedule takes effect this long after the readings that it rests on."""
    margin_sigmas: Number = Field(4.0, ge=0, le=20)
    """The priced planner's margins on the charge, in standard deviations of the error."""
    margin_weight: Number = Field(0.5, ge=0, le=100)
    """How much the priced planner pays to keep those margins, against the price of reserve."""
    wear_weight: Number = Field(0.05, ge=0, le=100)
    """The weight γ on battery wear: 1 is the paper's battery price, less is a cheaper battery."""
    request_minutes: Minutes | None = Field(None, examples=[90])
    """Length of a request period. Default: 90, rounded up to whole steps."""
    request_groups: Whole = Field(1, ge=1)
    """Number of groups of homes whose period edges are shifted against each other."""
    reissue_minutes: Minutes | None = Field(None, examples=[180])
    """Interval between new requests; 1440 is never. Default: never, or if priced every period."""
    energy_risk: Risk = 0.003
    """Accepted chance that a battery would pass empty, and again full, at a period's end."""
    power_risk: Risk = 0.003
    """Accepted chance that a period's battery power would pass the inverter's, each way."""
    terminal_risk: Risk = 0.35
    """Accepted chance of ending the day below terminal_soc, and again above it."""
    terminal_soc: tuple[Share, Share] = (0.4, 0.6)
    """The window for the charge at the end of the day."""
    on_infeasible: Literal["relax", "error"] = "relax"
    """"relax" narrows the margins of a home that cannot keep them; "error" stops."""
    margins: Literal["gaussian", "calibrated"] = "gaussian"
    """"gaussian", or "calibrated" from the forecast's errors on earlier days."""
    knows_who_ignores: bool = False
    """Whether the plan allows for the homes that ignore requests."""
    fuel_cost: tuple[Annotated[Number, Field(ge=0)], Number] | None = Field(
        None, examples=[[5.0, 2200.0]]
    )
    """[a, b] of a·V² + b·V per hour, V in MW. Default: the paper's, over 30 with [prices]."""
    wear_cost: Size = 46000.0
    """Cost of discharging 1 MWh, before wear_weight."""
    generation_range_kw: tuple[Number, Number] | None = Field(None, examples=[[0.0, 480000.0]])
    """Least and most generation; negative is export. Default: 0 to 3 kW each, or any if priced."""

    _check_pairs = field_validator("terminal_soc", "generation_range_kw")(_ascending)


class AreaSection(ScenarioSection):
    """One area, as `[areas.NAME]`. The table of homes puts each home into its area."""

    request_minutes: Minutes | None = Field(None, examples=[30])
    """Length of the area's own request period. Default: one step."""
    import_limit_kw: Size | None = Field(None, examples=[50000.0])
    """Largest import at the substation, for all of the area's households. Default: none."""
    export_limit_kw: Size | None = Field(None, examples=[10000.0])
    """Largest export at the substation. Default: none."""


class SimulationSection(ScenarioSection):
    """How the day of interest is simulated."""

    policies: Annotated[tuple[Any, ...], PlainValidator(_check_policies)] = ("f1+f2", "f1+f3")
    """The policies to compare: built-in ones, those of [tariffs], or "file.py:Class"."""
    bill_weight: Number = Field(0.01, ge=1e-5, le=100)
    """The weight w of the second term in the f1 bills."""
    dead_band_kw: Number = Field(0.1, ge=0, le=5)
    """Under "guide+wear", how far a home lets its draw lie from its guide."""
    export_cap_kw: Size = 1.5
    """Under export-cap, the most that a home may export."""
    foresight: Literal["perfect", "rolling"] = "perfect"
    """"perfect": homes know the day's demand. "rolling": they know it up to now."""
    replan_minutes: Minutes | None = Field(None, examples=[30])
    """Interval between a home's plans under rolling control. Default: every step."""
    error_decay_hours: Number = Field(1.0, gt=0, le=1000)
    """Time in which a forecast error is expected to fall to 37%, in plans made during the day."""
    demand: Literal["sampled", "history", "resampled", "heavy-tailed", "errors"] = "sampled"
    """Days: past "errors", "sampled" (Gaussian), "heavy-tailed", "history" or "resampled"."""
    tail_freedom: Number = Field(5.0, gt=2)
    """Degrees of freedom of heavy-tailed days; fewer gives heavier tails."""
    samples: Whole = Field(300, ge=1, le=1_000_000)
    """Number of days to simulate, unless they are the history days."""
    seed: Whole = Field(0, ge=0)
    """Picks the sampled days."""
    reserve_level: Number = Field(0.99, gt=0.5, lt=1)
    """Share of steps that the reserve is to cover, on each side."""
    solver: Literal["native", "scs"] = "native"
    """"native", or "scs": the same problems through cvxpy, some hundred times slower."""
    trace_homes: tuple[str, ...] = ()
    """Names of homes whose every step is kept in results.nc."""

    _homes_as_text = field_validator("trace_homes", mode="before")(as_names)

    @field_serializer("policies")
    def _name_policies(self, policies: tuple[str | Policy, ...]) -> list[str]:
        return [p if isinstance(p, str) else SCRIPT_POLICY + type(p).__name__ for p in policies]


class BacktestSection(ScenarioSection):
    """Which measured days `gridchorus backtest` scores."""

    first_day: datetime.date | None = Field(None, examples=[datetime.date(2016, 11, 1)])
    """The first day to score. Earlier days still run, to calibrate on. Default: the earliest."""
