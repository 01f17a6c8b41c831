"""What every kind of summary starts with."""

from dataclasses import dataclass
from typing import Annotated

from sim.results.schema.fields import SHARE


@dataclass(frozen=True, kw_only=True)
class Seconds:
    """Time taken"""

    plan: Annotated[float, "Planning", "Time spent on the plan.", "s"]
    simulate: Annotated[float, "Simulating", "Time spent on the days, without compilation.", "s"]


@dataclass(frozen=True, kw_only=True)
class Summary:
    """Every result"""

    format_version: Annotated[int, "Format", "The version of the folder's format."]
    kind: Annotated[str, "Kind", "The command: plan, run, sweep, design or backtest."]
    data: Annotated[str, "Data", "Where the homes come from."]
    synthetic: Annotated[bool, "Synthetic", "Whether the homes are synthetic."]
    homes: Annotated[int, "Homes", "The homes that were simulated."]
    households: Annotated[int, "Households", "The households that those homes stand for."]
    step_minutes: Annotated[int, "Step", "The length of a step."]
    day: Annotated[str, "Day", "The day of interest, as YYYY-MM-DD."]
    reserve_level: Annotated[float, "Level", "The steps to be covered, on each side.", SHARE]
    currency: Annotated[
        str | None, "Currency", "The money of `[prices]`. Without it, costs are in the paper's."
    ] = None
    seconds: Annotated[Seconds, "Time", "How long the work took."]
