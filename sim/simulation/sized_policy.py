"""One policy on the day of interest, once the dispatcher has sized its reserve."""

from dataclasses import dataclass

from agents.dispatcher import DayPlan, SizedPlan
from agents.state import FleetState
from scheduling.correction import CorrectedReserve
from sim.inputs.day_inputs import DayInputs
from sim.simulation.model import size_reserve
from sim.simulation.monte_carlo import SimulationTask
from sim.simulation.totals import SimulationTotals


@dataclass(frozen=True)
class SizedPolicy:
    inputs: DayInputs
    state: FleetState
    sized: SizedPlan
    reserve: CorrectedReserve
    """At the scenario's level, (sides, steps)."""

    @property
    def plan(self) -> DayPlan:
        return self.sized.plan

    @classmethod
    def of(cls, run: SimulationTask, totals: SimulationTotals, policy: int) -> "SizedPolicy":
        """`run` is for one policy, whose place in `totals` is given."""
        sized = size_reserve(run.inputs, run.plan, totals.for_sizing(policy))
        plan = sized.plan
        assert plan.reserve
        tables, level = run.state.corrector.correct(plan.reserve), run.inputs.settings.level_index
        reserve = CorrectedReserve._make(table[..., level] for table in tables)
        return cls(run.inputs, run.state, sized, reserve)
