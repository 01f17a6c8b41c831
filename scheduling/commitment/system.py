"""Generators, what they must serve, and how they serve it. Time goes in hours."""

from dataclasses import dataclass
from typing import NamedTuple

from scheduling.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Generator:
    name: str
    output_kw: tuple[float, ...]
    """The corners of its cost curve, from the least output while it runs to the most."""
    hourly_cost: tuple[float, ...]
    """At each corner. The curve is convex."""
    start_costs: tuple[tuple[int, float], ...]
    """Hours off, ascending, and what a start costs from then on. The first holds for less too."""
    up_hours: int
    down_hours: int
    ramp_up_kw: float
    ramp_down_kw: float
    """Per hour, for the output above the least. The reserve must fit into them too."""
    start_kw: float
    stop_kw: float
    """The most output in its first hour, and in its last."""
    must_run: bool
    initially_on: bool
    initial_kw: float
    initial_hours: int
    """How long it has been on, or off."""


class SystemRequirements(NamedTuple):
    """What the generators must supply, with one entry for each hour."""

    demand_kw: Floats
    reserve_up_kw: Floats
    reserve_down_kw: Floats
    min_renewable_kw: Floats
    max_renewable_kw: Floats


class Commitment(NamedTuple):
    """Tables are (generators and then the renewables, hours)."""

    cost: float
    bound: float
    """No plan costs less."""
    running: Floats
    """1 or 0; in the linear relaxation, any share."""
    output_kw: Floats
    reserve_up_kw: Floats
    reserve_down_kw: Floats


class Shortfall(NamedTuple):
    """By how much the nearest plan misses its needs, in each hour."""

    demand_kw: Floats
    surplus_kw: Floats
    reserve_up_kw: Floats
    reserve_down_kw: Floats
