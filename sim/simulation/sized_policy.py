"""One policy on the day of interest, once the dispatcher has sized its reserve."""

from dataclasses import dataclass

import numpy as np

from agents.dispatcher import DayPlan
from agents.state import FleetState
from scheduling.arrays import Floats
from scheduling.correction import Correction
from sim.inputs.day_inputs import DayInputs
from sim.simulation.model import size_reserve
from sim.simulation.monte_carlo import Simulation
from sim.simulation.totals import SimulationTotals


@dataclass(frozen=True)
class SizedPolicy:
    inputs: DayInputs
    state: FleetState
    plan: DayPlan
    moved_kw: Floats
    """How far rescheduling moved the schedule on each simulated day, (days, steps)."""
    sampled_kw: Floats
    """The reserve at the scenario's level before its correction, (sides, steps)."""
    correction: Correction

    @classmethod
    def of(cls, simulation: Simulation, totals: SimulationTotals, policy: int) -> "SizedPolicy":
        """`simulation` is for one policy, whose place in `totals` is given."""
        inputs, state, level = (
            simulation.inputs,
            simulation.state,
            simulation.inputs.settings.held_level,
        )
        plan, moved_kw = size_reserve(inputs, simulation.plan, *totals.for_sizing(policy))
        reserve = plan.reserve
        assert reserve
        parts = state.corrector.correction(reserve) if state.corrector else Correction()
        correction = Correction(
            *(np.broadcast_to(p, reserve.reserve_kw.shape)[..., level] for p in parts)
        )
        return cls(inputs, state, plan, moved_kw, reserve.reserve_kw[..., level], correction)

    @property
    def held_kw(self) -> Floats:
        return self.correction.applied_kw(self.sampled_kw)
