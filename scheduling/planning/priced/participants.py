"""The inputs of `requests.issue`."""

from typing import NamedTuple

import numpy as np

from scheduling.arrays import Floats, Ints


class Participants(NamedTuple):
    """The members that share a curve: homes, or areas. Tables are (members, steps)."""

    physics: Floats
    group: Ints
    demand_kw: Floats
    loading: Floats
    """How many kW a member's demand rises when the mean household's rises by one."""
    sigma_kw: Floats
    high_sigma_kwh: Floats
    low_sigma_kwh: Floats
    """How far the energy demanded scatters above and below its forecast, until a re-issue."""
    min_draw_kw: Floats
    max_draw_kw: Floats
    export_limit_kw: Floats
    """The draw below which the inverter curtails."""
    dead_band_kw: Floats
    lean: Floats
    """Errors are skewed, so a home at rest draws this share of its dead band above its guide."""
    needed_kwh: Floats = np.zeros((0, 0))
    room_kwh: Floats = np.zeros((0, 0))
    """The charge and the free room that later limits on the draw call for."""


class AllocationState(NamedTuple):
    """What is known when requests are issued. The last axis is the day."""

    now: int
    firm_until: int
    """Periods that begin later get provisional requests, since they will be issued again."""
    until: int
    """Later steps are left as they are."""
    step_hours: float
    period_end: Ints
    """(groups, steps): where the period that begins at a step ends, or 0 if none begins there."""
    curtails: bool
    target_kw: Floats
    """(steps, days)"""
    stored_kwh: Floats
    fleet_error_kw: Floats
    """The mean household's expected error, (steps, days)."""
    residual_kw: Floats
    """Each member's latest error, less the part that it shares with the fleet."""
    persistence: Floats
    """How much of that residual to expect in this step, the next, and so on."""
    link: int = 0
    """To the other parts of the fleet, if it has any: see `allreduce`."""
